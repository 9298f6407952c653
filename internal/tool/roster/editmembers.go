package roster

import (
	"context"
	"strings"

	"github.com/mcxcore/mcxcore/internal/admin"
)

// PutMembers adds members to a group, or changes what is mentioned of them. It
// visits no other member's account or profile.
func (c *Core) PutMembers(ctx context.Context, groupID string, members ...Member) (*Report, error) {
	return c.editMembers(ctx, groupID, members, nil)
}

// RemoveMembers takes users, given by login or ID, out of a group.
func (c *Core) RemoveMembers(ctx context.Context, groupID string, users ...string) (*Report, error) {
	return c.editMembers(ctx, groupID, nil, users)
}

func (c *Core) editMembers(ctx context.Context, groupID string, put []Member, remove []string) (*Report, error) {
	// The entry's list is whole only as far as the users who are touched go.
	entry := Group{ID: c.GroupID(groupID), Members: append([]Member{}, put...)}
	p := c.newPlan(&Roster{Groups: []Group{entry}}, Options{})
	return p.runQuick(ctx, func(ctx context.Context) error {
		summary, err := c.admin.Group(ctx, entry.ID)
		if err != nil {
			return notFound(err, "group", groupID)
		}
		if summary.Kind == admin.GroupTemporary {
			p.fail(0, "%s is a temporary group, whose members are those of its constituents", summary.ID)
		}
		g := p.knownGroup(summary)
		g.entry = &entry
		p.nameGroup(0, g)
		g.staying = p.planMembers(ctx, g, true)
		for _, ref := range remove {
			_, account := p.lookUp(ctx, ref)
			if p.touch(account) == nil && !strings.Contains(ref, ":") {
				p.checkStranger(ctx, 0, ref)
			}
			g.edit.Remove = append(g.edit.Remove, ref)
		}
		return nil
	})
}

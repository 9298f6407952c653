package roster

import (
	"context"
	"slices"
	"sync"

	"github.com/mcxcore/mcxcore/internal/admin"
)

// planMemberships completes each touched user's groups with those that the
// roster is silent about.
func (p *plan) planMemberships(ctx context.Context) error {
	first, err := p.admin.Groups(ctx, admin.GroupQuery{Limit: 1})
	if err != nil {
		return err
	}
	current := map[*person][]*group{}
	if len(first.Groups) > 0 {
		current, err = p.readMemberships(ctx)
		if err != nil {
			return err
		}
	}
	if err := p.readPartnerMemberships(ctx, current); err != nil {
		return err
	}
	for _, u := range p.people {
		p.settle(u, current[u])
	}
	return nil
}

func (p *plan) readMemberships(ctx context.Context) (map[*person][]*group, error) {
	var mu sync.Mutex
	current := make(map[*person][]*group, len(p.people))
	return current, forEach(ctx, p.Progress, "reading memberships", p.people, func(ctx context.Context, u *person) error {
		// An interrupted change of ID leaves the user listed under either.
		for _, id := range slices.Compact([]string{mainID(u.old), mainID(&u.account)}) {
			if id == "" {
				continue
			}
			summaries, err := p.admin.AllGroups(ctx, admin.GroupQuery{Member: id})
			if err != nil {
				return err
			}
			mu.Lock()
			for _, s := range summaries {
				if s.Kind != admin.GroupTemporary && !slices.Contains(current[u], p.knownGroup(s)) {
					current[u] = append(current[u], p.knownGroup(s))
				}
			}
			mu.Unlock()
		}
		return nil
	})
}

// settle decides which of a user's current groups the user keeps. Being named
// by either the group's entry or the user's is enough.
func (p *plan) settle(u *person, current []*group) {
	if u.deleted && p.byID[mainID(u.old)] != nil {
		return // the entries pass to the user who takes the ID over
	}
	for _, g := range current {
		switch {
		case slices.Contains(u.groups, g):
		case u.deleted, g.deleted, g.drops(u), p.leaves(u, g):
			u.left = append(u.left, g)
			g.edit.Remove = append(append(g.edit.Remove, u.account.IDs().All()...), p.formerIDs(u)...)
		case g.isStrangers(), g.partner && g.entry == nil:
			u.kept = append(u.kept, g)
			if u.old != nil && u.old.IDs() != u.account.IDs() {
				g.edit.Members = append(g.edit.Members, memberEntry(&u.account, u.old))
			}
		default:
			u.groups = append(u.groups, g)
			entry := memberEntry(&u.account, u.old)
			if entry.Was != "" || g.takeOver {
				g.edit.Members = append(g.edit.Members, entry)
			}
		}
	}
}

// leaves reports whether a user leaves a group that the user's entry does not
// name. That entry's list does not cover the groups that users own.
func (p *plan) leaves(u *person, g *group) bool {
	if g.owner != "" && !g.takeOver {
		return false
	}
	return value(u.entry).Groups != nil || g.partner && !g.named && p.resets()
}

// drops reports whether the group's entry has a list of members without u.
func (g *group) drops(u *person) bool {
	_, stays := g.staying[mainID(&u.account)]
	return value(g.entry).Members != nil && !stays
}

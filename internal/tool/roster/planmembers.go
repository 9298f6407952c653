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
		if current, err = p.readMemberships(ctx); err != nil {
			return err
		}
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
		case u.deleted, g.deleted, value(u.entry).Groups != nil, g.drops(u):
			u.left = append(u.left, g)
			g.edit.Remove = append(append(g.edit.Remove, u.account.IDs().All()...), p.formerIDs(u)...)
		default:
			u.groups = append(u.groups, g)
			if entry := memberEntry(&u.account, u.old); entry.Was != "" {
				g.edit.Members = append(g.edit.Members, entry)
			}
		}
	}
}

// drops reports whether the group's entry has a list of members without u.
func (g *group) drops(u *person) bool {
	_, stays := g.staying[mainID(&u.account)]
	return value(g.entry).Members != nil && !stays
}

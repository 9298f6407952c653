package roster

import (
	"context"
	"fmt"
	"slices"

	"github.com/mcxcore/mcxcore/internal/admin"
)

// Any user may create a group, and then decides who gets its key. A roster adds
// nobody to such a group, and writes it into no profile, unless it names the
// group. It always warns when it changes one.

const howToTakeOver = "take it over with mcx apply --take-over"

// nameGroup records that the roster names a group.
func (p *plan) nameGroup(line int, g *group) {
	if g.named {
		return
	}
	g.named = true
	switch {
	case g.owner == "" || g.temporary:
	case p.TakeOver:
		g.takeOver = true
	default:
		p.warn(line, "%s belongs to %s, who can read and change all of it and decides who gets its key; %s", g.id, g.owner, howToTakeOver)
	}
}

// isStrangers reports whether a user owns the group and the roster does not name it.
func (g *group) isStrangers() bool { return g.owner != "" && !g.named }

// planTakeOvers visits the members of each group that is taken over, since
// their profiles now have to list it.
func (p *plan) planTakeOvers(ctx context.Context) error {
	unread := slices.DeleteFunc(slices.Clone(p.groups), func(g *group) bool { return !g.takeOver || g.entry != nil })
	if _, err := p.readGroups(ctx, unread); err != nil {
		return err
	}
	for _, g := range unread {
		for _, m := range value(g.old).Members {
			p.touch(p.accounts.owner(ctx, m.ID))
		}
	}
	return nil
}

// takeOverGroups comes before any other change to these groups, so that their
// former owners cannot undo it.
func (p *plan) takeOverGroups(ctx context.Context) error {
	for _, g := range p.groups {
		if !g.takeOver {
			continue
		}
		err := p.write(func() error {
			_, err := p.admin.TakeOverGroup(ctx, g.id)
			return err
		})
		if err != nil {
			return fmt.Errorf("taking over %s: %w", g.id, err)
		}
		g.change.note("take over from " + g.owner)
	}
	return nil
}

// checkNotOwned guards against a user who creates a group between the planning
// of an apply and its writes.
func (p *plan) checkNotOwned(ctx context.Context, id string) error {
	summary, err := p.admin.Group(ctx, id)
	if err == nil && summary.OwnedByUser() {
		return fmt.Errorf("%s has just created this group; apply again to see what can be done", summary.Owner)
	}
	return err
}

// warnOfStrangersGroups reports on the users' groups that an apply changed only
// to follow a deleted user or a new ID. A failure there does not stop an apply,
// or a user could block the administrator with a document that cannot be changed.
func (p *plan) warnOfStrangersGroups(report *Report) {
	for _, g := range p.groups {
		var message string
		switch {
		case g.failure != nil:
			message = fmt.Sprintf("%s belongs to %s, and could not be changed: %v", g.id, g.owner, g.failure)
		case g.isStrangers() && g.change.Action == Update:
			message = fmt.Sprintf("%s belongs to %s; only its entries for deleted users and changed IDs are touched", g.id, g.owner)
		default:
			continue
		}
		report.Warnings = append(report.Warnings, Problem{File: p.file, Message: message})
	}
}

// keptFromPruning returns the IDs of the groups that the roster lists as a
// user's, in the form in which a file is read.
func (p *plan) keptFromPruning() map[string]bool {
	kept := map[string]bool{}
	for _, entry := range p.roster.Groups {
		if entry.Owner != "" {
			kept[p.GroupID(entry.ID)] = true
		}
	}
	return kept
}

// exportOwned lists the users' groups by ID and owner alone. Applying such an
// entry changes nothing, whatever the group holds.
func (r *Roster) exportOwned(summaries []admin.Group) {
	var ids []string
	for _, s := range summaries {
		r.Groups = append(r.Groups, Group{ID: s.ID, Owner: s.Owner})
		ids = append(ids, s.ID)
	}
	if ids != nil {
		r.warn("users own the groups %s, so their members and settings are left out", some(ids))
	}
}

// TakeOverGroup makes a user's group the administrators', gives it a new key
// and writes it into its members' profiles.
func (c *Core) TakeOverGroup(ctx context.Context, id string) (*Report, error) {
	if _, err := c.admin.Group(ctx, id); err != nil {
		return nil, notFound(err, "group", id)
	}
	p := c.newPlan(&Roster{Groups: []Group{{ID: id}}}, Options{TakeOver: true})
	return p.runQuick(ctx, p.planGroups)
}

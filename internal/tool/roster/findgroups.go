package roster

import (
	"context"
	"slices"
	"strings"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/mc/mcid"
)

// planUserGroups adds a user to the groups that the user's own entry names.
func (p *plan) planUserGroups(ctx context.Context, u *person) error {
	for _, ref := range value(u.entry).Groups {
		groups, err := p.namedGroups(ctx, u.entry.at("groups"), ref)
		if err != nil {
			return err
		}
		for _, g := range groups {
			p.nameGroup(u.entry.at("groups"), g)
			if !slices.Contains(u.groups, g) {
				u.groups = append(u.groups, g)
				g.edit.Members = append(g.edit.Members, memberEntry(&u.account, u.old))
			}
		}
	}
	return nil
}

// namedGroups resolves one item of a user's groups: an ID, the user part of
// one, a group's name, or several words that are each one of these.
func (p *plan) namedGroups(ctx context.Context, line int, ref string) ([]*group, error) {
	if known, ok := p.byRef[ref]; ok {
		return known, nil
	}
	if err := p.loadGroups(ctx); err != nil {
		return nil, err
	}
	words := strings.Fields(ref)
	groups := p.findGroups(line, ref)
	switch {
	case groups != nil:
	case len(words) == 1:
		groups = p.newGroup(line, ref)
	default:
		groups = p.splitGroups(line, ref, words)
	}
	p.byRef[ref] = groups
	return groups, nil
}

// splitGroups reads "fire police" as two groups. It refuses "Fire Brigade" or
// "team 7", which may be one new group.
func (p *plan) splitGroups(line int, ref string, words []string) []*group {
	var groups []*group
	for _, word := range words {
		found := p.findGroups(line, word)
		if found == nil && isBareName(word) {
			p.fail(line, "%q may be one new group or several; separate groups with commas, or write the ID %s", ref, p.GroupID(ref))
			return nil
		}
		if found == nil {
			found = p.newGroup(line, word)
		}
		groups = append(groups, found...)
	}
	return groups
}

// findGroups returns the one existing or planned group that ref names, or nil.
//
// Any user may create a group under any ID and name. So a group that a user owns
// is found only by its full ID, exactly as it is stored.
func (p *plan) findGroups(line int, ref string) []*group {
	id := p.GroupID(ref)
	exact := p.byGroupID[id]
	if summary, ok := p.stored[id]; ok {
		exact = p.knownGroup(summary)
	}
	if exact != nil && (ref == id || exact.owner == "" && !exact.temporary) {
		if exact.temporary {
			p.fail(line, "%s is a temporary group, whose members are those of its constituents", id)
		}
		return []*group{exact}
	}
	found := p.groupsLike(id, ref)
	switch {
	case len(found) > 1:
		p.fail(line, "%q names both %s and %s; write the ID", ref, found[0].id, found[1].id)
	case found != nil || exact == nil:
	case exact.temporary:
		p.fail(line, "%s is a temporary group, whose members are those of its constituents", id)
		return []*group{exact}
	case p.TakeOver:
		return []*group{exact}
	default:
		p.fail(line, "%q would be %s, which belongs to %s; %s, choose another name, or write the ID to use the group as it is", ref, id, exact.owner, howToTakeOver)
		return []*group{exact}
	}
	return found
}

// groupsLike returns the administrators' groups that have another spelling of
// the ID, or that have the name.
func (p *plan) groupsLike(id, name string) []*group {
	canonical := mcid.Canonical(id)
	like := func(otherID, otherName string) bool {
		return strings.EqualFold(otherID, id) || mcid.Canonical(otherID) == canonical || !isID(name) && strings.EqualFold(otherName, name)
	}
	for _, s := range p.summaries {
		if s.Kind != admin.GroupTemporary && !s.OwnedByUser() && like(s.ID, s.Name) {
			p.knownGroup(s)
		}
	}
	var found []*group
	for _, g := range p.groups {
		if g.owner == "" && !g.temporary && like(g.id, g.name) {
			found = append(found, g)
		}
	}
	return found
}

func (p *plan) newGroup(line int, ref string) []*group {
	id, name := p.GroupID(ref), ref
	if !isBareName(ref) {
		name = defaultName(id)
	}
	if !p.checkText(line, "the group", ref) || !p.checkNewGroup(line, "the group", id) {
		return nil
	}
	g := p.addGroup(&group{id: id, services: mcdoc.Services})
	if !g.partner {
		g.name = name
		g.edit.Name = name
	}
	return []*group{g}
}

// checkNewGroup refuses an ID that the GMS would. The groups must be loaded.
func (p *plan) checkNewGroup(line int, key, id string) bool {
	if !p.checkNewID(line, key, id) {
		return false
	}
	other, taken := p.storedByCanonical[mcid.Canonical(id)]
	if taken {
		p.fail(line, "%s is another spelling of the group %s; write it that way", id, other.ID)
	}
	return !taken
}

// loadGroups lists the GMS's groups, once.
func (p *plan) loadGroups(ctx context.Context) error {
	if p.stored != nil {
		return nil
	}
	all, err := p.admin.AllGroups(ctx, admin.GroupQuery{})
	if err != nil {
		return err
	}
	p.summaries = all
	p.stored = make(map[string]admin.Group, len(all))
	p.storedByCanonical = make(map[string]admin.Group, len(all))
	for _, s := range all {
		p.stored[s.ID] = s
		if !s.OwnedByUser() {
			p.storedByCanonical[mcid.Canonical(s.ID)] = s
		}
	}
	return nil
}

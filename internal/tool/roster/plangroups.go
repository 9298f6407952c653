package roster

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc/build"
)

func (p *plan) planGroups(ctx context.Context) error {
	lines := firstLines{}
	for _, entry := range p.roster.Groups {
		id := p.GroupID(entry.ID)
		if entry.ID == "" || !validID.MatchString(id) || !p.checkID(entry.at("id"), "id", id) || !p.unique(lines, entry.at("id"), "group", id) {
			continue
		}
		if p.resets() {
			entry = groupWithDefaults(entry)
		}
		p.addGroup(&group{id: id, entry: &entry, named: true})
	}
	listed := slices.Clone(p.groups)
	summaries, err := p.readGroups(ctx, listed)
	if err != nil {
		return err
	}
	for _, g := range listed {
		if summaries[g.id].Kind == admin.GroupTemporary {
			p.fail(g.entry.at("id"), "%s is a temporary group, which a roster cannot change; dissolve it first", g.id)
		}
		if owner := summaries[g.id].Owner; owner != "" {
			p.warn(g.entry.at("id"), "%s belongs to %s, who can still read and change all of it; to take it over, delete it first", g.id, owner)
		}
		p.planGroup(ctx, g)
	}
	for _, u := range slices.Clone(p.people) {
		if err := p.planUserGroups(ctx, u); err != nil {
			return err
		}
	}
	if p.resets() {
		return p.pruneGroups(ctx)
	}
	return nil
}

// readGroups fills in the groups' documents, and returns the summaries of
// those that exist.
func (p *plan) readGroups(ctx context.Context, groups []*group) (map[string]admin.Group, error) {
	found := make(chan admin.Group, len(groups))
	err := forEach(ctx, p.Progress, "reading groups", groups, func(ctx context.Context, g *group) error {
		summary, err := p.admin.Group(ctx, g.id)
		if admin.IsNotFound(err) {
			return nil
		} else if err != nil {
			return err
		}
		found <- summary
		g.old, err = p.fetchGroup(ctx, g.id)
		g.exists = g.old != nil
		return err
	})
	close(found)
	summaries := map[string]admin.Group{}
	for summary := range found {
		summaries[summary.ID] = summary
	}
	return summaries, err
}

func groupWithDefaults(g Group) Group {
	g.Kind, g.Encrypted, g.Priority = cmp.Or(g.Kind, build.Prearranged), cmp.Or(g.Encrypted, new(true)), new(value(g.Priority))
	g.Rights = overDefaults(g.Rights, defaultGroupRights)
	if g.Services == nil {
		g.Services = mcdoc.Services
	}
	if g.Statuses == nil {
		g.Statuses = build.DefaultStatuses()
	}
	g.Members = slices.Clone(g.Members)
	for i := range g.Members {
		m := &g.Members[i]
		m.Type, m.Required, m.ReceiveOnly = new(value(m.Type)), new(value(m.Required)), new(value(m.ReceiveOnly))
	}
	return g
}

// defaultName is the user part of a group's ID.
func defaultName(id string) string {
	_, rest, _ := strings.Cut(id, ":")
	name, _, _ := strings.Cut(rest, "@")
	return name
}

func (p *plan) planGroup(ctx context.Context, g *group) {
	e, old := g.entry, value(g.old)
	g.edit = build.Group{
		ID: g.id, Name: e.Name, Kind: e.Kind, Services: inOrder(e.Services),
		Encrypted: e.Encrypted, Priority: e.Priority, Rights: e.Rights, Statuses: e.Statuses,
	}
	if g.old == nil {
		if isBareName(e.ID) {
			g.edit.Name = cmp.Or(e.Name, e.ID)
		}
		g.edit.Name, old.Services = cmp.Or(g.edit.Name, defaultName(g.id)), mcdoc.Services
	}
	g.name, g.services = cmp.Or(g.edit.Name, old.Name), old.Services
	if g.edit.Services != nil {
		g.services = g.edit.Services
	}
	// Profiles show a group's name, under each of its services.
	checkAll := !p.quick || g.name != old.Name || !slices.Equal(g.services, old.Services)
	p.accounts.expect(ctx, len(e.Members))
	g.staying = p.planMembers(ctx, g, checkAll)
	for _, m := range old.Members {
		if _, stays := g.staying[m.ID]; stays || e.Members == nil && !checkAll {
			continue
		}
		// A user's entry is removed later, if the user does not name the group either.
		if u := p.touch(p.accounts.owner(ctx, m.ID)); e.Members != nil && (u == nil || m.ID != mainID(u.old)) {
			g.edit.Remove = append(g.edit.Remove, m.ID)
		}
	}
}

// planMembers takes in the members that the group's entry lists, and returns
// the IDs of the entries that they keep.
func (p *plan) planMembers(ctx context.Context, g *group, checkAll bool) firstLines {
	present := map[string]bool{}
	for _, m := range value(g.old).Members {
		present[m.ID] = true
	}
	staying := firstLines{}
	for _, m := range g.entry.Members {
		account, old := p.lookUp(ctx, m.User)
		if account == nil && (m.User == "" || !p.checkStranger(ctx, m.line, m.User)) {
			continue
		}
		entry := build.Member{ID: m.User}
		if account != nil {
			entry = memberEntry(account, old)
		}
		if !p.unique(staying, m.line, "member", entry.ID) {
			continue
		}
		staying[entry.Was] = m.line
		entry.Priority, entry.Type, entry.Required, entry.ReceiveOnly = m.Priority, m.Type, m.Required, m.ReceiveOnly
		if p.resets() && (present[entry.ID] || present[entry.Was]) {
			entry.Priority = new(value(entry.Priority))
		}
		g.edit.Members = append(g.edit.Members, entry)
		if account != nil && (checkAll || !present[entry.ID]) {
			u := cmp.Or(p.touch(old), p.byLogin[account.Login])
			u.groups, u.named = append(u.groups, g), true
		}
	}
	return staying
}

// memberEntry is a user's entry in any group. It is written over an existing
// one only if the user is new or has another name or other IDs.
func memberEntry(account, old *admin.Account) build.Member {
	m := build.Member{ID: mainID(account), VideoID: account.MCVideoID, DataID: account.MCDataID, Name: displayName(account)}
	if old == nil || old.Name != account.Name || old.IDs() != account.IDs() {
		m.Was = cmp.Or(mainID(old), m.ID)
	}
	return m
}

// planUserGroups adds a user to the groups that the user's own entry names.
func (p *plan) planUserGroups(ctx context.Context, u *person) error {
	for _, ref := range value(u.entry).Groups {
		groups, err := p.namedGroups(ctx, u.entry.at("groups"), ref)
		if err != nil {
			return err
		}
		for _, g := range groups {
			if g.named = true; !slices.Contains(u.groups, g) {
				u.groups, g.edit.Members = append(u.groups, g), append(g.edit.Members, memberEntry(&u.account, u.old))
			}
		}
	}
	return nil
}

// namedGroups resolves one item of a user's groups: an ID, the user part of
// one, a group's name, or several words that are each one of these.
func (p *plan) namedGroups(ctx context.Context, line int, ref string) ([]*group, error) {
	if known, seen := p.byRef[ref]; seen {
		return known, nil
	}
	groups, err := p.findGroups(ctx, line, ref)
	if err != nil || groups != nil {
		p.byRef[ref] = groups
		return groups, err
	}
	words := strings.Fields(ref)
	if len(words) == 1 {
		return p.newGroup(line, ref), nil
	}
	// "fire police" is two groups, but "Fire Brigade" or "team 7" may be one.
	for _, word := range words {
		found, err := p.findGroups(ctx, line, word)
		if err != nil {
			return nil, err
		}
		if found == nil && isBareName(word) {
			p.fail(line, "%q may be one new group or several; separate groups with commas, or write the ID %s", ref, p.GroupID(ref))
			return nil, nil
		}
		if found == nil {
			found = p.newGroup(line, word)
		}
		groups = append(groups, found...)
	}
	return groups, nil
}

// findGroups returns the one existing or planned group that ref names, or nil.
func (p *plan) findGroups(ctx context.Context, line int, ref string) ([]*group, error) {
	id := p.GroupID(ref)
	if g := p.byGroupID[id]; g != nil {
		return []*group{g}, nil
	}
	all, err := p.allGroups(ctx)
	if err != nil {
		return nil, err
	}
	if i := slices.IndexFunc(all, func(s admin.Group) bool { return s.ID == id }); i >= 0 {
		if all[i].Kind == admin.GroupTemporary {
			p.fail(line, "%s is a temporary group, whose members are those of its constituents", id)
		}
		return []*group{p.knownGroup(all[i])}, nil
	}
	like := func(otherID, name string) bool { return strings.EqualFold(otherID, id) || strings.EqualFold(name, ref) }
	for _, s := range all {
		if s.Kind != admin.GroupTemporary && like(s.ID, s.Name) {
			p.knownGroup(s)
		}
	}
	var found []*group
	for _, g := range p.groups {
		if like(g.id, g.name) {
			found = append(found, g)
		}
	}
	if len(found) > 1 {
		p.fail(line, "%q names both %s and %s; write the ID", ref, found[0].id, found[1].id)
	}
	return found, nil
}

func (p *plan) newGroup(line int, ref string) []*group {
	id, name := p.GroupID(ref), ref
	if !isBareName(ref) {
		name = defaultName(id)
	}
	if !p.checkText(line, "the group", ref) || !p.checkID(line, "the group", id) {
		return nil
	}
	g := p.addGroup(&group{id: id, name: name, services: mcdoc.Services})
	g.edit.Name = name
	return []*group{g}
}

func (p *plan) pruneGroups(ctx context.Context) error {
	all, err := p.allGroups(ctx)
	if err != nil {
		return err
	}
	return p.deleteGroups(ctx, slices.DeleteFunc(slices.Clone(all), func(s admin.Group) bool {
		return s.Kind == admin.GroupTemporary || p.knownGroup(s).named
	}))
}

func (p *plan) deleteGroups(ctx context.Context, summaries []admin.Group) error {
	var doomed []*group
	for _, s := range summaries {
		g := p.knownGroup(s)
		g.deleted, g.change.Action = true, Delete
		doomed, p.dissolve = append(doomed, g), append(p.dissolve, s.RegroupedInto...)
	}
	slices.Sort(p.dissolve)
	p.dissolve = slices.Compact(p.dissolve)
	if _, err := p.readGroups(ctx, doomed); err != nil {
		return err
	}
	for _, g := range doomed {
		for _, m := range value(g.old).Members {
			p.touch(p.accounts.owner(ctx, m.ID))
		}
	}
	return nil
}

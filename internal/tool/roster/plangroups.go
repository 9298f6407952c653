package roster

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc/build"
	"github.com/mcxcore/mcxcore/internal/mc/mcid"
)

func (p *plan) planGroups(ctx context.Context) error {
	for _, entry := range p.roster.Groups {
		id := p.GroupID(entry.ID)
		if entry.ID == "" || entry.Owner != "" || !strings.Contains(id, ":") {
			continue
		}
		if first, ok := p.byGroupID[id]; ok {
			p.unique(firstLines{id: first.entry.at("id")}, entry.at("id"), "group", id)
			continue
		}
		p.addGroup(&group{id: id, entry: &entry})
	}
	if err := p.planListedGroups(ctx); err != nil {
		return err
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

func (p *plan) planListedGroups(ctx context.Context) error {
	listed := slices.Clone(p.groups)
	summaries, err := p.readGroups(ctx, listed)
	if err != nil {
		return err
	}
	created := firstLines{}
	for _, g := range listed {
		line := g.entry.at("id")
		summary, exists := summaries[g.id]
		g.owner = summary.Owner
		g.temporary = summary.Kind == admin.GroupTemporary
		g.partner = g.partner && !exists
		p.nameGroup(line, g)
		switch {
		case g.temporary:
			p.fail(line, "%s is a temporary group, which a roster cannot change; dissolve it first", g.id)
		case !exists:
			if err := p.loadGroups(ctx); err != nil {
				return err
			}
			if p.checkNewGroup(line, "id", g.id) {
				p.unique(created, line, "group", mcid.Canonical(g.id))
			}
		}
		if g.partner {
			p.planPartnerGroup(ctx, g)
			continue
		}
		if p.resets() {
			g.entry = new(groupWithDefaults(*g.entry))
		}
		p.planGroup(ctx, g)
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
		if g.deleted && summary.OwnedByUser() {
			return nil // a user's document that cannot be read must not stop its deletion
		}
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
	checkAll := !p.quick || g.takeOver || g.name != old.Name || !slices.Equal(g.services, old.Services)
	p.accounts.expect(ctx, len(e.Members))
	g.staying = p.planMembers(ctx, g, checkAll)
	for _, m := range old.Members {
		_, stays := g.staying[m.ID]
		if stays || e.Members == nil && !checkAll {
			continue
		}
		// A user's entry is removed later, if the user does not name the group either.
		u := p.touch(p.accounts.owner(ctx, m.ID))
		if e.Members != nil && (u == nil || m.ID != mainID(u.old)) {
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
		if account == nil && !present[m.User] && !p.checkNewID(m.line, "the member", m.User) {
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
			u.groups = append(u.groups, g)
			u.named = true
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

func (p *plan) pruneGroups(ctx context.Context) error {
	if err := p.loadGroups(ctx); err != nil {
		return err
	}
	kept := p.keptFromPruning()
	return p.deleteGroups(ctx, slices.DeleteFunc(slices.Clone(p.summaries), func(s admin.Group) bool {
		return s.Kind == admin.GroupTemporary || p.knownGroup(s).named || kept[tidy(s.ID)]
	}))
}

func (p *plan) deleteGroups(ctx context.Context, summaries []admin.Group) error {
	var deleted []*group
	for _, s := range summaries {
		g := p.knownGroup(s)
		g.deleted, g.change.Action = true, Delete
		if s.OwnedByUser() {
			g.change.Details = []string{"it belongs to " + s.Owner}
		}
		deleted = append(deleted, g)
		p.dissolve = append(p.dissolve, s.RegroupedInto...)
	}
	slices.Sort(p.dissolve)
	p.dissolve = slices.Compact(p.dissolve)
	if _, err := p.readGroups(ctx, deleted); err != nil {
		return err
	}
	for _, g := range deleted {
		for _, m := range value(g.old).Members {
			p.touch(p.accounts.owner(ctx, m.ID))
		}
	}
	return nil
}

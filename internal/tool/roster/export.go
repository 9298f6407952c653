package roster

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc/build"
)

// Export returns the roster that the core holds, leaving defaults unmentioned.
// Passwords and secrets appear as hashes. Transport keys cannot be read back,
// which the roster's warnings point out.
func (c *Core) Export(ctx context.Context, progress Progress) (*Roster, error) {
	accounts := newDirectory(c.admin)
	all := accounts.list(ctx)
	if accounts.err != nil {
		return nil, accounts.err
	}
	r := &Roster{Users: make([]User, len(all))}
	services, err := c.exportGroups(ctx, progress, r, accounts)
	if err != nil {
		return nil, err
	}
	// The directory is complete, so looking in it writes nothing.
	err = forEach(ctx, progress, "profiles", indexes(len(all)), func(ctx context.Context, i int) error {
		profiles, err := c.fetchProfiles(ctx, &all[i])
		r.Users[i] = c.exportAccount(&all[i])
		r.Users[i].readProfiles(ctx, profiles, accounts, func(id string) []Service { return services[id] })
		return err
	})
	if err != nil {
		return nil, err
	}
	return r, c.exportPeers(ctx, r)
}

func indexes(n int) []int {
	list := make([]int, n)
	for i := range list {
		list[i] = i
	}
	return list
}

// exportGroups adds the groups to r, and returns each one's services.
func (c *Core) exportGroups(ctx context.Context, progress Progress, r *Roster, accounts *directory) (map[string][]Service, error) {
	summaries, err := c.admin.AllGroups(ctx, admin.GroupQuery{})
	if err != nil {
		return nil, err
	}
	summaries = slices.DeleteFunc(summaries, func(g admin.Group) bool { return g.Kind == admin.GroupTemporary })
	services := map[string][]Service{}
	for _, g := range summaries {
		services[g.ID] = parseServices(g.Services)
	}
	groups := make([]Group, len(summaries))
	err = forEach(ctx, progress, "groups", indexes(len(groups)), func(ctx context.Context, i int) error {
		doc, err := c.fetchGroup(ctx, summaries[i].ID)
		if doc != nil {
			groups[i] = exportGroup(ctx, doc, accounts)
		}
		return err
	})
	r.Groups = append(r.Groups, slices.DeleteFunc(groups, func(g Group) bool { return g.ID == "" })...)
	return services, err
}

func (c *Core) exportAccount(a *admin.Account) User {
	u := User{
		Login: a.Login, PasswordHash: a.PasswordHash, Name: unlessZero(a.Name),
		Admin: unlessZero(a.Admin), Disabled: unlessZero(a.Disabled), Dialect: unlessZero(a.Dialect),
		ID: mainID(a), Services: unlessAll(servicesOf(a)),
	}
	for _, s := range servicesOf(a) {
		if id := *idOf(a, s); id != u.ID {
			*u.ownID(s) = id
		}
	}
	return u
}

func unlessAll(services []Service) []Service {
	if len(services) == len(mcdoc.Services) || len(services) == 0 {
		return nil
	}
	return services
}

func (c *Core) fetchProfiles(ctx context.Context, a *admin.Account) ([]build.Profile, error) {
	var profiles []build.Profile
	for _, s := range servicesOf(a) {
		path := s.ProfilePath(*idOf(a, s), 0)
		body, _, err := fetch(ctx, c.cms, path)
		if err != nil {
			return nil, err
		} else if body == nil {
			continue
		}
		profile, err := build.ReadProfile(body, s)
		if err != nil {
			return nil, fmt.Errorf("reading %s: %w", path, err)
		}
		profiles = append(profiles, profile)
	}
	return profiles, nil
}

// readProfiles mentions what the user's profiles agree on. A roster says a
// thing once for all services, so mentioning more would change one of them.
func (u *User) readProfiles(ctx context.Context, profiles []build.Profile, accounts *directory, groupServices func(string) []Service) {
	if len(profiles) == 0 {
		return
	}
	all := func(holds func(build.Profile) bool) bool {
		return !slices.ContainsFunc(profiles, func(p build.Profile) bool { return !holds(p) })
	}
	var emergency string
	for _, p := range profiles {
		emergency = cmp.Or(emergency, value(p.EmergencyGroup))
		for name, granted := range p.Rights {
			if granted != defaultUserRights[name] && all(func(other build.Profile) bool {
				theirs, applies := other.Rights[name]
				return !applies || theirs == granted
			}) {
				u.Rights = withRight(u.Rights, name, granted)
			}
		}
	}
	if services := groupServices(emergency); services != nil && all(func(p build.Profile) bool {
		return p.EmergencyGroup != nil && (*p.EmergencyGroup == emergency) == slices.Contains(services, p.Service) &&
			(*p.EmergencyGroup == "" || slices.ContainsFunc(p.Groups, func(g build.Entry) bool { return g.ID == emergency }))
	}) {
		u.EmergencyGroup = &emergency
	}
	if contacts := contactRefs(ctx, profiles[0], accounts); all(func(p build.Profile) bool {
		return slices.Equal(contacts, contactRefs(ctx, p, accounts))
	}) {
		u.Contacts = contacts
	}
}

func withRight(rights map[string]bool, name string, granted bool) map[string]bool {
	if rights == nil {
		rights = map[string]bool{}
	}
	rights[name] = granted
	return rights
}

func contactRefs(ctx context.Context, p build.Profile, accounts *directory) []string {
	var refs []string
	for _, contact := range p.Contacts {
		refs = append(refs, accounts.ref(ctx, contact.ID))
	}
	return refs
}

// ref returns how a roster names the holder of an ID: by login if there is one.
func (d *directory) ref(ctx context.Context, id string) string {
	if a := d.owner(ctx, id); a != nil {
		return a.Login
	}
	return id
}

func exportGroup(ctx context.Context, doc *build.Group, accounts *directory) Group {
	g := Group{
		ID: doc.ID, Name: tidy(doc.Name), Kind: doc.Kind, Services: unlessAll(doc.Services),
		Priority: unlessZero(value(doc.Priority)), Members: []Member{},
	}
	if doc.Encrypted != nil && !*doc.Encrypted {
		g.Encrypted = doc.Encrypted
	}
	if !slices.Equal(doc.Statuses, build.DefaultStatuses()) {
		g.Statuses = doc.Statuses
	}
	for name, granted := range doc.Rights {
		if granted != defaultGroupRights[name] {
			g.Rights = withRight(g.Rights, name, granted)
		}
	}
	for _, m := range doc.Members {
		g.Members = append(g.Members, Member{
			User: accounts.ref(ctx, m.ID), Priority: m.Priority, Type: m.Type, Required: m.Required, ReceiveOnly: m.ReceiveOnly,
		})
	}
	return g
}

func (c *Core) exportPeers(ctx context.Context, r *Roster) error {
	servers, err := c.admin.Servers(ctx)
	if err != nil {
		return err
	}
	for _, s := range servers {
		r.Servers = append(r.Servers, Server{
			ID: s.ID, ClientID: s.ClientID, SecretHash: s.SecretHash, Identities: s.Identities, Dialect: unlessZero(s.Dialect),
		})
	}
	clients, err := c.admin.OAuthClients(ctx)
	if err != nil {
		return err
	}
	r.Clients = []Client{}
	for _, c := range clients {
		if !c.Admin {
			r.Clients = append(r.Clients, Client{ID: c.ID, RedirectURIs: c.RedirectURIs, SecretHash: c.SecretHash, Dialect: unlessZero(c.Dialect)})
		}
	}
	keys, err := c.admin.TransportKeys(ctx)
	var holders []string
	for _, k := range keys {
		holders = append(holders, k.URI)
	}
	if holders != nil {
		r.warnings = Problems{{Message: "an export holds no secret in clear, so the transport keys of " + some(holders) + " are left out"}}
	}
	return err
}

package roster

import (
	"context"
	"slices"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc/build"
)

// Export returns the roster that the core holds, leaving defaults unmentioned.
// Passwords and secrets appear as hashes. Transport keys and SIP secrets cannot
// be read back, which the roster's warnings point out.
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
	if err := c.exportAliases(ctx, r); err != nil {
		return nil, err
	}
	c.exportSIP(ctx, r)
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

func withRight(rights map[string]bool, name string, granted bool) map[string]bool {
	if rights == nil {
		rights = map[string]bool{}
	}
	rights[name] = granted
	return rights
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
		r.warnings = append(r.warnings, Problem{Message: "an export holds no secret in clear, so the transport keys of " + some(holders) + " are left out"})
	}
	return err
}

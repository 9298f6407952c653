package roster

import (
	"context"
	"slices"
	"strings"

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
	known, err := c.readPartners(ctx)
	if err != nil {
		return nil, err
	}
	partnerGroups := make([][]Group, len(all))
	// The directory is complete, so concurrent look-ups do not change it.
	err = forEach(ctx, progress, "profiles", indexes(len(all)), func(ctx context.Context, i int) error {
		profiles, err := c.fetchProfiles(ctx, &all[i])
		r.Users[i] = c.exportAccount(&all[i])
		partnerGroups[i] = profiles.partnerGroups(known)
		r.Users[i].readProfiles(ctx, profiles, accounts, groupServices(services, partnerGroups[i]))
		return err
	})
	if err != nil {
		return nil, err
	}
	r.exportPartnerGroups(partnerGroups)
	if err := c.exportAliases(ctx, r); err != nil {
		return nil, err
	}
	c.exportSIP(ctx, r)
	return r, c.exportPeers(ctx, r)
}

// groupServices returns a function that finds the services of a group among this
// core's groups, or else among a user's groups at partners.
func groupServices(own map[string][]Service, partners []Group) func(id string) []Service {
	return func(id string) []Service {
		if services, ok := own[id]; ok {
			return services
		}
		return find(partners, func(g Group) bool { return g.ID == id }).Services
	}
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
	owned := slices.DeleteFunc(slices.Clone(summaries), func(g admin.Group) bool { return !g.OwnedByUser() })
	summaries = slices.DeleteFunc(summaries, admin.Group.OwnedByUser)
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
	for _, g := range r.Groups {
		if g.Members == nil {
			r.warn("the members of %s are left out, because a roster cannot name each of them exactly", g.ID)
		}
	}
	r.exportOwned(owned)
	return services, err
}

func (c *Core) exportAccount(a *admin.Account) User {
	u := User{
		Login: a.Login, PasswordHash: a.PasswordHash, Name: unlessZero(a.Name),
		Admin: unlessZero(a.Admin), Disabled: unlessZero(a.Disabled), Dialect: unlessZero(a.Dialect),
		ID: mainID(a), Services: unlessAll(servicesOf(a)),
	}
	for _, s := range servicesOf(a) {
		id := *idOf(a, s)
		if id != u.ID {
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
	account := d.owner(ctx, id)
	if account == nil {
		return id
	}
	return account.Login
}

// exportGroup leaves out whatever would not be read back as it is stored.
func exportGroup(ctx context.Context, doc *build.Group, accounts *directory) Group {
	g := Group{
		ID: doc.ID, Kind: doc.Kind, Services: unlessAll(doc.Services), Priority: unlessZero(value(doc.Priority)),
	}
	if fitsRoster(strings.TrimSpace(doc.Name)) {
		g.Name = strings.TrimSpace(doc.Name)
	}
	if doc.Encrypted != nil && !*doc.Encrypted {
		g.Encrypted = doc.Encrypted
	}
	unfit := func(text string) bool { return !fitsRoster(text) }
	if !slices.Equal(doc.Statuses, build.DefaultStatuses()) && !slices.ContainsFunc(doc.Statuses, unfit) {
		g.Statuses = doc.Statuses
	}
	for name, granted := range doc.Rights {
		if granted != defaultGroupRights[name] {
			g.Rights = withRight(g.Rights, name, granted)
		}
	}
	g.exportMembers(ctx, doc.Members, accounts)
	return g
}

// exportMembers leaves the list unmentioned if applying it would change an
// entry, such as one that reads like a login or holds a user's second ID.
func (g *Group) exportMembers(ctx context.Context, entries []build.Member, accounts *directory) {
	members := []Member{}
	var logins []string
	exact := true
	for _, m := range entries {
		member := Member{User: m.ID, Priority: m.Priority, Required: m.Required, ReceiveOnly: m.ReceiveOnly}
		if fitsRoster(value(m.Type)) {
			member.Type = m.Type
		}
		account := accounts.owner(ctx, m.ID)
		switch {
		case account == nil:
			exact = exact && isID(m.ID) && fitsRoster(m.ID)
		case mainID(account) == m.ID:
			member.User = account.Login
			logins = append(logins, account.Login)
		default:
			exact = false
		}
		members = append(members, member)
	}
	if exact {
		g.Members = members
	} else {
		g.logins = logins
	}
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
		r.warn("an export holds no secret in clear, so the transport keys of %s are left out", some(holders))
	}
	return err
}

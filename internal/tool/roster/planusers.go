package roster

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strings"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc/build"
	"github.com/mcxcore/mcxcore/internal/mc/mcid"
)

func (p *plan) planUsers(ctx context.Context) error {
	p.accounts.expect(ctx, len(p.roster.Users))
	for _, entry := range p.roster.Users {
		if entry.Login == "" || p.byLogin[entry.Login] != nil {
			continue
		}
		if p.resets() {
			entry = p.withDefaults(entry)
		} else if p.Prune && entry.Groups == nil && p.roster.hasGroupsColumn {
			entry.Groups = []string{}
		}
		u := &person{entry: &entry, old: p.accounts.login(ctx, entry.Login), named: true}
		u.account = p.merged(&entry, u.old)
		p.addPerson(u)
		if u.old == nil {
			u.change.Action = Create
		}
	}
	if p.Prune || p.Readdress {
		all := p.accounts.list(ctx)
		for i := range all {
			u := p.touch(&all[i])
			if p.Prune && u.entry == nil {
				u.delete()
			}
		}
	}
	for _, u := range p.people {
		if u.entry != nil {
			p.claimIDs(ctx, u)
		}
	}
	return nil
}

func (u *person) delete() { u.deleted, u.change.Action = true, Delete }

// withDefaults states every setting that the entry leaves out, but for secrets.
func (c *Core) withDefaults(u User) User {
	u.ID = cmp.Or(u.ID, c.localID(u.Login))
	if u.Services == nil {
		u.Services = mcdoc.Services
	}
	u.Name, u.Dialect, u.EmergencyGroup = new(value(u.Name)), new(value(u.Dialect)), new(value(u.EmergencyGroup))
	u.Admin, u.Disabled = new(value(u.Admin)), new(value(u.Disabled))
	u.Contacts = append([]string{}, u.Contacts...)
	u.Aliases = append([]string{}, u.Aliases...)
	u.ImplicitGroups = append([]string{}, u.ImplicitGroups...)
	u.MaxAffiliations = cmp.Or(u.MaxAffiliations, new(uint16(build.DefaultMaxAffiliations)))
	u.MaxAuthorisations = new(value(u.MaxAuthorisations))
	u.ProfileIndex = new(value(u.ProfileIndex))
	u.Rights = overDefaults(u.Rights, defaultUserRights)
	return u
}

var defaultUserRights, defaultGroupRights = defaultsOf(userRights), defaultsOf(groupRights)

func defaultsOf(rights []Right) map[string]bool {
	defaults := map[string]bool{}
	for _, r := range rights {
		defaults[r.Name] = r.Default
	}
	return defaults
}

// overDefaults may return defaults itself, which must not be changed.
func overDefaults(rights, defaults map[string]bool) map[string]bool {
	if len(rights) == 0 {
		return defaults
	}
	all := maps.Clone(defaults)
	maps.Copy(all, rights)
	return all
}

// merged lays an entry over the account as it is.
func (c *Core) merged(u *User, old *admin.Account) admin.Account {
	a := value(old)
	a.Login = u.Login
	override(&a.Name, u.Name)
	override(&a.Admin, u.Admin)
	override(&a.Disabled, u.Disabled)
	override(&a.Dialect, u.Dialect)
	if u.Password != "" || u.PasswordHash != "" {
		a.Password, a.PasswordHash = u.Password, u.PasswordHash
	}
	if u.PasswordHash == NoPassword {
		a.PasswordHash = ""
	}
	services := u.Services
	if services == nil && old == nil {
		services = mcdoc.Services
	} else if services == nil {
		services = servicesOf(old)
	}
	for _, s := range mcdoc.Services {
		id := idOf(&a, s)
		if slices.Contains(services, s) || *u.ownID(s) != "" {
			*id = cmp.Or(*u.ownID(s), u.ID, *id, mainID(old), c.localID(u.Login))
		} else {
			*id = ""
		}
	}
	return a
}

// claimIDs checks that nobody else has, or will have, one of the user's IDs.
func (p *plan) claimIDs(ctx context.Context, u *person) {
	line := u.entry.at("id")
	for _, id := range u.account.IDs().All() {
		canonical := mcid.Canonical(id)
		isNew := u.old == nil || !slices.Contains(u.old.IDs().All(), id)
		rival := p.byID[id]
		if isNew {
			rival = cmp.Or(rival, p.byCanonicalID[canonical])
		}
		if rival != nil && rival != u {
			p.fail(line, "%s would be the ID of both %q and %q", id, rival.account.Login, u.account.Login)
			continue
		}
		p.byID[id] = u
		p.byCanonicalID[canonical] = u
		holder := p.accounts.owner(ctx, id)
		if holder == nil {
			holder = p.accounts.owner(ctx, canonical)
		}
		u.inherits = u.inherits || holder != nil && holder.Login != u.account.Login
		switch {
		case p.reservedFor(canonical) != "":
			p.fail(line, "%s is reserved for %s; give the user another id", id, p.reservedFor(canonical))
		case id == p.localID(u.account.Login) && len(id) > mcid.MaxLength:
			p.fail(line, "the login is too long to make an ID of; give the user an id")
		case isNew && isID(id) && !p.checkNewID(line, "id", id):
		case holder != nil && holder.Login != u.account.Login && !value(p.byLogin[holder.Login]).deleted:
			p.fail(line, "%s is the ID of the user %q; first apply a file that gives that user another", id, holder.Login)
		}
	}
}

// rehearseAccounts has the IdMS try the new logins and IDs, since only it can
// tell that one is another spelling of a stored one.
func (p *plan) rehearseAccounts(ctx context.Context) error {
	if len(p.problems) > 0 || p.Prune { // pruning may first delete the one that is in the way
		return nil
	}
	var accounts []admin.Account
	for _, u := range p.people {
		if u.entry != nil && !u.inherits && value(u.old).IDs() != u.account.IDs() {
			account := u.account
			account.Password = "" // hashing is slow
			accounts = append(accounts, account)
		}
	}
	for batch := range slices.Chunk(accounts, admin.MaxBatch) {
		_, err := p.admin.PutAccounts(ctx, batch, true)
		if isRefusal(err) {
			p.each(0, err)
		} else if err != nil {
			return err
		}
	}
	return nil
}

// reservedFor says what the core itself uses an ID for, if anything.
func (c *Core) reservedFor(id string) string {
	switch id {
	case mcdoc.DefaultUser(c.site.Domain):
		return "the profile that anyone may read before login"
	case mcid.GroupCreationXUI(c.site.Domain):
		return "the directory that holds the groups"
	case c.site.CMSPSI, c.site.GMSPSI:
		return "one of the core's own services"
	}
	return ""
}

func displayName(a *admin.Account) string { return cmp.Or(a.Name, a.Login) }

// formerIDs returns the IDs that the user gives up and nobody takes over.
func (p *plan) formerIDs(u *person) []string {
	if u.old == nil || !u.deleted && u.entry == nil {
		return nil
	}
	return slices.DeleteFunc(u.old.IDs().All(), func(id string) bool { return p.byID[id] != nil })
}

// planProfiles resolves what a profile names beside its groups.
func (p *plan) planProfiles(ctx context.Context) error {
	for _, u := range p.people {
		if u.entry == nil {
			continue
		}
		if err := p.planContacts(ctx, u); err != nil {
			return err
		}
		if value(u.entry.EmergencyGroup) != "" {
			u.emergency = p.ownGroup(u, "emergency_group", *u.entry.EmergencyGroup)
		}
		for _, ref := range u.entry.ImplicitGroups {
			g := p.ownGroup(u, "implicit_groups", ref)
			if g != nil && !slices.Contains(u.implicit, g) {
				u.implicit = append(u.implicit, g)
			}
		}
	}
	return nil
}

func (p *plan) planContacts(ctx context.Context, u *person) error {
	line := u.entry.at("contacts")
	for _, ref := range u.entry.Contacts {
		account, _ := p.lookUp(ctx, ref)
		if account != nil {
			u.contacts = append(u.contacts, *account)
			continue
		}
		if ref == "" || !p.checkStranger(ctx, line, ref) {
			continue
		}
		if mcid.Check(ref) != nil && !p.hasContact(ctx, u, ref) {
			p.checkNewID(line, "the contact", ref)
		}
		u.contacts = append(u.contacts, admin.Account{MCPTTID: ref})
		if err := p.planPartner(ctx, line, ref, false); err != nil {
			return err
		}
	}
	return nil
}

// hasContact reports whether one of the user's stored profiles lists the contact.
func (p *plan) hasContact(ctx context.Context, u *person, id string) bool {
	stored, _ := p.fetchProfiles(ctx, u.old) // without them the contact counts as new
	return slices.ContainsFunc(stored, func(profile build.Profile) bool {
		return slices.ContainsFunc(profile.Contacts, func(contact build.Entry) bool { return contact.ID == id })
	})
}

// ownGroup returns the group, among the user's own, that the key of an entry
// names. It returns nil after a problem.
func (p *plan) ownGroup(u *person, key, ref string) *group {
	id := p.GroupID(ref)
	g := cmp.Or(
		find(u.groups, func(g *group) bool { return g.id == id }),
		find(u.kept, func(g *group) bool { return g.id == id && g.partner }),
		find(u.groups, func(g *group) bool { return g.name == ref && g.owner == "" }))
	if g != nil {
		return g
	}
	var ids []string
	for _, g := range u.groups {
		ids = append(ids, g.id)
	}
	what := strings.ReplaceAll(strings.TrimSuffix(key, "s"), "_", " ")
	p.fail(u.entry.at(key), "%s is not a member of the %s %q%s", u.account.Login, what, ref, hint(id, ids))
	return nil
}

// planKeys refuses to give a new ID to a user with a transport key unless the
// key comes too. The KMS never reveals it, and without it would issue the new
// ID's keys in clear.
func (p *plan) planKeys(ctx context.Context) error {
	var keyed map[string]bool
	for _, u := range p.people {
		if u.old == nil || u.entry == nil || u.entry.TransportKey != nil || u.old.IDs() == u.account.IDs() {
			continue
		}
		if keyed == nil {
			keys, err := p.admin.TransportKeys(ctx)
			if err != nil {
				return err
			}
			keyed = map[string]bool{}
			for _, k := range keys {
				keyed[k.URI] = true
			}
		}
		had := u.old.IDs().All()
		if slices.ContainsFunc(had, func(id string) bool { return keyed[id] }) &&
			slices.ContainsFunc(u.account.IDs().All(), func(id string) bool { return !slices.Contains(had, id) }) {
			p.fail(u.entry.at("id"), `%s has a transport key, which cannot follow to a new ID; give transport_key again, or "transport_key: none"`, u.account.Login)
		}
	}
	return nil
}

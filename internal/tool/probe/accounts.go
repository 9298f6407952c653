package probe

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/config/dialect"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc/build"
	"github.com/mcxcore/mcxcore/internal/tool/roster"
	"github.com/mcxcore/mcxcore/sakke/kmsapi"
)

// An account is a user or a server that the probe can act as.
type account struct {
	name     string // a user's login, or a server's ID
	isServer bool
	clientID string // a server's
	secret   string // a password or client secret; may be empty
	hash     string // of the password, where the administrator can see it
	further  []string
	index    int // of a user's profile
	security *kmsapi.Security
	keyedAs  string // in a lab, the identity whose transport key is to be borrowed

	// What is learnt in one case is kept for the next.
	id      string // a user's MCPTT ID is known once there is a token
	token   string
	refusal error // of the credentials, so that no account is locked by retries
	profile *build.Profile
}

// accounts holds the users and servers that the probe can act as. The first user is the handset.
type accounts struct {
	users, servers []*account
	named          bool // the handset was asked for by name
	client         roster.Client
}

// A selector picks an account, or returns why the case has to be skipped.
type selector func(*accounts) (*account, error)

func (c *accounts) handset() (*account, error) {
	if len(c.users) == 0 {
		return nil, skip("there is no MCPTT user to play: give --roster a file with a login and its password")
	}
	return c.users[0], nil
}

func (c *accounts) peer() (*account, error) {
	if len(c.users) < 2 {
		return nil, skip("this case needs two MCPTT users")
	}
	return c.users[1], nil
}

// keyHolder prefers a user with a transport key.
func (c *accounts) keyHolder() (*account, error) {
	i := slices.IndexFunc(c.users, func(p *account) bool { return p.security != nil || p.keyedAs != "" })
	if i >= 0 && !c.named {
		return c.users[i], nil
	}
	return c.handset()
}

func (c *accounts) server() (*account, error) {
	return c.findServer(false, "the roster lists no MC server")
}

func (c *accounts) gms() (*account, error) {
	return c.findServer(true, "the roster lists no GMS: a server with an identity that ends in /"+mcdoc.GKTPAUID+"/")
}

// findServer knows a GMS by the identity with which it signs group keys
// (TS 24.481 7.4.2).
func (c *accounts) findServer(gms bool, otherwise string) (*account, error) {
	for _, p := range c.servers {
		if gms == slices.ContainsFunc(p.further, func(id string) bool { return strings.Contains(id, mcdoc.GKTPAUID) }) {
			return p, nil
		}
	}
	return nil, skip(otherwise)
}

// setHandset makes a user the handset.
func (c *accounts) setHandset(i int) {
	user := c.users[i]
	c.users = slices.Insert(slices.Delete(c.users, i, i+1), 0, user)
}

// accountsOfRoster returns those whose credentials the options hold.
func accountsOfRoster(opts Options) (*accounts, error) {
	r := opts.Roster
	c := &accounts{named: opts.User != "", client: chooseClient(r.Clients)}
	if c.named {
		user, _ := r.User(opts.User)
		user.Login, user.Password = opts.User, cmp.Or(opts.Password, user.Password)
		if user.Password == "" {
			return nil, fmt.Errorf("the roster has no password for %s; set MCX_PASSWORD", opts.User)
		}
		c.users = append(c.users, userOf(user))
	}
	for _, user := range r.Users {
		enabled := user.Disabled == nil || !*user.Disabled
		if user.Login != opts.User && user.Password != "" && enabled && (user.Services == nil || slices.Contains(user.Services, mcdoc.MCPTT)) {
			c.users = append(c.users, userOf(user))
		}
	}
	for _, s := range r.Servers {
		c.servers = append(c.servers, serverOf(s))
	}
	return c, nil
}

func userOf(u roster.User) *account {
	a := &account{name: u.Login, secret: u.Password, security: u.TransportKey.Security()}
	if u.ProfileIndex != nil {
		a.index = int(*u.ProfileIndex)
	}
	return a
}

func (p *account) profilePath() string { return mcdoc.MCPTT.ProfilePath(p.id, p.index) }

// findProfile notes the index of the first profile that a lab has for a user.
func (p *account) findProfile(ctx context.Context, core *admin.Client) {
	query := admin.DocumentQuery{Under: mcdoc.MCPTTUserProfile.UserDir(p.id), Limit: 1, Bodies: true}
	page, _ := core.Documents(ctx, admin.CMS, query) // A failure shows when the profile is fetched.
	for _, d := range page.Documents {
		profile, err := build.ReadProfile([]byte(d.Body), mcdoc.MCPTT)
		if err == nil {
			p.index = profile.Index
		}
	}
}

func serverOf(s roster.Server) *account {
	return &account{
		name: s.ID, id: s.ID, isServer: true, clientID: s.ClientID, secret: s.Secret,
		further: s.Identities, security: s.TransportKey.Security(),
	}
}

// chooseClient prefers the client that the Plugtests figures name.
func chooseClient(clients []roster.Client) roster.Client {
	i := slices.IndexFunc(clients, func(c roster.Client) bool { return c.ID == roster.DefaultClientID })
	if i >= 0 {
		return clients[i]
	}
	if len(clients) > 0 {
		return clients[0]
	}
	return roster.Client{ID: roster.DefaultClientID}
}

// rosterUsers is how many of a roster's users are looked up in a lab.
const rosterUsers = 8

// accountsOfLab returns those whom the core really has. The roster, which may be
// out of date, adds only their passwords.
func accountsOfLab(ctx context.Context, opts Options) (*accounts, error) {
	c := &accounts{named: opts.User != ""}
	stored, err := storedAccounts(ctx, opts)
	if err != nil {
		return nil, err
	}
	for _, a := range stored {
		if a.MCPTTID != "" && !a.Disabled && !slices.ContainsFunc(c.users, func(p *account) bool { return p.name == a.Login }) {
			user, _ := opts.Roster.User(a.Login)
			c.users = append(c.users, &account{name: a.Login, id: a.MCPTTID, secret: user.Password, hash: a.PasswordHash})
		}
	}
	if c.named {
		if len(c.users) == 0 || c.users[0].name != opts.User {
			return nil, unknownUser(opts.User)
		}
		c.users[0].secret = cmp.Or(opts.Password, c.users[0].secret)
	} else {
		c.chooseHandset(ctx, opts.Admin)
	}
	if err := c.addPeers(ctx, opts); err != nil {
		return nil, err
	}
	c.findKeys(ctx, opts.Admin)
	return c, nil
}

type unknownUser string

func (u unknownUser) Error() string { return "the core has no enabled MCPTT user " + string(u) }

// storedAccounts returns the named user, the roster's first, and the core's first.
func storedAccounts(ctx context.Context, opts Options) ([]admin.Account, error) {
	page, err := opts.Admin.Accounts(ctx, admin.AccountQuery{})
	if err != nil {
		return nil, err
	}
	var logins []string
	if opts.User != "" {
		logins = append(logins, opts.User)
	}
	for _, user := range opts.Roster.Users[:min(len(opts.Roster.Users), rosterUsers)] {
		logins = append(logins, user.Login)
	}
	var stored []admin.Account
	for _, login := range logins {
		a, err := opts.Admin.Account(ctx, login)
		if err == nil {
			stored = append(stored, a)
		}
	}
	return append(stored, page.Accounts...), nil
}

// chooseHandset makes the first user in two groups the handset, or else the
// first in one.
func (c *accounts) chooseHandset(ctx context.Context, core *admin.Client) {
	best, most := 0, 0
	for i := 0; i < len(c.users) && most < 2; i++ {
		page, err := core.Groups(ctx, admin.GroupQuery{Member: c.users[i].id, Limit: 2})
		if err != nil {
			break // the GMS's cases will say why
		}
		if len(page.Groups) > most {
			best, most = i, len(page.Groups)
		}
	}
	if most > 0 {
		c.setHandset(best)
	}
}

// addPeers adds the servers and the OAuth client. The core's own GMS comes
// last, so it is played only for want of another.
func (c *accounts) addPeers(ctx context.Context, opts Options) error {
	servers, err := opts.Admin.Servers(ctx)
	if err != nil {
		return err
	}
	gms := opts.Folder.Endpoints.GMS
	for _, s := range append(servers, admin.Server{ID: gms.PSI, Identities: []string{gms.Signer}}) {
		c.servers = append(c.servers, serverOf(roster.Server{ID: s.ID, Identities: s.Identities}))
	}
	clients, err := opts.Admin.OAuthClients(ctx)
	var public []roster.Client
	for _, client := range clients {
		if client.SecretHash == "" && !client.Admin {
			public = append(public, roster.Client{ID: client.ID, RedirectURIs: client.RedirectURIs, Dialect: &client.Dialect})
		}
	}
	tolerant := slices.DeleteFunc(slices.Clone(public), func(c roster.Client) bool { return !takesShortVerifier(c) })
	if len(tolerant) > 0 {
		public = tolerant
	}
	c.client = chooseClient(public)
	return err
}

func takesShortVerifier(c roster.Client) bool {
	return c.Dialect != nil && dialect.Name(*c.Dialect).Preset().ShortVerifier
}

// findKeys notes who has a transport key. The KMS audits each one that it
// reveals, so a key is fetched only once its owner is played.
func (c *accounts) findKeys(ctx context.Context, core *admin.Client) {
	held, err := core.TransportKeys(ctx)
	if err != nil {
		return // the KMS's cases will say why
	}
	for _, p := range slices.Concat(c.users, c.servers) {
		for _, id := range append([]string{p.id}, p.further...) {
			if slices.ContainsFunc(held, func(k admin.TransportKeyInfo) bool { return k.URI == id }) {
				p.keyedAs = id
				break
			}
		}
	}
}

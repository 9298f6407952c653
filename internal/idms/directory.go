package idms

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"slices"
	"strings"

	"golang.org/x/text/unicode/norm"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/admin/password"
	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/config/dialect"
	"github.com/mcxcore/mcxcore/internal/mc/mcid"
	"github.com/mcxcore/mcxcore/internal/service/auth"
	"github.com/mcxcore/mcxcore/internal/service/exchange"
	"github.com/mcxcore/mcxcore/internal/store"
	"github.com/mcxcore/mcxcore/oidc"
	"github.com/mcxcore/mcxcore/oidc/provider"
)

// directory shows the stored accounts, servers and clients to the provider.
type directory struct{ *Service }

func (s *Service) dialectOf(name string) provider.Dialect {
	d := s.env.Config.Dialects.Of(dialect.Name(name))
	return provider.Dialect{
		Name: name, Strict: d.Strict, ShortVerifier: d.ShortVerifier, OptionalPKCE: d.OptionalPKCE,
		QueryParameters: d.QueryParameters, KeepRefreshToken: d.KeepRefreshToken,
	}
}

// checkNewDialect lets a record keep a dialect that is no longer defined.
func (s *Service) checkNewDialect(old, name string) error {
	if name == old {
		return nil
	}
	return s.env.Config.Dialects.Check(dialect.Name(name))
}

func (s *Service) listDialects(*http.Request, admin.None) ([]dialect.Name, error) {
	return s.env.Config.Dialects.Names(), nil
}

func adminScope(allowed bool) oidc.Scopes {
	if allowed {
		return oidc.Scopes{admin.Scope}
	}
	return nil
}

// secretBytes decodes a hash that Validate or the settings' check has seen.
func secretBytes(hash string) []byte {
	sum, _ := hex.DecodeString(strings.TrimPrefix(hash, "sha256:"))
	return sum
}

// ownClient returns one of the core's own clients as a server. The subject of one
// that has no identity is its client ID, which no service takes for a server's.
func (s *Service) ownClient(clientID string) (admin.Server, bool) {
	i := slices.IndexFunc(s.config.ServiceClients, func(c config.ServiceClient) bool { return c.ClientID == clientID })
	if i < 0 {
		return admin.Server{}, false
	}
	own := admin.Server{ID: clientID, ClientID: clientID, SecretHash: "sha256:" + strings.ToLower(s.config.ServiceClients[i].SecretSHA256)}
	ids := s.env.Config.ServiceIdentities(clientID)
	if len(ids) > 0 {
		own.ID, own.Identities = ids[0], ids[1:]
	}
	return own, true
}

// findServer returns the server, stored or our own, with that client ID or ID.
func (s *Service) findServer(r store.Reader, name string) (admin.Server, bool, error) {
	for _, c := range s.config.ServiceClients {
		own, _ := s.ownClient(c.ClientID)
		if name == own.ClientID || name == own.ID || slices.Contains(own.Identities, name) {
			return own, true, nil
		}
	}
	return servers.Get(r, cmp.Or(string(r.Get(serverClients+name)), name))
}

func (s *Service) serverClient(r store.Reader, server admin.Server) *provider.Client {
	return &provider.Client{
		ID: server.ClientID, SecretSHA256: secretBytes(server.SecretHash), Dialect: s.dialectOf(server.Dialect),
		Subject: server.ID, Identities: server.Identities, Generation: serialOf(r, auth.KindSubject, server.ID),
		Scopes: slices.Concat(oidc.UserScopes()[1:], adminScope(server.ClientID == config.AdminClientID)),
	}
}

func (d directory) Client(ctx context.Context, id string) (client *provider.Client, err error) {
	err = d.env.Store.View(ctx, func(r store.Reader) error {
		server, found, err := d.findServer(r, id)
		if found && server.ClientID == id {
			client = d.serverClient(r, server)
			return nil
		} else if err != nil {
			return err
		}
		c, found, err := d.findClient(r, id)
		if !found {
			return cmp.Or(err, provider.ErrNotFound)
		}
		client = &provider.Client{
			ID: c.ID, RedirectURIs: c.RedirectURIs, SecretSHA256: secretBytes(c.SecretHash),
			Scopes: adminScope(c.Admin), Dialect: d.dialectOf(cmp.Or(c.Dialect, string(d.env.Config.Dialect))),
		}
		return nil
	})
	return client, err
}

// readUser returns a user and their password hash.
func (s *Service) readUser(r store.Reader, login string) (*provider.User, string, error) {
	a, found, err := findAccount(r, login)
	if !found {
		return nil, "", cmp.Or(err, provider.ErrNotFound)
	}
	return &provider.User{
		Subject: a.Subject, Login: a.Login, Name: a.Name, IDs: a.IDs(), Scopes: adminScope(a.Admin), Disabled: a.Disabled,
		Generation: serialOf(r, auth.KindSubject, a.Subject), Dialect: s.dialectOf(a.Dialect),
	}, a.PasswordHash, nil
}

func (d directory) user(ctx context.Context, login string) (u *provider.User, hash string, err error) {
	err = d.env.Store.View(ctx, func(r store.Reader) error {
		u, hash, err = d.readUser(r, login)
		return err
	})
	return u, hash, err
}

func (d directory) User(ctx context.Context, login string) (*provider.User, error) {
	u, _, err := d.user(ctx, login)
	return u, err
}

func (d directory) Authenticate(r *http.Request, login, pass string) (*provider.User, error) {
	u, hash, err := d.user(r.Context(), login)
	switch {
	case err == nil: // an unknown login is not noted: it may be a password in the wrong field
		exchange.Identify(r.Context(), cmp.Or(u.IDs.MCPTT, u.IDs.MCVideo, u.IDs.MCData, u.Login))
	case !errors.Is(err, provider.ErrNotFound):
		return nil, err
	}
	err = d.gate.try(r.Context(), norm.NFC.String(login), d.source(r), func() bool { return password.Verify(hash, pass) })
	// The cause goes to the log and the trace. The page is the same for all.
	wrong := errors.Is(err, oidc.ErrWrongPassword)
	switch {
	case err == nil:
		return u, nil
	case wrong && u == nil:
		err = fmt.Errorf("%w: no user has that login, which is case-sensitive and is not the service ID", err)
	case wrong && hash == "":
		err = fmt.Errorf("%w: the user has no password", err)
	}
	return nil, err
}

// source returns where a login comes from: the last address that is not one of
// our own front ends.
func (s *Service) source(r *http.Request) netip.Addr {
	peer, _ := netip.ParseAddrPort(r.RemoteAddr)
	source := peer.Addr()
	for _, hop := range slices.Backward(strings.Split(strings.Join(r.Header.Values("X-Forwarded-For"), ","), ",")) {
		addr, err := netip.ParseAddr(strings.TrimSpace(hop))
		if err != nil || !auth.Within(s.frontEnds, source) {
			break
		}
		source = addr
	}
	return source
}

func (s *Service) partners() ([]provider.Partner, error) {
	var partners []provider.Partner
	for _, p := range s.config.Partners {
		verifier, err := auth.NewVerifier(s.env, config.Provider{Issuer: p.Issuer})
		if err != nil {
			return nil, err
		}
		admit := func(ctx context.Context, c *oidc.Claims) (u *provider.User, err error) {
			err = s.env.Store.View(ctx, func(r store.Reader) error {
				u, err = s.visitor(r, p, c)
				return err
			})
			return u, err
		}
		partners = append(partners, provider.Partner{Issuer: p.URL, Verifier: verifier, Admit: admit})
	}
	return partners, nil
}

// isDeleted reports whether id, or its canonical form, was that of an account.
func isDeleted(r store.Reader, id string) (bool, error) {
	deleted, err := holds(r, auth.KindDisabled, id)
	if deleted || err != nil {
		return deleted, err
	}
	return holds(r, auth.KindDisabled, mcid.Canonical(id))
}

// visitor says as whom a partner's user is served: as the login that they are
// mapped to; else, within the partner's domains, as the account that holds
// their ID, or with no account under their own IDs.
func (s *Service) visitor(r store.Reader, p config.Partner, c *oidc.Claims) (*provider.User, error) {
	ids := c.IDs.All()
	for _, name := range append(c.IDs.All(), c.Subject) {
		if login, ok := p.Users[name]; ok {
			u, _, err := s.readUser(r, login)
			return u, err
		}
	}
	if len(ids) == 0 || slices.ContainsFunc(ids, func(id string) bool { return len(id) > mcid.MaxLength || !p.SpeaksFor(id) }) {
		return nil, provider.ErrNotFound
	}
	for _, id := range ids {
		login := r.Get(accountOfID + spellingOf(r, id))
		if login != nil {
			u, _, err := s.readUser(r, string(login))
			return u, err
		}
		deleted, err := isDeleted(r, id)
		if deleted || err != nil || s.isServerIdentity(r, id) {
			return nil, cmp.Or(err, provider.ErrNotFound)
		}
	}
	subject := sha256.Sum256([]byte(p.URL + " " + c.Subject))
	return &provider.User{Subject: hex.EncodeToString(subject[:16]), Name: c.Name, IDs: c.IDs}, nil
}

package auth

import (
	"context"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/config/dialect"
	"github.com/mcxcore/mcxcore/internal/service"
	"github.com/mcxcore/mcxcore/oidc"
)

// callerOf reads a token of this core's IdMS, which is believed in everything.
// Only a server's subject is a URI.
func callerOf(t *oidc.Claims) *Caller {
	c := &Caller{
		Login: t.Login, IDs: t.IDs, Admin: slices.Contains(t.Scopes, admin.Scope), Access: AccessOf(t.Scopes),
		Dialect: dialect.Name(t.Dialect), ClientID: t.ClientID, Subject: t.Subject, Session: t.Session, Generation: t.Generation,
	}
	if t.IDs == (oidc.ServiceIDs{}) && t.Login == "" && strings.Contains(t.Subject, ":") {
		c.Server, c.Identities = t.Subject, t.Identities
	}
	return c
}

// A provider is another party's IdMS, believed only as far as configured.
type provider struct {
	config.Provider
	verifier *oidc.Verifier
}

// NewVerifier returns a verifier for the tokens of another party.
func NewVerifier(env *service.Env, p config.Provider) (*oidc.Verifier, error) {
	c := oidc.VerifierConfig{
		Issuer: p.URL, JWKSURL: p.JWKSURL, Audience: p.Audience, ClaimNames: oidc.ClaimNames(p.Claims),
		HTTPClient: env.HTTP, Now: env.Clock.Now,
	}
	if p.Keys == "" {
		return oidc.NewVerifier(c), nil
	}
	path := env.Config.Path(p.Keys)
	c.Keys = func(context.Context) ([]byte, error) { return os.ReadFile(path) }
	v := oidc.NewVerifier(c)
	keys, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	if err := v.SetKeys(keys); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return v, nil
}

func newProvider(env *service.Env, p config.Provider) (*provider, error) {
	verifier, err := NewVerifier(env, p)
	return &provider{p, verifier}, err
}

// verifyForeign also refuses a user who has a server's identity as their ID, for
// the KMS would give them that server's keys.
func (g *Guard) verifyForeign(ctx context.Context, p *provider, token string) (*Caller, error) {
	c, err := p.verify(ctx, token)
	if err != nil {
		return nil, err
	}
	reserved := slices.Concat(g.config.ServiceIdentities("cms"), g.config.ServiceIdentities("gms"), p.Servers)
	for _, id := range c.IDs.All() {
		if g.listed(id) || slices.Contains(reserved, id) {
			return nil, invalidToken(fmt.Sprintf("the token gives a user the ID %q, which is a server's", id))
		}
	}
	return c, nil
}

func (p *provider) verify(ctx context.Context, token string) (*Caller, error) {
	t, err := p.verifier.Verify(ctx, token)
	if err != nil {
		return nil, err
	}
	c := &Caller{
		Provider: p.URL, Subject: t.Subject, ClientID: t.ClientID, Access: AccessOf(t.Scopes), Dialect: p.Dialect,
		Admin: slices.Contains(p.Admins, t.Subject) && t.Scopes.Has(admin.Scope),
	}
	if slices.Contains(p.Servers, t.Subject) {
		c.Server = t.Subject
		c.Identities = slices.DeleteFunc(slices.Clone(t.Identities), func(id string) bool { return !slices.Contains(p.Servers, id) })
		return c, nil
	}
	c.IDs = t.IDs
	ids := t.IDs.All()
	if i := slices.IndexFunc(ids, func(id string) bool { return !p.SpeaksFor(id) }); i >= 0 {
		return nil, invalidToken(fmt.Sprintf("%s may not speak for %q; its domains are %v", p.URL, ids[i], p.Domains))
	}
	if len(ids) == 0 && !c.Admin {
		return nil, invalidToken(fmt.Sprintf("the token has no service ID, and %q is not listed as a server of %s", t.Subject, p.URL))
	}
	return c, nil
}

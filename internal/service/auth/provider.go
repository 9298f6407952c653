package auth

import (
	"cmp"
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

// callerOf reads a token of this core's IdMS, all of whose claims are trusted.
// Only a server's subject is a URI or a domain name.
func callerOf(t *oidc.Claims) *Caller {
	c := &Caller{
		Login: t.Login, IDs: t.IDs, Admin: slices.Contains(t.Scopes, admin.Scope), Access: AccessOf(t.Scopes),
		Dialect: dialect.Name(t.Dialect), ClientID: t.ClientID, Subject: t.Subject, Session: t.Session, Generation: t.Generation,
		Token: lifeOf(t),
	}
	if t.IDs == (oidc.ServiceIDs{}) && t.Login == "" && strings.ContainsAny(t.Subject, ":.") {
		c.Server, c.Identities = t.Subject, t.Identities
	}
	return c
}

// A provider is another party's IdMS, believed only as far as configured.
type provider struct {
	config.Provider
	verifier *oidc.Verifier
	// byRoles reads the roles claim as the scope, for the tokens that Microsoft
	// Entra ID gives to machines. A user's ID token has that claim too, so it
	// serves only subjects that are listed as servers.
	byRoles *oidc.Verifier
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

func newProvider(env *service.Env, settings config.Provider) (*provider, error) {
	verifier, err := NewVerifier(env, settings)
	if err != nil {
		return nil, err
	}
	p := &provider{Provider: settings, verifier: verifier}
	settings.Claims.Scope = cmp.Or(settings.Claims.Scope, "roles")
	p.byRoles, err = NewVerifier(env, settings)
	return p, err
}

// verifyForeign also refuses a user who has a server's identity as their ID, for
// the KMS would give them that server's keys.
func (g *Guard) verifyForeign(ctx context.Context, p *provider, token string, claimed *oidc.Claims) (*Caller, error) {
	c, err := p.verify(ctx, token, claimed)
	if err != nil {
		return nil, err
	}
	if g.Ready() != nil {
		// Only our own IdMS knows the roster's servers and disabled users.
		if _, err := g.own.sync(ctx); err != nil {
			return nil, fmt.Errorf("this core's IdMS has never answered (if there is none, set trust.own_idms: false): %w", err)
		}
	}
	for _, id := range c.IDs.All() {
		if g.IsServerIdentity(id) {
			return nil, invalidToken(fmt.Sprintf("the token gives a user the ID %q, which is a server's", id))
		}
	}
	return c, nil
}

// verify takes the token's unverified claims too, to choose the verifier.
func (p *provider) verify(ctx context.Context, token string, claimed *oidc.Claims) (*Caller, error) {
	verifier, identities := p.verifier, p.IdentitiesOf(claimed.Subject)
	if len(identities) > 0 && len(claimed.Scopes) == 0 {
		verifier = p.byRoles
	}
	t, err := verifier.Verify(ctx, token)
	if err != nil {
		return nil, err
	}
	c := &Caller{
		Provider: p.URL, Subject: t.Subject, ClientID: t.ClientID, Access: AccessOf(t.Scopes), Dialect: p.Dialect,
		Admin: slices.Contains(p.Admins, t.Subject) && t.Scopes.Has(admin.Scope), Token: lifeOf(t),
	}
	if len(identities) > 0 {
		claimedToo := slices.DeleteFunc(slices.Clone(t.Identities), func(id string) bool { return !slices.Contains(p.Servers, id) })
		c.Server, c.Identities = identities[0], slices.Concat(identities[1:], claimedToo)
		return c, nil
	}
	c.IDs = t.IDs
	ids := t.IDs.All()
	for _, id := range ids {
		if !p.SpeaksFor(id) {
			return nil, invalidToken(fmt.Sprintf("%s may not speak for %q; its domains are %v", p.URL, id, p.Domains))
		}
	}
	if len(ids) == 0 && !c.Admin {
		return nil, invalidToken(fmt.Sprintf(
			"the token has no service ID, and its subject %q is not in the servers or subjects of %s in trust.providers", t.Subject, p.URL))
	}
	return c, nil
}

// stillGrants reports whether the settings, which may have changed since, would
// admit the caller again. p is nil if the provider has been taken out.
func (p *provider) stillGrants(c *Caller) bool {
	if p == nil || c.Admin && !slices.Contains(p.Admins, c.Subject) {
		return false
	}
	if c.Server != "" {
		return slices.Contains(p.IdentitiesOf(c.Subject), c.Server)
	}
	return !slices.ContainsFunc(c.IDs.All(), func(id string) bool { return !p.SpeaksFor(id) })
}

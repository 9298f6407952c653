// Package auth tells the KMS, CMS and GMS who is calling.
//
// A [Guard] checks tokens without the network. It follows the IdMS's keys and
// withdrawals in the background and keeps both in the service's store, so the
// service carries on through an outage of the IdMS, restarts included.
package auth

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/mc/mcid"
	"github.com/mcxcore/mcxcore/internal/service"
	"github.com/mcxcore/mcxcore/internal/service/adminhttp"
	"github.com/mcxcore/mcxcore/internal/service/exchange"
	"github.com/mcxcore/mcxcore/oidc"
)

// A Guard identifies the callers of one service. It is safe for concurrent use.
type Guard struct {
	config    *config.Config
	own       *follower
	providers map[string]*provider // by issuer
	tokens    *oidc.TokenSource
	now       func() time.Time

	// configuredServers holds the servers' identities that the settings name, in
	// canonical form.
	configuredServers map[string]bool
	sessions          *sessionCache
	assumedLife       TokenLife

	httpPeers, sipPeers []netip.Prefix
}

// New returns the guard of the service that env is for. It needs no IdMS yet.
func New(ctx context.Context, env *service.Env) (*Guard, error) {
	trust := env.Config.Trust
	g := &Guard{
		config: env.Config, own: newFollower(env), providers: map[string]*provider{}, tokens: OwnTokens(env), now: env.Clock.Now,
		configuredServers: env.Config.ServerIdentities(), sessions: newSessionCache(),
	}
	var err error
	g.httpPeers, err = config.Prefixes(trust.HTTPPeers)
	if err != nil {
		return nil, err
	}
	sip := env.Config.SIP(env.Name)
	if sip != nil {
		g.sipPeers, err = config.Prefixes(sip.TrustedPeers)
		if err != nil {
			return nil, err
		}
	}
	for _, p := range trust.Providers {
		g.providers[p.URL], err = newProvider(env, p)
		if err != nil {
			return nil, fmt.Errorf("trust.providers: %w", err)
		}
	}
	if trust.OwnIdMS {
		if err := g.own.load(ctx); err != nil {
			return nil, err
		}
	}
	return g, g.loadAssumedLife(ctx, env.Store)
}

// OwnTokens returns a source of the service's client-credentials tokens, from
// its own IdMS or else the first trusted provider.
func OwnTokens(env *service.Env) *oidc.TokenSource {
	client := &oidc.Client{ID: env.ClientID, Secret: env.ClientSecret, HTTPClient: env.HTTP, Now: env.Clock.Now}
	if env.Config.Trust.OwnIdMS {
		client.TokenEndpoint = env.Config.IdMS.TokenEndpoint()
		return client.Source(nil)
	}
	p := env.Config.Trust.Providers[0]
	client.Issuer, client.JWKSURL, client.TokenEndpoint = p.URL, p.JWKSURL, p.OwnTokens.Endpoint
	client.ID = cmp.Or(p.OwnTokens.ClientIDs[env.ClientID], env.ClientID)
	client.Scopes, client.Audience = strings.Fields(p.OwnTokens.Scope), p.OwnTokens.Audience
	return client.Source(nil)
}

// Run follows the IdMS until ctx ends.
func (g *Guard) Run(ctx context.Context) error {
	if g.config.Trust.OwnIdMS {
		g.own.run(ctx)
	}
	<-ctx.Done()
	return nil
}

// Ready returns nil once the IdMS's keys are known.
func (g *Guard) Ready() error {
	if !g.config.Trust.OwnIdMS {
		return nil
	}
	return g.own.ready()
}

// OwnToken returns this service's own access token. It opens the service's
// keys, so it must not be sent to a partner.
func (g *Guard) OwnToken(ctx context.Context) (string, error) { return g.tokens.AccessToken(ctx) }

// ExpireOwnToken makes the next OwnToken get a new one, as after a 401.
func (g *Guard) ExpireOwnToken() { g.tokens.Expire() }

// BearerToken returns the token in a request's Authorization header, or "".
func BearerToken(r *http.Request) string {
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	if !strings.EqualFold(scheme, "Bearer") {
		return ""
	}
	return strings.TrimSpace(token)
}

// Token returns the caller that an access token stands for. Like Request and
// SIP, it returns the anonymous caller with any error, which is an *Error.
func (g *Guard) Token(ctx context.Context, token string) (*Caller, error) {
	c, err := g.verify(ctx, token)
	if err != nil {
		// The unverified name only chooses whose trace shows the refusal.
		claims, parseErr := oidc.ParseUnverified(token)
		if parseErr == nil {
			exchange.Identify(ctx, callerOf(claims).Name())
		}
		return g.anonymous(), refusal(err)
	}
	c.Dialect = cmp.Or(c.Dialect, g.config.Dialect)
	if !g.config.Dialects.Of(c.Dialect).Strict {
		c.Lax = g.config.Trust.Scopes == config.ScopesWarn
		if g.config.Trust.Scopes == config.ScopesOff {
			c.Access = FullAccess
		}
	}
	exchange.Identify(ctx, c.Name())
	if g.Withdrawn(c) {
		return g.anonymous(), invalidToken("the token has been revoked, or its user disabled")
	}
	return c, nil
}

func (g *Guard) anonymous() *Caller { return &Caller{Dialect: g.config.Dialect} }

func (g *Guard) verify(ctx context.Context, token string) (*Caller, error) {
	if len(g.providers) > 0 {
		claimed, err := oidc.ParseUnverified(token)
		if err != nil {
			return nil, err
		}
		p := g.providers[claimed.Issuer]
		if p != nil {
			return g.verifyForeign(ctx, p, token, claimed)
		}
		if !g.config.Trust.OwnIdMS {
			return nil, invalidToken(fmt.Sprintf("the token's issuer %q is not in trust.providers", claimed.Issuer))
		}
	}
	claims, err := g.own.verifier.Verify(ctx, token)
	if err != nil {
		return nil, err
	}
	return callerOf(claims), nil
}

// Withdrawn reports whether a caller that was once accepted no longer is. The
// mere expiry of its token does not count.
func (g *Guard) Withdrawn(c *Caller) bool {
	switch {
	case c.Asserted && c.Server != "":
		return !g.listed(c.Server)
	case c.Asserted:
		return g.anyDisabled(c.IDs)
	case c.Provider != "":
		return !g.providers[c.Provider].stillGrants(c) || g.anyDisabled(c.IDs) || slices.ContainsFunc(c.IDs.All(), g.IsServerIdentity)
	default:
		// Disabling an account raises its generation; a partner's user has none.
		return g.own.state.revoked(c) || c.Login == "" && g.anyDisabled(c.IDs)
	}
}

func (g *Guard) anyDisabled(ids oidc.ServiceIDs) bool {
	return slices.ContainsFunc(ids.All(), g.Disabled)
}

// Disabled reports whether the account of a service ID is disabled or deleted.
func (g *Guard) Disabled(serviceID string) bool { return g.own.state.has(KindDisabled, serviceID) }

// DisabledIDs returns every service ID for which Disabled is true, and the
// serial of the feed that says so, by which replicas tell whose list is newer.
func (g *Guard) DisabledIDs() (ids []string, serial int64) { return g.own.state.names(KindDisabled) }

// IsServerIdentity reports whether some server holds keys for id: one of the
// roster, of the settings, or of the core itself.
func (g *Guard) IsServerIdentity(id string) bool {
	inRoster := func(id string) bool { return g.own.state.has(KindServer, id) || g.own.state.has(KindIdentity, id) }
	canonical := mcid.Canonical(id)
	return g.configuredServers[canonical] || inRoster(id) || inRoster(canonical)
}

// A Change says that the results of Withdrawn and Lapsed may differ now, and for which
// service IDs those of Disabled do.
type Change struct{ Disabled, Enabled []string }

// OnChange has Run call fn after each change and each outage of the IdMS, one
// call at a time. The first call has every disabled ID. Call it before Run.
func (g *Guard) OnChange(fn func(Change)) { g.own.listeners = append(g.own.listeners, fn) }

type callerKey struct{}

// CallerFrom returns the administrator that AdminOnly let in.
func CallerFrom(ctx context.Context) *Caller {
	if c, ok := ctx.Value(callerKey{}).(*Caller); ok {
		return c
	}
	return &Caller{}
}

// AdminOnly lets through only requests with a token of the admin scope.
func (g *Guard) AdminOnly(next http.Handler) http.Handler { return adminOnly(g.Token, next) }

// AdminOnly is [Guard.AdminOnly] for the IdMS, which checks its tokens itself.
func AdminOnly(verify func(context.Context, string) (*oidc.Claims, error), next http.Handler) http.Handler {
	return adminOnly(func(ctx context.Context, token string) (*Caller, error) {
		claims, err := verify(ctx, token)
		if err != nil {
			return nil, err
		}
		c := callerOf(claims)
		exchange.Identify(ctx, c.Name())
		return c, nil
	}, next)
}

func adminOnly(identify func(context.Context, string) (*Caller, error), next http.Handler) http.Handler {
	check := func(r *http.Request) (*Caller, error) {
		token := BearerToken(r)
		if token == "" {
			return nil, &Error{Status: http.StatusForbidden, Text: "the request has no access token; mcx token --admin prints one"}
		}
		c, err := identify(r.Context(), token)
		if err == nil && !c.Admin {
			err = &Error{Status: http.StatusForbidden, Code: "insufficient_scope", Text: "the access token lacks the scope " + admin.Scope}
		}
		return c, err
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		c, err := check(r)
		if err != nil {
			adminhttp.WriteError(w, r, &admin.Error{Status: Challenge(w.Header(), err), Message: err.Error()})
			return
		}
		next.ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), callerKey{}, c)))
	})
}

// Package provider is an identity management server (IdMS) for 3GPP mission
// critical services: an OpenID provider with the profile of TS 33.180 annex B,
// built on ory/fosite.
//
// A [Provider] is an [http.Handler]. It is given a [Directory] of users and
// clients, signing keys and, to survive a restart, a [Storage]. It serves:
//
//	/.well-known/openid-configuration
//	/idms/authorize   the code grant with PKCE; answers with the login form
//	/idms/userauth    takes that form
//	/idms/token       codes, refresh, client credentials, partner domains
//	/idms/jwks        the keys; /idms/key.pem has the current one as PEM
//	/idms/userinfo
//	/idms/revoke      RFC 7009
//	/idms/introspect  RFC 7662
//
// Real handsets depart from the standard. Harmless departures are accepted and
// reported as findings; those that weaken security need a [Dialect].
package provider

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/ory/fosite"

	"github.com/mcxcore/mcxcore/oidc"
)

const (
	authorizePath  = "/idms/authorize"
	loginPath      = "/idms/userauth"
	tokenPath      = "/idms/token"
	jwksPath       = "/idms/jwks"
	pemPath        = "/idms/key.pem"
	userinfoPath   = "/idms/userinfo"
	revokePath     = "/idms/revoke"
	introspectPath = "/idms/introspect"

	codeLifetime          = time.Minute
	securityTokenLifetime = 10 * time.Minute
	// retention is how long past a token's expiry its revocation is remembered.
	// It covers clock skew, and servers that keep a subscription beyond expiry.
	retention = 24 * time.Hour

	passwordACR = "3gpp:acr:password"
)

// Config configures a [Provider]. Issuer, Directory and Keys are required.
type Config struct {
	// Issuer is the provider's URL. If it has a path, mount the provider
	// behind [http.StripPrefix].
	Issuer    string
	Directory Directory
	// Keys returns the keys to publish, of which the first signs. It is called
	// for every token, so rotation takes effect at once and it must be quick.
	Keys func(context.Context) ([]Key, error)
	// Storage keeps sessions. Default: in memory.
	Storage Storage

	// AccessLifetime is that of access and ID tokens. Default one hour.
	AccessLifetime time.Duration
	// RefreshLifetime is how long a session lasts unused. Default 30 days.
	RefreshLifetime time.Duration
	// RefreshRetry is how long a used refresh token still works while its
	// successor is unused, for a client that lost the answer. Default: not at all.
	RefreshRetry time.Duration
	// Audience is the aud claim of access tokens. Default: the client ID.
	Audience []string
	// ExtraScopes may be had by anyone who asks, beside the MC scopes.
	ExtraScopes []string
	// RestrictedScopes go only to a client that lists them and, at a login,
	// only for a user who does too. Any other request for one is refused.
	RestrictedScopes []string
	// ExtraClaims are added to every token. None may be a claim of [oidc.Claims].
	ExtraClaims map[string]string
	// UserField names the login form's first field. Default "user".
	UserField string
	// MaxRequestSize is the largest request body, in bytes. Default 64 KiB.
	MaxRequestSize int64

	// Partners are the other domains' IdMSs, for TS 33.180 B.7.
	Partners []Partner
	// VisitLifetime is how long a partner's user may refresh. Default 12 hours.
	VisitLifetime time.Duration

	// Charge, if set, is called before a user's login or refresh or a server's
	// revocation is stored, with the bytes that it adds. An error refuses the
	// request with 429 and its text.
	Charge func(u *User, bytes int) error
	// Report, if set, is told how each request went.
	Report func(context.Context, Report)
	// Now is the clock. Default [time.Now].
	Now func() time.Time
}

// A Provider is an IdMS. It is safe for concurrent use, and any number of them
// may share one Directory and Storage.
type Provider struct {
	config   Config
	basePath string
	mux      *http.ServeMux
	oauth    fosite.OAuth2Provider
	verifier *oidc.Verifier

	deliveries sync.Map // the digests of refresh tokens on their way to a client

	keysMu sync.Mutex
	keyIDs []string // of the keys that verifier holds
}

// New returns a Provider.
func New(config Config) (*Provider, error) {
	issuer, err := url.Parse(config.Issuer)
	if err != nil || issuer.Host == "" || issuer.RawQuery != "" || strings.HasSuffix(issuer.Path, "/") {
		return nil, fmt.Errorf("the issuer %q is not a URL without a query or a closing slash", config.Issuer)
	}
	if config.Directory == nil || config.Keys == nil {
		return nil, errors.New("a provider needs a directory and keys")
	}
	if err := checkExtraClaims(config.ExtraClaims); err != nil {
		return nil, err
	}
	config.setDefaults()
	p := &Provider{config: config, basePath: issuer.EscapedPath(), mux: http.NewServeMux()}
	p.verifier = oidc.NewVerifier(oidc.VerifierConfig{Issuer: config.Issuer, Keys: p.JWKS, Now: config.Now, CacheSize: 4096})
	p.oauth = p.newFosite()

	p.handle("/.well-known/openid-configuration", p.discovery, writeJSONError, "GET")
	p.handle(jwksPath, p.serveJWKS, writeJSONError, "GET")
	p.handle(pemPath, p.servePEM, writeJSONError, "GET")
	p.handle(authorizePath, p.authorize, writeErrorPage, "GET", "POST")
	p.handle(loginPath, p.login, writeErrorPage, "GET", "POST")
	p.handle(tokenPath, p.token, writeJSONError, "POST")
	p.handle(userinfoPath, p.userinfo, writeJSONError, "GET", "POST")
	p.handle(revokePath, p.revoke, writeJSONError, "POST")
	p.handle(introspectPath, p.introspect, writeJSONError, "POST")
	p.handle("/", p.notFound, writeJSONError)
	return p, nil
}

func (c *Config) setDefaults() {
	c.AccessLifetime = cmp.Or(c.AccessLifetime, time.Hour)
	c.RefreshLifetime = cmp.Or(c.RefreshLifetime, 30*24*time.Hour)
	c.VisitLifetime = cmp.Or(c.VisitLifetime, 12*time.Hour)
	c.MaxRequestSize = cmp.Or(c.MaxRequestSize, 64<<10)
	c.UserField = cmp.Or(c.UserField, "user")
	if c.Now == nil {
		c.Now = time.Now
	}
	if c.Report == nil {
		c.Report = func(context.Context, Report) {}
	}
	if c.Charge == nil {
		c.Charge = func(*User, int) error { return nil }
	}
	if c.Storage == nil {
		c.Storage = newMemory(c.Now)
	}
}

// ServeHTTP implements [http.Handler].
func (p *Provider) ServeHTTP(w http.ResponseWriter, r *http.Request) { p.mux.ServeHTTP(w, r) }

// An endpoint answers a request, or returns why it does not.
type endpoint func(http.ResponseWriter, *http.Request, *notes) error

// handle is the one place where a failure becomes a report and an answer. With
// no methods, it takes any.
func (p *Provider) handle(path string, serve endpoint, writeError func(http.ResponseWriter, *refusal), methods ...string) {
	if slices.Contains(methods, http.MethodGet) {
		methods = append(methods, http.MethodHead)
	}
	allowed := strings.Join(methods, ", ")
	p.mux.HandleFunc(path, func(w http.ResponseWriter, r *http.Request) {
		r.Body = http.MaxBytesReader(w, r.Body, p.config.MaxRequestSize)
		w.Header().Set("Cache-Control", "no-store")
		w.Header().Set("Pragma", "no-cache")
		n := new(notes)
		if allowed != "" && !slices.Contains(methods, r.Method) {
			w.Header().Set("Allow", allowed)
			writeError(w, n.refused(refuseWith(http.StatusMethodNotAllowed, "%s takes %s, not %.20s", path, allowed, r.Method)))
		} else if err := serve(w, p.escapeBasic(r, n), n); err != nil {
			writeError(w, n.refused(err))
		}
		p.config.Report(r.Context(), n.Report)
	})
}

func (p *Provider) notFound(http.ResponseWriter, *http.Request, *notes) error {
	return refuseWith(http.StatusNotFound, "no endpoint has this path; a login starts at %s, and tokens come from %s",
		p.config.Issuer+authorizePath, p.config.Issuer+tokenPath)
}

// Issue returns an access token without a login, as an administrator's tool
// needs. It sets the issuer, audience, times and IDs in c, and signs the rest
// as it is.
func (p *Provider) Issue(ctx context.Context, c *oidc.Claims) (string, error) {
	c.Session = newFamily().session()
	return p.signAccessToken(ctx, c)
}

// Verify checks one of the provider's own access tokens. Unlike an
// [oidc.Verifier] it knows at once of revocation and of disabled users.
func (p *Provider) Verify(ctx context.Context, accessToken string) (*oidc.Claims, error) {
	if err := p.syncKeys(ctx); err != nil {
		return nil, err
	}
	c, err := p.verifier.Verify(ctx, accessToken)
	if err != nil {
		return nil, err
	}
	revoked, err := p.revoked(ctx, c)
	if err != nil {
		return nil, err
	}
	if revoked {
		return nil, fmt.Errorf("%w: it has been revoked, or its user disabled", oidc.ErrInvalidToken)
	}
	return c, nil
}

func (p *Provider) revoked(ctx context.Context, c *oidc.Claims) (bool, error) {
	revoked, err := p.config.Storage.Revoked(ctx, c)
	if err != nil || revoked || c.Login == "" {
		return revoked, err
	}
	u, err := p.config.Directory.User(ctx, c.Login)
	if errors.Is(err, ErrNotFound) {
		return true, nil
	}
	return err == nil && !u.owns(c), err
}

// SessionExpiry returns when the session that c names ends unless it is
// refreshed. It returns the zero time if that session is over, or is not that of
// the subject and the service IDs in c. Only a login or a visit has a session;
// a server's token and one from [Provider.Issue] have none.
func (p *Provider) SessionExpiry(ctx context.Context, c *oidc.Claims) (time.Time, error) {
	g, err := p.loadGrant(ctx, c.Session)
	if err != nil || g.Refresh == "" || g.Ended || g.Claims.Subject != c.Subject || p.config.Now().After(g.Expires) {
		return time.Time{}, err
	}
	u, err := p.userOf(ctx, &g)
	if isFault(err) {
		return time.Time{}, err
	}
	isOthers := func(s oidc.Service) bool { return c.IDs.Of(s) != "" && c.IDs.Of(s) != u.IDs.Of(s) }
	if err == nil && !slices.ContainsFunc(oidc.Services(), isOthers) {
		return g.Expires, nil
	}
	return time.Time{}, nil
}

// Revoke ends the session that an access or refresh token belongs to, whatever
// its client, and even if the token has expired. It does not check the token,
// so it is for trusted callers.
func (p *Provider) Revoke(ctx context.Context, token string) error {
	if f, ok := familyOf(token); ok {
		return p.endSession(ctx, f.session())
	}
	c, err := oidc.ParseUnverified(token)
	if err != nil {
		return err
	}
	if c.Issuer != p.config.Issuer || c.Session == "" {
		return fmt.Errorf("%w: it is of no session at %s", oidc.ErrInvalidToken, p.config.Issuer)
	}
	return p.endSession(ctx, c.Session)
}

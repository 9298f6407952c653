package provider

import (
	"context"
	"errors"
	"net/url"
	"time"

	"github.com/ory/fosite"

	"github.com/mcxcore/mcxcore/oidc"
)

const ruleRefresh = "TS 33.180 B.5.3"

func (backend) RefreshTokenSignature(_ context.Context, token string) string { return token }

func (backend) GenerateRefreshToken(_ context.Context, r fosite.Requester) (token, signature string, err error) {
	s := sessionOf(r.GetSession())
	token = r.GetRequestForm().Get("refresh_token")
	if s.redeeming || !s.dialect.KeepRefreshToken {
		token = s.family.newToken()
	}
	return token, token, nil
}

func (b backend) GetRefreshTokenSession(ctx context.Context, token string, given fosite.Session) (fosite.Requester, error) {
	gone := func(why string) error {
		return refuse(fosite.ErrInvalidGrant, ruleRefresh, "the refresh token %s", why).because(fosite.ErrNotFound)
	}
	f, ok := familyOf(token)
	if !ok {
		return nil, gone("is unknown")
	}
	g, err := b.loadGrant(ctx, f.session())
	if err != nil {
		return nil, err
	}
	if g.Refresh == "" {
		return nil, gone("is unknown, or has expired")
	}
	s := sessionOf(given)
	s.grant, s.family, s.Who = g, f, g.Claims.Login
	revoked, err := b.config.Storage.Revoked(ctx, &g.Claims)
	switch {
	case err != nil:
		return nil, fault(err)
	case revoked || g.Ended:
		return nil, gone("has been revoked")
	case b.config.Now().After(g.Expires):
		return nil, gone("has expired")
	case !b.accepts(&g, digest(token)):
		return s.request(), errReused()
	}
	s.presented = digest(token)
	return s.request(), nil
}

func errReused() error {
	return refuse(fosite.ErrInvalidGrant, "RFC 9700 4.14.2",
		"the refresh token was used before, so its session is ended; a client must use the newest one, unless its dialect has keep_refresh_token").because(fosite.ErrInactiveToken)
}

// CreateRefreshTokenSession also retires the token that the request came with,
// in the same write. If another request has retired it, that counts as reuse.
func (b backend) CreateRefreshTokenSession(ctx context.Context, token, _ string, r fosite.Requester) error {
	s := sessionOf(r.GetSession())
	next, previous := digest(token), ""
	if !s.redeeming && next != s.presented {
		previous = s.presented
		b.beginDelivery(s, next)
	}
	err := b.updateGrant(ctx, s.Claims.Session, func(g *grant) error {
		if g.Expires.IsZero() || !b.accepts(g, s.presented) {
			return errReused()
		}
		// A retry does not move the deadline for further retries.
		if previous != "" && previous != g.Retry.Token {
			g.Retry = retry{previous, b.config.Now().Add(b.config.RefreshRetry)}
		}
		g.Refresh, g.Previous, g.Expires = next, previous, b.refreshExpiry(g)
		g.RedirectURI, g.Challenge, g.Claims.Nonce = "", "", ""
		return nil
	})
	if errors.Is(err, fosite.ErrInactiveToken) {
		return errors.Join(b.endSession(ctx, s.Claims.Session), err)
	}
	return err
}

// refreshExpiry is later after each use, except for a visitor, whose own IdMS
// would not tell us that it has disabled them.
func (p *Provider) refreshExpiry(g *grant) time.Time {
	if g.Visitor != nil {
		return g.Claims.AuthTime.Add(p.config.VisitLifetime)
	}
	return p.config.Now().Add(p.config.RefreshLifetime)
}

// These are done as the token is read, or as its successor is stored.
func (backend) ValidateRefreshToken(context.Context, fosite.Requester, string) error { return nil }
func (backend) RotateRefreshToken(context.Context, string, string) error             { return nil }
func (backend) DeleteRefreshTokenSession(context.Context, string) error              { return nil }

// checkRefresh narrows the access token's scope. The session keeps its own.
func (p *Provider) checkRefresh(ctx context.Context, s *session, client *Client, form url.Values) error {
	scopes := s.Claims.Scopes
	asked, err := parseScopes(form)
	if err != nil {
		return err
	}
	if len(asked) > 0 {
		// A client may repeat its first request, with what it did not get then.
		scopes = without(asked, s.Asked.Has)
		wider := without(scopes, s.Claims.Scopes.Has)
		if len(wider) > 0 {
			return refuse(fosite.ErrInvalidScope, "TS 33.180 B.5", "a refresh cannot add the scope %.100s", wider[0])
		}
	}
	if err := p.resume(ctx, s, client, scopes); err != nil {
		return err
	}
	return p.charge(s.user, 0)
}

// resume checks that the session's user may still log in, and sets the token
// to those of the scopes that they may still have.
func (p *Provider) resume(ctx context.Context, s *session, client *Client, scopes oidc.Scopes) error {
	u, err := p.userOf(ctx, &s.grant)
	if err != nil {
		return err
	}
	s.identify(u)
	s.user = u
	scopes = without(scopes, func(scope string) bool { return !p.mayHave(client, u, scope) })
	if len(scopes) == 0 {
		return refuse(fosite.ErrInvalidScope, "RFC 6749 3.3", "the user has none of the scopes asked for")
	}
	p.prepareToken(s, u, scopes)
	return nil
}

// prepareToken sets the claims of the session's next access token.
func (p *Provider) prepareToken(s *session, u *User, scopes oidc.Scopes) {
	s.token = oidc.Claims{
		Session: s.Claims.Session, ClientID: s.Claims.ClientID, Scopes: scopes, Dialect: s.dialect.Name,
		Subject: u.Subject, Login: u.Login, Name: u.Name, IDs: u.IDs, Generation: u.Generation,
	}
	// A visitor's token ends with the visit, so its session's record outlasts it.
	visitEnd := p.refreshExpiry(&s.grant)
	if s.Visitor != nil && visitEnd.Before(p.config.Now().Add(p.config.AccessLifetime)) {
		s.token.Expiry = visitEnd
	}
}

func (p *Provider) userOf(ctx context.Context, g *grant) (u *User, err error) {
	if g.Visitor != nil {
		u, err = p.admit(ctx, g.Visitor)
	} else {
		u, err = p.config.Directory.User(ctx, g.Claims.Login)
	}
	if errors.Is(err, ErrNotFound) || err == nil && !u.owns(&g.Claims) {
		return nil, refuse(fosite.ErrInvalidGrant, ruleRefresh, "the account has been disabled, deleted or signed out")
	}
	return u, fault(err)
}

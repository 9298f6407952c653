package provider

import (
	"context"
	"crypto/subtle"
	"encoding/base64"
	"net/url"
	"strings"

	"github.com/ory/fosite"
)

const (
	ruleAuthenticationRequest = "TS 33.180 B.4.2.2"
	ruleTokenRequest          = "TS 33.180 B.4.2.4"

	minVerifier, maxVerifier = 43, 128
)

func (backend) AuthorizeCodeSignature(_ context.Context, code string) string { return code }

func (backend) GenerateAuthorizeCode(_ context.Context, r fosite.Requester) (code, signature string, err error) {
	code = sessionOf(r.GetSession()).family.newToken()
	return code, code, nil
}

func (b backend) CreateAuthorizeCodeSession(ctx context.Context, code string, r fosite.Requester) error {
	s := sessionOf(r.GetSession())
	s.Code, s.Expires = digest(code), b.config.Now().Add(codeLifetime)
	return b.createGrant(ctx, s)
}

// GetAuthorizeCodeSession uses the code up as it reads it. So one request wins
// a race, and a request that fails a later check cannot be tried again.
func (b backend) GetAuthorizeCodeSession(ctx context.Context, code string, given fosite.Session) (fosite.Requester, error) {
	s := sessionOf(given)
	if s.redeeming { // fosite reads the code twice
		return s.request(), nil
	}
	unknown := refuse(fosite.ErrInvalidGrant, ruleTokenRequest, "the code is unknown")
	f, ok := familyOf(code)
	if !ok {
		return nil, unknown
	}
	err := b.updateGrant(ctx, f.session(), func(g *grant) error {
		s.grant = *g
		switch {
		case g.Code != digest(code):
			return unknown
		case g.CodeUsed:
			return errUnchanged
		case b.config.Now().After(g.Expires):
			return refuse(fosite.ErrInvalidGrant, ruleTokenRequest, "the code has expired; it lasts %.0f seconds", codeLifetime.Seconds())
		}
		g.CodeUsed = true
		return nil
	})
	if err != nil {
		return nil, err
	}
	s.Who = s.Claims.Login
	if s.CodeUsed {
		return s.request(), fosite.ErrInvalidatedAuthorizeCode
	}
	s.family, s.redeeming = f, true
	return s.request(), nil
}

// Both are done as the code is read.
func (backend) ValidateAuthorizeCode(context.Context, fosite.Requester, string) error { return nil }
func (backend) InvalidateAuthorizeCodeSession(context.Context, string) error          { return nil }

func (p *Provider) checkCode(ctx context.Context, s *session, client *Client, form url.Values) error {
	if err := p.resume(ctx, s, client, s.Claims.Scopes); err != nil {
		return err
	}
	return checkVerifier(s.notes, s.Challenge, form.Get("code_verifier"))
}

// readChallenge returns an authentication request's PKCE challenge in its
// canonical form, or "" where the dialect allows none.
func readChallenge(n *notes, form url.Values) (string, error) {
	given, method := form.Get("code_challenge"), form.Get("code_challenge_method")
	switch {
	case given == "" && n.dialect.OptionalPKCE:
		n.finding(ruleAuthenticationRequest, "the request has no code_challenge")
		return "", nil
	case given == "":
		return "", refuse(fosite.ErrInvalidRequest, ruleAuthenticationRequest, "the request has no code_challenge; PKCE is required unless the client's dialect has optional_pkce")
	case method != "S256":
		return "", refuse(fosite.ErrInvalidRequest, ruleAuthenticationRequest, "code_challenge_method is %.20q and must be S256", method)
	}
	// A space is a plus sign that the client did not escape.
	challenge := strings.NewReplacer("+", "-", " ", "-", "/", "_", "=", "", "\n", "").Replace(given)
	sum, err := base64.RawURLEncoding.DecodeString(challenge)
	if err != nil || len(sum) != 32 {
		return "", refuse(fosite.ErrInvalidRequest, "RFC 7636 4.2", "code_challenge is not a SHA-256 hash in base64url, which has 43 characters")
	}
	if challenge != given {
		n.finding("RFC 7636 4.2", "code_challenge is in plain or padded base64, not base64url")
	}
	return challenge, nil
}

func checkVerifier(n *notes, challenge, verifier string) error {
	switch {
	case challenge == "" && verifier == "":
		return nil
	case challenge == "":
		return refuse(fosite.ErrInvalidGrant, "RFC 9700 2.1.1", "there is a code_verifier, but the login had no code_challenge")
	case verifier == "":
		return refuse(fosite.ErrInvalidGrant, ruleTokenRequest, "the request has no code_verifier")
	case subtle.ConstantTimeCompare([]byte(digest(verifier)), []byte(challenge)) != 1:
		return refuse(fosite.ErrInvalidGrant, "RFC 7636 4.6", "the code_verifier does not match the code_challenge")
	case len(verifier) < minVerifier && !n.dialect.ShortVerifier:
		return refuse(fosite.ErrInvalidGrant, "RFC 7636 4.1", "the code_verifier has %d characters and needs %d, unless the dialect has short_verifier", len(verifier), minVerifier)
	case len(verifier) < minVerifier || len(verifier) > maxVerifier:
		n.finding("RFC 7636 4.1", "the code_verifier has %d characters, not %d to %d", len(verifier), minVerifier, maxVerifier)
	}
	return nil
}

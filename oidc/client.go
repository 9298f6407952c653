package oidc

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"
	"time"
)

// A Client obtains tokens from an IdMS. Set its fields before the first call;
// it is then safe for concurrent use. A refusal by the IdMS is an [*Error].
type Client struct {
	// Issuer is the IdMS's URL. It may be empty if the endpoints are set, as
	// for a handset that knows only its initial configuration. ID tokens are
	// read but not verified if neither discovery nor JWKSURL gives the keys.
	Issuer string
	// AuthorizationEndpoint and TokenEndpoint default to what discovery says.
	AuthorizationEndpoint, TokenEndpoint string
	// JWKSURL is where the keys that verify ID tokens are. Default: as discovery
	// says. Without Issuer, a token may name any issuer.
	JWKSURL string
	// ID is the registered client ID.
	ID string
	// Secret is empty for a handset, which is a public client.
	Secret string
	// RedirectURI is a registered redirect URI, for Login. It is never fetched.
	RedirectURI string
	// Scopes and Audience, if set, are asked for with client credentials, as
	// general-purpose providers need.
	Scopes   Scopes
	Audience string
	// CodeVerifier makes the PKCE verifier of each login. The default has the 43
	// random characters that RFC 7636 asks for; set it only to test an IdMS.
	CodeVerifier func() string
	// HTTPClient defaults to [http.DefaultClient].
	HTTPClient *http.Client
	// Now is the clock for expiry. Default [time.Now].
	Now func() time.Time

	metadata atomic.Pointer[metadata]
	verifier atomic.Pointer[Verifier]
}

// Token is the answer of a token endpoint.
type Token struct {
	AccessToken  string
	IDToken      string
	RefreshToken string
	// Scopes are those granted, which may be fewer than were asked for.
	Scopes Scopes
	// Expiry is the access token's, or zero if the IdMS gave none.
	Expiry time.Time
	// Claims are the ID token's, or nil without one.
	Claims *Claims
}

// Refresh trades a refresh token for new tokens (TS 33.180 B.5). Scopes may
// narrow the grant; nil keeps it. Use the refresh token of the result next
// time: an IdMS may end the session if it sees the old one again.
func (c *Client) Refresh(ctx context.Context, refreshToken string, scopes Scopes) (*Token, error) {
	t, err := c.grant(ctx, url.Values{"grant_type": {"refresh_token"}, "refresh_token": {refreshToken}}, scopes)
	if err != nil {
		return nil, err
	}
	t.RefreshToken = cmp.Or(t.RefreshToken, refreshToken)
	return t, nil
}

// ClientCredentials gets a server's own token (RFC 6749 4.4). Nil scopes mean
// c.Scopes, and with none of those the IdMS chooses.
func (c *Client) ClientCredentials(ctx context.Context, scopes Scopes) (*Token, error) {
	form := url.Values{"grant_type": {"client_credentials"}}
	if c.Audience != "" {
		form.Set("audience", c.Audience)
	}
	if scopes == nil {
		scopes = c.Scopes
	}
	return c.grant(ctx, form, scopes)
}

// Exchange asks the home IdMS for a security token addressed to a partner IdMS
// (TS 33.180 B.7.2). It comes back as the AccessToken, but is good only for
// [Client.Redeem] at that partner.
func (c *Client) Exchange(ctx context.Context, accessToken, partnerIssuer string) (*Token, error) {
	return c.grant(ctx, url.Values{
		"grant_type":         {"urn:ietf:params:oauth:grant-type:token-exchange"},
		"resource":           {partnerIssuer},
		"subject_token":      {accessToken},
		"subject_token_type": {"urn:ietf:params:oauth:token-type:jwt"},
	}, nil)
}

// Redeem trades a security token for the tokens of the partner IdMS that c
// points at (TS 33.180 B.7.4).
func (c *Client) Redeem(ctx context.Context, securityToken string, scopes Scopes) (*Token, error) {
	return c.grant(ctx, url.Values{
		"grant_type": {"urn:ietf:params:oauth:grant-type:jwt-bearer"},
		"assertion":  {securityToken},
	}, scopes)
}

// Revoke withdraws an access or refresh token (RFC 7009). It needs Issuer.
func (c *Client) Revoke(ctx context.Context, token string) error {
	endpoint, err := c.endpoint(ctx, "", "revocation", func(m *metadata) string { return m.RevocationEndpoint })
	if err != nil {
		return err
	}
	_, err = c.post(ctx, endpoint, url.Values{"token": {token}})
	return err
}

func (c *Client) now() time.Time {
	if c.Now == nil {
		return time.Now()
	}
	return c.Now()
}

// endpoint returns the configured URL, or else the discovered one.
func (c *Client) endpoint(ctx context.Context, configured, name string, pick func(*metadata) string) (string, error) {
	if configured != "" {
		return configured, nil
	}
	if c.Issuer == "" {
		return "", fmt.Errorf("the client has neither an issuer nor a %s endpoint", name)
	}
	m, err := c.discover(ctx)
	if err != nil {
		return "", err
	}
	if pick(m) == "" {
		return "", fmt.Errorf("%s names no %s endpoint", c.Issuer, name)
	}
	return pick(m), nil
}

func (c *Client) discover(ctx context.Context) (*metadata, error) {
	known := c.metadata.Load()
	if known != nil {
		return known, nil
	}
	m, err := discover(ctx, c.HTTPClient, c.Issuer)
	if err == nil {
		c.metadata.Store(m)
	}
	return m, err
}

func newFormRequest(ctx context.Context, target string, form url.Values) (*http.Request, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, target, strings.NewReader(form.Encode()))
	if err != nil {
		return nil, err
	}
	req.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	return req, nil
}

// post sends a form as this client and returns the body of a 200 answer.
func (c *Client) post(ctx context.Context, endpoint string, form url.Values) ([]byte, error) {
	form.Set("client_id", c.ID)
	req, err := newFormRequest(ctx, endpoint, form)
	if err != nil {
		return nil, err
	}
	if c.Secret != "" {
		req.SetBasicAuth(url.QueryEscape(c.ID), url.QueryEscape(c.Secret)) // RFC 6749 2.3.1
	}
	a, err := send(c.HTTPClient, req)
	if err != nil {
		return nil, err
	}
	if a.status != http.StatusOK {
		return nil, a.refusal()
	}
	return a.body, nil
}

func (c *Client) grant(ctx context.Context, form url.Values, scopes Scopes) (*Token, error) {
	endpoint, err := c.endpoint(ctx, c.TokenEndpoint, "token", func(m *metadata) string { return m.TokenEndpoint })
	if err != nil {
		return nil, err
	}
	if len(scopes) > 0 {
		form.Set("scope", scopes.String())
	}
	asked := c.now()
	body, err := c.post(ctx, endpoint, form)
	if err != nil {
		return nil, err
	}
	t, err := parseToken(body, asked)
	if err != nil {
		return nil, fmt.Errorf("the token response: %w", err)
	}
	if t.Scopes == nil {
		t.Scopes = scopes // RFC 6749 5.1
	}
	if t.IDToken != "" {
		t.Claims, err = c.readIDToken(ctx, t.IDToken)
		if err != nil {
			return nil, fmt.Errorf("the ID token: %w", err)
		}
	}
	return t, nil
}

func parseToken(body []byte, now time.Time) (*Token, error) {
	var w struct {
		AccessToken  string      `json:"access_token"`
		IDToken      string      `json:"id_token"`
		RefreshToken string      `json:"refresh_token"`
		Scope        Scopes      `json:"scope"`
		ExpiresIn    json.Number `json:"expires_in"` // some servers quote it
	}
	if err := json.Unmarshal(body, &w); err != nil {
		return nil, err
	}
	if w.AccessToken == "" {
		return nil, errors.New("it has no access_token")
	}
	t := &Token{AccessToken: w.AccessToken, IDToken: w.IDToken, RefreshToken: w.RefreshToken, Scopes: w.Scope}
	lifetime, err := time.ParseDuration(w.ExpiresIn.String() + "s")
	if err == nil {
		t.Expiry = now.Add(lifetime)
	}
	return t, nil
}

func (c *Client) readIDToken(ctx context.Context, idToken string) (*Claims, error) {
	claimed, err := ParseUnverified(idToken)
	if err != nil {
		return nil, err
	}
	keysURL, err := c.keysURL(ctx)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrUnavailable, err)
	}
	if keysURL == "" {
		// OpenID Connect Core 3.1.3.7: TLS to the token endpoint may stand in
		// for the signature.
		return claimed, nil
	}
	issuer, verifier := cmp.Or(c.Issuer, claimed.Issuer), c.verifier.Load()
	if verifier == nil || verifier.config.Issuer != issuer {
		verifier = NewVerifier(VerifierConfig{Issuer: issuer, JWKSURL: keysURL, HTTPClient: c.HTTPClient, Now: c.Now, CacheSize: 1})
		c.verifier.Store(verifier)
	}
	return verifier.VerifyIDToken(ctx, idToken, c.ID)
}

// keysURL returns "" for an IdMS that offers no discovery, unless JWKSURL is set.
func (c *Client) keysURL(ctx context.Context) (string, error) {
	if c.JWKSURL != "" || c.Issuer == "" {
		return c.JWKSURL, nil
	}
	m, err := c.discover(ctx)
	if refused, ok := errors.AsType[*Error](err); ok && refused.Status == http.StatusNotFound {
		return "", nil
	}
	if err != nil {
		return "", err
	}
	if m.JWKSURI == "" {
		return "", fmt.Errorf("%s names no jwks_uri", c.Issuer)
	}
	return m.JWKSURI, nil
}

package oidc

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"strings"

	"golang.org/x/oauth2"
)

const maxLoginRedirects = 10

// Login signs a user in as a handset does (TS 33.180 B.4): the code grant with
// PKCE, and a password in the IdMS's HTML form. Nil scopes mean [UserScopes].
//
// It follows redirects, keeps cookies and returns hidden fields, so most login
// pages that need no script will do. It fails with [ErrWrongPassword] if the
// IdMS refuses the user.
func (c *Client) Login(ctx context.Context, user, password string, scopes Scopes) (*Token, error) {
	endpoint, err := c.endpoint(ctx, c.AuthorizationEndpoint, "authorization", func(m *metadata) string { return m.AuthorizationEndpoint })
	if err != nil {
		return nil, err
	}
	if scopes == nil {
		scopes = UserScopes()
	}
	state, nonce, verifier := rand.Text(), rand.Text(), oauth2.GenerateVerifier()
	if c.CodeVerifier != nil {
		verifier = c.CodeVerifier()
	}
	request := oauth2.Config{ClientID: c.ID, RedirectURL: c.RedirectURI, Scopes: scopes, Endpoint: oauth2.Endpoint{AuthURL: endpoint}}
	start := request.AuthCodeURL(state, oauth2.S256ChallengeOption(verifier),
		oauth2.SetAuthURLParam("nonce", nonce), oauth2.SetAuthURLParam("acr_values", "3gpp:acr:password"))

	result, err := c.newBrowser().signIn(ctx, start, user, password)
	if err != nil {
		return nil, err
	}
	code, err := codeOf(result, state)
	if err != nil {
		return nil, err
	}
	t, err := c.grant(ctx, url.Values{
		"grant_type": {"authorization_code"}, "code": {code}, "redirect_uri": {c.RedirectURI}, "code_verifier": {verifier},
	}, nil)
	if err != nil {
		return nil, err
	}
	if t.Scopes == nil {
		t.Scopes = scopes
	}
	// TS 33.180 has no nonce, so an IdMS may leave it out; PKCE binds the code.
	if t.Claims != nil && t.Claims.Nonce != "" && t.Claims.Nonce != nonce {
		return nil, fmt.Errorf("the ID token: %w", invalid("its nonce is that of another login"))
	}
	return t, nil
}

// codeOf reads the authentication response (TS 33.180 B.4.2.3).
func codeOf(query url.Values, state string) (string, error) {
	code := query.Get("error")
	if code != "" {
		err := &Error{Status: http.StatusFound, Code: code, Description: query.Get("error_description")}
		if code == "access_denied" && err.Description == "" {
			return "", fmt.Errorf("%w: %w", ErrWrongPassword, err)
		}
		return "", err
	}
	if query.Get("state") != state {
		return "", errors.New("the IdMS's redirect does not repeat the state of the request")
	}
	if query.Get("code") == "" {
		return "", errors.New("the IdMS's redirect has no code")
	}
	return query.Get("code"), nil
}

// browser is the user agent of one login.
type browser struct {
	client      http.Client
	redirectURI string
}

// destination is where a request ends: at the redirect URI, or else on a page.
type destination struct {
	result url.Values
	at     *url.URL
	*answer
}

func (c *Client) newBrowser() *browser {
	b := &browser{redirectURI: c.RedirectURI}
	if c.HTTPClient != nil {
		b.client = *c.HTTPClient
	}
	b.client.Jar, _ = cookiejar.New(nil) // never fails
	return b
}

// signIn returns the query that the IdMS sends to the redirect URI.
func (b *browser) signIn(ctx context.Context, start, user, password string) (url.Values, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, start, nil)
	if err != nil {
		return nil, err
	}
	s, err := b.visit(req)
	if err != nil || s.result != nil {
		return s.result, err
	}
	req, err = s.fillIn(ctx, user, password)
	if err != nil {
		return nil, err
	}
	s, err = b.visit(req)
	if err != nil || s.result != nil {
		return s.result, err
	}
	if s.status == http.StatusUnauthorized || s.status == http.StatusOK && parsePage(s.body).form != nil {
		return nil, ErrWrongPassword
	}
	return nil, s.refusal()
}

// fillIn returns the request that submits the page's login form.
func (s destination) fillIn(ctx context.Context, user, password string) (*http.Request, error) {
	if s.status != http.StatusOK {
		return nil, s.refusal()
	}
	form := parsePage(s.body).form
	if form == nil {
		return nil, errors.New("the IdMS's page has no form with a user name and a password")
	}
	action, err := s.resolve(form.action)
	if err != nil {
		return nil, fmt.Errorf("the login form: %w", err)
	}
	form.values.Set(form.user, user)
	form.values.Set(form.password, password)
	return newFormRequest(ctx, action.String(), form.values)
}

// resolve follows a reference on the page, but never out of TLS.
func (s destination) resolve(ref string) (*url.URL, error) {
	u, err := s.at.Parse(ref)
	if err != nil {
		return nil, errors.New("it leads to something that is not a URL")
	}
	if u.Scheme != "https" && u.Scheme != s.at.Scheme {
		return nil, fmt.Errorf("it leads to %s://%s, which is not https", u.Scheme, u.Host)
	}
	return u, nil
}

// resultIn returns the parameters that the IdMS added to the redirect URI, if
// that is where location leads.
func (b *browser) resultIn(location string) (query string, ok bool) {
	target, query, _ := strings.Cut(location, "?")
	ownTarget, ownQuery, _ := strings.Cut(b.redirectURI, "?")
	return strings.TrimPrefix(query, ownQuery+"&"), target == ownTarget
}

func (b *browser) visit(req *http.Request) (destination, error) {
	for range maxLoginRedirects {
		a, err := send(&b.client, req)
		if err != nil {
			return destination{}, err
		}
		s, location := destination{at: req.URL, answer: a}, a.header.Get("Location")
		if a.status/100 != 3 || location == "" {
			return s, nil
		}
		if query, ok := b.resultIn(location); ok {
			s.result, err = url.ParseQuery(query)
			return s, err
		}
		next, err := s.resolve(location)
		if err != nil {
			return destination{}, fmt.Errorf("the IdMS's redirect: %w", err)
		}
		req, err = http.NewRequestWithContext(req.Context(), http.MethodGet, next.String(), nil)
		if err != nil {
			return destination{}, err
		}
	}
	return destination{}, fmt.Errorf("the IdMS redirected more than %d times", maxLoginRedirects)
}

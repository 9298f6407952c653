package provider

import (
	"context"
	"errors"
	"net/http"
	"net/url"

	"github.com/ory/fosite"

	"github.com/mcxcore/mcxcore/oidc"
)

// discovery is OpenID Connect Discovery 3.
func (p *Provider) discovery(w http.ResponseWriter, _ *http.Request, _ *notes) error {
	type list = []string
	issuer := p.config.Issuer
	writeJSON(w, http.StatusOK, struct {
		Issuer        string `json:"issuer"`
		Authorization string `json:"authorization_endpoint"`
		Token         string `json:"token_endpoint"`
		Userinfo      string `json:"userinfo_endpoint"`
		Revocation    string `json:"revocation_endpoint"`
		Introspection string `json:"introspection_endpoint"`
		JWKS          string `json:"jwks_uri"`
		Scopes        list   `json:"scopes_supported"`
		ResponseTypes list   `json:"response_types_supported"`
		ResponseModes list   `json:"response_modes_supported"`
		GrantTypes    list   `json:"grant_types_supported"`
		ACRs          list   `json:"acr_values_supported"`
		SubjectTypes  list   `json:"subject_types_supported"`
		Algorithms    list   `json:"id_token_signing_alg_values_supported"`
		AuthMethods   list   `json:"token_endpoint_auth_methods_supported"`
		PKCEMethods   list   `json:"code_challenge_methods_supported"`
		Claims        list   `json:"claims_supported"`
		RequestURI    bool   `json:"request_uri_parameter_supported"`
	}{
		Issuer: issuer, Authorization: issuer + authorizePath, Token: issuer + tokenPath, Userinfo: issuer + userinfoPath,
		Revocation: issuer + revokePath, Introspection: issuer + introspectPath, JWKS: issuer + jwksPath,
		Scopes: without(p.knownScopes(), p.restricted), ResponseTypes: list{"code"}, ResponseModes: list{"query"},
		GrantTypes: grantTypes, ACRs: list{passwordACR}, SubjectTypes: list{"public"}, Algorithms: list{"RS256", "ES256"},
		AuthMethods: list{"none", "client_secret_basic", "client_secret_post"}, PKCEMethods: list{"S256"},
		Claims: list{"iss", "sub", "aud", "exp", "iat", "acr", "auth_time", "name", "preferred_username", "mcptt_id", "mcvideo_id", "mcdata_id"},
	})
	return nil
}

// userinfo is OpenID Connect Core 5.3.
func (p *Provider) userinfo(w http.ResponseWriter, r *http.Request, n *notes) error {
	const rule = "OpenID Connect Core 5.3.1"
	body, err := readBody(r, n)
	if err != nil {
		return err
	}
	token := fosite.AccessTokenFromRequest(forFosite(r, body))
	if token == "" {
		return refuse(invalidToken, rule, "the request has no access token in Authorization: Bearer")
	}
	c, err := p.Verify(r.Context(), token)
	if errors.Is(err, oidc.ErrInvalidToken) {
		return refuse(invalidToken, rule, "%v", err)
	} else if err != nil {
		return err
	}
	if !isUsers(c) {
		return refuse(invalidToken, rule, "the token is a server's, not a user's")
	}
	n.Who = (&User{Login: c.Login, IDs: c.IDs}).label()
	writeJSON(w, http.StatusOK, oidc.Claims{Subject: c.Subject, Login: c.Login, Name: c.Name, IDs: c.IDs})
	return nil
}

func isUsers(c *oidc.Claims) bool { return c.Login != "" || c.IDs != oidc.ServiceIDs{} }

// revoke is RFC 7009. Either kind of token ends its whole session.
func (p *Provider) revoke(_ http.ResponseWriter, r *http.Request, n *notes) error {
	form, err := readTokenForm(r, n)
	if err != nil {
		return err
	}
	const rule = "RFC 7009 2.1"
	if _, _, basic := r.BasicAuth(); !basic && form.Get("client_id") == "" {
		return refuse(fosite.ErrInvalidRequest, rule, "the request has no client_id")
	}
	// A user's revocations are bounded by their logins. A server's tokens cost it
	// no write, so it pays for ending one.
	c, err := p.Verify(r.Context(), form.Get("token"))
	if err == nil && !isUsers(c) {
		if err := p.charge(&User{Subject: c.Subject, Generation: c.Generation}, smallRecordSize); err != nil {
			return err
		}
	}
	err = p.oauth.NewRevocationRequest(r.Context(), forFosite(r, form))
	if errors.Is(err, fosite.ErrUnauthorizedClient) {
		return refuse(fosite.ErrUnauthorizedClient, rule, "the token was issued to another client")
	}
	return err
}

func readTokenForm(r *http.Request, n *notes) (url.Values, error) {
	form, err := readBody(r, n)
	if err == nil && form.Get("token") == "" {
		err = refuse(fosite.ErrInvalidRequest, "RFC 7009 2.1", "the body has no token parameter")
	}
	return form, err
}

// introspection is what RFC 7662 2.2 adds to the claims.
type introspection struct {
	Active    bool   `json:"active"`
	TokenType string `json:"token_type,omitempty"`
	Username  string `json:"username,omitempty"`
}

// introspect is RFC 7662. It does without fosite, which answers 401 or "not
// active" when the storage fails, and so would make servers drop good tokens.
func (p *Provider) introspect(w http.ResponseWriter, r *http.Request, n *notes) error {
	form, err := readTokenForm(r, n)
	if err != nil {
		return err
	}
	if err := p.admitInspector(forFosite(r, form), form); err != nil {
		return err
	}
	c, status, err := p.inspect(r.Context(), n, form.Get("token"))
	if isFault(err) {
		return err
	}
	if err != nil {
		writeJSON(w, http.StatusOK, introspection{})
		return nil //nolint:nilerr // RFC 7662 2.2: an inactive token is no error
	}
	answer, err := merge(c, status)
	if err == nil {
		writeJSON(w, http.StatusOK, answer)
	}
	return err
}

// admitInspector lets in a client with its secret, or the bearer of an access
// token other than the one in question (RFC 7662 2.1).
func (p *Provider) admitInspector(r *http.Request, form url.Values) error {
	unauthorized := refuse(fosite.ErrRequestUnauthorized, "RFC 7662 2.1",
		"introspection needs the ID and secret of a client, or another valid access token")
	bearer := fosite.AccessTokenFromRequest(r)
	if bearer != "" && !form.Has("client_secret") {
		_, err := p.Verify(r.Context(), bearer)
		if errors.Is(err, oidc.ErrInvalidToken) || bearer == form.Get("token") {
			return unauthorized
		}
		return fault(err)
	}
	id, secret := form.Get("client_id"), form.Get("client_secret")
	if !form.Has("client_secret") {
		id, secret = basicCredentials(r)
	}
	client, err := p.config.Directory.Client(r.Context(), id)
	if errors.Is(err, ErrNotFound) || err == nil && !client.hasSecret(secret) {
		return unauthorized
	}
	return fault(err)
}

// inspect returns what may be shown of a token. It fails with a refusal if the
// token is not active.
func (p *Provider) inspect(ctx context.Context, n *notes, token string) (*oidc.Claims, introspection, error) {
	s := &session{notes: n}
	if _, isRefreshToken := familyOf(token); !isRefreshToken {
		_, err := backend{p}.GetAccessTokenSession(ctx, token, s)
		return &s.token, introspection{true, "Bearer", s.token.Login}, err
	}
	_, err := backend{p}.GetRefreshTokenSession(ctx, token, s)
	if err == nil {
		_, err = p.userOf(ctx, &s.grant)
	}
	// A refresh token shows no scope or service ID, so no server can take it
	// for an access token.
	c := &oidc.Claims{Issuer: p.config.Issuer, Subject: s.Claims.Subject, ClientID: s.Claims.ClientID, Expiry: s.Expires}
	return c, introspection{true, grantRefresh, s.Claims.Login}, err
}

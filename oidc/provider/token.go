package provider

import (
	"context"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/ory/fosite"

	"github.com/mcxcore/mcxcore/oidc"
)

// tokenResponse is TS 33.180 B.4.2.5 and B.7.3.
type tokenResponse struct {
	AccessToken     string      `json:"access_token"`
	RefreshToken    string      `json:"refresh_token,omitempty"`
	IDToken         string      `json:"id_token,omitempty"`
	IssuedTokenType string      `json:"issued_token_type,omitempty"`
	TokenType       string      `json:"token_type"`
	ExpiresIn       int64       `json:"expires_in"`
	Scope           oidc.Scopes `json:"scope,omitempty"`
}

func (p *Provider) token(w http.ResponseWriter, r *http.Request, n *notes) error {
	form, client, err := p.readTokenRequest(r, n)
	if err != nil {
		return err
	}
	r = withClient(r, client)
	request, err := p.oauth.NewAccessRequest(r.Context(), forFosite(r, form), &session{notes: n})
	if err != nil {
		return err
	}
	response, err := p.oauth.NewAccessResponse(r.Context(), request)
	defer p.endDelivery(r.Context(), sessionOf(request.GetSession()), err == nil)
	if err != nil {
		return err
	}
	extra := func(name string) string {
		text, _ := response.GetExtra(name).(string)
		return text
	}
	issued := sessionOf(request.GetSession()).token
	writeJSON(w, http.StatusOK, tokenResponse{
		AccessToken: response.GetAccessToken(), RefreshToken: extra("refresh_token"), IDToken: extra("id_token"),
		IssuedTokenType: extra("issued_token_type"), TokenType: "Bearer",
		ExpiresIn: issued.Expiry.Unix() - issued.IssuedAt.Unix(), Scope: issued.Scopes,
	})
	return nil
}

// grantParameters names what each grant type trades for tokens.
var grantParameters = map[string]string{
	grantCode: "code", grantRefresh: "refresh_token", grantExchange: "subject_token", grantAssertion: "assertion",
}

// readTokenRequest returns the parameters as a conforming client would have
// sent them, and sets the client's dialect.
func (p *Provider) readTokenRequest(r *http.Request, n *notes) (url.Values, *Client, error) {
	body, err := readBody(r, n)
	if err != nil {
		return nil, nil, err
	}
	query, err := parseForm(r.URL.RawQuery)
	if err != nil {
		return nil, nil, err
	}
	form, err := combine(query, body)
	if err != nil {
		return nil, nil, err
	}
	if err := checkGrantType(form); err != nil {
		return nil, nil, err
	}
	id, err := p.clientID(r, form)
	if err != nil {
		return nil, nil, err
	}
	form.Set("client_id", id)
	client, err := p.client(r.Context(), id, form.Has("client_secret") || r.Header.Get("Authorization") != "")
	if err != nil {
		return nil, nil, err
	}
	n.dialect = client.Dialect
	if len(query) > 0 {
		if !n.dialect.QueryParameters {
			return nil, nil, refuse(fosite.ErrInvalidRequest, "RFC 6749 4.1.3", "the parameters belong in the body, unless the client's dialect has query_parameters")
		}
		n.finding("RFC 6749 4.1.3", "the token request has parameters in the URL")
	}
	return form, client, nil
}

func checkGrantType(form url.Values) error {
	grantType := form.Get("grant_type")
	parameter := grantParameters[grantType]
	switch {
	case grantType == "":
		return refuse(fosite.ErrInvalidRequest, ruleTokenRequest, "the request has no grant_type in a form-encoded body")
	case strings.Contains(grantType, "="): // the rest of the body, with its secrets, so it is not quoted
		return refuse(fosite.ErrUnsupportedGrantType, "RFC 6749 appendix B", "grant_type holds further parameters: separate them with &")
	case !slices.Contains(grantTypes, grantType):
		return refuse(fosite.ErrUnsupportedGrantType, ruleTokenRequest, "the grant type %.100q is not supported", grantType)
	case parameter != "" && form.Get(parameter) == "":
		return refuse(fosite.ErrInvalidRequest, ruleTokenRequest, "the request has no %s", parameter)
	}
	return nil
}

// clientID returns whom the request claims to be from. The standard's refresh
// and exchange requests name no client, but their tokens do; a client with a
// secret must still give it.
func (p *Provider) clientID(r *http.Request, form url.Values) (string, error) {
	if _, _, ok := r.BasicAuth(); ok {
		id, _ := basicCredentials(r)
		return id, nil
	}
	if form.Get("client_id") != "" {
		return form.Get("client_id"), nil
	}
	switch form.Get("grant_type") {
	case grantRefresh:
		return p.clientOfRefreshToken(r.Context(), form.Get("refresh_token"))
	case grantExchange:
		c, err := oidc.ParseUnverified(form.Get("subject_token"))
		if err == nil {
			return c.ClientID, nil
		}
	}
	return "", refuse(fosite.ErrInvalidClient, ruleTokenRequest, "the request has no client_id")
}

func (p *Provider) clientOfRefreshToken(ctx context.Context, token string) (string, error) {
	f, _ := familyOf(token)
	g, err := p.loadGrant(ctx, f.session())
	if err == nil && g.Refresh == "" {
		err = refuse(fosite.ErrInvalidGrant, ruleRefresh, "the refresh token is unknown, or has expired")
	}
	return g.Claims.ClientID, err
}

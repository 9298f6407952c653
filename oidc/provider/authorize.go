package provider

import (
	"cmp"
	"encoding/base64"
	"errors"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/ory/fosite"

	"github.com/mcxcore/mcxcore/oidc"
)

// maxAuthorizationSize bounds the parameters that the form's action carries.
const maxAuthorizationSize = 8 << 10

// An authorization is an authentication request under way. Nothing is stored
// before the password is right: the form's action carries the request, which
// is checked anew when it comes back. So there is no cookie or hidden field.
type authorization struct {
	fosite.AuthorizeRequester
	params      url.Values
	redirectURI string
	scopes      oidc.Scopes
	challenge   string
}

// credentials are the fields of the login form.
type credentials struct {
	user, password string
	given          bool
	missing        string // a field that the form lacks
}

// takeCredentials removes the login form's fields from form.
func (p *Provider) takeCredentials(form url.Values) credentials {
	c := credentials{password: form.Get("password"), given: form.Has("password")}
	names := []string{p.config.UserField, "user", "username"}
	if !c.given {
		c.missing = "password"
	} else if !slices.ContainsFunc(names, form.Has) {
		c.missing = p.config.UserField
	}
	for _, name := range names {
		c.user = cmp.Or(c.user, strings.TrimSpace(form.Get(name)))
		form.Del(name)
	}
	form.Del("password")
	return c
}

// authorize takes the authentication request (TS 33.180 B.4.2.2), from a
// headless client perhaps with the credentials in its body.
func (p *Provider) authorize(w http.ResponseWriter, r *http.Request, n *notes) error {
	query, err := parseForm(r.URL.RawQuery)
	if err != nil {
		return err
	}
	body, err := readBody(r, n)
	if err != nil {
		return err
	}
	p.takeCredentials(query) // a password in a URL is neither used nor repeated
	c := p.takeCredentials(body)
	params, err := combine(query, body)
	if err != nil {
		return err
	}
	return p.proceed(w, r, n, params, c)
}

// login takes the login form.
func (p *Provider) login(w http.ResponseWriter, r *http.Request, n *notes) error {
	request, err := base64.RawURLEncoding.DecodeString(r.URL.Query().Get("request"))
	if err != nil || len(request) == 0 {
		return refuse(fosite.ErrInvalidRequest, "TS 24.482 6.2.1", "the form must be posted to its action as given, with the query")
	}
	params, err := parseForm(string(request))
	if err != nil {
		return err
	}
	body, err := readBody(r, n)
	if err != nil {
		return err
	}
	c := p.takeCredentials(body)
	c.given = r.Method == http.MethodPost
	return p.proceed(w, r, n, params, c)
}

func (p *Provider) proceed(w http.ResponseWriter, r *http.Request, n *notes, params url.Values, c credentials) error {
	a, err := p.readAuthorization(r, n, params)
	switch {
	case err != nil:
	case !c.given:
		p.writeLoginPage(w, http.StatusOK, a, "", "")
	default:
		err = p.authenticate(w, r, n, a, c)
	}
	// RFC 6749 4.1.2.1: an error goes only to a registered redirect URI.
	if err == nil || a == nil || asRefusal(err).code == fosite.ErrTemporarilyUnavailable.ErrorField {
		return err
	}
	refused := n.refused(err)
	a.redirect(w, "error="+refused.code+"&error_description="+escape(refused.description()))
	return nil
}

// readAuthorization returns an authorization, even with an error, as soon as
// the redirect URI is known to be the client's.
func (p *Provider) readAuthorization(r *http.Request, n *notes, params url.Values) (*authorization, error) {
	if len(params.Encode()) > maxAuthorizationSize {
		return nil, refuse(fosite.ErrInvalidRequest, "", "the parameters are longer than %d bytes", maxAuthorizationSize)
	}
	if params.Get("client_id") == "" {
		return nil, refuse(fosite.ErrInvalidRequest, ruleAuthenticationRequest, "the request has no client_id")
	}
	client, err := p.client(r.Context(), params.Get("client_id"), params.Has("client_secret"))
	if err != nil {
		return nil, withoutChallenge(err)
	}
	a := &authorization{params: params}
	a.redirectURI, err = client.redirectURI(params.Get("redirect_uri"))
	if err != nil {
		return nil, err
	}
	shown := maps.Clone(params)
	shown.Set("state", "-") // fosite insists on one; the answer takes it from params
	shown.Set("redirect_uri", fositeRedirectURI)
	r = withClient(r, client)
	a.AuthorizeRequester, err = p.oauth.NewAuthorizeRequest(r.Context(), forFosite(r, shown))
	if err != nil && a.GetRedirectURI() == nil { // fosite could not tell how the client wants its answer
		return nil, withoutChallenge(err)
	}
	if err != nil {
		return a, err
	}
	n.dialect = client.Dialect
	a.challenge, err = readChallenge(n, params)
	if err != nil {
		return a, err
	}
	a.scopes, err = p.readScopes(n, client, params)
	if err != nil {
		return a, err
	}
	if slices.Contains(strings.Fields(params.Get("prompt")), "none") {
		return a, refuse(fosite.ErrLoginRequired, "OpenID Connect Core 3.1.2.1", "prompt is none, but every login asks for the password")
	}
	a.noteOmissions(n)
	return a, n.refuseIfStrict()
}

// withoutChallenge turns a 401 into a 400. On a 401 a browser would open its
// own password dialog.
func withoutChallenge(err error) error {
	refused := asRefusal(err)
	if refused.status == http.StatusUnauthorized {
		refused.status = http.StatusBadRequest
	}
	return refused
}

func (a *authorization) noteOmissions(n *notes) {
	if !a.scopes.Has("openid") {
		n.finding(ruleAuthenticationRequest, "the scope lacks openid")
	}
	if !slices.Contains(strings.Fields(a.params.Get("acr_values")), passwordACR) {
		n.finding(ruleAuthenticationRequest, "acr_values lacks %s", passwordACR)
	}
	for _, name := range []string{"state", "redirect_uri"} {
		if a.params.Get(name) == "" {
			n.finding(ruleAuthenticationRequest, "the request has no %s", name)
		}
	}
}

// authenticate checks the password, and answers with a code or the form again.
func (p *Provider) authenticate(w http.ResponseWriter, r *http.Request, n *notes, a *authorization, c credentials) error {
	again := func(status int, why, alert string) error {
		n.Refusal = &Note{"TS 24.482 5.2", why}
		p.writeLoginPage(w, status, a, c.user, alert)
		return nil
	}
	if c.missing != "" {
		return again(http.StatusOK, "the login form came back without the field "+c.missing, "The app did not send the field "+c.missing+".")
	}
	u, err := p.config.Directory.Authenticate(r, c.user, c.password)
	switch {
	case errors.Is(err, oidc.ErrWrongPassword):
		return again(http.StatusOK, err.Error(), "The user name or password is wrong.")
	case errors.Is(err, ErrThrottled):
		w.Header().Set("Retry-After", "5")
		return again(http.StatusTooManyRequests, err.Error(), "Too many attempts. Wait a few seconds and try again.")
	case err != nil:
		return fault(err)
	case u.Disabled:
		return again(http.StatusForbidden, "the account is disabled", "This account is disabled. Ask your administrator.")
	}
	s, err := p.begin(n, clientOf(a), u, a.scopes)
	if err != nil {
		return err
	}
	s.Claims.Nonce, s.Claims.ACR = a.params.Get("nonce"), passwordACR
	s.RedirectURI, s.Challenge = a.params.Get("redirect_uri"), a.challenge
	response, err := p.oauth.NewAuthorizeResponse(r.Context(), a.AuthorizeRequester, s)
	if err != nil {
		return err
	}
	a.redirect(w, "code="+response.GetCode())
	return nil
}

// redirect sends the authentication response (TS 33.180 B.4.2.3). Some clients
// take only a 302, and read code and state by their position.
func (a *authorization) redirect(w http.ResponseWriter, query string) {
	state := a.params.Get("state")
	if state != "" {
		query += "&state=" + escape(state)
	}
	w.Header().Set("Location", addQuery(a.redirectURI, query))
	w.WriteHeader(http.StatusFound)
}

// escape writes a space as %20, which every URL parser reads alike.
func escape(s string) string { return strings.ReplaceAll(url.QueryEscape(s), "+", "%20") }

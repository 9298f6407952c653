package idms

import (
	"bytes"
	"errors"
	"html"
	"io"
	"net/http"
	"net/url"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	gooidc "github.com/coreos/go-oidc/v3/oidc"
	"golang.org/x/oauth2"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/service"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/oidc"
)

// submit opens a login page and posts only user and password to its action.
func (r *rig) submit(start, user, pass string) (*http.Response, string) {
	client := *r.HTTP
	client.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	read := func(resp *http.Response, err error) (*http.Response, string) {
		must.Succeed(r.t, err)
		defer resp.Body.Close()
		return resp, string(must.Get(io.ReadAll(resp.Body)))
	}
	resp, page := read(client.Get(start))
	action := regexp.MustCompile(`action="([^"]+)"`).FindStringSubmatch(page)
	if action == nil {
		return resp, page
	}
	return read(client.PostForm(r.Config.IdMS.URL+html.UnescapeString(action[1]), url.Values{"user": {user}, "password": {pass}}))
}

func TestGoOIDCCompletesTheLogin(t *testing.T) {
	for _, algorithm := range []string{"RS256", "ES256"} {
		t.Run(algorithm, func(t *testing.T) {
			r := newRig(t, func(c *config.Config) { c.IdMS.Algorithm = algorithm })
			ctx := gooidc.ClientContext(t.Context(), r.HTTP)
			op := must.Get(gooidc.NewProvider(ctx, r.Config.IdMS.URL))
			if e := op.Endpoint(); e.AuthURL != r.Config.IdMS.AuthorizationEndpoint() || e.TokenURL != r.Config.IdMS.TokenEndpoint() {
				t.Errorf("discovery names %v, unlike the settings", e)
			}
			rp := oauth2.Config{ClientID: "mcptt_client", Endpoint: op.Endpoint(), RedirectURL: redirectURI, Scopes: oidc.UserScopes()}
			verifier := oauth2.GenerateVerifier()
			resp, _ := r.submit(rp.AuthCodeURL("st", oauth2.S256ChallengeOption(verifier), gooidc.Nonce("n0")), "alice", alicePassword) //nolint:bodyclose // submit closes it
			token := must.Get(rp.Exchange(ctx, must.Get(resp.Location()).Query().Get("code"), oauth2.VerifierOption(verifier)))

			idTokens := op.Verifier(&gooidc.Config{ClientID: "mcptt_client", SupportedSigningAlgs: []string{algorithm}})
			id := must.Get(idTokens.Verify(ctx, token.Extra("id_token").(string)))
			var claims map[string]any
			must.Succeed(t, id.Claims(&claims))
			if id.Nonce != "n0" || claims["mcptt_id"] != aliceID || claims["mcvideo_id"] != nil || claims["acr"] != "3gpp:acr:password" {
				t.Errorf("ID token: %v", claims)
			}
			if info := must.Get(op.UserInfo(ctx, oauth2.StaticTokenSource(token))); info.Subject != id.Subject {
				t.Errorf("userinfo is for %q, the ID token for %q", info.Subject, id.Subject)
			}
			renewed := must.Get(rp.TokenSource(ctx, &oauth2.Token{RefreshToken: token.RefreshToken}).Token())
			if again := must.Get(idTokens.Verify(ctx, renewed.Extra("id_token").(string))); again.Subject != id.Subject {
				t.Errorf("the subject changed to %q", again.Subject)
			}
		})
	}
}

func TestIDTokenIsNoAccessToken(t *testing.T) {
	r := newRig(t)
	w, token := r.watch(), r.login()
	c := w.accepts(token.AccessToken)
	if c.Login != "alice" || !c.Is(aliceID) || c.Admin || !c.Can(oidc.KeyManagement, oidc.MCPTT) || c.Can(oidc.KeyManagement, oidc.MCVideo) {
		t.Errorf("caller: %+v", c)
	}
	w.soonRefuses(token.IDToken)
	w.soonRefuses(token.RefreshToken)
}

func TestRestartKeepsKeysAndSessions(t *testing.T) {
	r := newRig(t)
	token, keys := r.login(), must.Get(r.admin.SigningKeys(t.Context()))
	r.stop()
	stored := must.Get(os.ReadFile(service.File(r.Config, "idms", service.StoreFile)))
	for _, secret := range []string{alicePassword, token.RefreshToken[:26], token.AccessToken} {
		if bytes.Contains(stored, []byte(secret)) {
			t.Errorf("the store holds %.8s… in clear", secret)
		}
	}
	r.start()
	if after := must.Get(r.admin.SigningKeys(t.Context())); !slices.Equal(after, keys) {
		t.Errorf("keys were %v, are %v", keys, after)
	}
	must.Get(r.service.provider.Verify(t.Context(), token.AccessToken))
	must.Get(r.handset.Refresh(t.Context(), token.RefreshToken, nil))
}

func TestUnknownUserLooksLikeAWrongPassword(t *testing.T) {
	r := newRig(t)
	disabled := alice()
	disabled.Login, disabled.MCPTTID, disabled.MCDataID, disabled.Disabled = "dora", "", "", true
	r.put(admin.Account{Login: "nopassword"}, disabled)
	rp := oauth2.Config{ClientID: "mcptt_client", Endpoint: oauth2.Endpoint{AuthURL: r.Config.IdMS.AuthorizationEndpoint()}, RedirectURL: redirectURI}
	start := rp.AuthCodeURL("st", oauth2.S256ChallengeOption(oauth2.GenerateVerifier()))
	var pages []string
	for _, user := range []string{"alice", "nobody", "nopassword", "dora"} {
		resp, page := r.submit(start, user, "") //nolint:bodyclose // submit closes it
		pages = append(pages, resp.Status+strings.Replace(page, `"`+user+`"`, "", 1))
	}
	if len(slices.Compact(pages)) != 1 || !strings.HasPrefix(pages[0], "200") {
		t.Errorf("the answers differ:\n%s", strings.Join(pages, "\n"))
	}
	if _, err := r.handset.Login(t.Context(), "alice", "wrong", nil); !errors.Is(err, oidc.ErrWrongPassword) {
		t.Errorf("wrong password: %v", err)
	}
	if _, err := r.handset.Login(t.Context(), "dora", alicePassword, nil); err == nil || !strings.Contains(err.Error(), "disabled") {
		t.Errorf("disabled user with the right password: %v", err)
	}
}

func TestTheOperatorLearnsWhyALoginFailed(t *testing.T) {
	r := newRig(t)
	r.put(admin.Account{Login: "nopassword"})
	for login, want := range map[string]string{aliceID: "no user has that login", "nopassword": "has no password"} {
		_, err := directory{r.service}.Authenticate(new(http.Request), login, "x")
		if !errors.Is(err, oidc.ErrWrongPassword) || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v", login, err)
		}
	}
}

func TestALostRefreshMayBeRetriedByDefault(t *testing.T) {
	r := newRig(t)
	first := r.login()
	must.Get(r.handset.Refresh(t.Context(), first.RefreshToken, nil))
	r.Clock.Advance(2 * time.Second)
	second := must.Get(r.handset.Refresh(t.Context(), first.RefreshToken, nil))
	must.Get(r.handset.Refresh(t.Context(), second.RefreshToken, nil))
}

func TestRequestLimit(t *testing.T) {
	r := newRig(t, func(c *config.Config) { c.IdMS.MaxRequest = 5000 })
	_, err := r.handset.Refresh(t.Context(), strings.Repeat("x", 5000), nil)
	if e, ok := errors.AsType[*oidc.Error](err); !ok || e.Status != http.StatusRequestEntityTooLarge || !strings.Contains(e.Description, "5000 bytes") {
		t.Errorf("got %v", err)
	}
}

func TestAdminScope(t *testing.T) {
	r := newRig(t)
	ctx := t.Context()
	r.put(admin.Account{Login: "root", PasswordHash: aliceHash(), Admin: true})
	must.Get(r.admin.PutOAuthClients(ctx, []admin.OAuthClient{{ID: "console", RedirectURIs: []string{redirectURI}, Admin: true}}, false))
	must.Get(r.admin.PutServers(ctx, []admin.Server{{ID: "sip:mcptt@mcx.example", ClientID: "as", Secret: "s3 +cret%"}}, false))
	console, wanted := r.client("console", ""), oidc.Scopes{"openid", admin.Scope}

	_, err := r.handset.Login(ctx, "root", alicePassword, wanted)
	wantCode(t, err, "invalid_scope")
	_, err = console.Login(ctx, "alice", alicePassword, wanted)
	wantCode(t, err, "access_denied")
	_, err = r.handset.Refresh(ctx, r.login().RefreshToken, wanted)
	wantCode(t, err, "invalid_scope")
	_, err = r.client("as", "s3 +cret%").ClientCredentials(ctx, wanted)
	wantCode(t, err, "invalid_scope")
	server := must.Get(r.client("as", "s3 +cret%").ClientCredentials(ctx, nil))
	for _, token := range []string{r.login().AccessToken, r.mint("alice"), server.AccessToken, ""} {
		_, err = r.Admin(token).Servers(ctx)
		wantStatus(t, err, http.StatusForbidden)
	}

	root := r.Admin(must.Get(console.Login(ctx, "root", alicePassword, wanted)).AccessToken)
	must.Get(root.PutAccounts(ctx, []admin.Account{{Login: "root", PasswordHash: aliceHash()}}, false))
	_, err = root.Servers(ctx)
	wantStatus(t, err, http.StatusUnauthorized)
}

// TestDialectsAct shows each login switch on in its own dialect and in no other.
func TestDialectsAct(t *testing.T) {
	r := newRig(t, func(c *config.Config) { c.IdMS.RefreshRetry = 0 })
	for dialect, want := range map[string]string{
		"": "no-acr", "mcop": "no-acr", "streamwide": "no-acr", "strict": "",
		"plugtests": "no-acr short-verifier", "kapsch": "no-acr no-pkce query refresh-twice",
	} {
		must.Get(r.admin.PutOAuthClients(t.Context(), []admin.OAuthClient{{ID: "mcptt_client", RedirectURIs: []string{redirectURI}, Dialect: dialect}}, false))
		var got []string
		for _, habit := range []string{"no-acr", "no-pkce", "query", "refresh-twice", "short-verifier"} {
			if r.passes(habit) {
				got = append(got, habit)
			}
		}
		if strings.Join(got, " ") != want {
			t.Errorf("dialect %q lets pass %q, want %q", dialect, got, want)
		}
		if c := must.Get(oidc.ParseUnverified(r.login().AccessToken)); c.Dialect != dialect {
			t.Errorf("dialect claim %q, want %q", c.Dialect, dialect)
		}
	}

	own := alice()
	own.Dialect = "plugtests"
	r.put(own)
	must.Get(r.admin.PutOAuthClients(t.Context(), []admin.OAuthClient{{ID: "mcptt_client", RedirectURIs: []string{redirectURI}}}, false))
	if !r.passes("short-verifier") {
		t.Error("the user's dialect does not act")
	}
}

// passes reports whether a client with one habit gets its tokens.
func (r *rig) passes(habit string) bool {
	ctx := gooidc.ClientContext(r.t.Context(), r.HTTP)
	rp := oauth2.Config{ClientID: "mcptt_client", RedirectURL: redirectURI, Scopes: oidc.UserScopes(), Endpoint: oauth2.Endpoint{
		AuthURL: r.Config.IdMS.AuthorizationEndpoint(), TokenURL: r.Config.IdMS.TokenEndpoint(), AuthStyle: oauth2.AuthStyleInParams,
	}}
	verifier := oauth2.GenerateVerifier()
	if habit == "short-verifier" {
		verifier = verifier[:16]
	}
	ask := []oauth2.AuthCodeOption{oauth2.SetAuthURLParam("acr_values", "3gpp:acr:password"), oauth2.S256ChallengeOption(verifier)}
	redeem := []oauth2.AuthCodeOption{oauth2.VerifierOption(verifier)}
	switch habit {
	case "no-acr":
		ask = ask[1:]
	case "no-pkce":
		ask, redeem = ask[:1], nil
	case "query":
		rp.Endpoint.TokenURL += "?grant_type=authorization_code"
	}
	resp, _ := r.submit(rp.AuthCodeURL("st", ask...), "alice", alicePassword) //nolint:bodyclose // submit closes it
	token, err := rp.Exchange(ctx, must.Get(resp.Location()).Query().Get("code"), redeem...)
	if err == nil && habit == "refresh-twice" {
		must.Get(r.handset.Refresh(ctx, token.RefreshToken, nil))
		_, err = r.handset.Refresh(ctx, token.RefreshToken, nil)
	}
	return err == nil
}

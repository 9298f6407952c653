package provider_test

import (
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/oidc"
	"github.com/mcxcore/mcxcore/oidc/provider"
)

// The sequence of TS 37.579-1 table 5.3.2.3.1-1.
func TestConformanceSequence(t *testing.T) {
	p := newIdMS(t)
	page := p.post("/idms/authorize", conforming)
	elements := regexp.MustCompile(`<(form method="post" action="/idms/userauth|input type="\w+" name="\w+"|button type="submit"|script|select|textarea|form|input)`).FindAllString(page.body, -1)
	want := []string{`<form method="post" action="/idms/userauth`, `<input type="text" name="user"`, `<input type="password" name="password"`, `<button type="submit"`}
	if page.status != http.StatusOK || !slices.Equal(elements, want) || page.header.Get("Set-Cookie") != "" || strings.Contains(page.body, "//") {
		t.Errorf("the page is %d with %q", page.status, elements)
	}
	redirect := p.submit(page, credentials)
	if location := redirect.header.Get("Location"); redirect.status != http.StatusFound || !regexp.MustCompile(`^`+redirectURI+`\?code=[\w-]+&state=abc123$`).MatchString(location) {
		t.Errorf("got %d to %s", redirect.status, location)
	}
	tokens := p.want(p.redeem(redirect.redirected("code"), nil), "")
	if tokens.field("token_type") != "Bearer" || !strings.Contains(tokens.body, `"expires_in":3600`) || tokens.field("refresh_token") == "" ||
		tokens.field("scope") != conforming["scope"] || tokens.header.Get("Cache-Control") != "no-store" || tokens.header.Get("Pragma") != "no-cache" {
		t.Errorf("got %v %s", tokens.header, tokens.body)
	}
	for token, claims := range map[string]map[string]string{
		"access_token": {"iss": p.url, "aud": "mcptt_client", "client_id": "mcptt_client", "scope": conforming["scope"], "mcptt_id": aliceID, "mcdata_id": ""},
		"id_token":     {"iss": p.url, "aud": "mcptt_client", "sub": "u1", "mcptt_id": aliceID, "acr": "3gpp:acr:password", "scope": "", "nonce": ""},
	} {
		payload := answer{body: string(must.Get(base64.RawURLEncoding.DecodeString(strings.Split(tokens.field(token), ".")[1])))}
		for name, want := range claims {
			if payload.field(name) != want {
				t.Errorf("%s: %s is not %q in %s", token, name, want, payload.body)
			}
		}
	}
	if findings := p.findings(); findings != nil {
		t.Errorf("findings on a conforming client: %q", findings)
	}
}

// Each habit passes for everyone. Where it is a finding, strict refuses it.
func TestHarmlessHabits(t *testing.T) {
	const rel13 = "openid 3gpp:mcptt:ptt_server 3gpp:mcptt:key_management_server"
	for name, c := range map[string]struct {
		ask            params
		finding, scope string
	}{
		"one-character state":  {ask: params{"state": "x", "nonce": "y"}},
		"no state":             {ask: params{"state": ""}, finding: "no state"},
		"no acr_values":        {ask: params{"acr_values": ""}, finding: "acr_values"},
		"http redirect":        {ask: params{"redirect_uri": "http://3gpp.mcptt/cb?own=1"}},
		"loopback, any port":   {ask: params{"redirect_uri": "http://127.0.0.1:4711/cb"}},
		"response_mode":        {ask: params{"response_mode": "query"}},
		"padded challenge":     {ask: params{"code_challenge": strings.ReplaceAll(challenge, "-", "+") + "="}, finding: "base64"},
		"all twelve scopes":    {ask: params{"scope": oidc.UserScopes().String()}, scope: oidc.UserScopes(oidc.MCPTT).String()},
		"Release 13 scopes":    {ask: params{"scope": rel13}, scope: rel13},
		"no openid":            {ask: params{"scope": pttScope}, scope: "openid " + pttScope, finding: "openid"},
		"a library's scopes":   {ask: params{"scope": "openid profile offline_access"}, scope: "openid"},
		"misspelt scope":       {ask: params{"scope": "openid 3gpp:mc:ptt_servic"}, scope: "openid", finding: "ptt_servic"},
		"no scope of any kind": {ask: params{"scope": ""}, scope: oidc.UserScopes(oidc.MCPTT).String() + " 3gpp:mc:location_management_service", finding: "openid"},
	} {
		t.Run(name, func(t *testing.T) {
			p, sent := newIdMS(t), conforming.with(c.ask)
			redirect := p.submit(p.open(c.ask), params{"username": " alice ", "password": credentials["password"]})
			tokens := p.want(p.redeem(redirect.redirected("code"), params{"redirect_uri": sent["redirect_uri"]}), "")
			if c.scope != "" && tokens.field("scope") != c.scope || redirect.redirected("state") != sent["state"] {
				t.Errorf("got %s after %s", tokens.field("scope"), redirect.header.Get("Location"))
			}
			if id := must.Get(oidc.ParseUnverified(tokens.field("id_token"))); id.Nonce != sent["nonce"] || id.ACR != "3gpp:acr:password" {
				t.Errorf("ID token: %+v", id)
			}
			if got := strings.Join(p.findings(), "; "); !strings.Contains(got, c.finding) || (got == "") != (c.finding == "") {
				t.Errorf("findings %q, want %q", got, c.finding)
			}
			p.edit(func() { p.alice.Dialect = provider.Dialect{Name: "strict", Strict: true} })
			if refused := p.submit(p.open(c.ask), credentials).redirected("error"); (refused != "") != (c.finding != "") {
				t.Errorf("strict answers %q", refused)
			}
		})
	}
}

func TestHeadlessClientPostsEverythingAtOnce(t *testing.T) {
	p := newIdMS(t, func(c *provider.Config) { c.UserField = "j_username" })
	p.want(p.redeem(p.post("/idms/authorize?"+conforming.encode(), credentials).redirected("code"), nil), "")
	page := p.open(params{"user": "alice", "password": credentials["password"]})
	if page.status != http.StatusOK || !strings.Contains(page.body, `name="j_username"`) || page.body != p.open(nil).body {
		t.Errorf("a password in the URL was used or repeated: %d %s", page.status, page.body)
	}
	p.want(p.redeem(p.submit(page, params{"j_username": "alice", "password": credentials["password"]}).redirected("code"), nil), "")
}

func TestNoRedirectToAStranger(t *testing.T) {
	p := newIdMS(t)
	for _, changes := range []params{
		{"redirect_uri": "https://stranger.example/cb"}, {"redirect_uri": redirectURI + "/.."}, {"redirect_uri": redirectURI + "?x"},
		{"redirect_uri": "http://127.0.0.1.stranger.example/cb"}, {"redirect_uri": ""}, {"client_id": "<script>"}, {"client_id": "server"},
		{"redirect_uri": "https://stranger.example/cb", "response_mode": "junk"}, {"state": strings.Repeat("x", 9000)}, {"request_uri": "urn:example:request"},
	} {
		forged := "/idms/userauth?request=" + base64.RawURLEncoding.EncodeToString([]byte(conforming.with(changes).encode()))
		for _, a := range []answer{p.open(changes), p.post(forged, credentials)} {
			if a.status != http.StatusBadRequest || a.header.Get("Location") != "" || strings.Contains(a.body, "<script") || strings.Contains(a.body, "<form") {
				t.Errorf("%.80v: got %d %v", changes, a.status, a.header)
			}
		}
	}
	if a := p.send(http.MethodGet, "/idms/authorize?redirect_uri=x:y&"+conforming.encode(), ""); a.status != http.StatusBadRequest {
		t.Errorf("two redirect URIs: %d", a.status)
	}
}

func TestRefusedAuthorizations(t *testing.T) {
	p := newIdMS(t, func(c *provider.Config) { c.RestrictedScopes = []string{"admin"} })
	for code, cases := range map[string][]params{
		"invalid_request": {
			{"code_challenge": "", "code_challenge_method": ""}, {"code_challenge_method": "plain"},
			{"code_challenge_method": ""}, {"code_challenge": "short"},
		},
		"unsupported_response_type": {{"response_type": "token"}, {"response_type": "code id_token"}},
		"invalid_scope":             {{"scope": "openid admin"}},
		"login_required":            {{"prompt": "none"}},
	} {
		for _, changes := range cases {
			if a := p.open(changes); a.redirected("error") != code || a.redirected("state") != "abc123" || a.redirected("error_description") == "" {
				t.Errorf("%v: got %d %s, want %s", changes, a.status, a.header.Get("Location"), code)
			}
		}
	}
}

func TestPKCEDowngrade(t *testing.T) {
	p := newIdMS(t)
	short := sha256.Sum256([]byte("0123456789abcdef"))
	withShort := params{"code_challenge": base64.RawURLEncoding.EncodeToString(short[:])}
	p.want(p.redeem(p.code(withShort), params{"code_verifier": "0123456789abcdef"}), "invalid_grant")

	p.edit(func() { p.clients["mcptt_client"].Dialect = provider.Dialect{OptionalPKCE: true, ShortVerifier: true} })
	for _, wrong := range []string{"", challenge, verifier + "x"} {
		code := p.code(nil)
		p.want(p.redeem(code, params{"code_verifier": wrong}), "invalid_grant")
		p.want(p.redeem(code, nil), "invalid_grant") // the failure used the code up
	}
	p.want(p.redeem(p.code(params{"code_challenge": ""}), nil), "invalid_grant")
	p.want(p.redeem(p.code(params{"code_challenge": ""}), params{"code_verifier": ""}), "")
	p.want(p.redeem(p.code(withShort), params{"code_verifier": "0123456789abcdef"}), "")
}

func TestWrongPasswordKeepsTextAsText(t *testing.T) {
	p := newIdMS(t)
	page := p.submit(p.open(params{"state": `"><b>`}), params{"user": `"><b>`, "password": "hunter2"})
	reported := must.Get(json.Marshal(p.reports))
	if page.status != http.StatusOK || !strings.Contains(page.body, `role="alert"`) || strings.Contains(page.body, "<b>") || strings.Contains(page.body+string(reported), "hunter2") {
		t.Errorf("got %d %s, reported %s", page.status, page.body, reported)
	}
	if state := p.submit(page, credentials).redirected("state"); state != `"><b>` {
		t.Errorf("after a second try the state is %q", state)
	}
}

func FuzzRequests(f *testing.F) {
	p := newIdMS(f)
	f.Add(uint8(0), conforming.encode(), credentials.encode(), false)
	f.Add(uint8(1), "request="+base64.RawURLEncoding.EncodeToString([]byte(conforming.encode())), "user=a&password=%", false)
	f.Add(uint8(2), "", redemption("A_B").encode(), false)
	f.Add(uint8(2), "", `{"grant_type":"refresh_token","refresh_token":"x"}`, true)
	f.Add(uint8(4), "", "client_id=server&client_secret=secret&token=e30.e30.", false)
	paths := []string{"authorize", "userauth", "token", "revoke", "introspect", "userinfo"}
	f.Fuzz(func(t *testing.T, path uint8, query, body string, isJSON bool) {
		w, r := httptest.NewRecorder(), httptest.NewRequest(http.MethodPost, "/idms/"+paths[int(path)%len(paths)], strings.NewReader(body))
		r.URL.RawQuery = query
		if isJSON {
			r.Header.Set("Content-Type", "application/json")
		}
		p.ServeHTTP(w, r)
		p.findings()
		if to := w.Header().Get("Location"); w.Code >= 500 || to != "" && !regexp.MustCompile(`^(mcptt://organization_mcptt/|http://3gpp\.mcptt/|http://127\.0\.0\.1[:/])`).MatchString(to) {
			t.Errorf("got %d to %q: %s", w.Code, to, w.Body)
		}
	})
}

package provider_test

import (
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"errors"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/oidc"
	"github.com/mcxcore/mcxcore/oidc/provider"
)

func TestCodeIsBoundAndBrief(t *testing.T) {
	p := newIdMS(t)
	p.want(p.redeem(p.code(nil), params{"client_id": "other"}), "invalid_grant")
	p.want(p.redeem(p.code(nil), params{"redirect_uri": "http://127.0.0.1/cb"}), "invalid_grant")
	p.want(p.redeem(p.login(nil).field("refresh_token"), nil), "invalid_grant")
	p.want(p.redeem(p.code(params{"client_id": "web"}), params{"client_id": "web"}), "invalid_client")
	p.want(p.redeem(p.code(params{"client_id": "web"}), params{"client_id": "web", "client_secret": "secret"}), "")
	p.want(p.refresh(answer{}, params{"refresh_token": p.code(nil)}), "invalid_grant")
	late := p.code(nil)
	p.clock.Advance(61 * time.Second)
	p.want(p.redeem(late, nil), "invalid_grant")
}

func TestARefreshTokenIsNotItsSessionsCode(t *testing.T) {
	p := newIdMS(t)
	tokens := p.login(nil)
	if a := p.want(p.redeem(tokens.field("refresh_token"), nil), "invalid_grant"); !strings.Contains(a.body, "the code is unknown") {
		t.Errorf("got %s", a.body)
	}
	p.want(p.refresh(tokens, nil), "")
}

func TestRefreshDropsScopesThatTheUserOrTheClientHasLost(t *testing.T) {
	for scope, lose := range map[string]func(*idms){
		"admin":  func(p *idms) { p.clients["mcptt_client"].Scopes = nil },
		"audit":  func(p *idms) { p.alice.Scopes = oidc.Scopes{"admin"} },
		pttScope: func(p *idms) { p.alice.IDs = oidc.ServiceIDs{MCData: aliceID} },
	} {
		restricted := oidc.Scopes{"admin", "audit"}
		p := newIdMS(t, func(c *provider.Config) { c.RestrictedScopes = restricted })
		p.edit(func() { p.alice.Scopes, p.clients["mcptt_client"].Scopes = restricted, restricted })
		before := p.login(params{"scope": "openid admin audit " + pttScope})
		p.edit(func() { lose(p) })
		after := p.want(p.refresh(before, nil), "")
		if !strings.Contains(before.field("scope"), scope) || strings.Contains(after.field("scope"), scope) {
			t.Errorf("losing %s: the scope went from %q to %q", scope, before.field("scope"), after.field("scope"))
		}
	}
}

func TestAnotherIssuersTokenRevokesNothing(t *testing.T) {
	p := newIdMS(t)
	if err := p.Revoke(t.Context(), newIdMS(t).login(nil).field("access_token")); !errors.Is(err, oidc.ErrInvalidToken) {
		t.Errorf("got %v", err)
	}
}

func TestReplayedCodeEndsItsSession(t *testing.T) {
	p := newIdMS(t)
	code := p.code(nil)
	tokens := p.want(p.redeem(code, nil), "")
	p.want(p.redeem(code, nil), "invalid_grant")
	p.want(p.refresh(tokens, nil), "invalid_grant")
	if p.valid(tokens.field("access_token")) {
		t.Error("the access token outlives the replay")
	}
}

func TestOneRequestWinsARace(t *testing.T) {
	p := newIdMS(t)
	for range 10 {
		code, tokens := p.code(nil), p.login(nil)
		for _, use := range []func() answer{func() answer { return p.redeem(code, nil) }, func() answer { return p.refresh(tokens, nil) }} {
			var won atomic.Int64
			var racers sync.WaitGroup
			for range 8 {
				racers.Go(func() {
					if a := use(); a.status == http.StatusOK {
						won.Add(1)
					} else {
						p.want(a, "invalid_grant")
					}
				})
			}
			racers.Wait()
			if won.Load() != 1 {
				t.Errorf("%d requests won", won.Load())
			}
		}
	}
}

func TestRefreshRotatesAndDetectsReuse(t *testing.T) {
	p := newIdMS(t)
	first := p.login(nil)
	p.want(p.refresh(first, params{"client_id": "other"}), "invalid_grant")
	p.want(p.refresh(first, params{"refresh_token": first.field("refresh_token") + "x"}), "invalid_grant")
	last := first
	for range 3 {
		p.clock.Advance(29 * 24 * time.Hour)
		last = p.want(p.refresh(last, params{"client_id": ""}), "")
	}
	if !p.valid(last.field("access_token")) {
		t.Error("the refreshed token is refused")
	}
	p.want(p.refresh(first, nil), "invalid_grant")
	p.want(p.refresh(last, nil), "invalid_grant")
	if p.valid(last.field("access_token")) {
		t.Error("the access token outlives the reuse")
	}

	idle := p.login(nil)
	p.clock.Advance(31 * 24 * time.Hour)
	p.want(p.refresh(idle, nil), "invalid_grant")
	confidential := p.redeem(p.code(params{"client_id": "web"}), params{"client_id": "web", "client_secret": "secret"})
	p.want(p.refresh(confidential, params{"client_id": ""}), "invalid_client")
}

func TestLostRefreshAnswerMayBeRetried(t *testing.T) {
	p := newIdMS(t, func(c *provider.Config) { c.RefreshRetry = time.Hour })
	// start returns a session's first tokens, and their successors that were lost.
	start := func() (first, lost answer) {
		first = p.login(nil)
		return first, p.want(p.refresh(first, nil), "")
	}
	wantEnded := func(why string, reused, newest answer) {
		t.Helper()
		p.want(p.refresh(reused, nil), "invalid_grant")
		if p.refresh(newest, nil).field("error") != "invalid_grant" {
			t.Errorf("the session outlives %s", why)
		}
	}

	first, _ := start()
	p.want(p.refresh(first, nil), "")
	third := p.want(p.refresh(p.want(p.refresh(first, nil), ""), nil), "")
	wantEnded("a retry after the successor was used", first, third)

	first, lost := start()
	wantEnded("the use of both successors", lost, p.want(p.refresh(first, nil), ""))

	first, _ = start()
	p.clock.Advance(40 * time.Minute)
	second := p.want(p.refresh(first, nil), "")
	p.clock.Advance(40 * time.Minute)
	wantEnded("a retry an hour after the first use", first, second)
}

func TestRecordingScopesAreGrantedOnlyOnRequest(t *testing.T) {
	const asked = "openid 3gpp:mc:recording_admin_service 3gpp:mc:recording_replay_service"
	p := newIdMS(t)
	tokens := p.want(p.refresh(p.login(params{"scope": asked}), nil), "")
	if findings := p.findings(); tokens.field("scope") != asked || findings != nil {
		t.Errorf("granted %q, with findings %q", tokens.field("scope"), findings)
	}
	if scope := p.login(params{"scope": ""}).field("scope"); strings.Contains(scope, "recording") {
		t.Errorf("granted %q unasked", scope)
	}
}

func TestRefreshOnlyNarrows(t *testing.T) {
	p := newIdMS(t)
	const asked = "openid " + pttScope + " " + keyScope + " 3gpp:mc:video_service"
	tokens := p.login(params{"scope": asked})
	for _, step := range [][2]string{{keyScope, keyScope}, {"", conforming["scope"]}, {asked, conforming["scope"]}} {
		tokens = p.want(p.refresh(tokens, params{"scope": step[0]}), "")
		if c := must.Get(p.Verify(t.Context(), tokens.field("access_token"))); c.Scopes.String() != step[1] || tokens.field("scope") != step[1] {
			t.Errorf("asked for %q, got %q", step[0], c.Scopes)
		}
	}
	p.want(p.refresh(tokens, params{"scope": oidc.Scope(oidc.MCPTT, oidc.GroupManagement)}), "invalid_scope")
	p.want(p.refresh(tokens, nil), "")
}

func TestRefreshChecksTheAccount(t *testing.T) {
	for name, change := range map[string]func(*provider.User){
		"disabled":   func(u *provider.User) { u.Disabled = true },
		"signed out": func(u *provider.User) { u.Generation++ },
		"new owner":  func(u *provider.User) { u.Subject = "u2" },
	} {
		p := newIdMS(t)
		tokens := p.login(nil)
		p.edit(func() { change(&p.alice) })
		p.want(p.refresh(tokens, nil), "invalid_grant")
		if p.valid(tokens.field("access_token")) {
			t.Errorf("%s: the access token still passes", name)
		}
	}
}

func TestPassingFaultLosesNothing(t *testing.T) {
	p := newIdMS(t)
	tokens := p.login(nil)
	p.edit(func() { p.failure = errors.New("database at db.internal is down") })
	a := p.want(p.refresh(tokens, nil), "temporarily_unavailable")
	if a.status != http.StatusServiceUnavailable || a.header.Get("Retry-After") == "" || strings.Contains(a.body, "db.internal") {
		t.Errorf("got %d %v %s", a.status, a.header, a.body)
	}
	p.edit(func() { p.failure = nil })
	p.want(p.refresh(tokens, nil), "")
}

func TestIntrospectionInAnOutageIsNotARefusal(t *testing.T) {
	p := newIdMS(t)
	tokens, other := p.login(nil), p.login(nil)
	asClient := params{"client_id": "server", "client_secret": "secret"}
	for _, outage := range []*error{&p.failure, &p.clientFailure} {
		p.edit(func() { *outage = errors.New("the database is down") })
		for _, kind := range []string{"access_token", "refresh_token"} {
			p.want(p.post("/idms/introspect", asClient.with(params{"token": tokens.field(kind)})), "temporarily_unavailable")
		}
		p.edit(func() { *outage = nil })
	}
	asBearer := func(bearer answer) answer {
		return p.send(http.MethodPost, "/idms/introspect", "token="+tokens.field("access_token"), "Authorization", "Bearer "+bearer.field("access_token"))
	}
	p.want(asBearer(other), "")
	p.want(asBearer(tokens), "request_unauthorized")
	p.want(p.post("/idms/introspect", asClient.with(params{"token": "x", "client_secret": "wrong"})), "request_unauthorized")
	p.want(p.post("/idms/introspect", params{"token": "x"}), "request_unauthorized")
	p.edit(func() { p.failure = errors.New("the database is down") })
	p.want(asBearer(other), "temporarily_unavailable")
}

func TestOddTokenRequests(t *testing.T) {
	p := newIdMS(t)
	asJSON := func() answer {
		return p.send(http.MethodPost, "/idms/token", string(must.Get(json.Marshal(redemption(p.code(nil))))), "Content-Type", "application/json")
	}
	inQuery := func() answer { return p.post("/idms/token?"+redemption(p.code(nil)).encode(), nil) }
	p.want(asJSON(), "")
	p.want(inQuery(), "invalid_request")
	p.edit(func() { p.clients["mcptt_client"].Dialect = provider.Dialect{QueryParameters: true} })
	p.want(inQuery(), "")
	if len(p.findings()) != 2 {
		t.Error("each should be a finding")
	}
	p.edit(func() { p.clients["mcptt_client"].Dialect = provider.Dialect{Strict: true} })
	p.want(asJSON(), "invalid_request")

	p.want(p.post("/idms/token", params{"grant_type": "password"}), "unsupported_grant_type")
	p.want(p.post("/idms/token", nil), "invalid_request")
	if a := p.post("/idms/token", params{"code": strings.Repeat("x", 70_000)}); a.status != http.StatusRequestEntityTooLarge {
		t.Errorf("an oversized request: %d", a.status)
	}
}

func TestClientCredentials(t *testing.T) {
	p := newIdMS(t, func(c *provider.Config) {
		c.Audience, c.ExtraScopes, c.ExtraClaims = []string{"mc"}, []string{"own"}, map[string]string{"site": "north"}
	})
	request := params{"grant_type": "client_credentials", "client_id": "server", "client_secret": "secret"}
	token := p.want(p.post("/idms/token", request.with(params{"scope": "own " + pttScope + " " + keyScope})), "").field("access_token")
	shown := p.post("/idms/introspect", request.with(params{"token": token}))
	if shown.field("sub") != "sip:as@mcx.example" || shown.field("aud") != "mc" || shown.field("scope") != "own "+keyScope {
		t.Errorf("got %s", shown.body)
	}
	if c := must.Get(oidc.NewVerifier(oidc.VerifierConfig{Issuer: p.url, ClaimNames: oidc.ClaimNames{MCDataID: "site"}}).Verify(t.Context(), token)); c.IDs.MCData != "north" {
		t.Errorf("the extra claim reads %q", c.IDs.MCData)
	}
	p.want(p.post("/idms/token", request.with(params{"client_secret": "wrong"})), "invalid_client")
	p.want(p.post("/idms/token", request.with(params{"client_id": "web"})), "unauthorized_client")
	p.want(p.post("/idms/token", request.with(params{"client_id": "mcptt_client"})), "invalid_grant")
	p.want(p.send(http.MethodGet, "/idms/userinfo", "", "Authorization", "Bearer "+token), "invalid_token")
}

func TestBasicSecretEncodedOrNot(t *testing.T) {
	const secret = "a+b/c%="
	p, sum := newIdMS(t), sha256.Sum256([]byte(secret))
	p.edit(func() { p.clients["server"].SecretSHA256 = sum[:] })
	for sent, code := range map[string]string{secret: "", url.QueryEscape(secret): "", "a+b": "invalid_client"} {
		basic := "Basic " + base64.StdEncoding.EncodeToString([]byte("server:"+sent))
		p.want(p.send(http.MethodPost, "/idms/token", "grant_type=client_credentials", "Authorization", basic), code)
	}
	if found := p.findings(); len(found) != 1 {
		t.Errorf("findings: %q", found)
	}
}

func TestRevocationIntrospectionAndUserinfo(t *testing.T) {
	p := newIdMS(t)
	introspect := func(token string) answer {
		return p.want(p.post("/idms/introspect", params{"client_id": "server", "client_secret": "secret", "token": token}), "")
	}
	for _, kind := range []string{"access_token", "refresh_token"} {
		tokens := p.login(nil)
		access, refresh := tokens.field("access_token"), tokens.field("refresh_token")
		userinfo := func() answer { return p.send(http.MethodGet, "/idms/userinfo", "", "Authorization", "Bearer "+access) }
		p.want(p.post("/idms/revoke", params{"client_id": "other", "token": tokens.field(kind)}), "unauthorized_client")
		if a, r := introspect(access), introspect(refresh); a.field("active") != "true" || a.field("mcptt_id") != aliceID || r.field("active") != "true" || r.field("scope") != "" {
			t.Errorf("before: %s and %s", a.body, r.body)
		}
		if a := userinfo(); a.field("sub") != "u1" || a.field("mcptt_id") != aliceID {
			t.Errorf("userinfo: %s", a.body)
		}
		if a := p.post("/idms/introspect", params{"client_id": "mcptt_client", "client_secret": "x", "token": access}); a.status != http.StatusUnauthorized {
			t.Errorf("a public client introspects: %s", a.body)
		}
		for range 2 {
			p.want(p.post("/idms/revoke", params{"client_id": "mcptt_client", "token": tokens.field(kind)}), "")
		}
		p.want(userinfo(), "invalid_token")
		for _, token := range []string{access, refresh, tokens.field("id_token"), "junk"} {
			if a := introspect(token); strings.TrimSpace(a.body) != `{"active":false}` {
				t.Errorf("after revoking the %s: %s", kind, a.body)
			}
		}
	}
}

func TestKeyAsPEM(t *testing.T) {
	p := newIdMS(t)
	v := oidc.NewVerifier(oidc.VerifierConfig{Issuer: p.url, JWKSURL: p.url + "/idms/key.pem"})
	if _, err := v.Verify(t.Context(), p.login(nil).field("access_token")); err != nil {
		t.Error(err)
	}
}

func TestMisplacedSecretsStayOutOfReports(t *testing.T) {
	const secret = "hunter2"
	p := newIdMS(t)
	swapped := "Basic " + base64.StdEncoding.EncodeToString([]byte(secret+":server"))
	for _, path := range []string{"/idms/token", "/idms/revoke", "/idms/introspect"} {
		p.send(http.MethodPost, path, "grant_type=client_credentials&token=x", "Authorization", swapped)
		p.post(path, params{"grant_type": "client_credentials", "token": "x", "client_id": secret, "client_secret": "server"})
	}
	p.send(http.MethodPost, "/idms/token", "grant_type=refresh_token;refresh_token="+secret)
	p.edit(func() {
		if reported := string(must.Get(json.Marshal(p.reports))); strings.Contains(reported, secret) || strings.Count(reported, `"Refusal":{`) != 7 {
			t.Errorf("reported %s", reported)
		}
	})
}

func TestRefusalsNameTheMistake(t *testing.T) {
	p := newIdMS(t)
	access := p.login(nil).field("access_token")
	for _, c := range []struct {
		answer
		status int
		words  string
	}{
		{p.send(http.MethodGet, "/idms/token", ""), 405, "takes POST, not GET"},
		{p.post("/idms/token/", nil), 404, p.url + "/idms/token"},
		{p.redeem("", nil), 400, "has no code"},
		{p.refresh(answer{}, nil), 400, "has no refresh_token"},
		{p.open(params{"client_id": ""}), 400, "has no client_id"},
		{p.submit(p.open(nil), params{"login": "alice", "password": "x"}), 200, "the field user"},
		{p.submit(p.open(nil), params{"user": "alice", "pass": "x"}), 200, "the field password"},
		{p.post("/idms/userinfo", nil), 401, "has no access token"},
		{p.post("/idms/revoke", params{"token": access}), 400, "has no client_id"},
		{p.post("/idms/revoke", params{"token": access, "client_id": "other"}), 400, "another client"},
	} {
		if c.status != c.answer.status || !strings.Contains(c.body, c.words) {
			t.Errorf("got %d %s, want %d with %q", c.answer.status, c.body, c.status, c.words)
		}
	}
}

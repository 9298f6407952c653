package console_test

import (
	"net/http"
	"net/url"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/lab/labtest"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/internal/tool/roster"
)

var everyPage = []string{
	"/", "/subscriptions", "/users", "/users/new", "/user?login=alice", "/groups", "/groups/new", "/groups/regroup",
	"/group?id=" + fire, "/group/settings?id=" + fire, "/import", "/documents", "/documents?user=alice",
	"/document?path=" + url.QueryEscape(profilePath), "/handsets", "/trace", "/tests", "/exam", "/faults",
}

func TestOnlyAdministratorsGetIn(t *testing.T) {
	a := newAgent(t, labtest.Start(t, labtest.Options{Roster: smallRoster}))
	a.lab.Apply("users: [{login: bob, password: " + password + "}]")
	a.signIn("bob", "/users").is(http.StatusForbidden).shows("not an administrator")
	for _, path := range everyPage {
		if p := a.get(path); p.url.Path != "/signin" {
			t.Errorf("without a session, %s leads to %s", path, p.url)
		}
	}
	a.do(formRequest(a.lab.Endpoints.Console+"/users/new", url.Values{"login": {"eve"}})).is(http.StatusForbidden)
	a.get("/auth/callback?code=x&state=y").is(http.StatusBadRequest).shows("start again")
	if got, want := a.get("/ca.pem").source, string(must.Get(os.ReadFile(a.lab.Endpoints.CA))); got != want {
		t.Errorf("the CA to download is %q", got)
	}

	a.signIn("root", "/user?login=alice").shows("Groups and contacts").lacks("eve@")
	for _, path := range everyPage {
		p := a.get(path).is(http.StatusOK).shows("Sign out")
		if policy := p.header.Get("Content-Security-Policy"); !strings.Contains(policy, "default-src 'none'") || strings.Contains(policy, "unsafe") {
			t.Errorf("%s has the policy %q", path, policy)
		}
		if strings.Contains(p.source, "$argon2") {
			t.Errorf("%s holds a password hash", path)
		}
	}
	a.get("/trace").shows("Waiting for a handset") // signing in is no switch-on
	a.get("/nowhere").is(http.StatusNotFound)
}

func TestFormsNeedTheirTokenAndOrigin(t *testing.T) {
	a := signedIn(t)
	form := a.get("/users/new")
	form.submit("Create user", "login", "eve", "csrf", "").is(http.StatusForbidden)
	form.submit("Create user", "login", "eve", "csrf", strings.Repeat("0", 64)).is(http.StatusForbidden)
	for name, value := range map[string]string{"Sec-Fetch-Site": "same-site", "Origin": a.lab.Endpoints.IdMS.Issuer} {
		req := formRequest(form.fill("Create user", "login", "eve"))
		req.Header.Set(name, value)
		a.do(req).is(http.StatusForbidden)
	}
	if _, err := a.lab.Admin().Account(t.Context(), "eve"); !admin.IsNotFound(err) {
		t.Fatalf("a refused form made its user: %v", err)
	}
	form.submit("Create user", "login", "eve").shows("Created 1 user")
}

func TestSessionsFollowTheirToken(t *testing.T) {
	a := signedIn(t)
	move := func(by time.Duration) {
		must.Get(a.lab.Admin().MoveClock(t.Context(), admin.ClockMove{By: int64(by.Seconds())}))
	}
	for _, by := range []time.Duration{48 * time.Hour, -24 * time.Hour} {
		move(by)
		a.get("/groups").shows("Police")
	}

	form := a.get("/users/new")
	move(90 * 24 * time.Hour) // beyond the refresh token
	form.submit("Create user", "login", "carol").is(http.StatusForbidden).shows("nothing was changed", "reload this one")
	a.get("/groups").shows("Your session has ended")
	a.signIn("root", "/groups").shows("Police")
	form.submit("Create user", "login", "carol").shows("Created 1 user")

	if err := a.lab.Admin().Revoke(t.Context(), admin.Revocation{Login: "root"}); err != nil {
		t.Fatal(err)
	}
	a.get("/import").shows("Your session has ended") // a page that needs no service

	home := a.signIn("root", "/")
	cookies := a.client.Jar.Cookies(home.url)
	home.submit("Sign out").shows("Sign in to")
	a.client.Jar.SetCookies(home.url, cookies)
	a.get("/").shows("Your session has ended")

	a.signIn("root", "/").shows("Ready")
	a.lab.Apply("users: [{login: root, admin: false}]")
	a.get("/").shows("Your session has ended")
}

func TestItsClientIsNoPartOfARoster(t *testing.T) {
	a := newAgent(t, labtest.Start(t, labtest.Options{Roster: smallRoster}))
	core := roster.NewCore(a.lab.Admin())
	var exported strings.Builder
	if err := must.Get(core.Export(t.Context(), nil)).WriteYAML(&exported); err != nil || strings.Contains(exported.String(), config.ConsoleClientID) {
		t.Errorf("the export is %s (%v)", &exported, err)
	}
	must.Get(core.Apply(t.Context(), must.Get(roster.Parse("r.yaml", []byte(smallRoster))), roster.Options{Prune: true}))
	own := admin.OAuthClient{ID: config.ConsoleClientID, RedirectURIs: []string{"app://cb"}}
	if _, err := a.lab.Admin().PutOAuthClients(t.Context(), []admin.OAuthClient{own}, false); err == nil {
		t.Error("the console's client can be replaced")
	}
	a.signIn("root", "/").shows("3 users")
}

func TestWelcomeSaysHowToSignIn(t *testing.T) {
	for users, want := range map[string]string{
		smallRoster:               "Sign in as root, whose password is in your roster",
		"users: [{login: alice}]": "admin: true, and run mcx apply",
	} {
		lab := labtest.Start(t, labtest.Options{Roster: users})
		var out strings.Builder
		lab.Welcome(t.Context(), &out, must.Get(roster.Parse("r.yaml", []byte(users))))
		if got := out.String(); !strings.Contains(got, want) || !strings.Contains(got, lab.Endpoints.Console) || strings.Contains(got, password) {
			t.Errorf("want %q and no password in:\n%s", want, got)
		}
	}
}

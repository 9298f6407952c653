package idms

import (
	"errors"
	"fmt"
	"net/http"
	"runtime"
	"strings"
	"testing"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/internal/testutil/servicetest"
	"github.com/mcxcore/mcxcore/oidc"
)

func wantOverBudget(t *testing.T, err error, setting string) {
	t.Helper()
	e, ok := errors.AsType[*oidc.Error](err)
	if !ok || e.Status != http.StatusTooManyRequests || e.Code == "invalid_grant" || !strings.Contains(e.Description, setting) {
		t.Errorf("got %v, want 429 naming %s", err, setting)
	}
}

func TestLoginsStopAtTheUsersBudgetOfBytes(t *testing.T) {
	r := newRig(t, func(c *config.Config) { c.IdMS.UserBytes = 10_000 })
	ctx, first := t.Context(), r.login()
	r.put(admin.Account{Login: "bob", PasswordHash: aliceHash()})
	large := oidc.Scopes{"openid", strings.Repeat("x", 6000)}
	must.Get(r.handset.Login(ctx, "alice", alicePassword, large))
	wantOverBudget(t, must.Err(r.handset.Login(ctx, "alice", alicePassword, large)), "idms.user_bytes")
	must.Get(r.handset.Refresh(ctx, first.RefreshToken, nil))
	must.Get(r.handset.Login(ctx, "bob", alicePassword, large))
}

func TestRefreshesStopAtTheUsersBudgetOfWritesAndLoseNothing(t *testing.T) {
	r := newRig(t, func(c *config.Config) { c.IdMS.UserWrites = 2 })
	ctx := t.Context()
	token := must.Get(r.handset.Refresh(ctx, r.login().RefreshToken, nil))
	wantOverBudget(t, must.Err(r.handset.Refresh(ctx, token.RefreshToken, nil)), "idms.user_writes")
	r.Clock.Advance(day / 2)
	must.Get(r.handset.Refresh(ctx, token.RefreshToken, nil))

	wantOverBudget(t, must.Err(r.handset.Login(ctx, "alice", alicePassword, nil)), "idms.user_writes")
	must.Succeed(t, r.admin.Revoke(ctx, admin.Revocation{Login: "alice"}))
	r.login()
}

func TestAServersRevocationsHaveABudget(t *testing.T) {
	r := newRig(t, func(c *config.Config) { c.IdMS.UserWrites = 1 })
	ctx, server := t.Context(), r.client("as", "secret")
	must.Get(r.admin.PutServers(ctx, []admin.Server{{ID: serverID, ClientID: "as", Secret: "secret"}}, false))
	revoke := func() error { return server.Revoke(ctx, must.Get(server.ClientCredentials(ctx, nil)).AccessToken) }
	must.Succeed(t, revoke())
	wantOverBudget(t, revoke(), "idms.user_writes")
	must.Succeed(t, r.handset.Revoke(ctx, r.login().AccessToken)) // a user can always sign out
}

func TestTenTimesTheInputCostsAboutTenTimesTheMemory(t *testing.T) {
	g := generate(t, servicetest.New(t).Env("idms"), 0)
	put(g, "accounts", alice())
	put(g, "clients", admin.OAuthClient{ID: "app", RedirectURIs: []string{redirectURI}})
	g.logIn("alice", redirectURI)
	list := func(n int, format, separator string) string {
		items := make([]string, n)
		for i := range items {
			items[i] = fmt.Sprintf(format, n+i)
		}
		return strings.Join(items, separator)
	}
	for name, c := range map[string]struct {
		head, body, item, separator string
	}{
		"parameters":      {"POST /idms/token", "*", "p%d=v", "&"},
		"scopes":          {"POST /idms/authorize?client_id=app", "scope=*", "s%d", "+"},
		"refresh scopes":  {"POST /idms/token", "grant_type=refresh_token&refresh_token=$REFRESH&scope=*", "s%d", "+"},
		"forwarded hops":  {"POST /idms/authorize?" + loginQuery + "\nX-Forwarded-For: *", loginForm, "::%d", ","},
		"sessions":        {"POST /idms/feed" + asKMS, "[*]", `{"session":"%d"}`, ","},
		"accounts":        {"POST /admin/v1/accounts" + asAdmin, `{"items":[*]}`, `{"login":"u%[1]d","mcptt_id":"sip:u%[1]d@mcx.example"}`, ","},
		"deletions":       {"POST /admin/v1/account-deletions" + asAdmin, `{"logins":[*]}`, `"u%d"`, ","},
		"redirect URIs":   {"POST /admin/v1/clients" + asAdmin, `{"items":[{"id":"many","redirect_uris":[*]}]}`, `"app:%d"`, ","},
		"server identity": {"POST /admin/v1/servers" + asAdmin, `{"items":[{"id":"as.example","identities":[*]}]}`, `"sip:%d@as.example"`, ","},
	} {
		cost := func(n int) uint64 {
			items := list(n, c.item, c.separator)
			var before, after runtime.MemStats
			runtime.ReadMemStats(&before)
			g.send(g.expand(strings.Replace(c.head, "*", items, 1)), g.expand(strings.Replace(c.body, "*", items, 1)))
			runtime.ReadMemStats(&after)
			return after.TotalAlloc - before.TotalAlloc
		}
		if usual, tenfold := cost(100), cost(1000); tenfold > 25*usual {
			t.Errorf("%s: %d bytes allocated for 100, and %d for 1,000", name, usual, tenfold)
		}
	}
}

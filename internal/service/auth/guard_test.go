package auth_test

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"os"
	"reflect"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/service"
	"github.com/mcxcore/mcxcore/internal/service/auth"
	"github.com/mcxcore/mcxcore/internal/service/auth/authtest"
	"github.com/mcxcore/mcxcore/internal/service/exchange"
	"github.com/mcxcore/mcxcore/internal/testutil/servicetest"
	"github.com/mcxcore/mcxcore/oidc"
)

const (
	alice  = "sip:alice@mcx.example"
	server = "sip:mcptt@mcx.example"
)

type fixture struct {
	*auth.Guard
	t       testing.TB
	env     *service.Env
	idp     *authtest.IdMS
	changes chan auth.Change
}

func prepare(t testing.TB) *fixture {
	env := servicetest.New(t).Env("cms")
	return &fixture{t: t, env: env, idp: authtest.New(t, env), changes: make(chan auth.Change, 16)}
}

func (f *fixture) start() *fixture {
	guard, err := auth.New(f.t.Context(), f.env)
	if err != nil {
		f.t.Fatal(err)
	}
	f.Guard = guard
	f.OnChange(func(c auth.Change) { f.changes <- c })
	var running sync.WaitGroup
	running.Go(func() { _ = guard.Run(f.t.Context()) })
	f.t.Cleanup(running.Wait)
	return f
}

func (f *fixture) change() auth.Change {
	select {
	case c := <-f.changes:
		return c
	case <-time.After(10 * time.Second):
		f.t.Fatal("no change was announced")
		return auth.Change{}
	}
}

func (f *fixture) caller(token string) *auth.Caller {
	f.t.Helper()
	c, err := f.Token(f.t.Context(), token)
	if err != nil {
		f.t.Fatal(err)
	}
	return c
}

func status(err error) int {
	if err == nil {
		return http.StatusOK
	}
	return auth.Challenge(http.Header{}, err)
}

func TestRequest(t *testing.T) {
	f := prepare(t)
	f.env.Config.Trust.HTTPPeers, f.env.Config.Trust.HTTPPeerNames = []string{"198.51.100.0/24"}, []string{"as.mcx.example"}
	f.idp.ListServer(server)
	f.idp.Disable("sip:dora@mcx.example")
	f.start().change()
	expired := f.idp.UserClaims("alice")
	expired.Expiry = time.Now().Add(-time.Minute)
	chain := []*x509.Certificate{{DNSNames: []string{"as.mcx.example"}}}
	const stranger, peer = "192.0.2.1:1", "[::ffff:198.51.100.7]:1"
	for name, c := range map[string]struct {
		authorization, asserted, from string
		tls                           *tls.ConnectionState
		status                        int
		who, server                   string
	}{
		"nothing":            {from: peer, status: 403},
		"token":              {authorization: "bearer " + f.idp.User("alice"), from: stranger, status: 200, who: alice},
		"token wins":         {authorization: "Bearer " + f.idp.User("alice"), asserted: server, from: peer, status: 200, who: alice},
		"expired":            {authorization: "Bearer " + f.idp.Sign(expired), asserted: server, from: peer, status: 401},
		"junk":               {authorization: "Bearer x", from: stranger, status: 401},
		"stranger asserts":   {asserted: server, from: stranger, status: 403},
		"peer, server":       {asserted: `"` + server + `"`, from: peer, status: 200, who: server, server: server},
		"peer, user":         {asserted: "<" + alice + ">", from: peer, status: 200, who: alice},
		"peer, disabled":     {asserted: "sip:dora@mcx.example", from: peer, status: 403},
		"certificate":        {asserted: alice, from: stranger, tls: &tls.ConnectionState{VerifiedChains: [][]*x509.Certificate{chain}}, status: 200, who: alice},
		"other certificate":  {asserted: alice, from: stranger, tls: &tls.ConnectionState{VerifiedChains: [][]*x509.Certificate{{{}}}}, status: 403},
		"unverified subject": {asserted: alice, from: stranger, tls: &tls.ConnectionState{PeerCertificates: chain}, status: 403},
	} {
		r := &http.Request{RemoteAddr: c.from, TLS: c.tls, Header: http.Header{"Authorization": {c.authorization}}}
		r.Header.Set(auth.AssertedIdentity, c.asserted)
		if got, err := f.Request(r); status(err) != c.status || got.Name() != c.who || got.Server != c.server {
			t.Errorf("%s: got %+v, %v", name, got, err)
		}
	}
}

func TestATokenWithoutItsSchemeIsNoted(t *testing.T) {
	f := prepare(t).start()
	ctx, e := exchange.Begin(t.Context())
	r := httptest.NewRequestWithContext(ctx, http.MethodGet, "/", nil)
	r.Header.Set("Authorization", f.idp.User("alice"))
	if _, err := f.Request(r); !errors.Is(err, auth.ErrNoCredentials) || len(e.Notes()) != 1 {
		t.Errorf("got %v with notes %v", err, e.Notes())
	}
}

func TestSIP(t *testing.T) {
	f := prepare(t)
	f.env.Config.Trust.Servers = []string{server}
	f.start()
	core, stranger := netip.MustParseAddr("127.0.0.1"), netip.MustParseAddr("192.0.2.1")
	for _, c := range []struct {
		token, asserted string
		from            netip.Addr
		status          int
		who             string
	}{
		{f.idp.User("alice"), server, stranger, 200, alice},
		{"", `"MC, server" <` + server + `>`, core, 200, server},
		{"", `"\"<` + server + `>" <sip:mallory@ims.example>`, core, 200, ""},
		{"", alice, core, 200, ""},
		{"", server, stranger, 403, ""},
		{"junk", server, core, 401, ""},
	} {
		if got, err := f.SIP(t.Context(), c.token, []string{"<tel:+1>", c.asserted}, c.from); status(err) != c.status || got.Name() != c.who {
			t.Errorf("%s from %s: got %+v, %v", c.asserted, c.from, got, err)
		}
	}
}

func TestScopeChecks(t *testing.T) {
	for _, c := range []struct {
		mode, dialect string
		status, notes int
	}{
		{config.ScopesEnforce, "", 403, 0}, {config.ScopesWarn, "", 200, 1}, {config.ScopesOff, "", 200, 0}, {config.ScopesOff, "strict", 403, 0},
	} {
		f := prepare(t)
		f.env.Config.Trust.Scopes = c.mode
		claims := f.idp.UserClaims("alice")
		claims.Scopes, claims.Dialect = oidc.Scopes{"3gpp:mcptt:key_management_server"}, c.dialect
		caller := f.start().caller(f.idp.Sign(claims))
		ctx, e := exchange.Begin(t.Context())
		if err := caller.Require(ctx, oidc.KeyManagement, oidc.MCPTT); err != nil || caller.Admin {
			t.Errorf("%v: the Release 13 scope: %v", c, err)
		}
		if err := caller.Require(ctx, oidc.KeyManagement, oidc.MCVideo); status(err) != c.status || len(e.Notes()) != c.notes {
			t.Errorf("%v: got %v with notes %v", c, err, e.Notes())
		}
	}
}

func TestChangesAndStoredCallers(t *testing.T) {
	f := prepare(t)
	f.idp.Disable("sip:dora@mcx.example")
	first := f.start().change()
	if ids, _ := f.DisabledIDs(); !slices.Equal(first.Disabled, ids) || len(first.Disabled) != 1 {
		t.Errorf("at the start: %v", first)
	}
	var stored auth.Caller
	caller := f.caller(f.idp.User("alice"))
	if data, err := json.Marshal(caller); err != nil || json.Unmarshal(data, &stored) != nil || !reflect.DeepEqual(&stored, caller) {
		t.Fatalf("%+v came back as %+v", caller, stored)
	}
	f.env.Clock.Advance(48 * time.Hour)
	if f.Withdrawn(&stored) {
		t.Error("expiry counts as withdrawal")
	}
	f.idp.Disable(alice)
	if c := f.change(); !slices.Equal(c.Disabled, []string{alice}) || !f.Withdrawn(&stored) {
		t.Errorf("after disabling: %v", c)
	}
	f.idp.Enable(alice)
	if c := f.change(); !slices.Equal(c.Enabled, []string{alice}) || !f.Withdrawn(&stored) {
		t.Errorf("after enabling: %v", c)
	}
}

func TestCallersWithoutAnAccountAreWithdrawnByIDOrByListing(t *testing.T) {
	f := prepare(t)
	v := f.trustVendor("")
	f.idp.ListServer(server)
	f.start().change()
	visitor := f.idp.UserClaims("alice")
	visitor.Login, visitor.Subject = "", "visitor"
	callers := map[string]*auth.Caller{
		"visitor": f.caller(f.idp.Sign(visitor)), "foreign user": f.caller(v.user(alice)),
		"asserted user": f.Asserted(t.Context(), alice), "asserted server": f.Asserted(t.Context(), server),
	}
	want := func(withdrawn bool) {
		for name, c := range callers {
			if f.Withdrawn(c) != withdrawn {
				t.Errorf("the %s: withdrawn is not %t", name, withdrawn)
			}
		}
	}
	want(false)
	f.idp.UnlistServer(server)
	f.idp.Disable(alice)
	for !f.Disabled(alice) {
		f.change()
	}
	want(true)
}

func TestOnlyATokenWithoutAUserIsAServers(t *testing.T) {
	f := prepare(t).start()
	noServices, visitor := f.idp.UserClaims("alice"), f.idp.UserClaims("alice")
	noServices.IDs, visitor.Login = oidc.ServiceIDs{}, ""
	for _, claims := range []oidc.Claims{noServices, visitor} {
		if c := f.caller(f.idp.Sign(claims)); c.Server != "" {
			t.Errorf("%+v is taken for a server", c)
		}
	}
}

func TestForeignProvider(t *testing.T) {
	f := prepare(t)
	ours, foreign := f.idp.User("alice"), authtest.New(t, f.env)
	foreign.Stop()
	if err := os.WriteFile(f.env.Config.Path("foreign.json"), foreign.Keys(), 0o600); err != nil {
		t.Fatal(err)
	}
	f.env.Config.Trust.OwnIdMS = false
	f.env.Config.Trust.Providers = []config.Provider{{
		Issuer: config.Issuer{URL: f.env.Config.IdMS.URL, Keys: "foreign.json", Domains: []string{"partner.example"}},
		Claims: config.ClaimNames{MCPTTID: "name"}, Servers: []string{"sip:gms@partner.example"},
	}}
	f.env.Config.CMS.PSI, f.env.Config.Trust.Servers = "sip:cms@partner.example", []string{"sip:as@partner.example"}
	if err := f.start().Ready(); err != nil {
		t.Fatal(err)
	}
	user := func(id string) string {
		c := foreign.UserClaims("eve")
		c.IDs, c.Name, c.Dialect, c.Scopes = oidc.ServiceIDs{}, id, "kapsch", append(c.Scopes, admin.Scope)
		return foreign.Sign(c)
	}
	if c := f.caller(user("sip:eve@Partner.example")); c.IDs.MCPTT != "sip:eve@Partner.example" || c.Admin || c.Dialect != "" || c.Login != "" {
		t.Errorf("user: %+v", c)
	}
	if c := f.caller(foreign.Server("sip:gms@partner.example", alice)); c.Server == "" || c.Is(alice) {
		t.Errorf("server: %+v", c)
	}
	for i, token := range []string{
		ours, user(alice), user(alice + ";x=@partner.example"), user("sip:eve@notpartner.example"), user("tel:+1"),
		user("sip:gms@partner.example"), user("sip:cms@partner.example"), user("sip:as@partner.example"),
		foreign.User("alice"), foreign.Server(server), foreign.Admin(),
	} {
		if c, err := f.Token(t.Context(), token); status(err) != http.StatusUnauthorized {
			t.Errorf("token %d: got %+v, %v", i, c, err)
		}
	}

	f.env.Config.Trust.Providers[0].Admins = []string{"admin"}
	if !f.start().caller(foreign.Admin()).Admin {
		t.Error("a listed administrator is refused")
	}
	if c, _ := f.Token(t.Context(), foreign.Server("admin")); c.Admin {
		t.Error("a listed administrator's token counts without the admin scope")
	}
}

func TestAnswers(t *testing.T) {
	f := prepare(t).start()
	handler := f.AdminOnly(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("WWW-Authenticate", auth.CallerFrom(r.Context()).Name())
	}))
	for token, want := range map[string]string{
		f.idp.Admin(): "200 OK admin", "": "403 Forbidden ",
		"junk":              `401 Unauthorized Bearer error="invalid_token"`,
		f.idp.User("alice"): `403 Forbidden Bearer error="insufficient_scope"`,
	} {
		w, r := httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, "/", nil)
		r.Header.Set("Authorization", "Bearer "+token)
		handler.ServeHTTP(w, r)
		if got := w.Result().Status + " " + w.Header().Get("WWW-Authenticate"); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
	w := httptest.NewRecorder()
	auth.WriteError(w, httptest.NewRequest(http.MethodGet, "/", nil), errors.Join(oidc.ErrUnavailable, context.DeadlineExceeded))
	if w.Code != http.StatusServiceUnavailable || w.Header().Get("Retry-After") == "" {
		t.Errorf("unavailable keys: %d %v", w.Code, w.Header())
	}
}

func BenchmarkKnownToken(b *testing.B) {
	f := prepare(b).start()
	token := f.idp.User("alice")
	f.caller(token)
	b.ReportAllocs()
	for b.Loop() {
		if _, err := f.Token(b.Context(), token); err != nil {
			b.Fatal(err)
		}
	}
}

package idms

import (
	"context"
	"errors"
	"net/http"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/service/auth"
	"github.com/mcxcore/mcxcore/internal/store"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/oidc"
)

func TestLostHandset(t *testing.T) {
	change := func(edit func(*admin.Account)) func(*rig, *oidc.Token) error {
		return func(r *rig, _ *oidc.Token) error {
			a := alice()
			edit(&a)
			r.put(a)
			return nil
		}
	}
	ctx := t.Context()
	for name, c := range map[string]struct {
		act                  func(*rig, *oidc.Token) error
		oneSession, disabled bool
	}{
		"disabled":     {act: change(func(a *admin.Account) { a.Disabled = true }), disabled: true},
		"new password": {act: change(func(a *admin.Account) { a.Password = "another" })},
		"service lost": {act: change(func(a *admin.Account) { a.MCDataID = "" })},
		"deleted":      {act: func(r *rig, _ *oidc.Token) error { return r.admin.DeleteAccounts(ctx, "alice") }, disabled: true},
		"login":        {act: func(r *rig, _ *oidc.Token) error { return r.admin.Revoke(ctx, admin.Revocation{Login: "alice"}) }},
		"by the admin": {oneSession: true, act: func(r *rig, t *oidc.Token) error {
			return r.admin.Revoke(ctx, admin.Revocation{Token: t.AccessToken})
		}},
		"by the handset": {oneSession: true, act: func(r *rig, t *oidc.Token) error { return r.handset.Revoke(ctx, t.RefreshToken) }},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			w, token, other := r.watch(), r.login(), r.mint("alice")
			subscriber := w.accepts(token.AccessToken)
			must.Succeed(t, c.act(r, token))
			w.soonRefuses(token.AccessToken)
			if !w.Withdrawn(subscriber) || w.Disabled(aliceID) != c.disabled {
				t.Errorf("withdrawn %t, disabled %t", w.Withdrawn(subscriber), w.Disabled(aliceID))
			}
			if _, err := w.Token(ctx, other); (err == nil) != c.oneSession {
				t.Errorf("the user's other session: %v", err)
			}
			_, err := r.handset.Refresh(ctx, token.RefreshToken, nil)
			wantCode(t, err, "invalid_grant")

			// Letting the user back in revives no old token.
			r.put(alice())
			w.eventually("the user is enabled", func() bool { return !w.Disabled(aliceID) })
			w.accepts(r.mint("alice"))
			w.soonRefuses(token.AccessToken)
		})
	}
}

func TestLosingAnyIdentityRevokesTokens(t *testing.T) {
	r := newRig(t)
	ctx := t.Context()
	wantRevoked := func(what, token string) {
		if _, err := r.service.provider.Verify(ctx, token); !errors.Is(err, oidc.ErrInvalidToken) {
			t.Errorf("after losing %s: %v", what, err)
		}
	}
	a := alice()
	for service, id := range map[string]*string{"MCPTT": &a.MCPTTID, "MCVideo": &a.MCVideoID, "MCData": &a.MCDataID} {
		a.MCPTTID, a.MCVideoID, a.MCDataID = aliceID, aliceID, aliceID
		r.put(a)
		token := r.mint("alice")
		*id = "sip:other@mcx.example"
		r.put(a)
		wantRevoked("the ID of "+service, token)
	}
	must.Get(r.admin.PutServers(ctx, []admin.Server{{ID: serverID, Identities: []string{"sip:more@mcx.example"}}}, false))
	token := must.Get(r.admin.MintToken(ctx, admin.TokenRequest{Server: serverID})).AccessToken
	must.Get(r.admin.PutServers(ctx, []admin.Server{{ID: serverID}}, false))
	wantRevoked("a server's further identity", token)
}

func TestHarmlessChangeKeepsTokens(t *testing.T) {
	r := newRig(t)
	token, a := r.login(), alice()
	a.Name, a.MCVideoID, a.Password = "Alice Other", aliceID, alicePassword
	r.put(a)
	must.Get(r.service.provider.Verify(t.Context(), token.AccessToken))
	if renewed := must.Get(r.handset.Refresh(t.Context(), token.RefreshToken, nil)); renewed.Claims.Name != a.Name {
		t.Errorf("the refreshed token names %q", renewed.Claims.Name)
	}
}

func TestGuardServesThroughAnOutageAndItsOwnRestart(t *testing.T) {
	r := newRig(t)
	ctx, env := t.Context(), r.Env("kms")
	good, revoked := r.mint("alice"), r.mint("alice")
	must.Succeed(t, r.admin.Revoke(ctx, admin.Revocation{Token: revoked}))
	r.stop()

	guard := must.Get(auth.New(ctx, env))
	if _, err := guard.Token(ctx, good); guard.Ready() == nil || auth.Challenge(http.Header{}, err) != http.StatusServiceUnavailable {
		t.Fatalf("before any contact: %v", err)
	}
	r.start()
	must.Get(guard.Token(ctx, good)) // at once, with no background loop
	r.stop()

	restarted := &watcher{Guard: must.Get(auth.New(ctx, env)), t: t}
	must.Succeed(t, restarted.Ready())
	restarted.accepts(good)
	restarted.soonRefuses(revoked)
}

func TestGuardStoresEveryChangeAfterItsFirstContact(t *testing.T) {
	r := newRig(t)
	ctx, env := t.Context(), r.Env("kms")
	w := &watcher{Guard: must.Get(auth.New(ctx, env)), t: t}
	w.runUntilCleanup()
	good, revoked := r.mint("alice"), r.mint("alice")
	restarted := func() *watcher { return &watcher{Guard: must.Get(auth.New(ctx, env)), t: t} }
	stored := func(what string, holds func(*watcher) bool) {
		t.Helper()
		w.eventually("the store holds that "+what, func() bool { return holds(restarted()) })
	}
	session := w.accepts(revoked)
	must.Succeed(t, r.admin.Revoke(ctx, admin.Revocation{Token: revoked}))
	stored("the session is revoked", func(w *watcher) bool { return w.Withdrawn(session) })

	bob := admin.Account{Login: "bob", MCPTTID: "sip:bob@mcx.example", Disabled: true}
	r.put(bob)
	stored("bob is disabled", func(w *watcher) bool { return w.Disabled(bob.MCPTTID) })
	bob.Disabled = false
	r.put(bob)
	stored("bob is enabled", func(w *watcher) bool { return !w.Disabled(bob.MCPTTID) })

	minted := w.accepts(good)
	must.Get(r.admin.RotateSigningKey(ctx, admin.KeyRotation{DropOld: true}))
	stored("the key is dropped", func(w *watcher) bool { return w.Lapsed(ctx, minted)[0] })
}

func TestGuardCatchesUpAfterAnOutage(t *testing.T) {
	r := newRig(t)
	w, token := r.watch(), r.mint("alice")
	w.accepts(token)
	r.stop()
	w.accepts(token)
	r.start()
	must.Succeed(t, r.admin.Revoke(t.Context(), admin.Revocation{Login: aliceID}))
	w.soonRefuses(token)
}

func TestFeedIsForTheCoreOnly(t *testing.T) {
	r := newRig(t)
	for _, user := range []string{"kms", "mcptt_client", ""} {
		req := must.Get(http.NewRequestWithContext(t.Context(), http.MethodGet, r.Config.IdMS.URL+auth.FeedPath, nil))
		req.SetBasicAuth(user, "")
		resp, err := r.HTTP.Do(req)
		must.Succeed(t, err)
		resp.Body.Close()
		if resp.StatusCode != http.StatusUnauthorized {
			t.Errorf("%q with no secret: %s", user, resp.Status)
		}
	}
}

func TestServers(t *testing.T) {
	r := newRig(t)
	ctx, w := t.Context(), r.watch()
	server := admin.Server{ID: "sip:mcptt@mcx.example", ClientID: "as", Secret: "first", Identities: []string{"sip:more@mcx.example"}}
	must.Get(r.admin.PutServers(ctx, []admin.Server{server}, false))
	asserted := func() string {
		return must.Get(w.SIP(ctx, "", []string{"<" + server.ID + ">"}, netip.MustParseAddr("127.0.0.1"))).Server
	}
	w.eventually("the server is listed", func() bool { return asserted() == server.ID })

	w.eventually("its further identity is reserved", func() bool { return w.IsServerIdentity("sip:more@mcx.example") })

	token := must.Get(r.client("as", "first").ClientCredentials(ctx, nil))
	if c := w.accepts(token.AccessToken); c.Server != server.ID || !c.Is("sip:more@mcx.example") || c.Admin || token.RefreshToken+token.IDToken != "" {
		t.Errorf("caller %+v from %+v", c, token)
	}
	if c := w.accepts(must.Get(w.OwnToken(ctx))); c.Server != r.Config.GMS.PSI || !c.Is(r.Config.GMS.SignerURI()) {
		t.Errorf("the GMS is %+v", c)
	}
	before := must.Get(w.OwnToken(ctx))
	w.ExpireOwnToken()
	if must.Get(w.OwnToken(ctx)) == before {
		t.Error("the own token is not renewed")
	}
	for _, wrong := range []string{"", "second"} {
		_, err := r.client("as", wrong).ClientCredentials(ctx, nil)
		wantCode(t, err, "invalid_client")
	}

	server.Secret = "second"
	must.Get(r.admin.PutServers(ctx, []admin.Server{server}, false))
	w.soonRefuses(token.AccessToken)
	minted := must.Get(r.admin.MintToken(ctx, admin.TokenRequest{Server: server.ID})).AccessToken
	w.accepts(minted)
	must.Succeed(t, r.admin.DeleteServer(ctx, server.ID))
	w.soonRefuses(minted)
	w.eventually("the server is unlisted", func() bool { return asserted() == "" })
	w.eventually("its further identity is free", func() bool { return !w.IsServerIdentity("sip:more@mcx.example") })
}

func TestFurtherIdentitiesOfAnOlderStoreReachTheFeed(t *testing.T) {
	r := newRig(t)
	must.Succeed(t, r.service.env.Store.Update(t.Context(), func(tx store.Tx) error {
		writeNumber(tx, serverIdentities+"sip:more@mcx.example", 1)
		return nil
	}))
	r.stop()
	r.start()
	w := r.watch()
	w.eventually("the identity is reserved", func() bool { return w.IsServerIdentity("sip:more@mcx.example") })
}

func TestKeyRotation(t *testing.T) {
	r := newRig(t)
	ctx, w, old := t.Context(), r.watch(), r.login()
	w.accepts(old.AccessToken)
	keys := must.Get(r.admin.RotateSigningKey(ctx, admin.KeyRotation{Algorithm: "RS256"}))
	if len(keys) != 2 || keys[0].Algorithm != "RS256" || !keys[0].Expires.IsZero() || keys[1].Expires.IsZero() {
		t.Fatalf("keys: %v", keys)
	}
	w.accepts(r.mint("alice"))
	w.accepts(old.AccessToken)

	keys = must.Get(r.admin.RotateSigningKey(ctx, admin.KeyRotation{DropOld: true}))
	if len(keys) != 1 {
		t.Fatalf("keys: %v", keys)
	}
	w.soonRefuses(old.AccessToken)
	w.accepts(must.Get(r.handset.Refresh(ctx, old.RefreshToken, nil)).AccessToken)
	_, err := r.admin.RotateSigningKey(ctx, admin.KeyRotation{Algorithm: "none"})
	wantStatus(t, err, http.StatusBadRequest)
}

func TestScheduledRotation(t *testing.T) {
	r := newRig(t, func(c *config.Config) { c.IdMS.KeyRotation = 24 * time.Hour })
	after := func(d time.Duration) (ids []string) {
		r.Clock.Advance(d)
		must.Succeed(t, r.service.keys.upkeep(t.Context()))
		for _, k := range must.Get(r.admin.SigningKeys(t.Context())) {
			ids = append(ids, k.ID)
		}
		return ids
	}
	first, both := after(23*time.Hour), after(2*time.Hour)
	if len(first) != 1 || len(both) != 2 || both[1] != first[0] || !slices.Equal(after(time.Hour), both) || !slices.Equal(after(time.Hour), both[:1]) {
		t.Errorf("keys went from %v to %v", first, both)
	}
}

func (r *rig) count(prefix string) (n int) {
	must.Succeed(r.t, r.service.env.Store.View(context.Background(), func(rd store.Reader) error {
		for range rd.Scan(prefix, "") {
			n++
		}
		return nil
	}))
	return n
}

func TestSweep(t *testing.T) {
	r := newRig(t)
	ctx, kept, ended := t.Context(), r.login(), r.login()
	must.Succeed(t, r.handset.Revoke(ctx, ended.AccessToken))
	left := func(d time.Duration) [3]int {
		r.Clock.Advance(d)
		must.Succeed(t, r.service.sweep(ctx))
		return [3]int{r.count(string(records)), r.count("feed/") - 1, r.count(expiries)}
	}
	if got := left(time.Hour); got != [3]int{2, 2, 4} {
		t.Errorf("after an hour: %v", got)
	}
	if got := left(20 * 24 * time.Hour); got != [3]int{2, 0, 2} {
		t.Errorf("after 20 days: %v", got)
	}
	_, err := r.handset.Refresh(ctx, ended.RefreshToken, nil)
	wantCode(t, err, "invalid_grant")
	must.Get(r.handset.Refresh(ctx, kept.RefreshToken, nil))
	if got := left(20 * 24 * time.Hour); got != [3]int{1, 0, 1} {
		t.Errorf("after 40 days: %v", got)
	}
	if got := left(20 * 24 * time.Hour); got != [3]int{} {
		t.Errorf("after 60 days: %v", got)
	}
}

func TestLostStoreIsNotAnInvalidGrant(t *testing.T) {
	r := newRig(t)
	token := r.login()
	must.Succeed(t, r.service.env.Store.Close())
	_, err := r.handset.Refresh(t.Context(), token.RefreshToken, nil)
	if e, ok := errors.AsType[*oidc.Error](err); !ok || e.Status != http.StatusServiceUnavailable {
		t.Errorf("got %v, want 503", err)
	}
}

func TestGuardWithOnlyAForeignProvider(t *testing.T) {
	r := newRig(t, func(c *config.Config) {
		c.Trust.OwnIdMS = false
		c.Trust.Providers = []config.Provider{{Issuer: config.Issuer{URL: c.IdMS.URL}, Servers: []string{c.GMS.PSI}}}
	})
	w := r.watch()
	if c := w.accepts(must.Get(w.OwnToken(t.Context()))); c.Provider == "" || c.Server != r.Config.GMS.PSI {
		t.Errorf("the GMS is %+v", c)
	}
	w.soonRefuses(r.mint("alice"))
}

package idms

import (
	"encoding/json"
	"slices"
	"testing"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/service/auth"
	"github.com/mcxcore/mcxcore/internal/store"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/oidc"
)

const (
	day      = 24 * time.Hour
	serverID = "sip:mcptt@mcx.example"
)

// kept holds callers by name, as a service keeps them with its dialogs.
type kept map[string]*auth.Caller

// wantLapsed waits until exactly the named callers have lapsed.
func (w *watcher) wantLapsed(callers kept, names ...string) {
	w.t.Helper()
	for name, c := range callers {
		stored := new(auth.Caller)
		must.Succeed(w.t, json.Unmarshal(must.Get(json.Marshal(c)), stored))
		want := slices.Contains(names, name)
		w.eventually(name+" lapses, or does not, as wanted", func() bool { return w.Lapsed(w.t.Context(), stored)[0] == want })
	}
}

// callers returns one of each kind that has no login.
func (r *rig) callers(w *watcher) kept {
	ctx := r.t.Context()
	must.Get(r.admin.PutServers(ctx, []admin.Server{{ID: serverID, ClientID: "as", Secret: "secret"}}, false))
	w.eventually("the server is listed", func() bool { return w.IsServerIdentity(serverID) })
	return kept{
		"minted": w.accepts(r.mint("alice")),
		"admin":  w.accepts(must.Get(r.admin.MintToken(ctx, admin.TokenRequest{Admin: true})).AccessToken),
		"server": w.accepts(must.Get(r.client("as", "secret").ClientCredentials(ctx, nil)).AccessToken),
		"GMS":    w.accepts(must.Get(w.OwnToken(ctx))),
	}
}

func TestAccessLastsAsLongAsItsSession(t *testing.T) {
	r := newRig(t)
	w, active := r.watch(), r.login()
	callers := r.callers(w)
	callers["active"], callers["idle"] = w.accepts(active.AccessToken), w.accepts(r.login().AccessToken)
	w.wantLapsed(callers)

	r.Clock.Advance(29 * day)
	w.wantLapsed(callers, "admin")
	must.Get(r.handset.Refresh(t.Context(), active.RefreshToken, nil))
	r.Clock.Advance(2 * day)
	w.wantLapsed(callers, "admin", "minted", "idle")
	r.Clock.Advance(29 * day)
	w.wantLapsed(callers, "admin", "minted", "idle", "active")
}

func TestOnlyRealLoginsAndListedServersOutliveADroppedKey(t *testing.T) {
	r := newRig(t)
	w, login := r.watch(), r.login()
	callers := r.callers(w)
	callers["login"] = w.accepts(login.AccessToken)

	// A leaked key can sign anything, such as a real session with another's ID.
	forge := func(name, like string, change func(*auth.Caller)) {
		callers[name] = new(*callers[like])
		change(callers[name])
	}
	forge("no such session", "login", func(c *auth.Caller) { c.Session = "made-up" })
	forge("another's ID", "login", func(c *auth.Caller) { c.IDs.MCVideo = "sip:bob@mcx.example" })
	forge("another subject", "login", func(c *auth.Caller) { c.Subject = "other" })
	forge("login as admin", "login", func(c *auth.Caller) { c.Admin = true })
	forge("unlisted server", "server", func(c *auth.Caller) { c.Server = "sip:other@mcx.example" })
	forge("future generation", "server", func(c *auth.Caller) { c.Generation = 1 << 62 })

	must.Get(r.admin.RotateSigningKey(t.Context(), admin.KeyRotation{}))
	w.accepts(r.mint("alice"))
	w.wantLapsed(callers)
	must.Get(r.admin.RotateSigningKey(t.Context(), admin.KeyRotation{DropOld: true}))
	w.soonRefuses(login.AccessToken)
	w.wantLapsed(callers, "admin", "minted", "no such session", "another's ID", "another subject", "login as admin", "unlisted server", "future generation")
}

func TestAccessContinuesWhileTheIdMSIsDown(t *testing.T) {
	r := newRig(t)
	w := r.watch()
	callers := kept{"login": w.accepts(r.login().AccessToken)}
	r.stop()
	r.Clock.Advance(31 * day)
	w.wantLapsed(callers)
	r.start()
	w.wantLapsed(callers, "login")
}

func TestCallersStoredWithoutATokenLifeCountFromTheFirstStart(t *testing.T) {
	r := newRig(t)
	ctx, env := t.Context(), r.Env("kms")
	before := &watcher{Guard: must.Get(auth.New(ctx, env)), t: t}
	callers := kept{"minted": before.accepts(r.mint("alice")), "login": before.accepts(r.login().AccessToken)}
	for _, c := range callers {
		c.Token = auth.TokenLife{}
	}
	must.Succeed(t, env.Store.Update(ctx, func(tx store.Tx) error {
		tx.Delete("auth/assumed-life")
		return nil
	}))
	for _, lapsed := range [][]string{nil, nil, {"minted", "login"}} {
		restarted := &watcher{Guard: must.Get(auth.New(ctx, env)), t: t}
		restarted.runUntilCleanup()
		restarted.wantLapsed(callers, lapsed...)
		restarted.stop()
		r.Clock.Advance(16 * day)
	}
}

func TestManyCallersAreAskedAboutInBatches(t *testing.T) {
	r := newRig(t)
	w := r.watch()
	live := w.accepts(r.login().AccessToken)
	callers := make([]*auth.Caller, 10*auth.MaxLogins+1)
	for i := range callers {
		callers[i] = new(*live)
		callers[i].Session += "x"
	}
	callers[len(callers)-1] = live
	r.Clock.Advance(2 * time.Hour)
	w.eventually("all but the last have lapsed", func() bool { return slices.Index(w.Lapsed(t.Context(), callers...), false) == len(callers)-1 })
}

func TestRevokedSessionHasNoExpiry(t *testing.T) {
	r := newRig(t)
	for _, revocation := range []func(*oidc.Token) admin.Revocation{
		func(token *oidc.Token) admin.Revocation { return admin.Revocation{Token: token.AccessToken} },
		func(*oidc.Token) admin.Revocation { return admin.Revocation{Login: "alice"} },
	} {
		token := r.login()
		expiry := func() time.Time { return must.Get(r.service.provider.SessionExpiry(t.Context(), token.Claims)) }
		before := expiry()
		must.Succeed(t, r.admin.Revoke(t.Context(), revocation(token)))
		if before.IsZero() || !expiry().IsZero() {
			t.Errorf("the session's expiry went from %v to %v", before, expiry())
		}
	}
}

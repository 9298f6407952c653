package idms

import (
	"errors"
	"fmt"
	"net/http"
	"reflect"
	"slices"
	"testing"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/admin/password"
	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/store"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/oidc"
	"github.com/mcxcore/mcxcore/oidc/provider"
)

func TestPutSaysWhatChanges(t *testing.T) {
	r := newRig(t)
	bob := admin.Account{Login: "b/ob é%2F", Password: "007", MCPTTID: "sip:bob@mcx.example"}
	changed := bob
	changed.Name, changed.Password = "Bob", "008"
	for i, step := range []struct {
		account admin.Account
		dryRun  bool
		want    admin.Outcome
		fields  []string
	}{
		{bob, true, admin.Created, nil},
		{bob, false, admin.Created, nil},
		{changed, true, admin.Updated, []string{"name", "password"}},
		{bob, false, admin.Unchanged, nil},
		{changed, false, admin.Updated, []string{"name", "password"}},
	} {
		got := must.Get(r.admin.PutAccounts(t.Context(), []admin.Account{step.account}, step.dryRun))
		if want := (admin.PutResult{ID: bob.Login, Outcome: step.want, Fields: step.fields}); !reflect.DeepEqual(got[0], want) {
			t.Errorf("step %d: got %v, want %v", i, got[0], want)
		}
	}
	exported := must.Get(r.admin.Account(t.Context(), bob.Login))
	if exported.Password != "" || !password.Verify(exported.PasswordHash, "008") || r.put(exported)[0].Outcome != admin.Unchanged {
		t.Errorf("exported: %+v", exported)
	}
}

func TestRefusedBatchChangesNothing(t *testing.T) {
	r := newRig(t)
	for _, c := range []struct {
		account admin.Account
		status  int
	}{
		{admin.Account{Login: "first"}, http.StatusBadRequest},
		{admin.Account{Login: "x\n"}, http.StatusBadRequest},
		{admin.Account{Login: "x", MCPTTID: "x@mcx.example"}, http.StatusBadRequest},
		{admin.Account{Login: "x", PasswordHash: "plain"}, http.StatusBadRequest},
		{admin.Account{Login: "x", Dialect: "nope"}, http.StatusBadRequest},
		{admin.Account{Login: "x", MCVideoID: aliceID}, http.StatusConflict},
		{admin.Account{Login: "x", MCPTTID: r.Config.GMS.SignerURI()}, http.StatusConflict},
	} {
		_, err := r.admin.PutAccounts(t.Context(), []admin.Account{{Login: "first"}, c.account}, false)
		wantStatus(t, err, c.status)
	}
	if _, err := r.admin.Account(t.Context(), "first"); !admin.IsNotFound(err) {
		t.Errorf("the good half of a batch: %v", err)
	}
}

func TestUsersMaySwapIDs(t *testing.T) {
	r := newRig(t)
	const bobID = "sip:bob@mcx.example"
	r.put(admin.Account{Login: "bob", MCPTTID: bobID})
	r.put(admin.Account{Login: "alice", MCPTTID: bobID}, admin.Account{Login: "bob", MCPTTID: aliceID})
	w := r.watch()
	for id, login := range map[string]string{bobID: "alice", aliceID: "bob"} {
		if c := w.accepts(r.mint(id)); c.Login != login || w.Disabled(id) {
			t.Errorf("%s is %q, disabled %t", id, c.Login, w.Disabled(id))
		}
	}
}

func crowd(from, to int) (accounts []admin.Account) {
	for i := from; i < to; i++ {
		login := fmt.Sprintf("user%06d", i)
		id := "sip:" + login + "@mcx.example"
		accounts = append(accounts, admin.Account{Login: login, Name: fmt.Sprint("Ünit ", i), MCPTTID: id, MCVideoID: id, PasswordHash: aliceHash()})
	}
	return accounts
}

func TestSearchAndPaging(t *testing.T) {
	r := newRig(t)
	ctx, users := t.Context(), crowd(0, admin.MaxBatch+5)
	r.put(users...)
	if all := must.Get(r.admin.AllAccounts(ctx)); !slices.Equal(all[1:], users) {
		t.Errorf("got %d accounts back", len(all))
	}
	must.Succeed(t, r.admin.DeleteAccounts(ctx, "user000991", "absent"))
	for q, want := range map[admin.AccountQuery]string{
		{Search: "üNIT 99", Limit: 3}:                      "[user000099 user000990 user000992] user000992",
		{Search: "ünit 99", Limit: 2, After: "user000997"}: "[user000998 user000999] ",
		{Search: "sip:ali"}:                                "[alice] ",
		{ID: aliceID}:                                      "[alice] ",
		{ID: "sip:user000991@mcx.example"}:                 "[] ",
	} {
		page := must.Get(r.admin.Accounts(ctx, q))
		var logins []string
		for _, a := range page.Accounts {
			logins = append(logins, a.Login)
		}
		if got := fmt.Sprintf("%v %s", logins, page.Next); got != want || page.Total != len(users) {
			t.Errorf("%+v: got %q of %d, want %q", q, got, page.Total, want)
		}
	}
}

func TestClientsAndServers(t *testing.T) {
	r := newRig(t)
	ctx := t.Context()
	must.Get(r.admin.PutServers(ctx, []admin.Server{{ID: "sip:a@x", ClientID: "as", Secret: "s"}}, false))
	if again := must.Get(r.admin.PutServers(ctx, must.Get(r.admin.Servers(ctx)), false)); again[0].Outcome != admin.Unchanged {
		t.Errorf("an exported server put again: %v", again)
	}
	for _, server := range []admin.Server{
		{ID: aliceID}, {ID: "sip:b@x", Identities: []string{aliceID}}, {ID: "sip:b@x", ClientID: "admin", Secret: "s"},
		{ID: "sip:b@x", ClientID: "as", Secret: "s"}, {ID: "sip:b@x", ClientID: "mcptt_client", Secret: "s"},
	} {
		_, err := r.admin.PutServers(ctx, []admin.Server{server}, false)
		wantStatus(t, err, http.StatusConflict)
	}
	for _, id := range []string{"gms", "as"} {
		_, err := r.admin.PutOAuthClients(ctx, []admin.OAuthClient{{ID: id}}, false)
		wantStatus(t, err, http.StatusConflict)
	}
	token := r.login()
	must.Succeed(t, r.admin.DeleteOAuthClient(ctx, must.Get(r.admin.OAuthClients(ctx))[0].ID))
	_, err := r.handset.Refresh(ctx, token.RefreshToken, nil)
	wantCode(t, err, "invalid_client")
}

func TestNoUserGetsAServersIdentity(t *testing.T) {
	r := newRig(t)
	ctx, shared := t.Context(), "sip:shared@x"
	must.Get(r.admin.PutServers(ctx, []admin.Server{{ID: "sip:a@x", Identities: []string{shared}}, {ID: "sip:b@x", Identities: []string{shared}}}, false))
	must.Succeed(t, r.admin.DeleteServer(ctx, "sip:a@x"))
	partner := config.Partner{Issuer: config.Issuer{Domains: []string{"x", r.Config.Domain}}}
	for _, id := range []string{shared, "sip:b@x", r.Config.CMS.PSI} {
		_, err := r.admin.PutAccounts(ctx, []admin.Account{{Login: "eve", MCPTTID: id}}, false)
		wantStatus(t, err, http.StatusConflict)
		err = r.service.env.Store.View(ctx, func(rd store.Reader) error {
			_, err := r.service.visitor(rd, partner, &oidc.Claims{IDs: oidc.ServiceIDs{MCPTT: "sip:eve@x", MCData: id}})
			return err
		})
		if !errors.Is(err, provider.ErrNotFound) {
			t.Errorf("a visitor with the ID %s: %v", id, err)
		}
	}
	must.Get(r.admin.PutServers(ctx, []admin.Server{{ID: "sip:b@x"}}, false))
	r.put(admin.Account{Login: "eve", MCPTTID: shared})
}

func TestWhomAVisitorIsServedAs(t *testing.T) {
	const refused = "refused"
	r := newRig(t)
	r.put(admin.Account{Login: "known", MCPTTID: "sip:known@home.example"}, admin.Account{Login: "gone", MCPTTID: "sip:gone@home.example"})
	must.Succeed(t, r.admin.DeleteAccounts(t.Context(), "gone"))
	partner := config.Partner{Issuer: config.Issuer{Domains: []string{"home.example"}}, Users: map[string]string{"sip:walt@other.example": "alice"}}
	for ids, want := range map[oidc.ServiceIDs]string{
		{MCPTT: "sip:walt@other.example"}: "alice", {MCData: "sip:known@home.example"}: "known", {MCPTT: "sip:known@HOME.example"}: "known",
		{MCPTT: "sip:new@home.example"}: "",

		{MCPTT: "sip:gone@home.example"}: refused, {MCPTT: "sip:gone@HOME.example"}: refused, {MCPTT: aliceID}: refused, {}: refused,
		{MCPTT: "sip:new@home.example", MCData: aliceID}: refused, {MCPTT: "sip:x@mcx.example,sip:y@home.example"}: refused,
	} {
		got := refused
		must.Succeed(t, r.service.env.Store.View(t.Context(), func(rd store.Reader) error {
			if u, err := r.service.visitor(rd, partner, &oidc.Claims{IDs: ids}); err == nil {
				got = u.Login
			}
			return nil
		}))
		if got != want {
			t.Errorf("%+v is %q, want %q", ids, got, want)
		}
	}
}

func TestMint(t *testing.T) {
	r := newRig(t)
	w, scope := r.watch(), oidc.Scope(oidc.MCPTT, oidc.KeyManagement)
	mint := func(request admin.TokenRequest) (admin.Token, error) { return r.admin.MintToken(t.Context(), request) }
	if c := w.accepts(must.Get(mint(admin.TokenRequest{Admin: true})).AccessToken); !c.Admin || c.Server != "" {
		t.Errorf("admin: %+v", c)
	}
	if c := w.accepts(must.Get(mint(admin.TokenRequest{Login: "alice", Scopes: []string{scope}})).AccessToken); !c.Can(oidc.KeyManagement) || c.Can(oidc.GroupManagement) {
		t.Errorf("one scope: %+v", c)
	}
	r.put(admin.Account{Login: "dora", Disabled: true})
	for status, requests := range map[int][]admin.TokenRequest{
		http.StatusBadRequest: {{}, {Login: "alice", Admin: true}, {Login: "alice", Scopes: []string{admin.Scope}}},
		http.StatusNotFound:   {{Login: "nobody"}, {Server: "sip:nobody@x"}},
		http.StatusConflict:   {{Login: "dora"}},
	} {
		for _, request := range requests {
			_, err := mint(request)
			wantStatus(t, err, status)
		}
	}
}

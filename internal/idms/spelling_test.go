package idms

import (
	"encoding/base64"
	"net/http"
	"testing"

	"golang.org/x/crypto/argon2"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/store"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
)

func TestLoginsAndPasswordsMatchInEitherUnicodeForm(t *testing.T) {
	const composed, decomposed, mixed = "L\u00f6schz\u00fcge", "Lo\u0308schzu\u0308ge", "L\u00f6schzu\u0308ge"
	r := newRig(t)
	// hashOf makes a hash of the exact bytes, as another system or an earlier release did.
	hashOf := func(password string) string {
		return "$argon2id$v=19$m=8,t=1,p=1$c29tZXNhbHQ$" + base64.RawStdEncoding.EncodeToString(argon2.IDKey([]byte(password), []byte("somesalt"), 1, 8, 1, 32))
	}
	r.put(
		admin.Account{Login: composed + "1", PasswordHash: hashOf(composed)}, admin.Account{Login: decomposed + "2", PasswordHash: hashOf(decomposed)},
		admin.Account{Login: composed + "3", Password: mixed}, admin.Account{Login: mixed + "4", PasswordHash: hashOf(mixed)},
	)
	for number, forms := range map[string][]string{"1": {composed, decomposed, mixed}, "2": {composed, decomposed, mixed}, "3": {decomposed}, "4": {mixed}} {
		for _, typed := range forms {
			if _, err := r.handset.Login(t.Context(), typed+number, typed, nil); err != nil {
				t.Errorf("user %s typing %+q: %v", number, typed, err)
			}
		}
	}
	r.mint(decomposed + "1")
	if found := must.Get(r.admin.Accounts(t.Context(), admin.AccountQuery{Search: decomposed})).Accounts; len(found) != 4 {
		t.Errorf("a search found %d of 4", len(found))
	}
	for _, twin := range []string{decomposed + "1", composed + "2"} {
		wantStatus(t, must.Err(r.admin.PutAccounts(t.Context(), []admin.Account{{Login: twin}}, false)), http.StatusConflict)
	}
}

func TestNewIDsAreWellFormedAndUnlikeOthers(t *testing.T) {
	r := newRig(t)
	ctx := t.Context()
	r.put(admin.Account{Login: "bob", MCPTTID: "sip:bob@MCX.example"})
	must.Get(r.admin.PutServers(ctx, []admin.Server{{ID: "mcptt.mcx.example", ClientID: "as", Secret: "secret", Identities: []string{"sip:more@mcx.example"}}}, false))
	if c := r.watch().accepts(must.Get(r.client("as", "secret").ClientCredentials(ctx, nil)).AccessToken); c.Server != "mcptt.mcx.example" {
		t.Errorf("a server with a bare domain name is %+v", c)
	}
	for id, status := range map[string]int{
		"sip:x@mcx.example,sip:fire@mcx.example": http.StatusBadRequest, "sip:a//b@mcx.example": http.StatusBadRequest, "SIP:x@mcx.example": http.StatusBadRequest,
		"sip:alice@MCX.EXAMPLE": http.StatusConflict, "sip:%61lice@mcx.example": http.StatusConflict, "sip:bob@mcx.example": http.StatusConflict,
	} {
		wantStatus(t, must.Err(r.admin.PutAccounts(ctx, []admin.Account{{Login: "new", MCDataID: id}}, true)), status)
		wantStatus(t, must.Err(r.admin.PutServers(ctx, []admin.Server{{ID: serverID, Identities: []string{id}}}, true)), status)
	}
	wantStatus(t, must.Err(r.admin.PutAccounts(ctx, []admin.Account{{Login: "new", MCDataID: "sip:more@MCX.example"}}, true)), http.StatusConflict)
	r.put(admin.Account{Login: "bob", MCPTTID: "sip:bob@mcx.example"})
}

func TestStoredRecordsThatWouldBeRefusedTodayStayUsable(t *testing.T) {
	r := newRig(t)
	ctx := t.Context()
	old := admin.Account{Login: "old", MCPTTID: "urn:a//b", Dialect: "undefined", PasswordHash: aliceHash()}
	server := admin.Server{ID: "urn:server", Dialect: "undefined"}
	must.Succeed(t, r.service.env.Store.Update(ctx, func(tx store.Tx) error {
		tx.Put(accountOfID+old.MCPTTID, []byte(old.Login))
		must.Succeed(t, servers.Put(tx, server.ID, server))
		return accounts.Put(tx, old.Login, account{old, "subject"})
	}))
	must.Get(r.handset.Login(ctx, "old", alicePassword, nil))
	old.Disabled, server.Identities = true, []string{serverID}
	r.put(old)
	must.Get(r.admin.PutServers(ctx, []admin.Server{server}, false))
	must.Succeed(t, r.admin.DeleteAccounts(ctx, "old"))
	must.Succeed(t, r.admin.DeleteServer(ctx, server.ID))

	wantStatus(t, must.Err(r.admin.PutAccounts(ctx, []admin.Account{{Login: "new", Dialect: "undefined"}}, false)), http.StatusBadRequest)
	wantStatus(t, must.Err(r.admin.PutServers(ctx, []admin.Server{{ID: serverID, Dialect: "undefined"}}, false)), http.StatusBadRequest)
	wantStatus(t, must.Err(r.admin.PutOAuthClients(ctx, []admin.OAuthClient{{ID: "new", Dialect: "undefined"}}, false)), http.StatusBadRequest)
}

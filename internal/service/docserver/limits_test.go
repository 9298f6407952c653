package docserver

import (
	"bytes"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/mc/mcsip"
	"github.com/mcxcore/mcxcore/internal/service/auth"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/oidc"
	"github.com/mcxcore/mcxcore/xcap"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

// writes stores a list of about that many bytes, or deletes it for a negative
// number, and checks the status and the words of any refusal.
func (r *rig) writes(token, path string, size, status int, words string) {
	r.Helper()
	var err error
	if size < 0 {
		_, err = r.client(token).Delete(r.Context(), path, xcap.Precondition{})
	} else {
		_, err = r.client(token).Put(r.Context(), path, listsType, list(strings.Repeat(" ", size)), xcap.Precondition{})
	}
	if xcap.StatusOf(err) != status || (err != nil) != (status != 0) || err != nil && !strings.Contains(err.Error(), words) {
		r.Fatalf("writing %d bytes to %s: %v, want %d %q", size, path, err, status, words)
	}
}

func TestEachUserHasABudgetOfBytes(t *testing.T) {
	r := start(t, func(c *config.Config) { c.CMS.XCAP.MaxUserBytes = 10_000 })
	alice, bob, admin := r.idms.User("alice"), r.idms.User("bob"), r.idms.Admin()
	const a, b, setting = aliceList + "a", aliceList + "b", "cms.xcap.max_user_bytes"
	r.writes(alice, a, 11_000, http.StatusRequestEntityTooLarge, setting)
	r.writes(alice, a, 6000, 0, "")
	r.writes(alice, a, 6001, 0, "")
	r.writes(alice, b, 6000, http.StatusConflict, setting)
	r.writes(bob, "resource-lists/users/sip:bob@mcx.example/index", 9000, 0, "")

	// What leaves the store is repaid, whoever removes it.
	r.writes(admin, a, 1000, 0, "")
	r.writes(alice, b, 6000, 0, "")
	r.writes(admin, b, -1, 0, "")
	r.writes(alice, a, -1, 0, "")
	r.writes(alice, b, 9000, 0, "")

	// What an administrator stored is free, and shrinking it earns nothing.
	r.writes(admin, a, 50_000, 0, "")
	r.writes(alice, a, 100, 0, "")
	r.writes(alice, a, 5000, http.StatusConflict, setting)
	_, err := r.client(alice).Put(t.Context(), b+"/~~/resource-lists/list/@name", "", []byte(`"`+strings.Repeat("x", 2000)+`"`), xcap.Precondition{})
	if xcap.StatusOf(err) != http.StatusConflict {
		t.Errorf("growing a document by an edit: %v", err)
	}
}

func TestABodyOfUnknownLengthIsHeldToTheBudget(t *testing.T) {
	r := start(t, func(c *config.Config) { c.CMS.XCAP.MaxUserBytes = 10_000 })
	body := io.MultiReader(bytes.NewReader(list(strings.Repeat(" ", 100_000))))
	req := must.Get(http.NewRequestWithContext(t.Context(), http.MethodPut, r.XCAP.Root()+"/"+aliceList, body))
	req.Header = r.client(r.idms.User("alice"), "Content-Type", listsType).Header
	resp, err := r.core.HTTP.Do(req)
	must.Succeed(t, err)
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusRequestEntityTooLarge {
		t.Errorf("status %d", resp.StatusCode)
	}
}

func TestEachUserHasABudgetOfWrites(t *testing.T) {
	r := start(t, func(c *config.Config) { c.CMS.XCAP.MaxUserWrites = 2 })
	now := time.Now()
	r.budgets.now = func() time.Time { return now }
	alice := r.idms.User("alice")
	r.writes(alice, aliceList, 1, 0, "")
	r.writes(alice, aliceList, 2, 0, "")
	r.writes(alice, aliceList, 3, http.StatusTooManyRequests, "cms.xcap.max_user_writes")
	if _, err := r.trySubscribe(r.request(alice, aliceList)); sipStatus(err) != sip.StatusServiceUnavailable {
		t.Errorf("a SUBSCRIBE beyond the budget: %v", err)
	}
	r.gets(http.StatusOK, r.client(alice))
	for size := range 3 {
		r.writes(r.idms.Admin(), aliceList, size, 0, "")
	}

	bob := r.idms.User("bob")
	const bobList = "resource-lists/users/sip:bob@mcx.example/index"
	r.writes(bob, bobList, bytesPerWrite, 0, "")
	r.writes(bob, bobList, 1, http.StatusTooManyRequests, "")
}

func TestATokenlessSubscriberHasALimitOfItsOwn(t *testing.T) {
	r := start(t, func(c *config.Config) { c.CMS.Subscriptions.MaxPerUser = 1 })
	behindIMS := func(from, asserted string) error {
		req := r.request("", publicList)
		req.From, req.Header = from, mcsip.AssertedIdentity(asserted)
		_, err := r.trySubscribe(req)
		return err
	}
	must.Succeed(t, behindIMS("sip:a@ims.example", aliceID))
	if err := behindIMS("sip:b@ims.example", aliceID); sipStatus(err) != sip.StatusForbidden {
		t.Errorf("a second subscription of one IMS identity: %v", err)
	}
	must.Succeed(t, behindIMS("sip:a@ims.example", "sip:other@ims.example"))
	r.subscribe(r.request(r.idms.User("alice"), aliceList))
}

// ends expects the dialog's last NOTIFY.
func (r *rig) ends(d *notify.Dialog) {
	r.Helper()
	if n := r.next(d); !n.Terminated || n.Reason != notify.Rejected || len(n.Diff.Documents) > 0 {
		r.Fatalf("got %+v, want the end of the dialog", n)
	}
}

func (r *rig) open(token string) *notify.Dialog {
	r.Helper()
	d := r.subscribe(r.request(token, aliceList))
	r.next(d)
	return d
}

// widen refreshes without a token, and with a longer list.
func (r *rig) widen(d *notify.Dialog) error {
	return d.Refresh(r.Context(), notify.ListType, notify.MarshalList([]string{aliceList, "resource-lists/"}))
}

func TestADroppedKeyEndsOnlyTheDialogsThatNothingElseVouchesFor(t *testing.T) {
	r := start(t)
	const psi = "sip:mcptt-as@mcx.example"
	r.idms.ListServer(psi)
	forged := r.idms.User("alice")
	r.idms.EndSession(forged)
	claims := r.idms.UserClaims("alice")
	claims.Subject, claims.Login, claims.IDs, claims.Generation = psi, "", oidc.ServiceIDs{}, 0
	admin, thief, handset, server := r.open(r.idms.Admin()), r.open(forged), r.open(r.idms.User("alice")), r.open(r.idms.Sign(claims))

	r.idms.DropKey()
	r.ends(admin)
	r.ends(thief)
	must.Succeed(t, r.widen(handset))
	must.Succeed(t, server.Refresh(t.Context(), "", nil))
	must.Succeed(t, server.Refresh(t.Context(), notify.ListType, notify.MarshalList([]string{aliceList})))
	if err := r.widen(server); sipStatus(err) != sip.StatusForbidden {
		t.Errorf("a server's list grew under a dropped key: %v", err)
	}
	fresh := r.request(r.idms.Sign(claims), "resource-lists/")
	must.Succeed(t, server.Refresh(t.Context(), fresh.ContentType, fresh.Body))
}

func TestADialogLivesNoLongerThanItsSession(t *testing.T) {
	r := start(t)
	dead := r.idms.User("alice")
	r.idms.EndSession(dead)
	handset, server, stale := r.open(r.idms.User("alice")), r.open(r.idms.Server("sip:mcptt-as@mcx.example")), r.open(dead)
	r.env.Clock.Advance(2 * time.Hour)
	r.ends(stale)
	must.Succeed(t, r.widen(handset))
	must.Succeed(t, r.widen(server))
}

func TestARefreshDoesNotWaitForThePeriodicCheck(t *testing.T) {
	r := start(t)
	dead := r.idms.UserClaims("bob")
	dead.Expiry = r.env.Clock.Now().Add(-time.Second) // still within the allowance for skew
	token := r.idms.Sign(dead)
	r.idms.EndSession(token)
	d := r.subscribe(r.request(token, "resource-lists/"))
	if err := r.widen(d); err == nil {
		t.Error("a dialog whose session is over got a new list")
	}
}

// An earlier release stored the rights as strings, beside the same session.
func TestAStoredCallerGetsItsRightsBack(t *testing.T) {
	r := start(t)
	c := r.restoreCaller(xcap.Caller{
		ID: aliceID, Roles: []string{"user", "mcptt", "dialect:mcop"},
		Session: `{"login":"alice","ids":{"mcptt_id":"` + aliceID + `"},"access":15,"dialect":"mcop"}`,
	})
	if ServiceID(c, "mcptt") != aliceID || !InScope(c, "mcptt") || InScope(c, "mcdata") || Dialect(c) != "mcop" || IsServer(c) {
		t.Errorf("restored as %+v", c)
	}
	damaged := r.restoreCaller(xcap.Caller{ID: aliceID, Trusted: true, Session: "{"})
	if damaged.Trusted || InScope(damaged, "") {
		t.Errorf("a damaged caller is restored as %+v", damaged)
	}
}

func TestOnlyServersAndAdministratorsHaveNoLimitOfSubscriptions(t *testing.T) {
	r := start(t, func(c *config.Config) { c.CMS.Subscriptions.MaxPerUser = 1 })
	for token, want := range map[string]int{r.idms.User("alice"): sip.StatusForbidden, r.idms.Admin(): 0, r.idms.Server("sip:as@mcx.example"): 0} {
		r.open(token)
		if _, err := r.trySubscribe(r.request(token, aliceList)); sipStatus(err) != want {
			t.Errorf("a second subscription: %v, want %d", err, want)
		}
	}
}

func TestACallerWithdrawnDuringAdmissionIsEnded(t *testing.T) {
	r := start(t)
	d := r.open(r.idms.User("alice"))
	sub := r.Notifier.Subscriptions("")[0]
	r.idms.Disable("sip:bob@mcx.example")
	for !r.Guard.Disabled("sip:bob@mcx.example") {
		time.Sleep(time.Millisecond)
	}
	// No pass over all dialogs can find this caller, who is not the stored one.
	sub.Caller.Session = `{"ids":{"mcptt_id":"sip:bob@mcx.example"},"asserted":true}`
	r.track(sub, true)
	r.ends(d)
}

func TestAServerNeedsItsScopes(t *testing.T) {
	if InScope(CMS.caller(&auth.Caller{Server: "sip:as@mcx.example"}), "") {
		t.Error("a server with no scope is in scope")
	}
}

func TestWhatAPostHookStoresIsCharged(t *testing.T) {
	r := start(t, func(c *config.Config) { c.CMS.XCAP.MaxUserBytes = 1000 })
	alice := r.client(r.idms.User("alice"))
	must.Get(alice.Post(t.Context(), aliceList+"a", listsType, list(strings.Repeat(" ", 600))))
	_, err := alice.Post(t.Context(), aliceList+"b", listsType, list(strings.Repeat(" ", 600)))
	if xcap.StatusOf(err) != http.StatusConflict {
		t.Errorf("a POST beyond the budget: %v", err)
	}
}

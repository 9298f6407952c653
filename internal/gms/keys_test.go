package gms

import (
	"bytes"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"net/http"
	"slices"
	"testing"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/mc/mcsip"
	"github.com/mcxcore/mcxcore/internal/store"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/internal/testutil/outside"
	"github.com/mcxcore/mcxcore/sakke/mikey"
	"github.com/mcxcore/mcxcore/xcap"
)

func fireBrigade(t *testing.T, options ...func(*config.Config)) *world {
	t.Helper()
	t.Parallel()
	w := newWorld(t, options...).withKMS()
	w.put("fire", members("alice", "bob"))
	return w
}

func TestMembersShareOneKeyAcrossARestart(t *testing.T) {
	w := fireBrigade(t)
	alice, bob := w.handset("alice", "fire").key(), w.handset("bob", "fire").key()
	if !same(alice, bob) || bytes.Equal(alice.Message, bob.Message) {
		t.Errorf("alice has %v and bob %v; want one key in two messages", alice.Key, bob.Key)
	}
	if p := alice.Parameters; p == nil || p.Revoked || !slices.Equal(p.Groups, []string{uri("fire")}) || !p.Expiry.After(w.Clock.Now()) {
		t.Errorf("key parameters %+v", p)
	}
	if id := w.summary("fire").Keys[0].ID; id != alice.Key.ID.String() {
		t.Errorf("the admin API names key %s, the member has %s", id, alice.Key.ID)
	}
	w.stop()
	w.start()
	if again := w.handset("alice", "fire").key(); !same(alice, again) {
		t.Error("the key changed with the restart")
	}
}

func TestKeyNotifyIsValidAndEchoesTheEntry(t *testing.T) {
	w := fireBrigade(t)
	w.handset("alice", "fire").key()
	for _, sel := range []string{
		mcdoc.GKTPEntry(uri("fire")),
		mcdoc.GKTPAUID + "/global/byGroupID/sip%3Afire%40mcx.example" + inList + "/mgktp:GKTPs",
		mcdoc.GKTPAUID + "/global/byGroup/" + uri("fire") + inList + "/k:GKTPs?xmlns(k=" + mcdoc.NSGKTP + ")",
	} {
		n := next(t, w.subscribe("alice", sel))
		if len(n.Diff.Nodes) != 1 || n.Diff.Nodes[0].Sel != sel || n.Diff.Root != w.Config.GMS.XCAPRoot() {
			t.Fatalf("for %s got %s", sel, n.Message.Body())
		}
		outside.ValidXML(t, "xsd/all.xsd", n.Message.Body())
	}
}

func TestKeysAreSealedAtRest(t *testing.T) {
	w := fireBrigade(t)
	secret := w.handset("alice", "fire").key().Secret
	forms := []string{string(secret[:]), hex.EncodeToString(secret[:]), base64.StdEncoding.EncodeToString(secret[:15])}
	err := w.gms.env.Store.View(t.Context(), func(r store.Reader) error {
		for key, value := range r.Scan("", "") {
			if slices.ContainsFunc(forms, func(form string) bool { return bytes.Contains(value, []byte(form)) }) {
				t.Errorf("%s holds the key", key)
			}
		}
		chain, _, err := groupKeys.Get(r, uri("fire"))
		if _, moved := w.gms.unseal(uri("other"), chain[0]); moved == nil {
			t.Error("a sealed key opens for another group")
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
}

func TestKeyArrivesWhenTheKMSComesUp(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.put("fire", members("alice"))
	h := w.handset("alice", "fire")
	if n := next(t, h.dialog); len(n.Diff.Nodes) != 0 || n.Terminated {
		t.Fatalf("without a KMS got %s", n.Message.Body())
	}
	w.get(w.user("alice"), path("fire"))
	w.withKMS()
	h.key()
}

func TestKeysAreServedWhileTheKMSIsDown(t *testing.T) {
	w := fireBrigade(t)
	w.handset("alice", "fire").key()
	w.stopKMS()
	w.stop()
	w.start()
	w.remove("fire", "alice")
	if n := next(t, w.handset("bob", "fire").dialog); len(n.Diff.Nodes) != 1 {
		t.Errorf("got %s", n.Message.Body())
	}
}

func TestLeavingRekeysAndJoiningDoesNot(t *testing.T) {
	w := fireBrigade(t)
	alice, bob := w.handset("alice", "fire"), w.handset("bob", "fire")
	first := alice.key()
	bob.key()
	w.add("fire", "carol")
	if !same(first, w.handset("carol", "fire").key()) {
		t.Error("joining changed the key")
	}
	w.remove("fire", "bob")
	if second := alice.key(); second.Key.ID == first.Key.ID || second.Secret == first.Secret {
		t.Error("the key that bob knows is still in use")
	}
	bob.endsWithoutKey()
}

func TestSwappingOneMemberForAnotherRekeys(t *testing.T) {
	w := fireBrigade(t)
	alice, bob := w.handset("alice", "fire"), w.handset("bob", "fire")
	last := alice.key()
	bob.key()
	second := path("fire") + inList + "/list/entry[2]"
	for _, swap := range []struct {
		what string
		do   func()
	}{
		{"the document", func() { w.put("fire", members("alice", "carol")) }},
		{"an entry", func() { must.Get(w.root().Put(t.Context(), second, "", []byte(entry("dave")), always)) }},
		{"an attribute", func() {
			must.Get(w.root().Put(t.Context(), second+"/@uri", xcap.AttributeType, []byte(`"`+uri("erin")+`"`), always))
		}},
	} {
		swap.do()
		if w.summary("fire").Keys[0].ID == last.Key.ID.String() {
			t.Fatalf("replacing %s kept the key", swap.what)
		}
		last = alice.key()
	}
	bob.endsWithoutKey()
}

// Receivers refuse a message with an old timestamp (RFC 3830 section 5.4).
func TestEachNotifyHasAFreshMessageWithTheSameEncapsulation(t *testing.T) {
	w := fireBrigade(t)
	first := w.handset("alice", "fire").key()
	w.Clock.Advance(666 * time.Second)
	second := w.handset("alice", "fire").key()
	if !same(first, second) || second.sent.Sub(first.sent) < 665*time.Second {
		t.Errorf("the messages are stamped %v and %v", first.sent, second.sent)
	}
	if made := w.gms.encapsulations.Len(); made != 1 {
		t.Errorf("%d encapsulations were made", made)
	}
}

func TestLeavingWithdrawsTheKeySentAhead(t *testing.T) {
	w := fireBrigade(t)
	alice := w.handset("alice", "fire")
	current := alice.key()
	must.Get(w.admin().Rekey(t.Context(), uri("fire"), admin.Rekey{DelaySeconds: 600}))
	both := alice.keys()
	if len(both) != 2 || !same(both[0], current) || both[1].Activation.Sub(w.Clock.Now()) < 9*time.Minute ||
		!both[1].Activation.Equal(both[1].Parameters.Activation) {
		t.Fatalf("got %+v", both)
	}
	w.remove("fire", "bob")
	if k := alice.key(); same(k, both[0]) || same(k, both[1]) {
		t.Error("a key that bob knows is still in use")
	}
}

func TestDisablingRekeysOnce(t *testing.T) {
	w := fireBrigade(t)
	w.put("police", members("dave"))
	alice, bob := w.handset("alice", "fire"), w.handset("bob", "fire")
	first := alice.key()
	bob.key()
	w.idms.Disable(uri("bob"))
	second := alice.key()
	if same(first, second) || w.summary("police").Keys[0].Reason != reasonFirst {
		t.Error("want a new key for bob's group and no other")
	}
	bob.endsWithoutKey()

	w.stop()
	w.start()
	if err := w.gms.shutOutDisabled(t.Context()); err != nil || w.summary("fire").Keys[0].ID != second.Key.ID.String() {
		t.Errorf("the restart rekeyed again (%v)", err)
	}
	w.idms.Enable(uri("bob"))
	eventually(t, "bob is let in again", func() bool { return status(w.user("bob").Get(t.Context(), path("fire"), always)) == http.StatusOK })
	if !same(second, w.handset("bob", "fire").key()) {
		t.Error("bob did not get the current key")
	}
}

func TestDisablingRekeysTheTemporaryGroupToo(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.put("fire", members("bob"))
	w.put("police", "")
	must.Get(w.regroup(w.root(), "groups", "storm", "fire", "police"))
	w.idms.Disable(uri("bob"))
	eventually(t, "bob's group is rekeyed", func() bool { return w.summary("fire").Keys[0].Reason == reasonDisabled })
	if reason := w.summary("storm").Keys[0].Reason; reason != reasonDisabled {
		t.Errorf("the temporary group's key is still that of %q", reason)
	}
}

// A handset has the private key of the ID under which its group lists it.
func TestAKeyIsEncryptedToTheIDThatIsListed(t *testing.T) {
	w := fireBrigade(t)
	claims := w.idms.UserClaims("victor")
	claims.IDs.MCData = uri("bob")
	w.handset("bob", "fire").key()
	d, _ := w.trySubscribe(mcsip.Body{Token: w.idms.Sign(claims), Entries: []string{mcdoc.GKTPEntry(uri("fire"))}}, "")
	message := must.Get(mcdoc.ReadGKTPs(next(t, d).Diff.Nodes[0].Content))[0].Message
	if to := must.Get(mikey.Parse(message)).Responder.URI; to != uri("bob") {
		t.Errorf("the key is encrypted to %s", to)
	}
}

func TestLaggingReplicaLeavesADisabledUserShutOut(t *testing.T) {
	w := fireBrigade(t)
	// Another replica has heard of a disabling that this one has yet to hear of.
	err := w.gms.env.Store.Update(t.Context(), func(tx store.Tx) error {
		tx.Put(disabledPrefix+uri("bob"), []byte("1000"))
		return nil
	})
	if err := errors.Join(err, w.gms.shutOutDisabled(t.Context())); err != nil {
		t.Fatal(err)
	}
	if got := status(w.user("bob").Get(t.Context(), path("fire"), always)); got != http.StatusForbidden {
		t.Errorf("bob got %d", got)
	}
}

func TestScheduleSendsTheNextKeyAhead(t *testing.T) {
	w := fireBrigade(t, func(c *config.Config) { c.GMS.RekeyEvery, c.GMS.RekeyAhead = 10*time.Minute, 2*time.Minute })
	alice := w.handset("alice", "fire")
	first := alice.key()
	w.Clock.Advance(9 * time.Minute)
	both := alice.keys()
	if len(both) != 2 || !same(both[0], first) || both[1].Activation.Sub(first.Activation) != 10*time.Minute {
		t.Fatalf("got %+v", both)
	}
	w.Clock.Advance(2 * time.Minute)
	if !same(alice.key(), both[1]) {
		t.Error("the key sent ahead did not take over")
	}
	w.Clock.Advance(time.Hour)
	if k := alice.key(); same(k, both[1]) || w.summary("fire").Keys[0].Reason != reasonSchedule {
		t.Error("an overdue key was not replaced")
	}
}

func TestMessagesAreRemadeInANewKeyPeriod(t *testing.T) {
	w := fireBrigade(t)
	alice := w.handset("alice", "fire")
	before := alice.key()
	const months = 3 * mikey.DefaultKeyPeriod * time.Second
	w.Clock.Advance(months)
	if after := alice.key(); !same(before, after) || after.sent.Sub(before.sent) < months-time.Second {
		t.Errorf("want the same key in a message of the new period; got %v at %v", after.Key.ID, after.sent)
	}
}

func TestMessagesAreRemadeUnderANewMasterKey(t *testing.T) {
	w := fireBrigade(t)
	alice := w.handset("alice", "fire")
	before := alice.key()
	must.Get(w.admin().RotateMasterKey(t.Context(), admin.Rotation{}))
	if err := w.admin().RefreshKeyring(t.Context(), admin.GMS); err != nil {
		t.Fatal(err)
	}
	must.Get(alice.kms.Init(t.Context()))
	if !same(before, alice.key()) {
		t.Error("want the same group key under the new master key")
	}
}

func TestProtectionDecidesWhetherThereIsAKey(t *testing.T) {
	w := fireBrigade(t, func(c *config.Config) { c.GMS.HideIdentities = true })
	alice := w.handset("alice", "fire")
	first := alice.key()
	if bytes.Contains(first.Message, []byte(uri("alice"))) {
		t.Error("the recipient is not hidden")
	}
	w.put("fire", members("alice", "bob")+inClear)
	if keys := alice.keys(); len(keys) != 0 {
		t.Errorf("an unencrypted group has %d keys", len(keys))
	}
	if _, err := w.admin().Rekey(t.Context(), uri("fire"), admin.Rekey{}); err == nil {
		t.Error("an unencrypted group was rekeyed")
	}
	w.put("fire", members("alice", "bob"))
	if same(first, alice.key()) {
		t.Error("the old key came back")
	}
}

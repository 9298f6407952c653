package gms

import (
	"errors"
	"testing"

	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/store"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/sakke/mikey"
)

func TestASlowReplicaCannotPutBackAPartnersPreviousKey(t *testing.T) {
	_, w := newFakePartner(t)
	storm := theirs("storm")
	w.joinPartners("fire", storm)

	var keys []keyChain
	for range 5 {
		keys = append(keys, keyChain{w.gms.seal(storm, mikey.GenerateKey(mikey.GMK), reasonPartner, w.Clock.Now())})
	}
	subscribe := func() *keyFollower { return must.Get(w.gms.newKeyFollower(t.Context(), &route{group: storm})) }
	stored := func() (chain keyChain) {
		must.Succeed(t, w.gms.env.Store.View(t.Context(), func(r store.Reader) (err error) {
			chain, _, err = groupKeys.Get(r, storm)
			return err
		}))
		return chain
	}
	notify := func(replica *keyFollower, sent, want int, wantErr error) {
		t.Helper()
		if err := replica.adopt(t.Context(), keys[sent]); !errors.Is(err, wantErr) || stored()[0].ID != keys[want][0].ID {
			t.Fatalf("after key %d: got %v and %s, want %v and key %d", sent, err, stored()[0].ID, wantErr, want)
		}
	}
	fast, slow := subscribe(), subscribe()
	notify(fast, 0, 0, nil)
	notify(slow, 0, 0, nil)
	notify(slow, 1, 1, nil)
	notify(fast, 1, 1, nil)
	notify(fast, 3, 3, nil) // its NOTIFYs skipped key 2
	notify(slow, 2, 3, errOvertaken)
	// The replica that is overtaken may also hold the newer key. Subscribing again settles it.
	notify(slow, 4, 3, errOvertaken)
	slow = subscribe()
	notify(slow, 4, 4, nil)

	must.Get(w.root().Delete(t.Context(), mcdoc.RegroupedPath(uri("fire"), storm), always))
	if err := subscribe().adopt(t.Context(), keys[0]); err != nil || stored() != nil {
		t.Errorf("after the tear-down: %v, %v", err, stored())
	}
}

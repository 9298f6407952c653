package gms

import (
	"fmt"
	"runtime"
	"sync"
	"testing"
	"time"

	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/sakke"
	"github.com/mcxcore/mcxcore/sakke/eccsi"
	"github.com/mcxcore/mcxcore/sakke/mikey"
)

// Build refuses an encapsulation of another key or recipient.
func TestBatchedEncapsulationsReachTheirOwnCallers(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1)) // so that the callers meet
	enc, auth, now := sakke.GenerateMasterKey(), eccsi.GenerateMasterKey(), time.Now()
	d := &mikey.Domain{KMSURI: "kms.mcx.example", KeyPeriod: mikey.DefaultKeyPeriod, PubEncKey: enc.PublicKey(), PubAuthKey: auth.PublicKey()}
	signer := must.Get(mikey.IssueKeySet(d, enc, auth, "sip:gms@mcx.example", d.PeriodAt(now)))
	keys := []mikey.Key{mikey.GenerateKey(mikey.GMK), mikey.GenerateKey(mikey.GMK)}

	var b batcher
	var callers sync.WaitGroup
	for i := range 5 * maxBatch {
		callers.Go(func() {
			gmk, to := keys[i%2], mikey.Party{URI: fmt.Sprintf("sip:%d@mcx.example", i), Domain: d}
			if i == 7 {
				to.URI = "" // fails, and must not take its batch with it
			}
			made, err := b.encapsulate(gmk, to, signer.Period)
			if err == nil {
				_, err = mikey.Build(gmk, signer, to, mikey.BuildOptions{Time: now, Encapsulation: made})
			}
			if (err != nil) != (to.URI == "") {
				t.Errorf("recipient %q: %v", to.URI, err)
			}
		})
	}
	callers.Wait()
	if len(b.open) != 0 {
		t.Errorf("%d batches still hold a key", len(b.open))
	}
}

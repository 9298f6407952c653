package keyring

import (
	"bytes"
	"context"
	"errors"
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/kms"
	"github.com/mcxcore/mcxcore/internal/service"
	"github.com/mcxcore/mcxcore/internal/service/auth/authtest"
	"github.com/mcxcore/mcxcore/internal/testutil/servicetest"
	"github.com/mcxcore/mcxcore/sakke"
	"github.com/mcxcore/mcxcore/sakke/eccsi"
	"github.com/mcxcore/mcxcore/sakke/kmsapi"
	"github.com/mcxcore/mcxcore/sakke/mikey"
)

const month = 30 * 24 * time.Hour

// A fixture is the GMS's ring, with a KMS that the test starts and stops.
type fixture struct {
	*servicetest.Core
	*Ring
	t       *testing.T
	idms    *authtest.IdMS
	signer  string
	changed chan struct{}
	stop    func()
}

func newFixture(t *testing.T) *fixture {
	f := &fixture{Core: servicetest.New(t), t: t}
	env := f.Env("gms")
	f.idms, f.signer = authtest.New(t, env), f.Config.GMS.SignerURI()
	f.run(env)
	return f
}

func (f *fixture) run(env *service.Env) {
	ring, err := New(f.t.Context(), env, f.signer, f.Config.GMS.PSI)
	f.check(err)
	changed := make(chan struct{}, 1)
	ring.OnChange(func() {
		select {
		case changed <- struct{}{}:
		default:
		}
	})
	ctx, cancel := context.WithCancel(f.t.Context())
	var running sync.WaitGroup
	running.Go(func() { _ = ring.Run(ctx) })
	f.Ring, f.changed, f.stop = ring, changed, func() { cancel(); running.Wait() }
	f.t.Cleanup(f.stop)
}

func (f *fixture) startKMS() (stop func()) {
	_, stop = servicetest.Start(f.Core, "kms", kms.New)
	return stop
}

func (f *fixture) check(err error) {
	f.t.Helper()
	if err != nil {
		f.t.Fatal(err)
	}
}

// await returns the signer's keys for a time, once OnChange has told of them.
func (f *fixture) await(at time.Time) *mikey.KeySet {
	f.t.Helper()
	for {
		select {
		case <-f.changed:
		case <-time.After(time.Minute):
			f.t.Fatalf("no change was announced: %v", f.Ready())
		}
		if keys, err := f.Keys(f.signer, at); err == nil {
			f.check(keys.Validate())
			return keys
		}
	}
}

func TestKeysArriveWhenTheKMSStartsAndOutlastIt(t *testing.T) {
	f := newFixture(t)
	if _, err := f.Fetch(t.Context(), f.signer, time.Now()); !errors.Is(err, ErrUnavailable) || !strings.Contains(err.Error(), "refused") {
		t.Fatalf("with no KMS: %v", err)
	}
	stopKMS := f.startKMS()
	next := f.await(time.Now().Add(month))
	f.check(f.refresh(t.Context()))
	if again, _ := f.Keys(f.signer, time.Now().Add(month)); again != next {
		t.Error("a refresh replaced keys that had not changed")
	}

	stopKMS()
	f.stop()
	f.run(f.env)
	f.check(f.Ready())
	f.await(time.Now())
	f.Clock.Advance(month)
	if keys := f.await(f.Clock.Now()); !bytes.Equal(keys.Signer.SSK(), next.Signer.SSK()) {
		t.Error("after a restart and a rollover without the KMS, the keys are not those fetched ahead")
	}
	stored, err := os.ReadFile(service.File(f.Config, "gms", service.StoreFile))
	f.check(err)
	if bytes.Contains(stored, []byte(`"rsk"`)) || bytes.Contains(stored, next.Signer.SSK()) {
		t.Error("the store holds keys in clear")
	}
}

func TestAJumpOfTheClockFetchesKeys(t *testing.T) {
	f := newFixture(t)
	f.startKMS()
	before := f.await(time.Now())
	f.Clock.Advance(6 * month)
	keys, err := f.Fetch(t.Context(), f.signer, f.Clock.Now())
	if err != nil || keys.Period != before.Period+6 || keys.Domain != before.Domain {
		t.Fatalf("%+v, %v", keys, err)
	}
	if _, err := f.Fetch(t.Context(), f.signer, time.Now()); err == nil || errors.Is(err, ErrUnavailable) {
		t.Errorf("keys of six periods ago: %v", err)
	}
	if _, err := f.Keys("sip:other@mcx.example", f.Clock.Now()); err == nil {
		t.Error("the ring has keys of another identity")
	}
}

func TestAKMSThatGivesOnlyCurrentKeysIsEnough(t *testing.T) {
	f := newFixture(t)
	f.Config.KMS.PastPeriods, f.Config.KMS.FuturePeriods = 0, 0
	f.startKMS()
	f.check(f.refresh(t.Context()))
	f.check(f.Ready())
}

func TestRotationAndImportsAreFollowed(t *testing.T) {
	f := newFixture(t)
	f.startKMS()
	old := f.await(time.Now())
	operator := f.Admin(f.idms.Admin())
	theirs := &mikey.Domain{
		KMSURI: "kms.partner.example", KeyPeriod: 3600, UIDForm: mikey.UIDHex,
		PubEncKey: sakke.GenerateMasterKey().PublicKey(), PubAuthKey: eccsi.GenerateMasterKey().PublicKey(),
	}
	cert := kmsapi.NewCertificate(theirs)
	cert.Domains = []string{"partner.example", "mcx.example"}
	publish := func() {
		_, err := operator.ImportCertificates(t.Context(), admin.CertificateImport{XML: string(cert.Marshal())})
		f.check(err)
		f.check(f.refresh(t.Context()))
	}
	_, err := operator.RotateMasterKey(t.Context(), admin.Rotation{})
	f.check(err)
	publish()

	keys, err := f.Keys(f.signer, time.Now())
	if err != nil || keys.Domain.PubEncKey.Equal(old.Domain.PubEncKey) || keys.Validate() != nil {
		t.Fatalf("after a rotation: %v", err)
	}
	if d, err := f.DomainOf("sip:eve@partner.example"); err != nil || !d.PubEncKey.Equal(theirs.PubEncKey) || d.UIDForm != mikey.UIDHex {
		t.Errorf("the partner's user is in %+v, %v", d, err)
	}
	for _, user := range []string{"sip:alice@mcx.example", "sip:guest@elsewhere.example"} {
		if d, _ := f.DomainOf(user); d != keys.Domain {
			t.Errorf("%s is in %+v, want the own domain", user, d)
		}
	}
	cert.Revoked = true
	publish()
	if _, err := f.Domain(theirs.KMSURI); !errors.Is(err, kmsapi.ErrRevoked) {
		t.Errorf("a revoked partner: %v", err)
	}
}

func TestKeysOfAReplacedMasterKeyAreNotUsed(t *testing.T) {
	f := newFixture(t)
	f.startKMS()
	f.await(time.Now())
	// A transport key that the ring does not hold keeps it from getting new keys.
	operator, barrier := f.Admin(f.idms.Admin()), admin.TransportKeys{Transport: admin.SharedKey{Key: strings.Repeat("ab", 32)}}
	_, err := operator.PutTransportKeys(t.Context(), f.Config.GMS.PSI, barrier, false)
	f.check(err)
	_, err = operator.RotateMasterKey(t.Context(), admin.Rotation{})
	f.check(err)
	if f.refresh(t.Context()) == nil || !errors.Is(f.Ready(), ErrUnavailable) {
		t.Errorf("the ring is left with: %v", f.Ready())
	}
}

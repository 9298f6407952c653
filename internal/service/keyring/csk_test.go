package keyring

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/sakke"
	"github.com/mcxcore/mcxcore/sakke/eccsi"
	"github.com/mcxcore/mcxcore/sakke/kmsapi"
	"github.com/mcxcore/mcxcore/sakke/mikey"
)

// open sends a fresh CSK from the owner of keys to a recipient that is accepted.
func (f *fixture) open(keys *mikey.KeySet, to string, at time.Time) error {
	recipient := mikey.Party{URI: to, Domain: must.Get(f.ownDomain())}
	message := must.Get(mikey.Build(mikey.GenerateKey(mikey.CSK), keys, recipient, mikey.BuildOptions{Time: at}))
	_, err := f.OpenCSK(f.t.Context(), slices.Values([]string{to}), message)
	return err
}

func TestSharedKeysFollowARotationAndOnlyNearPeriods(t *testing.T) {
	f := newFixture(t)
	f.startKMS()
	now := time.Now()
	f.check(f.open(f.await(now), f.Config.Domain, now))

	must.Get(f.Admin(f.idms.Admin()).RotateMasterKey(t.Context(), admin.Rotation{}))
	f.check(f.refresh(t.Context()))
	f.check(f.open(must.Get(f.Keys(f.signer, now)), f.Config.Domain, now))

	_, err := f.fetchShared(t.Context(), f.Config.Domain, now.Add(-2*month))
	if err == nil || !strings.Contains(err.Error(), "too far from the current period") {
		t.Errorf("keys of two periods ago: %v", err)
	}
}

func TestTheKMSWithholdsWhatIsNotShared(t *testing.T) {
	f := newFixture(t)
	f.idms.ListServer(f.Config.CMS.PSI)
	f.startKMS()
	now := time.Now()
	keys := f.await(now)
	for _, id := range []string{f.Config.CMS.PSI, "sip:alice@mcx.example"} {
		if err := f.open(keys, id, now); err == nil || !strings.Contains(err.Error(), "does not give this server") {
			t.Errorf("the GMS opens a CSK for %s: %v", id, err)
		}
	}
}

func TestAPartnersKMSCannotSpeakForOurUser(t *testing.T) {
	f := newFixture(t)
	f.startKMS()
	now := time.Now()
	f.await(now)
	enc, auth := sakke.GenerateMasterKey(), eccsi.GenerateMasterKey()
	partner := &mikey.Domain{KMSURI: "kms.partner.example", KeyPeriod: mikey.DefaultKeyPeriod, PubEncKey: enc.PublicKey(), PubAuthKey: auth.PublicKey()}
	cert := kmsapi.NewCertificate(partner)
	cert.Domains = []string{"partner.example"}
	must.Get(f.Admin(f.idms.Admin()).ImportCertificates(t.Context(), admin.CertificateImport{XML: string(cert.Marshal())}))
	f.check(f.refresh(t.Context()))
	for user, accepted := range map[string]bool{"sip:dave@partner.example": true, "sip:alice@mcx.example": false} {
		keys := must.Get(mikey.IssueKeySet(partner, enc, auth, user, partner.PeriodAt(now)))
		if err := f.open(keys, f.Config.GMS.PSI, now); (err == nil) != accepted {
			t.Errorf("a CSK from %s under the partner's keys: %v", user, err)
		}
	}
}

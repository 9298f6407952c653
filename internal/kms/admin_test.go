package kms

import (
	"bytes"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"net/http"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/service"
	"github.com/mcxcore/mcxcore/internal/store"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/internal/testutil/outside"
	"github.com/mcxcore/mcxcore/sakke/kmsapi"
	"github.com/mcxcore/mcxcore/sakke/mikey"
)

// The master secrets of RFC 6508 and RFC 6507, appendix A.
var rfcSecrets = admin.Rotation{SAKKESecret: "AFF429D3 5F84B110 D094803B 3595A6E2 998BC99F", ECCSISecret: "0x12345"}

func TestRestartKeepsTheKeysAndTheStoreHidesThem(t *testing.T) {
	f := start(t)
	first := must.Get(f.admin.KeyDomain(t.Context()))
	f.restart()
	if again := must.Get(f.admin.KeyDomain(t.Context())); again.Certificate.XML != first.Certificate.XML {
		t.Error("a restart changed the certificate")
	}

	must.Get(f.admin.RotateMasterKey(t.Context(), rfcSecrets))
	f.provision(admin.TransportKeys{})
	keys := must.Get(f.securedClient(kmsapi.Security{Transport: trk}).KeySet(t.Context(), alice, time.Time{}))
	f.stop()
	stored := must.Get(os.ReadFile(service.File(f.Config, "kms", service.StoreFile)))
	z := must.Get(decodeSecret("", rfcSecrets.SAKKESecret))
	for name, secret := range map[string][]byte{"z": z, "TrK": trk.Secret, "SSK": keys.Signer.SSK()} {
		forms := []string{string(secret), hex.EncodeToString(secret), fmt.Sprintf("%X", secret)}
		for shift := range 3 {
			forms = append(forms, base64.StdEncoding.EncodeToString(secret[shift:][:15]))
		}
		if slices.ContainsFunc(forms, func(form string) bool { return bytes.Contains(stored, []byte(form)) }) {
			t.Errorf("the store holds the %s in clear", name)
		}
	}
}

func TestImportedSecretsReproduceAnotherKMS(t *testing.T) {
	theirs := must.Get(kmsapi.ParseResponse(outside.ReadData(t, "kms-data/kms-responses/hextext-keyprov.xml"), nil)).KeySets[0]
	f := start(t, func(k *config.KMS) { k.URI, k.UIDForm = theirs.KMSURI, "hex" })
	must.Get(f.admin.RotateMasterKey(t.Context(), rfcSecrets))

	// Its period is long past, and before the years that an NTP time can name.
	var root *master
	if err := f.kms.env.Store.View(t.Context(), func(r store.Reader) (err error) { root, err = f.kms.master(r); return err }); err != nil {
		t.Fatal(err)
	}
	ours := must.Get(mikey.IssueKeySet(root.domain, root.enc, root.auth, theirs.UserURI, theirs.Period))
	if !bytes.Equal(ours.Receiver.Bytes(), theirs.RSK) {
		t.Error("the RSK differs from the other KMS's")
	}
	if _, err := theirs.Open(must.Get(must.Get(f.client(f.token("")).Init(t.Context())).Domain())); err != nil {
		t.Errorf("the other KMS's keys under our certificate: %v", err)
	}
}

func TestRotation(t *testing.T) {
	f := start(t)
	client := f.client(f.token(""))
	before, cache := must.Get(client.KeySet(t.Context(), "", time.Time{})), must.Get(client.Certificates(t.Context(), 0))
	rotated := must.Get(f.admin.RotateMasterKey(t.Context(), rfcSecrets))
	if again := must.Get(f.admin.RotateMasterKey(t.Context(), rfcSecrets)); again.Certificate.CertURI != "cert2.kms.mcx.example" {
		t.Errorf("importing the secrets in use gave %s", again.Certificate.CertURI)
	}
	if !strings.Contains(rotated.Certificate.XML, "<PubEncKey>045958EF1B") || !strings.Contains(rotated.Certificate.XML, "<PubAuthKey>0450D4670B") {
		t.Errorf("the public keys are not those of the RFCs: %s", rotated.Certificate.XML)
	}
	if after := must.Get(client.KeySet(t.Context(), "", time.Time{})); after.Domain.PubEncKey.Equal(before.Domain.PubEncKey) {
		t.Error("keys are still issued under the old master key")
	}
	revoked := must.Get(client.Certificates(t.Context(), cache.Number)).Certificates
	if len(revoked) != 1 || !revoked[0].Revoked || !bytes.Equal(revoked[0].PubEncKey, before.Domain.PubEncKey.Bytes()) {
		t.Errorf("the cache holds %+v, want the old certificate, revoked", revoked)
	}
	for path, want := range map[string]bool{"": false, "/" + ntp(time.Now().Add(-time.Hour)): true, "/" + ntp(time.Now().Add(time.Hour)): false} {
		if got := f.post(f.token(""), "/cert/kms.mcx.example"+path, nil).ok(t, nil).CertCache.Certificates[0]; got.Revoked != want {
			t.Errorf("cert%s gave %s, revoked %t", path, got.CertURI, got.Revoked)
		}
	}
	for _, bad := range []admin.Rotation{{SAKKESecret: "12"}, {SAKKESecret: "xyz", ECCSISecret: "12"}, {SAKKESecret: "00", ECCSISecret: "12"}} {
		_, err := f.admin.RotateMasterKey(t.Context(), bad)
		wantStatus(t, err, http.StatusBadRequest)
	}
	f.validate(t)
}

func TestOtherDomains(t *testing.T) {
	f, partner := start(t), start(t, func(k *config.KMS) { k.URI = "https://kms.partner.example/" })
	token, theirURI := f.token(""), partner.Config.KMS.URI
	client, theirs := f.client(token), string(partner.post(partner.token(""), "/init", nil).body)
	in := admin.CertificateImport{XML: theirs, Domains: []string{"partner.example"}, UIDForm: "hex"}
	must.Get(f.admin.ImportCertificates(t.Context(), in))

	cache := f.post(token, "/certcache", nil).ok(t, nil).CertCache
	must.Get(f.admin.ImportCertificates(t.Context(), in))
	if current := f.post(token, fmt.Sprint("/certcache/", cache.Number), nil).ok(t, nil).CertCache; len(cache.Certificates) != 1 || len(current.Certificates) != 0 {
		t.Errorf("the cache has %d certificates, and %d for a client that holds it", len(cache.Certificates), len(current.Certificates))
	}
	if cert := must.Get(client.Certificate(t.Context(), theirURI)); !cert.External || cert.UIDForm != mikey.UIDHex {
		t.Errorf("the imported certificate is %+v", cert)
	}
	for uri, want := range map[string]string{"sip:eve@Partner.example;user=phone": theirURI, bob: f.Config.KMS.URI} {
		if got := must.Get(client.Lookup(t.Context(), uri)); got != want {
			t.Errorf("lookup of %s gave %s", uri, got)
		}
	}
	f.post(token, "/lookup/"+bob, nil).ok(t, nil)
	f.post(token, "/lookup/sip:eve@unknown.example", nil).refused(t, http.StatusNotFound, "unknown.example")
	f.post(token, "/certcache/latest", nil).refused(t, http.StatusBadRequest, "CacheNum")

	own := must.Get(f.admin.KeyDomain(t.Context())).Certificate.XML
	for _, bad := range []string{"", "<a/>", own, strings.Replace(theirs, "<PubEncKey>04", "<PubEncKey>05", 1)} {
		_, err := f.admin.ImportCertificates(t.Context(), admin.CertificateImport{XML: bad})
		wantStatus(t, err, http.StatusBadRequest)
	}
	if err := f.admin.DeleteCertificate(t.Context(), theirURI); err != nil {
		t.Fatal(err)
	}
	wantStatus(t, f.admin.DeleteCertificate(t.Context(), theirURI), http.StatusNotFound)
	f.post(token, "/cert/"+theirURI, nil).refused(t, http.StatusNotFound, theirURI)
	f.validate(t)
}

func TestTransportKeysAreProvisionedIdempotently(t *testing.T) {
	f, ctx := start(t), t.Context()
	keys := admin.TransportKeys{Transport: shared(trk)}
	got := []bool{
		must.Get(f.admin.PutTransportKeys(ctx, alice, keys, true)),
		must.Get(f.admin.PutTransportKeys(ctx, alice, keys, false)),
		f.provision(admin.TransportKeys{Policy: admin.PolicySigned}),
		f.provision(admin.TransportKeys{Policy: admin.PolicyOptional}),
		len(must.Get(f.admin.TransportKeys(ctx))) == 1,
		must.Get(f.admin.DeleteTransportKeys(ctx, alice)),
		must.Get(f.admin.DeleteTransportKeys(ctx, alice)),
	}
	if want := []bool{true, true, false, true, true, true, false}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
	for _, bad := range []admin.TransportKeys{{}, {Transport: admin.SharedKey{Key: strings.Repeat("g", 64)}}, {Transport: shared(trk), Policy: "never"}} {
		_, err := f.admin.PutTransportKeys(ctx, alice, bad, false)
		wantStatus(t, err, http.StatusBadRequest)
	}
	_, err := f.admin.RenewTransportKeys(ctx, alice)
	wantStatus(t, err, http.StatusNotFound)
}

func TestAudit(t *testing.T) {
	f := start(t)
	audit := func(q admin.AuditQuery) admin.AuditPage { return must.Get(f.admin.KeyAudit(t.Context(), q)) }
	var period uint64
	for _, login := range []string{"alice", "bob", "alice"} {
		period = f.post(f.idms.User(login), "/keyprov", nil).ok(t, nil).KeySets[0].Period
	}
	f.post(f.token(""), "/keyprov/"+bob, nil).refused(t, http.StatusForbidden, "")
	upload := f.request("/redirect")
	upload.Redirects = []kmsapi.Redirect{{Time: time.Now(), ReceiverURI: "sip:eve@partner.example", ReceiverKMSList: []string{"kms.partner.example"}}}
	f.post(f.token(""), "/redirect", must.Get(upload.Marshal(nil))).ok(t, nil)
	f.post(f.token(""), "/redirect", nil).refused(t, http.StatusBadRequest, "KrrList")

	first := audit(admin.AuditQuery{URI: alice, Limit: 2})
	rest := audit(admin.AuditQuery{URI: alice, Limit: 2, After: first.Next})
	if len(first.Records) != 2 || len(rest.Records) != 1 || rest.Next != "" || !strings.Contains(first.Records[0].Detail, "kms.partner.example") {
		t.Fatalf("pages %+v and %+v", first, rest)
	}
	if r := rest.Records[0]; r.Event != admin.AuditKeyProv || *r.Period != period || r.Caller == "" || r.Source == "" || r.Wrapped {
		t.Errorf("record %+v", r)
	}

	f.Clock.Advance(f.Config.KMS.AuditRetention + time.Hour)
	f.admin = f.Admin(f.idms.Admin())
	f.post(f.token(""), "/keyprov", nil).ok(t, nil)
	if err := f.kms.sweep(t.Context()); err != nil {
		t.Fatal(err)
	}
	if left := audit(admin.AuditQuery{}).Records; len(left) != 1 {
		t.Errorf("after the retention, %d records are left, want the new one", len(left))
	}
	f.validate(t)
}

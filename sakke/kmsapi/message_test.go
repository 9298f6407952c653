package kmsapi

import (
	"reflect"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/internal/testutil/outside"
	"github.com/mcxcore/mcxcore/sakke"
	"github.com/mcxcore/mcxcore/sakke/eccsi"
	"github.com/mcxcore/mcxcore/sakke/mikey"
)

const (
	schema = "kms-data/xsd/all.xsd"
	alice  = "sip:alice@example.org"
)

var (
	noon     = time.Date(2026, 1, 31, 12, 0, 0, 0, time.UTC)
	trk      = SharedKey{ID: 1, Secret: []byte("a transport key of thirty-two B.")}
	ink      = SharedKey{ID: 2, Secret: []byte("an integrity key, of as many too")}
	security = &Security{Transport: trk}
)

// An issuer holds the master keys of a test domain.
type issuer struct {
	*mikey.Domain
	enc  *sakke.MasterKey
	auth *eccsi.MasterKey
}

var testIssuer = sync.OnceValue(func() issuer {
	enc, auth := sakke.GenerateMasterKey(), eccsi.GenerateMasterKey()
	return issuer{&mikey.Domain{
		KMSURI: "kms.example.org", KeyPeriod: mikey.DefaultKeyPeriod, PubEncKey: enc.PublicKey(), PubAuthKey: auth.PublicKey(),
	}, enc, auth}
})

func (i issuer) issue(uri string, at time.Time) KeySet {
	set := *NewKeySet(must.Get(mikey.IssueKeySet(i.Domain, i.enc, i.auth, uri, i.PeriodAt(at))))
	set.ValidFrom, set.ValidTo = set.ValidFrom.UTC(), set.ValidTo.UTC()
	return set
}

func sampleResponses() map[string]Response {
	cert := *NewCertificate(testIssuer().Domain)
	cert.UserIDFormat, cert.ParameterSet = "2", 1
	full := cert
	full.External, full.SecurityGateway, full.Revoked, full.UIDForm = true, true, true, mikey.UIDHex
	full.CertURI, full.Issuer, full.Domains = "cert1.example.org", "A & B <Ltd>", []string{"a.example", "b.example"}
	full.ValidFrom, full.ValidTo = noon, noon.AddDate(1, 0, 0)
	return map[string]Response{
		"init":      {Init: &cert, KMSID: "one"},
		"keyprov":   {KeySets: []KeySet{testIssuer().issue(alice, noon)}},
		"certcache": {CertCache: &CertCache{Number: 7, Certificates: []Certificate{full, cert}}},
		"lookup":    {Lookup: &Lookup{UserURI: alice, KMSURI: "kms.example.org"}},
		"error":     {Error: &Error{Code: 403, Message: "no\r\n<way>"}},
		"plain":     {},
	}
}

func TestResponsesRoundTripAndFitTheSchema(t *testing.T) {
	for name, want := range sampleResponses() {
		for _, sec := range []*Security{nil, security, {Transport: trk, Integrity: &ink, Direct: true, RFC5649: true}} {
			want.UserURI, want.KMSURI, want.Time, want.URL, want.Envelope = alice, "kms.example.org", noon, "https://kms/?a&b", sec != nil
			if sec != nil && (want.Init != nil || want.KeySets != nil) {
				want.NewTransportKey, want.NewIntegrityKey = &ink, &trk
			}
			data := must.Get(want.Marshal(sec))
			if got, err := ParseResponse(data, sec); err != nil || !reflect.DeepEqual(*got, want) {
				t.Errorf("%s: %v\n got %+v\nwant %+v", name, err, got, want)
			}
			t.Run(name, func(t *testing.T) { outside.ValidXML(t, schema, data) })
		}
	}
}

func sampleRequest() Request {
	return Request{
		ID: "a", UserURI: alice, KMSURI: "kms.example.org", Time: noon, ClientID: "c", DeviceID: "d", URL: "https://kms/redirect",
		Redirects:   []Redirect{{Time: noon, CreatorURI: "sip:b@b", ReceiverURI: "sip:b@b", ReceiverKMSList: []string{"kms.b"}}},
		ClientError: &Error{Code: 1, Message: "lost"},
	}
}

func TestRequestsRoundTripAndFitTheSchema(t *testing.T) {
	for _, sec := range []*Security{nil, security} {
		want := sampleRequest()
		data := must.Get(want.Marshal(sec))
		got := must.Get(ParseRequest(data))
		if _, err := got.Verify(security); (err == nil) != (sec != nil) || got.Signed() != (sec != nil) {
			t.Errorf("signed: %t, yet Verify gives %v", sec != nil, err)
		}
		want.frame, want.Envelope = got.frame, sec != nil
		if !reflect.DeepEqual(*got, want) {
			t.Errorf("\n got %+v\nwant %+v", *got, want)
		}
		t.Run("xmllint", func(t *testing.T) { outside.ValidXML(t, schema, data) })
	}
}

func TestMalformedResponsesNameTheElement(t *testing.T) {
	keyprov := sampleResponses()["keyprov"]
	good := string(must.Get(keyprov.Marshal(nil)))
	for _, c := range []struct{ old, new, want string }{
		{"KmsResponse", "html", "the root is <html>"},
		{"<KeyPeriodNo>", "<KeyPeriodNo>-", "<KeyPeriodNo> is not a whole number"},
		{"<ValidFrom>", "<ValidFrom>x", "<ValidFrom> is not a time"},
		{"UserPubTokenPVT", "PVT", "has no <UserPubTokenPVT>"},
		{"</UserSigningKeySSK>", "g</UserSigningKeySSK>", "<UserSigningKeySSK> is not hexadecimal"},
		{"</UserID>", "</UserID><UserID/>", "more than one <UserID>"},
	} {
		_, err := ParseResponse([]byte(strings.ReplaceAll(good, c.old, c.new)), nil)
		if err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got %v, want %q", err, c.want)
		}
	}
}

func TestServes(t *testing.T) {
	cert := Certificate{Domains: []string{"example.org", "[2001:db8::1]"}}
	for uri, want := range map[string]bool{
		alice: true, "alice@EXAMPLE.org": true, "sip:example.org:5060": true, "https://example.org:8443/a@b": true,
		"sip:a@[2001:db8::1]:5060": true, "sip:example.org@other.org": false, "sip:a@sub.example.org": false, "": false,
	} {
		if cert.Serves(uri) != want {
			t.Errorf("Serves(%q) is %t", uri, !want)
		}
	}
}

func FuzzParseRequest(f *testing.F) {
	request := sampleRequest()
	f.Add(must.Get(request.Marshal(nil)))
	f.Add(must.Get(request.Marshal(security)))
	f.Fuzz(func(t *testing.T, data []byte) {
		got, err := ParseRequest(data)
		if err != nil {
			return
		}
		if _, err := got.Verify(security); err == nil && (got.URL != request.URL || !got.Time.Equal(noon)) {
			t.Errorf("a request that was never signed verifies: %+v", got)
		}
	})
}

func FuzzParseResponse(f *testing.F) {
	for _, resp := range sampleResponses() {
		f.Add(must.Get(resp.Marshal(nil)))
		f.Add(must.Get(resp.Marshal(security)))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		_, _ = ParseResponse(data, security) // must not panic
		certs, _ := ParseCertificates(data)
		for _, cert := range certs {
			once := cert.Marshal()
			if again, err := ParseCertificates(once); err != nil || string(again[0].Marshal()) != string(once) {
				t.Errorf("a certificate does not survive being stored: %v\n%s", err, once)
			}
		}
	})
}

func TestTimesAsClientsWriteThem(t *testing.T) {
	for text, deviations := range map[string]int{"13:00:00+01:00": 0, "12:00:00": 1, "13:00:00.000+0100": 1} {
		r, err := ParseRequest([]byte(`<KmsRequest xmlns="` + namespace + `"><Time>2026-01-31T` + text + `</Time></KmsRequest>`))
		if err != nil || !r.Time.Equal(time.Date(2026, 1, 31, 12, 0, 0, 0, time.UTC)) || len(r.Deviations) != deviations {
			t.Errorf("%s gave %+v, %v", text, r, err)
		}
	}
}

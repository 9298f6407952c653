package kms

import (
	"bytes"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/config/dialect"
	"github.com/mcxcore/mcxcore/internal/service/exchange"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/internal/testutil/outside"
	"github.com/mcxcore/mcxcore/internal/testutil/servicetest"
	"github.com/mcxcore/mcxcore/oidc"
	"github.com/mcxcore/mcxcore/sakke/kmsapi"
)

var (
	trk = kmsapi.SharedKey{ID: 1, Secret: []byte("a transport key of thirty-two B.")}
	ink = kmsapi.SharedKey{ID: 2, Secret: []byte("an integrity key, of as many too")}
)

func shared(k kmsapi.SharedKey) admin.SharedKey {
	return admin.SharedKey{ID: k.ID, Key: hex.EncodeToString(k.Secret)}
}

// provision gives alice the TrK, with the other settings of k.
func (f *fixture) provision(k admin.TransportKeys) (changed bool) {
	k.Transport = shared(trk)
	return must.Get(f.admin.PutTransportKeys(f.t.Context(), alice, k, false))
}

func (f *fixture) request(path string) *kmsapi.Request {
	return &kmsapi.Request{ID: "r" + rand.Text(), UserURI: alice, KMSURI: f.Config.KMS.URI, Time: f.Clock.Now(), URL: f.url(path)}
}

func (f *fixture) postSigned(name dialect.Name, path string, sec *kmsapi.Security) answer {
	return f.post(f.token(name), path, must.Get(f.request(path).Marshal(sec)))
}

func (f *fixture) securedClient(sec kmsapi.Security) *kmsapi.Client {
	c := f.client(f.token(dialect.Strict))
	c.UserURI, c.Security = alice, &sec
	return c
}

func inClear(body []byte) bool { return bytes.Contains(body, []byte(`"KeyContentType"`)) }

// derive is the KDF of TS 33.180 F.1.4, written apart from the product's.
func derive(k kmsapi.SharedKey, fc byte) []byte {
	s := binary.BigEndian.AppendUint16(append([]byte{fc}, alice...), uint16(len(alice)))
	mac := hmac.New(sha256.New, k.Secret)
	mac.Write(append(binary.BigEndian.AppendUint32(s, k.ID), 0, 4))
	return mac.Sum(nil)
}

func xmlsec1(t *testing.T, command, payload string, key, document []byte) ([]byte, error) {
	t.Helper()
	keyFile := filepath.Join(t.TempDir(), "key")
	if err := os.WriteFile(keyFile, key, 0o600); err != nil {
		t.Fatal(err)
	}
	cmd := exec.CommandContext(t.Context(), outside.Tool(t, "xmlsec1"), command, "--hmackey", keyFile, "--id-attr:Id", payload, "-")
	cmd.Stdin = bytes.NewReader(document)
	return cmd.Output()
}

func TestXmlsec1AsTheClient(t *testing.T) {
	f := start(t)
	for name, signer := range map[string]kmsapi.SharedKey{"AAAAAQ==": trk, "AAAAAg==": ink} {
		settings, sec := admin.TransportKeys{}, &kmsapi.Security{Transport: trk}
		if signer.ID == ink.ID {
			settings.Integrity, sec.Integrity = new(shared(ink)), &ink
		}
		f.provision(settings)
		template := fmt.Sprintf(`<SignedKmsRequest xmlns=%q xmlns:ds="http://www.w3.org/2000/09/xmldsig#">
  <KmsRequest Id="xmldoc" Version="1.1.0">
    <UserUri>%s</UserUri><KmsUri>%s</KmsUri><Time>%s</Time><ClientReqUrl>%s</ClientReqUrl>
    <TrK-ID xmlns="urn:vendor">1</TrK-ID>
  </KmsRequest>
  <ds:Signature><ds:SignedInfo>
    <ds:CanonicalizationMethod Algorithm="http://www.w3.org/TR/2001/REC-xml-c14n-20010315"/>
    <ds:SignatureMethod Algorithm="http://www.w3.org/2001/04/xmldsig-more#hmac-sha256"/>
    <ds:Reference URI="#xmldoc"><ds:DigestMethod Algorithm="http://www.w3.org/2001/04/xmlenc#sha256"/><ds:DigestValue/></ds:Reference>
  </ds:SignedInfo><ds:SignatureValue/><ds:KeyInfo><ds:KeyName>%s</ds:KeyName></ds:KeyInfo></ds:Signature>
</SignedKmsRequest>`, "urn:3gpp:ns:mcsecKMSInterface:1.0", alice, f.Config.KMS.URI, time.Now().Format(time.RFC3339), f.url("/keyprov"), name)

		key := derive(signer, 0x52)
		a := f.post(f.token(dialect.Strict), "/keyprov", must.Get(xmlsec1(t, "--sign", "KmsRequest", key, []byte(template))))
		if len(a.ok(t, sec).KeySets) != 1 || inClear(a.body) {
			t.Errorf("want one wrapped key set: %s", a.body)
		}
		if _, err := xmlsec1(t, "--verify", "KmsResponse", key, a.body); err != nil {
			t.Errorf("xmlsec1 does not verify the response: %v\n%s", err, a.body)
		}
		if _, err := xmlsec1(t, "--verify", "KmsResponse", derive(signer, 0x51), a.body); err == nil {
			t.Error("xmlsec1 verifies under the wrong key, so this test proves nothing")
		}
	}
	f.validate(t)
}

func TestBadSignedRequestsAreRefused(t *testing.T) {
	f := start(t)
	f.provision(admin.TransportKeys{})
	sec, token := &kmsapi.Security{Transport: trk}, f.token(dialect.Plugtests)
	signed := func(change func(*kmsapi.Request)) string {
		r := f.request("/keyprov")
		change(r)
		return string(must.Get(r.Marshal(sec)))
	}
	good := signed(func(*kmsapi.Request) {})
	original := good[strings.Index(good, "<KmsRequest"):strings.Index(good, "<Signature")]
	forged := strings.Replace(original, ` Id="r`, ` Id="x`, 1)

	for words, body := range map[string]string{
		"changed after it was signed": strings.Replace(good, "</Time>", "</Time><DeviceId>1</DeviceId>", 1),
		"does not cover":              strings.Replace(good, original, forged+"<Aside>"+original+"</Aside>", 1),
		"two elements have the Id":    strings.Replace(good, original, original+"<Aside>"+original+"</Aside>", 1),
		"must be a SignedKmsRequest":  "<SignedKmsRequest>" + original + "</SignedKmsRequest>",
		"the key differs":             string(must.Get(f.request("/keyprov").Marshal(&kmsapi.Security{Transport: kmsapi.SharedKey{ID: 1, Secret: ink.Secret}}))),
		"names key 2, but key 1":      string(must.Get(f.request("/keyprov").Marshal(&kmsapi.Security{Transport: ink}))),
		"kms.freshness":               signed(func(r *kmsapi.Request) { r.Time = r.Time.Add(-10 * time.Minute) }),
		"more than 1m0s":              signed(func(r *kmsapi.Request) { r.Time = r.Time.Add(10 * time.Minute) }),
		"this KMS is named":           signed(func(r *kmsapi.Request) { r.KMSURI = "kms.other.example" }),
		"the request went to":         signed(func(r *kmsapi.Request) { r.URL = f.url("/init") }),
		"the token is that of":        signed(func(r *kmsapi.Request) { r.UserURI = bob }),
	} {
		f.post(token, "/keyprov", []byte(body)).refused(t, http.StatusForbidden, words)
	}
	f.post(token, "/keyprov", []byte(strings.Replace(good, original, forged+original, 1))).refused(t, http.StatusBadRequest, "more than one <KmsRequest>")
	f.post(token, "/keyprov", []byte(good)).ok(t, sec)
	f.validate(t)
}

func TestASignatureBindsTheUserAndTheWholeURL(t *testing.T) {
	f := start(t)
	f.provision(admin.TransportKeys{})
	token, sec := f.token(""), &kmsapi.Security{Transport: trk}
	asBob := f.request("/init")
	asBob.UserURI = bob
	f.post(token, "/init", must.Get(asBob.Marshal(sec))).refused(t, http.StatusForbidden, "not an identity in the token")

	now, earlier := "/keyprov/"+alice+"/"+ntp(time.Now()), "/keyprov/"+alice+"/"+ntp(time.Now().Add(-month))
	for signedFor, sentTo := range map[string]string{now: earlier, "/keyprov/" + alice: now, "/lookup/" + alice: "/lookup/" + bob} {
		f.post(token, sentTo, must.Get(f.request(signedFor).Marshal(sec))).refused(t, http.StatusForbidden, "the request went to")
	}
}

func TestNewSharedKeysGoOnlyToASignedRequest(t *testing.T) {
	f := start(t)
	f.provision(admin.TransportKeys{Policy: admin.PolicyWrapped})
	must.Get(f.admin.RenewTransportKeys(t.Context(), alice))
	if resp := f.post(f.token(""), "/keyprov", nil).ok(t, &kmsapi.Security{Transport: trk}); resp.NewTransportKey != nil {
		t.Error("an unsigned request was offered the new key")
	}
}

func TestOnlyTheCMSAndTheGMSGetTheDomainsKeys(t *testing.T) {
	f := start(t)
	path := "/keyprov/" + f.Config.Domain
	for _, psi := range []string{f.Config.CMS.PSI, f.Config.GMS.PSI} {
		if set := f.post(f.idms.Server(psi), path, nil).ok(t, nil).KeySets[0]; set.UserURI != f.Config.Domain {
			t.Errorf("%s got the keys of %s", psi, set.UserURI)
		}
	}
	for _, token := range []string{f.token(""), f.idms.Server("sip:as@mcx.example")} {
		f.post(token, path, nil).refused(t, http.StatusForbidden, "the token is that of")
	}
}

func TestASignedRequestCountsOnce(t *testing.T) {
	f := start(t)
	f.provision(admin.TransportKeys{})
	token, body := f.token(""), must.Get(f.request("/keyprov").Marshal(&kmsapi.Security{Transport: trk}))
	var answered atomic.Int32
	var racers sync.WaitGroup
	for range 8 {
		racers.Go(func() {
			if f.send(http.MethodPost, token, kmsapi.BasePath+"/keyprov", body).status == http.StatusOK {
				answered.Add(1)
			}
		})
	}
	racers.Wait()
	if answered.Load() != 1 {
		t.Errorf("%d copies of one request were answered", answered.Load())
	}

	f.restart()
	if err := f.kms.sweep(t.Context()); err != nil {
		t.Fatal(err)
	}
	reformatted := bytes.Replace(body, []byte("<SignatureValue>"), []byte("<SignatureValue>\n"), 1)
	f.post(token, "/keyprov", reformatted).refused(t, http.StatusForbidden, "answered before")
}

// TS 33.180 D.2.2. These requests add no audit record, so only the replay check
// makes them write.
func TestEveryKindOfSignedRequestCountsOnce(t *testing.T) {
	f := start(t)
	f.provision(admin.TransportKeys{})
	token, sec := f.token(""), &kmsapi.Security{Transport: trk}
	for _, path := range []string{"/init", "/certcache", "/cert/" + f.Config.KMS.URI, "/lookup/" + bob} {
		body := must.Get(f.request(path).Marshal(sec))
		f.post(token, path, body).ok(t, sec)
		if again := f.post(token, path, body); again.status != http.StatusForbidden || !bytes.Contains(again.body, []byte("answered before")) {
			t.Errorf("%s again: %d %s", path, again.status, again.body)
		}
	}
}

// notes returns what the trace would show of a keyprov.
func (f *fixture) notes(body []byte, headers string) string {
	ctx, e := exchange.Begin(f.t.Context())
	r := servicetest.RawRequest(f.t, postTo+"/keyprov\nAuthorization: Bearer "+f.token(dialect.Strict)+headers, string(body))
	f.kms.serve(httptest.NewRecorder(), r.WithContext(ctx))
	return fmt.Sprint(e.Notes())
}

func TestTheTraceExplainsKeysThatAreWrappedOrExposed(t *testing.T) {
	const proxy, exposed, hint = "\nVia: 1.1 proxy", "proxy unwrapped", "--policy optional"
	f := start(t)
	for _, c := range []struct {
		policy, headers string
		signed          bool
		want            string
	}{
		{"", "", false, "[]"}, {"", proxy, false, exposed},
		{admin.PolicyOptional, "", false, "[]"}, {admin.PolicyOptional, proxy, false, exposed}, {admin.PolicyOptional, proxy, true, "[]"},
		{admin.PolicyWrapped, proxy, false, hint}, {admin.PolicyWrapped, "", true, "[]"}, {admin.PolicySigned, "", false, hint},
	} {
		if c.policy != "" {
			f.provision(admin.TransportKeys{Policy: c.policy})
		}
		var body []byte
		if c.signed {
			body = must.Get(f.request("/keyprov").Marshal(&kmsapi.Security{Transport: trk}))
		}
		if got := f.notes(body, c.headers); !strings.Contains(got, c.want) || strings.Contains(got, exposed) != (c.want == exposed) {
			t.Errorf("%+v: %s", c, got)
		}
	}
}

func TestOperatorsDialectActsAndRefusalsNameItsSwitches(t *testing.T) {
	f := start(t)
	own := dialect.Definition{Name: "own", Switches: dialect.Default.Preset()}
	own.UncheckedSignatures, own.DirectKeys, own.HexUserID = true, true, true
	f.stop()
	f.Config.Dialects = dialect.Table{own}
	f.start()
	direct := &kmsapi.Security{Transport: trk, Direct: true, RFC5649: true}
	f.postSigned("", "/keyprov", direct).refused(t, http.StatusForbidden, "unchecked_signatures")
	if id := f.postSigned("own", "/keyprov", direct).ok(t, nil).KeySets[0].UserID; len(id) != 64 {
		t.Errorf("the UserID %q is not in hex", id)
	}
	f.admin = f.Admin(f.idms.Admin())
	f.provision(admin.TransportKeys{})
	f.postSigned("", "/keyprov", direct).refused(t, http.StatusForbidden, "direct_keys")
	f.postSigned("own", "/keyprov", direct).ok(t, direct)
}

func TestPolicies(t *testing.T) {
	f := start(t)
	sec := &kmsapi.Security{Transport: trk}

	f.postSigned("", "/keyprov", sec).refused(t, http.StatusForbidden, "no transport key for "+alice)
	if a := f.postSigned(dialect.Plugtests, "/keyprov", sec); !a.ok(t, nil).Envelope || !inClear(a.body) {
		t.Errorf("the plugtests dialect, with no TrK: %s", a.body)
	}

	f.provision(admin.TransportKeys{})
	secondID := f.idms.UserClaims("alice")
	secondID.IDs = oidc.ServiceIDs{MCPTT: alice, MCData: "sip:data@mcx.example"}
	f.post(f.idms.Sign(secondID), "/keyprov/sip:data@mcx.example", nil).refused(t, http.StatusForbidden, "must be a SignedKmsRequest")
	for _, name := range append(dialect.Names(), dialect.Default) {
		f.post(f.token(name), "/keyprov", nil).refused(t, http.StatusForbidden, "must be a SignedKmsRequest")
	}
	f.post(f.token(""), "/init", nil).ok(t, nil)

	f.provision(admin.TransportKeys{Policy: admin.PolicyWrapped})
	if a := f.post(f.token(""), "/keyprov", nil); len(a.ok(t, sec).KeySets) != 1 || inClear(a.body) {
		t.Errorf("policy wrapped: %s", a.body)
	}

	f.provision(admin.TransportKeys{Policy: admin.PolicyOptional})
	if !inClear(f.post(f.token(""), "/keyprov", nil).body) || inClear(f.postSigned("", "/keyprov", sec).body) {
		t.Error("under policy optional, the answer does not follow the request")
	}
	f.validate(t)
}

func TestUnderivedKeys(t *testing.T) {
	f := start(t)
	direct := &kmsapi.Security{Transport: trk, Direct: true}
	// A wrapped SSK has 40 octets by RFC 5649, and 48 with counted padding.
	wrappedSSK := func(a answer) int {
		_, rest, _ := bytes.Cut(a.body, []byte("<UserSigningKeySSK"))
		_, rest, _ = bytes.Cut(rest, []byte("<CipherValue>"))
		return len(bytes.TrimRight(rest[:bytes.IndexByte(rest, '<')], "=")) * 3 / 4
	}

	f.provision(admin.TransportKeys{})
	f.postSigned("", "/keyprov", direct).refused(t, http.StatusForbidden, "the shared key itself")
	a := f.postSigned(dialect.Kapsch, "/keyprov", direct)
	a.ok(t, direct)
	if wrappedSSK(a) != 40 {
		t.Errorf("want the wrap of RFC 5649: %s", a.body)
	}

	f.provision(admin.TransportKeys{Derivation: admin.DerivationKDF})
	f.postSigned(dialect.Kapsch, "/keyprov", direct).refused(t, http.StatusForbidden, "the shared key itself")

	f.provision(admin.TransportKeys{Derivation: admin.DerivationNone, Wrap: admin.WrapPadded})
	a = f.postSigned("", "/keyprov", direct)
	a.ok(t, direct)
	if wrappedSSK(a) != 48 {
		t.Errorf("want counted padding: %s", a.body)
	}
	f.postSigned("", "/keyprov", &kmsapi.Security{Transport: trk}).refused(t, http.StatusForbidden, "set to none")
}

func TestRenewal(t *testing.T) {
	for _, old := range []kmsapi.Security{{Transport: trk}, {Transport: trk, Integrity: &ink}} {
		f := start(t)
		var settings admin.TransportKeys
		if old.Integrity != nil {
			settings.Integrity = new(shared(ink))
		}
		f.provision(settings)
		next := must.Get(f.admin.RenewTransportKeys(t.Context(), alice))
		if again := must.Get(f.admin.RenewTransportKeys(t.Context(), alice)); again.Transport != next.Transport {
			t.Error("a second renewal replaced keys that the client may hold")
		}
		// The old keys hold for as long as the answers with the new ones get lost.
		for _, path := range []string{"/init", "/keyprov"} {
			resp := f.postSigned("", path, &old).ok(t, &old)
			if shared(*resp.NewTransportKey) != next.Transport || (resp.NewIntegrityKey == nil) != (old.Integrity == nil) {
				t.Errorf("%s offered %+v and %+v", path, resp.NewTransportKey, resp.NewIntegrityKey)
			}
		}

		// So they do for a client that could not keep the new ones.
		must.Get(f.securedClient(old).KeySet(t.Context(), alice, time.Time{}))
		if now := must.Get(f.admin.RevealTransportKeys(t.Context(), alice)); now.Transport != shared(trk) {
			t.Errorf("key %d is in use", now.Transport.ID)
		}

		client, renewed := f.securedClient(old), kmsapi.Security{}
		client.Renewed = func(s kmsapi.Security) { renewed = s }
		must.Get(client.KeySet(t.Context(), alice, time.Time{}))
		f.postSigned("", "/keyprov", &old).refused(t, http.StatusForbidden, "signs for "+alice)
		if f.provision(settings) {
			t.Error("provisioning the first keys again undid the renewal")
		}
		must.Get(f.securedClient(renewed).KeySet(t.Context(), alice, time.Time{}))
		f.validate(t)
	}
}

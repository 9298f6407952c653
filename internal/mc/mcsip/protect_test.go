package mcsip

import (
	"bytes"
	"errors"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mcxcore/mcxcore/internal/service/exchange"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/internal/testutil/outside"
	"github.com/mcxcore/mcxcore/internal/xml/xmlsec"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

var testCSK = &CSK{ID: 0x20000001, Secret: [16]byte{1, 2, 3}, User: "sip:alice@mcx.example"}

var secretBody = Body{Token: "secret.token", ClientID: "urn:uuid:secret", Entries: []string{`a/secret?x="<&>"`, "b/secret"}}

const secretDiff = `<xcap-diff xmlns="urn:ietf:params:xml:ns:xcap-diff" xcap-root="https://cms/xcap">
<document sel="a/secret" new-etag="1"/>
<document sel="b/secret" previous-etag="1" new-etag="2"><replace sel="*/secret/text()">secret</replace></document>
<element sel="c/secret" exists="true" xmlns:p="urn:p"><p:x>secret &amp; more</p:x></element>
<element sel="d/secret" exists="false"/>
<attribute sel="e/secret" exists="true">secret &lt;</attribute>
</xcap-diff>`

func protect(t testing.TB, parts ...Part) []Part {
	t.Helper()
	parts, err := testCSK.Protect(parts)
	if err != nil {
		t.Fatal(err)
	}
	return parts
}

func TestProtectedSubscribeHidesAllAndComesBack(t *testing.T) {
	sent := protect(t, secretBody.Parts()...)
	contentType, wire := Join(sent)
	if bytes.Contains(wire, []byte("secret")) {
		t.Errorf("something is in clear: %s", wire)
	}
	parts, err := Split(contentType, wire)
	if err == nil {
		parts, err = testCSK.Unprotect(parts)
	}
	if err != nil {
		t.Fatal(err)
	}
	if got, err := ReadParts(exchange.Findings(t.Context()), parts); err != nil || !reflect.DeepEqual(got, secretBody) {
		t.Errorf("%+v, %v", got, err)
	}
	outside.ValidXML(t, "xsd/all.xsd", sent[0].Body)
	outside.ValidXML(t, "xsd/all.xsd", sent[1].Body)
}

func TestProtectedNotifyHidesAllAndComesBack(t *testing.T) {
	contentType, wire, err := testCSK.Encode([]byte(secretDiff))
	if err != nil || bytes.Contains(wire, []byte("secret")) {
		t.Fatalf("%v: %s", err, wire)
	}
	plain, err := testCSK.Decode(contentType, wire)
	if err != nil {
		t.Fatal(err)
	}
	want, _ := notify.ParseDiff([]byte(secretDiff))
	if got, err := notify.ParseDiff(plain); err != nil || len(want.Nodes) != 3 || !reflect.DeepEqual(got, want) {
		t.Errorf("%v: %s", err, plain)
	}
	if _, err := testCSK.Decode(notify.DiffType, []byte(secretDiff)); err == nil {
		t.Error("a NOTIFY in clear was accepted")
	}
	outside.ValidXML(t, "xsd/all.xsd", protect(t, Part{Type: notify.DiffType, Body: []byte(secretDiff)})[0].Body)
}

func TestUnprotectRefuses(t *testing.T) {
	good := protect(t, secretBody.Parts()...)
	info, list, signatures := good[0], good[1], good[2]
	plainList := Part{Type: notify.ListType, ID: list.ID, Body: notify.MarshalList([]string{"other"})}
	// resigned has an intact signature over a part that is damaged.
	resigned := func(p Part, from, to string) []Part {
		p.Body = bytes.Replace(p.Body, []byte(from), []byte(to), 1)
		signature := xmlsec.SignOctets(testCSK.signingKey(), "", "cid:"+p.ID, p.Body)
		return []Part{p, {Type: SignedType, Body: []byte("<signatures>" + signature + "</signatures>")}}
	}
	otherUser, otherID := *testCSK, *testCSK
	otherUser.User, otherID.ID = "sip:bob@mcx.example", 0x20000002

	for _, c := range []struct {
		csk     *CSK
		parts   []Part
		warning int
		words   string
	}{
		{testCSK, []Part{info, list}, 139, "no signature names it"},
		{testCSK, []Part{info, {Type: notify.ListType, Body: plainList.Body}, signatures}, 139, "no signature names it"},
		{testCSK, []Part{info, plainList, signatures}, 139, "changed after it was signed"},
		{testCSK, []Part{info, list, {Type: SignedType, Body: []byte("<a>")}}, 139, "the signatures part"},
		{testCSK, []Part{info, {Type: encryptedType, Body: []byte("<EncryptedData/>")}, signatures}, 139, "no signature names it"},
		{&otherUser, good, 139, "the key differs"},
		{&otherID, good, 139, "but the CSK is 20000002"},
		{testCSK, resigned(info, "<CipherValue>", "<CipherValue>AAAA"), 140, "<mcptt-access-token>: it does not decrypt"},
		{testCSK, resigned(list, `uri="sip:`, `uri="sip:AAAA`), 140, "<entry>: its uri"},
	} {
		_, err := c.csk.Unprotect(c.parts)
		if e, ok := errors.AsType[*notify.Error](err); !ok || e.Status != 403 || e.Warning != c.warning || !strings.Contains(e.Text, c.words) {
			t.Errorf("got %v, want warning %d with %q", err, c.warning, c.words)
		}
	}
}

func TestAnyLevelOfABodyMayBeEncrypted(t *testing.T) {
	cipher := must.Get(testCSK.cipher())
	seal := func(xml string) string { return cipher.EncryptContent([]byte(xml)) }
	const open, end, a = `<resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists">`, "</resource-lists>", `<entry uri="a"/>`
	b := `<entry uri="` + cipher.EncryptURI("b") + `"/>`
	document := `<?xml version="1.0"?>` + open + "<list>" + a + b + "</list>" + end
	unsigned := *testCSK
	unsigned.SignatureOptional = true
	for name, p := range map[string]Part{
		"the root's content":   {Type: notify.ListType, Body: []byte(open + seal("<list>"+a+b+"</list>") + end)},
		"one element of two":   {Type: notify.ListType, Body: []byte(open + "<list>" + seal(a) + b + "</list>" + end)},
		"each element":         {Type: notify.ListType, Body: []byte(open + "<list>" + seal(a) + seal(b) + "</list>" + end)},
		"the document":         {Type: notify.ListType, Body: []byte(seal(document))},
		"the document, as XML": {Type: "application/xml", Body: []byte(seal(document))},
	} {
		parts, err := unsigned.Unprotect(must.Get(Split(p.Type, p.Body)))
		if err != nil {
			t.Fatalf("%s: %v", name, err)
		}
		body, err := ReadParts(exchange.Findings(t.Context()), parts)
		if err != nil || !slices.Equal(body.Entries, []string{"a", "b"}) {
			t.Errorf("%s: %q, %v", name, body.Entries, err)
		}
	}
}

func TestAnOptionalSignatureIsStillChecked(t *testing.T) {
	optional := *testCSK
	optional.SignatureOptional = true
	parts := protect(t, secretBody.Parts()...)
	if _, err := optional.Unprotect(parts[:2]); err != nil {
		t.Errorf("with no signatures: %v", err)
	}
	parts[1].Body = notify.MarshalList([]string{"other"})
	if _, err := optional.Unprotect(parts); err == nil {
		t.Error("a part that was changed after it was signed passes")
	}
}

func TestTheOtherServicesPartsAndPresenceAreProtected(t *testing.T) {
	sent := []Part{
		{Type: videoInfoType, Body: []byte(`<mcvideoinfo><mcvideo-access-token type="Normal"><s>secret</s></mcvideo-access-token></mcvideoinfo>`)},
		{Type: dataInfoType, Body: []byte(`<mcdatainfo><mcdata-client-id type="Normal"><s>secret</s></mcdata-client-id></mcdatainfo>`)},
		{Type: PresenceType, Body: []byte(`<presence entity="secret"><tuple id="secret"><affiliation group="secret" status="affiliated"/></tuple></presence>`)},
	}
	hidden := protect(t, sent...)
	for i, p := range must.Get(testCSK.Unprotect(hidden))[:len(sent)] {
		if bytes.Contains(hidden[i].Body, []byte("secret")) || !bytes.Equal(p.Body, sent[i].Body) {
			t.Errorf("%s is sent as %s and read as %s", sent[i].Body, hidden[i].Body, p.Body)
		}
	}
}

func TestBothStoredFormsOfACSKAreRead(t *testing.T) {
	earlier := slices.Concat(testCSK.ID.Bytes(), testCSK.Secret[:], []byte(testCSK.User))
	if got := must.Get(ParseCSK(earlier)); *got != *testCSK {
		t.Errorf("the earlier form is read as %+v", got)
	}
	full := *testCSK
	full.Expiry, full.SignatureOptional = time.Unix(2e9, 0).UTC(), true
	if got := must.Get(ParseCSK(full.Bytes())); *got != full {
		t.Errorf("%+v comes back as %+v", full, got)
	}
	full.Expiry = time.Unix(1<<40-1, 0)
	if got := must.Get(ParseCSK(full.Bytes())); got.Secret != full.Secret {
		t.Errorf("a key that expires after the year 9999 comes back as %+v", got)
	}
}

func FuzzUnprotect(f *testing.F) {
	for _, parts := range [][]Part{secretBody.Parts(), {{Type: notify.DiffType, Body: []byte(secretDiff)}}} {
		sent := protect(f, parts...)
		f.Add(sent[0].Body, sent[0].ID, sent[len(sent)-1].Body)
	}
	cipher, err := testCSK.cipher()
	if err != nil {
		f.Fatal(err)
	}
	f.Fuzz(func(t *testing.T, body []byte, id string, signatures []byte) {
		part := Part{Type: notify.DiffType, ID: id, Body: body}
		_, _ = reveal(cipher, part) // must not panic, for a sender who has the key
		_, _ = conceal(cipher, part)
		parts, err := testCSK.Unprotect([]Part{part, {Type: SignedType, Body: signatures}})
		if err == nil && !slices.ContainsFunc(parts, func(p Part) bool { return bytes.Contains(p.Body, []byte("secret")) }) {
			t.Errorf("a part that was never signed verifies: %s", body)
		}
	})
}

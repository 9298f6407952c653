package mcsip

import (
	"bytes"
	"errors"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/mcxcore/mcxcore/internal/service/exchange"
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

package xmlsec

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
)

var key = bytes.Repeat([]byte{7}, 32)

const payload = `<Payload Id="p" b="2" x:a="1"><!-- note --><User>alice &amp; bob</User><Empty/></Payload>`

func signed(t testing.TB) string {
	t.Helper()
	doc := parse(t, `<Signed xmlns="urn:test" xmlns:x="urn:x" Id="s">`+payload+`</Signed>`)
	signature, err := Sign(key, "name", doc.Root().FirstChild())
	if err != nil {
		t.Fatal(err)
	}
	return string(doc.Apply(doc.Root().Append(signature)))
}

// verify acts as a receiver does: on the root's first Payload.
func verify(doc *xmldoc.Document, key []byte) error {
	s, err := ReadSignature(doc.Root().Child(SignatureNS, "Signature"))
	if err != nil {
		return err
	}
	return s.Verify(key, doc.Root().Child(xmldoc.Any, "Payload"))
}

func xmlsec1(t *testing.T, command, input string) (string, error) {
	t.Helper()
	return run(t, input, "xmlsec1", command, "--hmackey", tempFile(t, key), "--id-attr:Id", "Payload", "--id-attr:Id", "Signed")
}

func TestXmlsec1VerifiesOurSignature(t *testing.T) {
	if out, err := xmlsec1(t, "--verify", signed(t)); err != nil {
		t.Errorf("%v: %s", err, out)
	}
	if _, err := xmlsec1(t, "--verify", strings.Replace(signed(t), "alice", "carol", 1)); err == nil {
		t.Error("xmlsec1 verified an altered document, so this test proves nothing")
	}
}

func TestWeVerifyXmlsec1Signatures(t *testing.T) {
	transforms := func(uris ...string) string {
		return `<ds:Transforms><ds:Transform Algorithm="` + strings.Join(uris, `"/><ds:Transform Algorithm="`) + `"/></ds:Transforms>`
	}
	prefixList := `<ds:Transforms><ds:Transform Algorithm="` + c14nExclusive + `">` +
		`<InclusiveNamespaces xmlns="` + c14nExclusive + `" PrefixList="unused #default"/></ds:Transform></ds:Transforms>`
	for _, c := range []struct{ name, c14n, uri, transforms string }{
		{"payload", c14n10, "#p", ""},
		{"wrapper", c14n10, "#s", transforms(envelopedTransform)},
		{"whole document", c14n10, "", transforms(envelopedTransform)},
		{"version 1.1", c14n11, "#p", transforms(c14n11)},
		{"exclusive", c14nExclusive, "#p", transforms(envelopedTransform, c14nExclusive)},
		{"prefix list", c14nExclusive, "#p", prefixList},
		{"comments", c14n10 + "#" + withComments, "#p", transforms(c14nExclusive + withComments)},
	} {
		t.Run(c.name, func(t *testing.T) {
			template := fmt.Sprintf(`<?keep me?><Signed xmlns="urn:test" xmlns:x="urn:x" xmlns:unused="urn:u" xmlns:ds=%q Id="s" xml:lang="en" xml:id="i">
  %s
  <ds:Signature><ds:SignedInfo><!-- signed too -->
    <ds:CanonicalizationMethod Algorithm=%q/><ds:SignatureMethod Algorithm=%q/>
    <ds:Reference URI=%q>%s<ds:DigestMethod Algorithm=%q/><ds:DigestValue/></ds:Reference>
  </ds:SignedInfo><ds:SignatureValue/></ds:Signature>
</Signed>`, SignatureNS, payload, c.c14n, hmacSHA256, c.uri, c.transforms, digestSHA256)
			out, err := xmlsec1(t, "--sign", template)
			if err != nil {
				t.Fatalf("%v: %s", err, out)
			}
			if err := verify(parse(t, out), key); err != nil {
				t.Error(err)
			}
			if err := verify(parse(t, strings.Replace(out, "alice", "carol", 1)), key); err == nil {
				t.Error("an altered document verifies")
			}
		})
	}
}

func TestForgeriesAreRefused(t *testing.T) {
	good := signed(t)
	if err := verify(parse(t, good), key); err != nil {
		t.Fatal(err)
	}
	if err := verify(parse(t, good), []byte("other")); !errors.Is(err, ErrWrongKey) {
		t.Errorf("under another key: %v", err)
	}
	forged := `<Payload><User>mallory</User></Payload>`
	value := parse(t, good).Root().Find(SignatureNS, "SignatureValue").Text()
	for _, c := range []struct{ name, old, new, want string }{
		{"content", "alice", "carol", "DigestValue does not match"},
		{"inherited namespace", `xmlns:x="urn:x"`, `xmlns:x="urn:y"`, "SignatureValue does not match"},
		{"reference", `URI="#p"`, `URI="#s"`, "SignatureValue does not match"},
		{"original moved aside", payload, forged + "<Aside>" + payload + "</Aside>", "does not cover"},
		{"original nested in the forgery", payload, "<Payload>" + payload + "</Payload>", "does not cover"},
		{"duplicate Id", payload, `<Payload Id="p"/><Aside>` + payload + "</Aside>", "two elements have the Id"},
		{"original gone", payload, forged, "names no Id"},
		{"short MAC", value, value[:24], "not all 256"},
		{"stated truncation", "</SignatureMethod>", "<HMACOutputLength>128</HMACOutputLength></SignatureMethod>", "truncates"},
		{"SHA-1", hmacSHA256, SignatureNS + "hmac-sha1", "not supported"},
		{"second reference", "</Reference>", "</Reference><Reference/>", "more than one <Reference>"},
		{"XSLT", "<DigestMethod", `<Transforms><Transform Algorithm="http://www.w3.org/TR/1999/REC-xslt-19991116"/></Transforms><DigestMethod`, "not supported"},
	} {
		err := verify(parse(t, strings.Replace(good, c.old, c.new, 1)), key)
		if err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s: got %v, want %q", c.name, err, c.want)
		}
	}
}

func TestOctetSignatureHoldsUnderBothCanonicalForms(t *testing.T) {
	content := []byte("<part/>")
	root := parse(t, `<signatures xmlns="urn:test">`+SignOctets(key, "name", "cid:a@b", content)+`</signatures>`).Root()
	s, err := ReadSignature(root.FirstChild())
	if err != nil {
		t.Fatal(err)
	}
	if err := s.VerifyOctets(key, content); err != nil || s.URI != "cid:a@b" || s.KeyName != "name" {
		t.Errorf("%v, URI %q, KeyName %q", err, s.URI, s.KeyName)
	}
	if s.VerifyOctets(key, []byte("<part></part>")) == nil {
		t.Error("other octets verify")
	}
	exclusive, err := method{exclusive: true}.element(root.Find(SignatureNS, "SignedInfo"), xmldoc.Element{})
	if err != nil || !bytes.Equal(exclusive, s.info) {
		t.Errorf("%v\nexclusive %s\ninclusive %s", err, exclusive, s.info)
	}
}

func FuzzVerify(f *testing.F) {
	f.Add([]byte(signed(f)))
	f.Fuzz(func(t *testing.T, data []byte) {
		doc, err := xmldoc.Parse(data)
		if err != nil || verify(doc, key) != nil {
			return
		}
		if user := doc.Root().Path("urn:test", "Payload", "User").Text(); user != "alice & bob" {
			t.Errorf("a payload for %q verifies", user)
		}
	})
}

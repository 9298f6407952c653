package xmlsec

import (
	"strings"
	"testing"
)

const content = `<name kind="a&amp;b">Zoë</name> and <p:x/>`

func newCipher(t testing.TB, id uint32) *Cipher {
	t.Helper()
	c, err := NewCipher(key[:16], id)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func TestXmlsec1DecryptsOurContent(t *testing.T) {
	doc := `<a xmlns="urn:a" xmlns:p="urn:p">` + newCipher(t, 1).EncryptContent([]byte(content)) + `</a>`
	out, err := run(t, doc, "xmlsec1", "--decrypt", "--aeskey:AAAAAQ==", tempFile(t, key[:16]))
	if err != nil || parse(t, out).Root().Child("urn:a", "name").Text() != "Zoë" {
		t.Errorf("%v: %s", err, out)
	}
}

func TestWeDecryptXmlsec1Content(t *testing.T) {
	template := `<EncryptedData xmlns="` + EncryptionNS + `" Type="` + contentType + `"><EncryptionMethod Algorithm="` + aes128GCM + `"/>` +
		`<KeyInfo xmlns="` + SignatureNS + `"><KeyName>AAAAAQ==</KeyName></KeyInfo><CipherData><CipherValue/></CipherData></EncryptedData>`
	plain := strings.Repeat("<b>text</b>", 20)
	out, err := run(t, template, "xmlsec1", "--encrypt", "--aeskey:AAAAAQ==", tempFile(t, key[:16]), "--xml-data", tempFile(t, []byte("<a>"+plain+"</a>")))
	if err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	e := parse(t, out).Root().FirstChild()
	if got, err := newCipher(t, 1).Decrypt(e); err != nil || string(got) != plain {
		t.Errorf("%q, %v", got, err)
	}
	if _, err := newCipher(t, 2).Decrypt(e); err == nil || !strings.Contains(err.Error(), "under key 00000001") {
		t.Errorf("with another key ID: %v", err)
	}
}

func TestEncryptedURIs(t *testing.T) {
	c, plain := newCipher(t, 0x2fffffff), strings.Repeat("users/sip:alice@example.org/", 9)
	uri := c.EncryptURI(plain)
	if !IsEncryptedURI(uri) || IsEncryptedURI(plain) || uri == c.EncryptURI(plain) ||
		!strings.HasSuffix(uri, ";key-id=L////w==;alg=128-aes-gcm@mc1-encryption.3gppnetwork.org") {
		t.Errorf("the encrypted URI is %s", uri)
	}
	for _, form := range []*strings.Replacer{
		strings.NewReplacer(),
		strings.NewReplacer("+", "-", "/", "_", "==;", ";", "=;", ";", uriDomain, "other.example"),
		strings.NewReplacer("+", "%2B", "/", "%2f"),
	} {
		if got, err := c.DecryptURI(form.Replace(uri)); err != nil || got != plain {
			t.Errorf("%s gave %q, %v", form.Replace(uri), got, err)
		}
	}
	for want, bad := range map[string]string{
		"does not decrypt": "sip:AAAA" + uri[4:],
		"its iv":           strings.Replace(uri, ";iv=", ";iv=AAAA", 1),
		"its alg":          strings.Replace(uri, "128-aes", "256-aes", 1),
	} {
		if _, err := c.DecryptURI(bad); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func FuzzDecryptURI(f *testing.F) {
	c := newCipher(f, 1)
	f.Add(c.EncryptURI("secret"))
	f.Fuzz(func(t *testing.T, text string) {
		if got, err := c.DecryptURI(text); err == nil && got != "secret" {
			t.Errorf("%q decrypts to %q", text, got)
		}
		if got, err := c.DecryptURI(c.EncryptURI(text)); err != nil || got != text {
			t.Errorf("%q came back as %q, %v", text, got, err)
		}
	})
}

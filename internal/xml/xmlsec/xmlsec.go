// Package xmlsec is the part of XML Signature and XML Encryption that
// TS 33.180 uses: canonical XML, HMAC-SHA-256 signatures with one reference,
// AES key wrap, and AES-GCM encryption of element content.
//
// It reads documents through xmldoc, so a DOCTYPE never gets this far, and it
// fetches nothing that a document points to. Verification takes the element
// the caller means to act on and fails unless the signature covers that very
// element, which is what defeats signature wrapping.
package xmlsec

import (
	"encoding/base64"
	"encoding/binary"
	"fmt"
	"strings"

	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
)

// The namespaces of XML Signature and XML Encryption.
const (
	SignatureNS  = "http://www.w3.org/2000/09/xmldsig#"
	EncryptionNS = "http://www.w3.org/2001/04/xmlenc#"
)

// KeyName gives the name under which a 32-bit key identifier travels: its four
// octets in base64.
func KeyName(id uint32) string {
	return base64.StdEncoding.EncodeToString(binary.BigEndian.AppendUint32(nil, id))
}

// KeyID undoes KeyName. It reports false for any other text.
func KeyID(name string) (uint32, bool) {
	b, err := base64.StdEncoding.DecodeString(name)
	if err != nil || len(b) != 4 {
		return 0, false
	}
	return binary.BigEndian.Uint32(b), true
}

// keyNameOf gives the KeyInfo/KeyName of a signature or an encrypted item.
func keyNameOf(e xmldoc.Element) string {
	return strings.Clone(e.Path(xmldoc.Any, "KeyInfo", "KeyName").Value())
}

// only gives the one child of that name.
func only(parent xmldoc.Element, space, local string) (xmldoc.Element, error) {
	var found xmldoc.Element
	for e := range parent.All(space, local) {
		if found.Exists() {
			return xmldoc.Element{}, fmt.Errorf("<%s> has more than one <%s>", parent.Local(), local)
		}
		found = e
	}
	if !found.Exists() {
		return found, fmt.Errorf("<%s> has no <%s> in namespace %s", parent.Local(), local, space)
	}
	return found, nil
}

// base64Child decodes the one child of that name, which may be folded over lines.
func base64Child(parent xmldoc.Element, space, local string) ([]byte, error) {
	e, err := only(parent, space, local)
	if err != nil {
		return nil, err
	}
	b, err := base64.StdEncoding.DecodeString(unfold(e.Text()))
	if err != nil {
		return nil, fmt.Errorf("<%s> is not base64: %w", local, err)
	}
	return b, nil
}

func unfold(s string) string { return strings.Join(strings.Fields(s), "") }

package xmlsec

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"fmt"

	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
)

const (
	hmacSHA256         = "http://www.w3.org/2001/04/xmldsig-more#hmac-sha256"
	digestSHA256       = "http://www.w3.org/2001/04/xmlenc#sha256"
	envelopedTransform = SignatureNS + "enveloped-signature"
)

// Sign returns a Signature element over payload, which it names by its Id
// attribute. The result is valid as a sibling of payload, below ancestors that
// have no xml: attributes.
func Sign(key []byte, keyName string, payload xmldoc.Element) (string, error) {
	id := payload.Attr("Id")
	if id == "" {
		return "", fmt.Errorf("<%s> has no Id to sign it by", payload.Local())
	}
	content, err := method{}.element(payload, xmldoc.Element{})
	if err != nil {
		return "", err
	}
	return signature(key, keyName, "#"+id, content, payload.Parent().Scope()), nil
}

// SignOctets returns a Signature element over content that lies outside the
// document, at uri. It is valid where no prefix is in scope, and there its
// SignedInfo has the same inclusive and exclusive canonical form, so that it
// also satisfies verifiers that ignore the stated method.
func SignOctets(key []byte, keyName, uri string, content []byte) string {
	return signature(key, keyName, uri, content, nil)
}

// signature writes SignedInfo in canonical form to begin with, so that only
// the inherited declarations have to be added for the MAC.
func signature(key []byte, keyName, uri string, content []byte, scope []xmldoc.Binding) string {
	digest := sha256.Sum256(content)
	info := `<CanonicalizationMethod Algorithm="` + c14n10 + `"></CanonicalizationMethod>` +
		`<SignatureMethod Algorithm="` + hmacSHA256 + `"></SignatureMethod>` +
		`<Reference URI="` + attrEscaper.Replace(uri) + `">` +
		`<DigestMethod Algorithm="` + digestSHA256 + `"></DigestMethod>` +
		`<DigestValue>` + base64.StdEncoding.EncodeToString(digest[:]) + `</DigestValue></Reference>`

	own := declaration(xmldoc.Binding{URI: SignatureNS})
	canonical := []byte("<SignedInfo" + own)
	for _, b := range scope {
		if b.Prefix != "" {
			canonical = append(canonical, declaration(b)...)
		}
	}
	canonical = append(canonical, ">"+info+"</SignedInfo>"...)

	return "<Signature" + own + "><SignedInfo>" + info + "</SignedInfo>" +
		"<SignatureValue>" + base64.StdEncoding.EncodeToString(mac(key, canonical)) + "</SignatureValue>" +
		"<KeyInfo><KeyName>" + xmldoc.EscapeText(keyName) + "</KeyName></KeyInfo></Signature>"
}

func mac(key, message []byte) []byte {
	h := hmac.New(sha256.New, key)
	h.Write(message)
	return h.Sum(nil)
}

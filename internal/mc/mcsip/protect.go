package mcsip

import (
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/emiago/sipgo/sip"

	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
	"github.com/mcxcore/mcxcore/internal/xml/xmlsec"
	"github.com/mcxcore/mcxcore/sakke/mikey"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

// signedNamespace is that of the signatures part (TS 24.379 F.6).
const signedNamespace = "urn:3gpp:ns:mcpttSignedDoc:1.0"

// The media types of further parts that a CSK protects.
const (
	videoInfoType = "application/vnd.3gpp.mcvideo-info+xml"
	dataInfoType  = "application/vnd.3gpp.mcdata-info+xml"
	// encryptedType labels a part that is one EncryptedData element (XML Encryption 8.2).
	encryptedType = "application/xenc+xml"
)

// protected reports whether a part is one that is read as XML, and so has to be
// signed. Others are ignored or, like the MIKEY part, signed in themselves.
func protected(p Part) bool {
	switch p.Type {
	case InfoType, videoInfoType, dataInfoType, PresenceType, SettingsType, encryptedType, notify.ListType, notify.DiffType:
		return true
	}
	return IsCommand(p)
}

// Signed reports whether a body has a signatures part.
func Signed(parts []Part) bool {
	return slices.ContainsFunc(parts, func(p Part) bool { return p.Type == SignedType })
}

func forbid(warning int, format string, args ...any) error {
	return &notify.Error{Status: sip.StatusForbidden, Warning: warning, Rule: protectionRule, Text: fmt.Sprintf(format, args...)}
}

func (c *CSK) cipher() (*xmlsec.Cipher, error) {
	return xmlsec.NewCipher(mikey.XMLConfidentialityKey(c.Secret[:], c.User, c.ID), uint32(c.ID))
}

func (c *CSK) signingKey() []byte { return mikey.XMLIntegrityKey(c.Secret[:], c.User, c.ID) }

// Protect encrypts what is sensitive in the XML parts, and then adds a part
// with a signature over the exact octets of each.
func (c *CSK) Protect(parts []Part) ([]Part, error) {
	cipher, err := c.cipher()
	if err != nil {
		return nil, err
	}
	parts = slices.Clone(parts)
	signatures := []byte(`<?xml version="1.0" encoding="UTF-8"?><signatures xmlns="` + signedNamespace + `">`)
	for i, p := range parts {
		if !protected(p) {
			continue
		}
		p.Body, err = conceal(cipher, p)
		if err != nil {
			return nil, fmt.Errorf("encrypting the %s part: %w", p.Type, err)
		}
		p.ID = rand.Text()[:16] + "@mc.invalid"
		signatures = append(signatures, xmlsec.SignOctets(c.signingKey(), xmlsec.KeyName(uint32(c.ID)), "cid:"+p.ID, p.Body)...)
		parts[i] = p
	}
	return append(parts, Part{Type: SignedType, Body: append(signatures, "</signatures>"...)}), nil
}

// Unprotect verifies every XML part and returns the parts in clear. Its errors
// are of type *notify.Error.
func (c *CSK) Unprotect(parts []Part) ([]Part, error) {
	cipher, err := c.cipher()
	if err != nil {
		return nil, forbid(WarnDecryption, "%v", err)
	}
	signatures, err := readSignatures(parts)
	if err != nil {
		return nil, forbid(WarnIntegrity, "integrity protection check failed: the signatures part: %v", err)
	}
	mustVerify := !c.SignatureOptional || Signed(parts)
	parts = slices.Clone(parts)
	for i, p := range parts {
		if !protected(p) {
			continue
		}
		if mustVerify {
			if err := c.verify(p, signatures); err != nil {
				return nil, forbid(WarnIntegrity, "integrity protection check failed: the %s part: %v", p.Type, err)
			}
		}
		parts[i], err = reveal(cipher, p)
		if err != nil {
			return nil, forbid(WarnDecryption, "unable to decrypt XML content: the %s part: %v", p.Type, err)
		}
	}
	return parts, nil
}

// readSignatures returns the signatures by the Content-ID that they name.
func readSignatures(parts []Part) (map[string]*xmlsec.Signature, error) {
	byID := map[string]*xmlsec.Signature{}
	for _, p := range parts {
		if p.Type != SignedType {
			continue
		}
		doc, err := xmldoc.Parse(bytes.TrimSpace(p.Body))
		if err != nil {
			return nil, err
		}
		count := 0
		for e := range doc.Root().All(xmlsec.SignatureNS, "Signature") {
			count++
			if count > maxParts {
				return nil, fmt.Errorf("it has more than %d signatures", maxParts)
			}
			s, err := xmlsec.ReadSignature(e)
			if err != nil {
				return nil, err
			}
			// A cid URL is a percent-encoded Content-ID (RFC 2392 2).
			if id, err := url.PathUnescape(strings.TrimPrefix(s.URI, "cid:")); err == nil {
				byID[id] = s
			}
		}
	}
	return byID, nil
}

func (c *CSK) verify(p Part, signatures map[string]*xmlsec.Signature) error {
	s := signatures[p.ID]
	if p.ID == "" || s == nil {
		return errors.New("no signature names it by its Content-ID, which is required with signalling_protection on, and of a client that has once signed")
	}
	if id, ok := xmlsec.KeyID(s.KeyName); ok && mikey.KeyID(id) != c.ID {
		return fmt.Errorf("it is signed with key %s, but the CSK is %s", mikey.KeyID(id), c.ID)
	}
	return s.VerifyOctets(c.signingKey(), p.Body)
}

// Encode returns the protected body of a NOTIFY.
func (c *CSK) Encode(diff []byte) (contentType string, body []byte, err error) {
	parts, err := c.Protect([]Part{{Type: notify.DiffType, Body: diff}})
	contentType, body = Join(parts)
	return contentType, body, err
}

// Decode undoes Encode.
func (c *CSK) Decode(contentType string, body []byte) ([]byte, error) {
	parts, err := Split(contentType, body)
	if err == nil {
		parts, err = c.Unprotect(parts)
	}
	if refusal, ok := errors.AsType[*notify.Error](err); ok {
		return nil, errors.New(refusal.Text) // a NOTIFY has been accepted by now, whatever is in it
	}
	i := slices.IndexFunc(parts, func(p Part) bool { return p.Type == notify.DiffType })
	if i < 0 {
		return nil, fmt.Errorf("the body has no part of type %s", notify.DiffType)
	}
	return parts[i].Body, nil
}

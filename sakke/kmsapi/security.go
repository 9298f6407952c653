package kmsapi

import (
	"bytes"
	"fmt"

	"github.com/beevik/etree"

	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
	"github.com/mcxcore/mcxcore/internal/xml/xmlsec"
	"github.com/mcxcore/mcxcore/sakke/mikey"
)

// SharedKeySize is the size of a TrK and of an InK, in octets.
const SharedKeySize = 32

// A SharedKey is a TrK or an InK, provisioned out of band with its identifier.
type SharedKey struct {
	ID     uint32
	Secret []byte
}

// Security is what one user shares with the KMS for the security extension
// (TS 33.180 5.3.2 and D.1).
type Security struct {
	// Transport is the TrK. It wraps key material, and signs if Integrity is nil.
	Transport SharedKey
	// Integrity is the InK, which signs requests and responses.
	Integrity *SharedKey
	// Direct uses the keys as they are. By default the keys that wrap and sign
	// are derived from them and the message's UserUri (TS 33.180 F.1.4).
	Direct bool
	// RFC5649 wraps keys as RFC 5649 does. By default they are padded with zeros
	// and a count, and then wrapped as RFC 3394 does. Either form is read.
	RFC5649 bool
}

func (s *Security) check() error {
	for _, k := range []SharedKey{s.Transport, s.signer()} {
		if len(k.Secret) != SharedKeySize {
			return fmt.Errorf("shared key %d has %d octets: a TrK or InK has %d", k.ID, len(k.Secret), SharedKeySize)
		}
	}
	return nil
}

func (s *Security) signer() SharedKey {
	if s.Integrity != nil {
		return *s.Integrity
	}
	return s.Transport
}

func (s *Security) signingKey(userURI string) []byte {
	k := s.signer()
	if s.Direct {
		return k.Secret
	}
	return mikey.XMLIntegrityKey(k.Secret, userURI, mikey.KeyID(k.ID))
}

// A wrapper wraps and unwraps the keys in one message. A nil one leaves them clear.
type wrapper struct {
	key     []byte
	name    string
	padding xmlsec.Padding
}

func (s *Security) wrapper(userURI string) *wrapper {
	if s == nil {
		return nil
	}
	w := &wrapper{key: s.Transport.Secret, name: xmlsec.KeyName(s.Transport.ID)}
	if !s.Direct {
		w.key = mikey.XMLConfidentialityKey(w.key, userURI, mikey.KeyID(s.Transport.ID))
	}
	if s.RFC5649 {
		w.padding = xmlsec.RFC5649
	}
	return w
}

// addWrapped adds an element of type EncKeyContentType.
func (w *wrapper) addWrapped(parent *etree.Element, name string, key []byte, carriedName string) error {
	encrypted, err := xmlsec.EncryptedKey(w.key, w.name, key, carriedName, w.padding)
	if err != nil {
		return fmt.Errorf("wrapping %s: %w", name, err)
	}
	e := parent.CreateElement(name)
	e.CreateAttr("xsi:type", "EncKeyContentType")
	e.AddChild(encrypted)
	return nil
}

// unwrap reads an element of type EncKeyContentType.
func (w *wrapper) unwrap(e xmldoc.Element, size int) ([]byte, error) {
	if w == nil {
		return nil, fmt.Errorf("%w: %s is wrapped under a transport key, and none was given", ErrInvalidKey, e.Local())
	}
	key, err := xmlsec.DecryptKey(w.key, e.FirstChild(), size)
	if err != nil {
		return nil, fmt.Errorf("%w: %s: %w", ErrInvalidKey, e.Local(), err)
	}
	return key, nil
}

// marshalMessage writes a KmsRequest or KmsResponse, in its Signed… element if
// it is to be enveloped or signed.
func marshalMessage(payload *etree.Element, envelope bool, sec *Security, userURI string) ([]byte, error) {
	if !envelope && sec == nil {
		return serialize(payload), nil
	}
	root := etree.NewElement("Signed" + payload.Tag)
	root.AddChild(payload)
	data := serialize(root)
	if sec == nil {
		return data, nil
	}
	doc, err := xmldoc.Parse(data)
	if err != nil {
		return nil, err
	}
	signature, err := xmlsec.Sign(sec.signingKey(userURI), xmlsec.KeyName(sec.signer().ID), doc.Root().FirstChild())
	if err != nil {
		return nil, err
	}
	return doc.Apply(doc.Root().Append(signature)), nil
}

// A frame is where a parsed message and its signature, if any, lie.
type frame struct {
	payload   xmldoc.Element
	signature xmldoc.Element
}

// open finds the element of that name: the root, or its child if the root is
// the Signed… form.
func (r *reader) open(root xmldoc.Element, name string) (f frame, envelope bool) {
	switch root.Local() {
	case name:
		f.payload = root
	case "Signed" + name:
		r.require(root, name)
		f, envelope = frame{r.child(root, name), r.child(root, "Signature")}, true
	default:
		r.fail("the root is <%s>, not <%s> or <Signed%[2]s>", root.Local(), name)
	}
	if root.Space() != namespace {
		r.note(schemaRule, "the namespace is %q, not %s", root.Space(), namespace)
	}
	return f, envelope
}

// verify checks the signature and returns its MAC.
func (f frame) verify(sec *Security, userURI string) ([]byte, error) {
	if err := sec.check(); err != nil {
		return nil, err
	}
	if !f.signature.Exists() {
		return nil, fmt.Errorf("%w: the %s is not signed", ErrSignature, f.payload.Local())
	}
	signature, err := xmlsec.ReadSignature(f.signature)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrSignature, err)
	}
	// A KeyName in another form is free text, and the MAC decides.
	if id, ok := xmlsec.KeyID(signature.KeyName); ok && id != sec.signer().ID {
		return nil, fmt.Errorf("%w: it names key %d, but key %d signs for %s", ErrSignature, id, sec.signer().ID, userURI)
	}
	if err := signature.Verify(sec.signingKey(userURI), f.payload); err != nil {
		return nil, fmt.Errorf("%w: %w", ErrSignature, err)
	}
	return bytes.Clone(signature.MAC), nil
}

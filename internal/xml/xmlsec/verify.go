package xmlsec

import (
	"crypto/hmac"
	"crypto/sha256"
	"errors"
	"fmt"
	"strings"

	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
)

// ErrWrongKey means that a signature's MAC is not that of the key tried.
var ErrWrongKey = errors.New("the SignatureValue does not match: the key differs, or SignedInfo was altered")

// A Signature is a Signature element that has been read but not verified.
type Signature struct {
	KeyName string // not covered by the MAC; "" if absent
	URI     string // of the one Reference
	MAC     []byte // the SignatureValue

	element   xmldoc.Element
	info      []byte // SignedInfo in canonical form
	digest    []byte
	enveloped bool
	transform *method // nil if the Reference names no canonicalization
}

// ReadSignature reads e. It refuses anything but one Reference under a whole
// HMAC-SHA-256 (TS 33.180 D.1).
func ReadSignature(e xmldoc.Element) (*Signature, error) {
	if !e.Is(SignatureNS, "Signature") {
		return nil, fmt.Errorf("<%s> is not a Signature in namespace %s", e.Local(), SignatureNS)
	}
	s := &Signature{KeyName: keyNameOf(e), element: e}
	info, err := only(e, SignatureNS, "SignedInfo")
	if err != nil {
		return nil, err
	}
	if err := checkSignatureMethod(info); err != nil {
		return nil, err
	}
	s.MAC, err = base64Child(e, SignatureNS, "SignatureValue")
	if err != nil {
		return nil, err
	}
	if len(s.MAC) != sha256.Size {
		return nil, fmt.Errorf("the SignatureValue has %d bits, not all 256", 8*len(s.MAC))
	}
	if err := s.readReference(info); err != nil {
		return nil, err
	}
	form, err := only(info, SignatureNS, "CanonicalizationMethod")
	if err != nil {
		return nil, err
	}
	m, err := methodOf(form)
	if err != nil {
		return nil, err
	}
	s.info, err = m.element(info, xmldoc.Element{})
	if err != nil {
		return nil, err
	}
	return s, nil
}

func checkSignatureMethod(info xmldoc.Element) error {
	e, err := only(info, SignatureNS, "SignatureMethod")
	if err != nil {
		return err
	}
	uri := e.Attr("Algorithm")
	if uri != hmacSHA256 {
		return fmt.Errorf("signature method %q is not supported: use %s", uri, hmacSHA256)
	}
	bits := e.Child(SignatureNS, "HMACOutputLength")
	if bits.Exists() && bits.Value() != "256" {
		return fmt.Errorf("HMACOutputLength %q truncates the MAC: all 256 bits are needed", bits.Value())
	}
	return nil
}

func (s *Signature) readReference(info xmldoc.Element) error {
	ref, err := only(info, SignatureNS, "Reference")
	if err != nil {
		return err
	}
	s.URI = strings.Clone(ref.Attr("URI"))
	uri := ref.Child(SignatureNS, "DigestMethod").Attr("Algorithm")
	if uri != digestSHA256 {
		return fmt.Errorf("digest method %q is not supported: use %s", uri, digestSHA256)
	}
	s.digest, err = base64Child(ref, SignatureNS, "DigestValue")
	if err != nil {
		return err
	}
	for t := range ref.Child(SignatureNS, "Transforms").Children() {
		if s.transform != nil {
			return errors.New("no transform may follow the canonicalization")
		}
		if t.Attr("Algorithm") == envelopedTransform {
			s.enveloped = true
			continue
		}
		m, err := methodOf(t)
		if err != nil {
			return err
		}
		s.transform = &m
	}
	return nil
}

// Verify checks that the signature was made with key and covers payload, an
// element of the same document. The Reference may name payload, an ancestor of
// it, or the whole document.
func (s *Signature) Verify(key []byte, payload xmldoc.Element) error {
	if !hmac.Equal(s.MAC, mac(key, s.info)) {
		return ErrWrongKey
	}
	target, err := s.target()
	if err != nil {
		return err
	}
	if !within(payload, target) || within(payload, s.element) {
		return fmt.Errorf("the Reference %q does not cover the <%s> that would be acted on", s.URI, payload.Local())
	}

	var m method
	if s.transform != nil {
		m = *s.transform
	}
	m.comments = false // XML Signature 4.4.3.3: these URIs select no comments
	var omit xmldoc.Element
	if s.enveloped {
		omit = s.element
	}
	var content []byte
	if s.URI == "" {
		content, err = m.document(target.Document(), omit)
	} else {
		content, err = m.element(target, omit)
	}
	if err != nil {
		return err
	}
	return s.checkDigest(content)
}

// VerifyOctets checks that the signature was made with key over content, which
// the caller has found by the signature's URI.
func (s *Signature) VerifyOctets(key, content []byte) error {
	if !hmac.Equal(s.MAC, mac(key, s.info)) {
		return ErrWrongKey
	}
	if s.transform == nil {
		return s.checkDigest(content)
	}
	doc, err := xmldoc.Parse(content)
	if err != nil {
		return fmt.Errorf("the content at %q: %w", s.URI, err)
	}
	content, err = s.transform.document(doc, xmldoc.Element{})
	if err != nil {
		return err
	}
	return s.checkDigest(content)
}

func (s *Signature) checkDigest(content []byte) error {
	sum := sha256.Sum256(content)
	if !hmac.Equal(s.digest, sum[:]) {
		return fmt.Errorf("the DigestValue does not match: the content at %q changed after it was signed", s.URI)
	}
	return nil
}

// target resolves the Reference within the signature's document.
func (s *Signature) target() (xmldoc.Element, error) {
	root := s.element.Document().Root()
	byID := map[string]xmldoc.Element{root.Attr("Id"): root}
	for e := range root.Descendants() {
		id := e.Attr("Id")
		if other, taken := byID[id]; taken && id != "" && other != e {
			return xmldoc.Element{}, fmt.Errorf("two elements have the Id %q", id)
		}
		byID[id] = e
	}
	if s.URI == "" {
		return root, nil
	}
	id, local := strings.CutPrefix(s.URI, "#")
	if e, found := byID[id]; found && local && id != "" {
		return e, nil
	}
	return xmldoc.Element{}, fmt.Errorf("the Reference %q names no Id in this document", s.URI)
}

// within reports whether e is top or lies below it.
func within(e, top xmldoc.Element) bool {
	for ; e.Exists(); e = e.Parent() {
		if e == top {
			return true
		}
	}
	return false
}

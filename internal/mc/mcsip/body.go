// Package mcsip builds and reads the SUBSCRIBE requests of mission-critical
// clients and servers (TS 24.484 and TS 24.481 §6.3.13): an mcptt-info part
// with the access token, a resource list, and a MIKEY part for a protected one.
//
// Reading is tolerant, and reports each deviation to a NoteFunc.
package mcsip

import (
	"bytes"
	"fmt"
	"slices"
	"strings"

	"github.com/beevik/etree"
	"github.com/emiago/sipgo/sip"

	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

// The media types of the parts, beside notify.ListType.
const (
	InfoType   = "application/vnd.3gpp.mcptt-info+xml"
	MIKEYType  = "application/mikey"
	SignedType = "application/vnd.3gpp.mcptt-signed+xml"
)

// InfoNamespace is the namespace of an mcptt-info document (TS 24.379 F.1).
const InfoNamespace = "urn:3gpp:ns:mcpttInfo:1.0"

const (
	infoRule      = "TS 24.379 F.1"
	subscribeRule = "TS 24.481 and 24.484 6.3.13"
)

// A NoteFunc is told of a tolerated deviation from the clause named in rule.
type NoteFunc func(rule, text string)

// A Body is the content of a SUBSCRIBE. Every field is optional.
type Body struct {
	// From the mcptt-info part.
	Token, RequestURI, CallingUser, CallingGroup, ClientID string

	Entries []string // nil if there is no resource list
	MIKEY   []byte   // the I_MESSAGE that carries a CSK
}

// A param is one child of mcptt-Params.
type param struct {
	name, wrapper string
	value         *string
}

// params lists them in the schema's order.
func (b *Body) params() []param {
	return []param{
		{"mcptt-access-token", "mcpttString", &b.Token},
		{"mcptt-request-uri", "mcpttURI", &b.RequestURI},
		{"mcptt-calling-user-id", "mcpttURI", &b.CallingUser},
		{"mcptt-calling-group-id", "mcpttURI", &b.CallingGroup},
		{"mcptt-client-id", "mcpttString", &b.ClientID},
	}
}

// Marshal returns the body as it is sent: several parts, one, or nothing.
func (b Body) Marshal() (contentType string, body []byte) { return Join(b.Parts()) }

// Parts returns the parts that have something to say.
func (b Body) Parts() []Part {
	var parts []Part
	if info := b.info(); info != nil {
		parts = append(parts, Part{Type: InfoType, Body: info})
	}
	if b.Entries != nil {
		parts = append(parts, Part{Type: notify.ListType, Body: notify.MarshalList(b.Entries)})
	}
	if b.MIKEY != nil {
		parts = append(parts, Part{Type: MIKEYType, Body: b.MIKEY})
	}
	return parts
}

func (b *Body) info() []byte {
	doc := etree.NewDocument()
	doc.WriteSettings.CanonicalText = true
	doc.CreateProcInst("xml", `version="1.0" encoding="UTF-8"`)
	root := doc.CreateElement("mcpttinfo")
	root.CreateAttr("xmlns", InfoNamespace)
	params := root.CreateElement("mcptt-Params")
	for _, p := range b.params() {
		if *p.value != "" {
			e := params.CreateElement(p.name)
			e.CreateAttr("type", "Normal")
			e.CreateElement(p.wrapper).SetText(*p.value)
		}
	}
	if len(params.Child) == 0 {
		return nil
	}
	data, _ := doc.WriteToBytes() // writing to memory cannot fail
	return data
}

// ReadParts reads the parts of a SUBSCRIBE, which must be in clear by now. Its
// errors are of type *notify.Error.
func ReadParts(note NoteFunc, parts []Part) (Body, error) {
	if err := CheckClear(parts); err != nil {
		return Body{}, err
	}
	var b Body
	seen := map[string]bool{}
	for _, p := range parts {
		var err error
		switch {
		case seen[p.Type]:
			err = fmt.Errorf("the body has two parts of type %s", p.Type)
		case p.Type == InfoType:
			err = b.readInfo(note, trimXML(note, p.Body))
		case p.Type == notify.ListType:
			b.Entries, err = notify.ParseList(trimXML(note, p.Body))
		case p.Type == MIKEYType:
			b.MIKEY = p.Body
		case p.Type == SignedType:
		case len(parts) == 1:
			return Body{}, unsupported(p.Type)
		default:
			note(subscribeRule, fmt.Sprintf("a body part of type %q is ignored", p.Type))
			continue
		}
		if err != nil {
			return Body{}, badBody(err)
		}
		seen[p.Type] = true
	}
	return b, nil
}

// ReadClear returns the parameters of the mcptt-info part that are not
// encrypted. Nothing has been verified: use them only as hints.
func ReadClear(parts []Part) Body {
	var b Body
	i := slices.IndexFunc(parts, func(p Part) bool { return p.Type == InfoType })
	if i >= 0 {
		_ = b.readInfo(func(_, _ string) {}, bytes.TrimSpace(parts[i].Body)) // ReadParts reports any fault
	}
	return b
}

// trimXML forgives white space ahead of an XML declaration, which hand-written
// SIP scenarios often have.
func trimXML(note NoteFunc, part []byte) []byte {
	trimmed := bytes.TrimLeft(part, " \t\r\n")
	if len(trimmed) < len(part) && bytes.HasPrefix(trimmed, []byte("<?xml")) {
		note("XML 1.0 2.8", "white space precedes the XML declaration of a body part")
		return trimmed
	}
	return part
}

// readInfo goes by local names: the Plugtests figures call the root mcptt-info.
func (b *Body) readInfo(note NoteFunc, part []byte) error {
	doc, err := xmldoc.Parse(part)
	if err != nil {
		return fmt.Errorf("the mcptt-info part is not well-formed: %w", err)
	}
	root := doc.Root()
	if !root.Is(InfoNamespace, "mcpttinfo") {
		note(infoRule, fmt.Sprintf("the root of the mcptt-info part is %s in %q, not mcpttinfo in %s",
			root.Local(), root.Space(), InfoNamespace))
	}
	for _, p := range b.params() {
		e := root.Find(xmldoc.Any, p.name)
		switch {
		case !e.Exists():
			continue
		case strings.EqualFold(e.Attr("type"), "Encrypted"):
			err = fmt.Errorf("%s is encrypted, but no MIKEY part has given the key", p.name)
			continue
		case e.FirstChild().Exists():
			e = e.FirstChild()
		default:
			note(infoRule, fmt.Sprintf("the value of %s is not wrapped in %s", p.name, p.wrapper))
		}
		*p.value = strings.Clone(e.Value())
	}
	return err
}

func badBody(err error) *notify.Error {
	return &notify.Error{Status: sip.StatusBadRequest, Rule: subscribeRule, Text: err.Error()}
}

func unsupported(mediaType string) *notify.Error {
	return &notify.Error{
		Status: sip.StatusUnsupportedMediaType, Rule: subscribeRule,
		Text:   fmt.Sprintf("the body is %q, not multipart/mixed or %s", mediaType, notify.ListType),
		Header: []sip.Header{sip.NewHeader("Accept", "multipart/mixed, "+notify.ListType+", "+InfoType)},
	}
}

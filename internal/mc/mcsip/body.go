// Package mcsip builds and reads the SIP bodies of mission-critical clients and
// servers: the info part with the access token, a resource list, settings,
// affiliations and aliases, and the MIKEY part and signatures that protect them.
//
// Reading is tolerant, and reports each deviation to a NoteFunc.
package mcsip

import (
	"bytes"
	"fmt"
	"slices"

	"github.com/emiago/sipgo/sip"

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

// A Body is the info part of a message, and the further parts of an xcap-diff
// SUBSCRIBE. Every field is optional.
type Body struct {
	// Service is that of the info part: mcptt, mcvideo or mcdata. Empty: mcptt.
	Service string
	// From the info part.
	Token, RequestURI, CallingUser, CallingGroup, ClientID string
	RequestType                                            string // such as AliasStatusRequest
	MultipleDevices                                        bool   // in a response: the user has several clients

	Entries []string // nil if there is no resource list
	MIKEY   []byte   // the I_MESSAGE that carries a CSK
}

// Marshal returns the body as it is sent: several parts, one, or nothing.
func (b Body) Marshal() (contentType string, body []byte) { return Join(b.Parts()) }

// Parts returns the parts that have something to say.
func (b Body) Parts() []Part {
	var parts []Part
	info := b.info()
	if info != nil {
		parts = append(parts, Part{Type: InfoTypeOf(b.service()), Body: info})
	}
	if b.Entries != nil {
		parts = append(parts, Part{Type: notify.ListType, Body: notify.MarshalList(b.Entries)})
	}
	if b.MIKEY != nil {
		parts = append(parts, Part{Type: MIKEYType, Body: b.MIKEY})
	}
	return parts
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

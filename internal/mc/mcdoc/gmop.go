package mcdoc

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
)

// The requests of GMOP (TS 24.481 clause 7.3), by element name.
const (
	GetExcludingMembers = "get-excluding-memberlist"
	RegroupCreation     = "group-regroup-creation"
	RegroupCheck        = "group-regroup-check"
	RegroupNotification = "group-regroup-notification"
)

// NSRekey is the namespace of our one addition to GMOP: the empty request
// "rekey", by which the GMS of a constituent tells the GMS of a temporary group
// that a member has left. The standard has no message for that.
const NSRekey = "urn:mcxcore:gmop:1"

// TemporaryGroup describes a temporary MCPTT group to be formed.
type TemporaryGroup struct {
	ID, Name     string
	Constituents []string
	Clear        bool // no encryption, so no group key
}

// GetExcludingMembersRequest returns the body to POST to GroupPath for the
// document without its member list.
func GetExcludingMembersRequest() []byte { return gmop("request", "<"+GetExcludingMembers+"/>") }

// RekeyRequest returns the body to POST to a temporary group's GroupPath; see NSRekey.
func RekeyRequest() []byte { return gmop("request", `<rekey xmlns="`+NSRekey+`"/>`) }

// RegroupRequest returns the body to POST to a new name in the users tree to
// form a temporary group. Every member may start and join its calls.
func RegroupRequest(t TemporaryGroup) []byte {
	var b strings.Builder
	fmt.Fprintf(&b, `<group xmlns="%s" xmlns:cp="%s" xmlns:oxe="%s" xmlns:mcpttgi="%s">`+"\n",
		NSListService, NSCommonPolicy, NSOMAExtensions, NSGroupInfo)
	fmt.Fprintf(&b, `<list-service uri="%s">`+"\n", xmldoc.EscapeAttr(t.ID))
	if t.Name != "" {
		fmt.Fprintf(&b, "<display-name>%s</display-name>\n", xmldoc.EscapeText(t.Name))
	}
	fmt.Fprintf(&b, `<cp:ruleset><cp:rule id="members"><cp:conditions><is-list-member/></cp:conditions><cp:actions>
<allow-initiate-conference>true</allow-initiate-conference><join-handling>true</join-handling>
</cp:actions></cp:rule></cp:ruleset>
<oxe:supported-services><oxe:service enabler="%s"><oxe:group-media><mcpttgi:mcptt-speech/></oxe:group-media></oxe:service></oxe:supported-services>
<mcpttgi:protect-media>%[2]t</mcpttgi:protect-media>
<mcpttgi:protect-floor-control-signalling>%[2]t</mcpttgi:protect-floor-control-signalling>
<mcpttgi:on-network-temporary>%s</mcpttgi:on-network-temporary>
</list-service>
</group>`, EnablerMCPTT, !t.Clear, constituentsElement(t.Constituents))
	return GMOPRequest(RegroupCreation, b.String())
}

// GMOPRequest returns a request that holds the given XML.
func GMOPRequest(name, content string) []byte {
	return gmop("request", "<"+name+">"+content+"</"+name+">")
}

// RegroupResponse returns the answer to a regroup creation. etag is unquoted.
func RegroupResponse(etag string) []byte {
	return gmop("response", `<group-regroup-creation-response><temporary-group-document-ETag>"`+
		xmldoc.EscapeText(etag)+`"</temporary-group-document-ETag></group-regroup-creation-response>`)
}

// Element returns r as an on-network-regrouped element that declares its own
// prefix. It repeats the priority and protection of temporary, the temporary
// group's list-service element, for the constituent's members to read.
func (r Regrouping) Element(temporary xmldoc.Element) string {
	var b strings.Builder
	fmt.Fprintf(&b, `<mcpttgi:on-network-regrouped xmlns:mcpttgi="%s" temporary-MCPTT-group-ID="%s" temporary-MCPTT-group-requestor="%s">%s`,
		NSGroupInfo, xmldoc.EscapeAttr(r.TemporaryID), xmldoc.EscapeAttr(r.Requestor), constituentsElement(r.Constituents))
	for _, name := range []string{
		"on-network-group-priority", "protect-media", "protect-floor-control-signalling",
		"require-multicast-floor-control-signalling",
	} {
		e := temporary.Child(NSGroupInfo, name)
		if !e.Exists() {
			continue
		}
		// Leading zeros would let the sender put any amount of text into others' groups.
		value := e.Value()
		number, err := strconv.Atoi(value)
		if err == nil {
			value = strconv.Itoa(number)
		}
		fmt.Fprintf(&b, "<mcpttgi:%s>%s</mcpttgi:%[1]s>", name, xmldoc.EscapeText(value))
	}
	return b.String() + "</mcpttgi:on-network-regrouped>"
}

func constituentsElement(ids []string) string {
	var b strings.Builder
	for _, id := range ids {
		b.WriteString("<mcpttgi:constituent-MCPTT-group-ID>" + xmldoc.EscapeText(id) + "</mcpttgi:constituent-MCPTT-group-ID>")
	}
	return "<mcpttgi:constituent-MCPTT-group-IDs>" + b.String() + "</mcpttgi:constituent-MCPTT-group-IDs>"
}

func gmop(kind, content string) []byte {
	return fmt.Appendf(nil, `<?xml version="1.0" encoding="UTF-8"?>`+"\n"+`<document xmlns="%s"><%s>%s</%[2]s></document>`+"\n",
		NSGMOP, kind, content)
}

package mcdoc

import (
	"net/url"

	"github.com/mcxcore/mcxcore/internal/mc/mcid"
	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
)

// Application usages and media types of the GMS (TS 24.481 clauses 7.2, 7.3 and 7.7).
const (
	GroupAUID      = "org.openmobilealliance.groups"
	GroupMediaType = "application/vnd.oma.poc.groups+xml"
	GKTPAUID       = mcid.GKTPAUID
	GMOPMediaType  = "application/vnd.3gpp.GMOP+xml"
)

// Namespaces of the GMS's documents.
const (
	NSListService   = "urn:oma:xml:poc:list-service"
	NSGroupInfo     = "urn:3gpp:ns:mcpttGroupInfo:1.0"
	NSGMOP          = "urn:3gpp:ns:mcpttGMOP:1.0"
	NSGKTP          = "urn:3gpp:ns:mcpttGKTP:1.0"
	NSOMAPolicy     = "urn:oma:xml:xdm:common-policy"
	NSOMAExtensions = "urn:oma:xml:xdm:extensions"
)

// The enablers by which a group names its services (TS 24.481 clause 7.2.8).
// MCData's may be followed by ".sds", ".fd" or ".es".
const (
	EnablerMCPTT   = "urn:urn-7:3gpp-service.ims.icsi.mcptt"
	EnablerMCVideo = "urn:urn-7:3gpp-service.ims.icsi.mcvideo"
	EnablerMCData  = "urn:urn-7:3gpp-service.ims.icsi.mcdata"
)

// ByGroupID is the directory of the global tree in which every group appears
// under its ID (TS 24.481 clause 7.2.10.2).
const ByGroupID = "byGroupID/"

// The documents of the GMS. A GKTP document travels only inside a NOTIFY.
var (
	GroupDocument = Kind{GroupAUID, GroupMediaType, NSListService, "group", ""}
	GKTPDocument  = Kind{GKTPAUID, GroupMediaType, NSListService, "group", ""}
	GMOPDocument  = Kind{"", GMOPMediaType, NSGMOP, "document", ""}
)

// GroupPath returns where an existing group is read, followed, changed and deleted.
func GroupPath(id string) string {
	return GroupDocument.GlobalDir() + ByGroupID + url.PathEscape(id)
}

// GroupHomePath returns the path of a group document in the users tree.
func GroupHomePath(xui, id string) string { return GroupDocument.UserDir(xui) + url.PathEscape(id) }

// GroupMemberPath returns the address of one member's entry.
func GroupMemberPath(id, member string) string {
	return GroupPath(id) + "/~~/group/list-service/list/" + stepWith("entry", "uri", member)
}

// RegroupedPath returns the address of the element that marks a group as a
// constituent of a temporary group (TS 24.481 clause 6.3.14.3.2).
func RegroupedPath(constituent, temporary string) string {
	return GroupPath(constituent) + "/~~/group/list-service/" +
		stepWith("mcpttgi:on-network-regrouped", "temporary-MCPTT-group-ID", temporary) +
		"?xmlns(mcpttgi=" + NSGroupInfo + ")"
}

// GKTPEntry returns the resource-list entry that subscribes to a group's keys.
func GKTPEntry(id string) string {
	return GKTPDocument.GlobalDir() + ByGroupID + url.PathEscape(id) +
		"/~~/group/list-service/mgktp:GKTPs?xmlns(mgktp=" + NSGKTP + ")"
}

// stepWith returns an escaped selector step with an attribute test.
func stepWith(name, attr, value string) string {
	return url.PathEscape(name + "[@" + attr + `="` + xmldoc.EscapeAttr(value) + `"]`)
}

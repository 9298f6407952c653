package mcdoc

import (
	"errors"
	"fmt"
	"strings"

	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
)

// Group is what a group document says, with the defaults of TS 24.481 clause
// 7.2.8 applied. Its strings share the memory of the document.
type Group struct {
	ID, Name string
	Members  []GroupMember

	// A document that names no service describes an MCPTT group.
	MCPTT, MCVideo, MCData bool

	Prearranged, Broadcast, Disabled bool

	// Protected says that one of the group's services needs a group key.
	Protected bool

	// A temporary group lists no members: they are those of its constituents.
	Temporary    bool
	Constituents []string

	// Regrouped lists the temporary groups of which this one is a constituent.
	Regrouped []Regrouping
}

// GroupMember holds one member's IDs. VideoID and DataID may be empty.
type GroupMember struct{ ID, VideoID, DataID string }

// IDs yields the member's ID and then those of its other IDs that differ from it.
func (m GroupMember) IDs(yield func(string) bool) {
	for i, id := range [...]string{m.ID, m.VideoID, m.DataID} {
		if (i == 0 || id != "" && id != m.ID) && !yield(id) {
			return
		}
	}
}

// Regrouping is the content of an on-network-regrouped element.
type Regrouping struct {
	TemporaryID, Requestor string
	Constituents           []string
}

// ReadGroup reads a group document. It does not validate it.
func ReadGroup(doc []byte) (*Group, error) {
	d, err := xmldoc.Parse(doc)
	if err != nil {
		return nil, fmt.Errorf("group document: %w", err)
	}
	return GroupOf(d.Root())
}

// GroupOf reads a group element.
func GroupOf(root xmldoc.Element) (*Group, error) {
	g, err := GroupWithoutMembers(root)
	if err != nil {
		return nil, err
	}
	for e := range root.Path(NSListService, "list-service", "list").All(NSListService, "entry") {
		g.Members = append(g.Members, MemberOf(e))
	}
	return g, nil
}

// MemberOf reads an entry of a group's list.
func MemberOf(entry xmldoc.Element) GroupMember {
	return GroupMember{
		ID:      uriAttr(entry, "uri"),
		VideoID: uriAttr(entry.Child(NSGroupInfo, "mcvideo-mcvideo-id"), "uri"),
		DataID:  uriAttr(entry.Child(NSGroupInfo, "mcdata-mcdata-id"), "uri"),
	}
}

// GroupWithoutMembers reads all of a group element but its list, in a time that
// does not depend on the length of the list.
func GroupWithoutMembers(root xmldoc.Element) (*Group, error) {
	ls := root.Child(NSListService, "list-service")
	if !root.Is(NSListService, "group") || !ls.Exists() {
		return nil, errors.New("not a group document: expected group and list-service in " + NSListService)
	}
	info := func(name string) xmldoc.Element { return ls.Child(NSGroupInfo, name) }
	g := &Group{
		ID:           uriAttr(ls, "uri"),
		Name:         ls.Child(NSListService, "display-name").Value(),
		Broadcast:    info("level-within-group-hierarchy").Exists() || info("level-within-user-hierarchy").Exists(),
		Disabled:     info("on-network-disabled").Exists(),
		Temporary:    info("on-network-temporary").Exists(),
		Constituents: constituentsOf(info("on-network-temporary")),
	}
	g.readServices(ls)
	g.Prearranged = (g.MCPTT || !g.MCVideo) && IsTrue(info("on-network-invite-members")) ||
		g.MCVideo && IsTrue(info("mcvideo-on-network-invite-members"))

	// Protection is on unless the document turns it off.
	on := func(name string) bool { return !info(name).Exists() || IsTrue(info(name)) }
	g.Protected = g.MCPTT && (on("protect-media") || on("protect-floor-control-signalling")) ||
		g.MCVideo && (on("mcvideo-protect-media") || on("mcvideo-protect-transmission-control")) ||
		g.MCData && (on("mcdata-protect-media") || on("mcdata-protect-transmission-control"))

	for e := range ls.All(NSGroupInfo, "on-network-regrouped") {
		g.Regrouped = append(g.Regrouped, RegroupingOf(e))
	}
	return g, nil
}

func (g *Group) readServices(ls xmldoc.Element) {
	for s := range ls.Child(NSOMAExtensions, "supported-services").All(NSOMAExtensions, "service") {
		enabler := s.Attr("enabler")
		g.MCPTT = g.MCPTT || enabler == EnablerMCPTT
		g.MCVideo = g.MCVideo || enabler == EnablerMCVideo
		g.MCData = g.MCData || strings.HasPrefix(enabler, EnablerMCData)
	}
	g.MCPTT = g.MCPTT || !g.MCVideo && !g.MCData
}

// Services lists the services that the group supports.
func (g *Group) Services() []Service {
	var list []Service
	for _, s := range Services {
		if pick(s, g.MCPTT, g.MCVideo, g.MCData) {
			list = append(list, s)
		}
	}
	return list
}

// RegroupingOf reads an on-network-regrouped element.
func RegroupingOf(e xmldoc.Element) Regrouping {
	return Regrouping{
		TemporaryID:  uriAttr(e, "temporary-MCPTT-group-ID"),
		Requestor:    uriAttr(e, "temporary-MCPTT-group-requestor"),
		Constituents: constituentsOf(e),
	}
}

func constituentsOf(e xmldoc.Element) []string {
	var ids []string
	for id := range e.Child(NSGroupInfo, "constituent-MCPTT-group-IDs").All(NSGroupInfo, "constituent-MCPTT-group-ID") {
		ids = append(ids, id.Value())
	}
	return ids
}

// IsTrue reports whether e exists and holds a true xs:boolean.
func IsTrue(e xmldoc.Element) bool {
	v := e.Value()
	return v == "true" || v == "1"
}

// uriAttr returns an attribute of type xs:anyURI, whose outer white space does not count.
func uriAttr(e xmldoc.Element, name string) string { return strings.TrimSpace(e.Attr(name)) }

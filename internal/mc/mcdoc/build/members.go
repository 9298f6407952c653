package build

import (
	"cmp"
	"slices"
	"strings"

	"github.com/beevik/etree"

	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
)

// Member is an entry in a group's list. In an update, nil fields leave what is there.
type Member struct {
	ID              string
	VideoID, DataID string // empty: none of its own
	Name            string // for a new entry

	// Was is the ID of the entry that this one takes over, after the user's
	// IDs or name changed; it may equal ID. Only then is Name written over.
	Was string

	Priority    *uint8
	Type        *string // participant type
	Required    *bool   // a call waits for this member
	ReceiveOnly *bool
}

const (
	memberPriority    = gi + "user-priority"
	memberType        = gi + "participant-type"
	memberRequired    = gi + "on-network-required"
	memberReceiveOnly = gi + "on-network-recvonly"
	memberVideoID     = gi + "mcvideo-mcvideo-id"
	memberDataID      = gi + "mcdata-mcdata-id"
)

func serviceID(name, id string) *etree.Element { return when(id != "", attr(el(name), "uri", id)) }

func (m Member) entry(services []mcdoc.Service) *etree.Element {
	e := attr(el("entry", when(m.Name != "", leaf("rl:display-name", m.Name))), "uri", m.ID)
	if m.Priority != nil {
		add(e, number(memberPriority, *m.Priority))
	}
	if m.Type != nil && *m.Type != "" {
		add(e, leaf(memberType, *m.Type))
	}
	return add(e,
		when(m.Required != nil && *m.Required, el(memberRequired)),
		when(m.ReceiveOnly != nil && *m.ReceiveOnly, el(memberReceiveOnly)),
		when(slices.Contains(services, mcdoc.MCVideo), serviceID(memberVideoID, m.VideoID)),
		when(slices.Contains(services, mcdoc.MCData), serviceID(memberDataID, m.DataID)))
}

// readMember leaves nil what the entry does not state.
func (ed *editor) readMember(e xmldoc.Element) Member {
	m := Member{
		ID:      strings.Clone(e.Attr("uri")),
		VideoID: strings.Clone(ed.find(e, memberVideoID).Attr("uri")),
		DataID:  strings.Clone(ed.find(e, memberDataID).Attr("uri")),
		Name:    strings.Clone(ed.find(e, "rl:display-name").Text()),
	}
	if ed.find(e, memberPriority).Exists() {
		m.Priority = new(ed.priority(e, memberPriority))
	}
	t := ed.find(e, memberType).Value()
	if t != "" {
		m.Type = new(strings.Clone(t))
	}
	if ed.find(e, memberRequired).Exists() {
		m.Required = new(true)
	}
	if ed.find(e, memberReceiveOnly).Exists() {
		m.ReceiveOnly = new(true)
	}
	return m
}

func (ed groupEditor) updateMembers(g Group, had []mcdoc.Service) {
	list := ed.find(ed.service, "list")
	entries := map[string]xmldoc.Element{}
	var last xmldoc.Element
	for last = range list.All(ed.expand("entry")) {
		entries[last.Attr("uri")] = last
	}
	delete(entries, "") // or it would match every empty Was
	for _, id := range g.Remove {
		ed.remove(entries[id])
		delete(entries, id)
	}
	var added []*etree.Element
	for _, m := range g.Members {
		e := cmp.Or(entries[m.ID], entries[m.Was])
		if e.Exists() {
			ed.updateMember(e, m, g.Services, had)
		} else {
			added = append(added, m.entry(g.Services))
		}
	}
	switch {
	case added == nil:
	case list.Exists():
		ed.insert(list, last, added...) // entries precede external lists
	default:
		ed.insert(ed.service, ed.find(ed.service, "display-name"), el("list", added...))
	}
}

func (ed groupEditor) updateMember(e xmldoc.Element, m Member, services, had []mcdoc.Service) {
	if e.Attr("uri") != m.ID {
		ed.do(e.SetAttr("uri", m.ID))
	}
	name := ed.find(e, "rl:display-name")
	if m.Was != "" && m.Name != "" {
		ed.setText(name, m.Name)
	}
	wanted := []*etree.Element{
		ed.changedPriority(e, memberPriority, m.Priority),
		ed.marker(e, memberRequired, m.Required),
		ed.marker(e, memberReceiveOnly, m.ReceiveOnly),
	}
	if m.Type != nil && *m.Type == "" {
		ed.remove(ed.find(e, memberType))
	} else if m.Type != nil {
		wanted = append(wanted, leaf(memberType, *m.Type))
	}
	for _, own := range []struct {
		service  mcdoc.Service
		name, id string
	}{{mcdoc.MCVideo, memberVideoID, m.VideoID}, {mcdoc.MCData, memberDataID, m.DataID}} {
		have := ed.find(e, own.name)
		switch {
		case have.Exists() && own.id == "" && m.Was != "":
			ed.remove(have)
		case have.Exists() && own.id != "" && have.Attr("uri") != own.id:
			ed.do(have.SetAttr("uri", own.id))
		case !have.Exists() && slices.Contains(services, own.service):
			// Without the element, the entry's own URI stands for the member.
			news := own.id != m.ID || m.Was != "" || !slices.Contains(had, own.service)
			wanted = append(wanted, when(news, serviceID(own.name, own.id)))
		}
	}
	ed.merge(e, wanted...)
}

// marker handles an empty element whose presence means true. It removes it
// from parent, or returns it for merging.
func (ed *editor) marker(parent xmldoc.Element, name string, value *bool) *etree.Element {
	if value != nil && !*value {
		ed.remove(ed.find(parent, name))
	}
	return when(value != nil && *value, el(name))
}

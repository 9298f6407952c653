package build

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"github.com/beevik/etree"

	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
)

// groupList builds the children of OnNetwork or OffNetwork that list groups.
// MCPTT has one list of entries; the others repeat an element for each group.
func (s Site) groupList(p Profile, groups []Entry, firstIndex int) []*etree.Element {
	items := s.groupItems(p, groups, firstIndex)
	if p.Service == mcdoc.MCPTT {
		return []*etree.Element{english(indexed(el("MCPTTGroupInfo", items...), 0))}
	}
	return items
}

func (s Site) groupItems(p Profile, groups []Entry, firstIndex int) []*etree.Element {
	items := make([]*etree.Element, len(groups))
	for i, g := range groups {
		items[i] = s.groupItem(p, g, firstIndex+i)
	}
	return items
}

// groupItem names the group's servers if they are a partner's. The MCData
// schema requires them for every group.
func (s Site) groupItem(p Profile, g Entry, index int) *etree.Element {
	servers, isPartner := s.serversOf(p, g.ID)
	var addresses []*etree.Element
	if isPartner || p.Service == mcdoc.MCData {
		addresses = groupServers(p.Service, servers)
	}
	if isPartner {
		g.Name = cmp.Or(g.Name, g.ID) // MCOP fails on a group without a name
	}
	if p.Service == mcdoc.MCPTT {
		return add(indexed(entry("entry", g), index), when(isPartner, el("anyExt", el("GroupServerInfo", addresses...))))
	}
	title := p.Service.Title()
	item := add(el(title+"GroupInfo", entry(title+"-Group-ID", g)), addresses...)
	return add(item, when(p.Service == mcdoc.MCData, number("RelativePresentationPriority", 0)))
}

// listedGroup is one group in a profile: all that is said of it, and the entry
// within that names it.
type listedGroup struct{ item, entry xmldoc.Element }

func (ed *editor) listedGroups(service mcdoc.Service, network xmldoc.Element) []listedGroup {
	var groups []listedGroup
	for info := range network.All(ed.expand(service.Title() + "GroupInfo")) {
		if service != mcdoc.MCPTT {
			groups = append(groups, listedGroup{info, ed.find(info, service.Title()+"-Group-ID")})
			continue
		}
		for e := range info.All(ed.expand("entry")) {
			groups = append(groups, listedGroup{e, e})
		}
	}
	return groups
}

func (s Site) updateGroups(ed *editor, p Profile) {
	names := make(map[string]string, len(p.Groups))
	for _, g := range p.Groups {
		names[g.ID] = g.Name
	}
	stale := func(id string) bool {
		_, wanted := names[id]
		return !wanted && p.Stale != nil && p.Stale(id)
	}
	on, off := ed.find(ed.root, "OnNetwork"), ed.find(ed.root, "OffNetwork")
	before := ed.listedGroups(p.Service, on)

	var after []Entry
	listed := map[string]bool{}
	for _, g := range before {
		id := ed.entryID(g.entry)
		if !stale(id) {
			after = append(after, Entry{ID: id})
			listed[id] = true
		}
	}
	added := slices.DeleteFunc(slices.Clone(p.Groups), func(g Entry) bool { return listed[g.ID] })

	for _, g := range slices.Concat(before, ed.listedGroups(p.Service, off)) {
		id := ed.entryID(g.entry)
		name, wanted := names[id]
		switch {
		case stale(id):
			ed.remove(g.item)
		case wanted:
			s.updateListedGroup(ed, p, g, name)
		}
	}
	for e := range ed.find(on, implicitAffiliations).All(ed.expand("entry")) {
		if stale(ed.entryID(e)) {
			ed.remove(e)
		}
	}
	s.addGroups(ed, p, on, added)
	if p.Service == mcdoc.MCVideo && off.Exists() {
		s.addGroups(ed, p, off, added)
	}
	ed.updateEmergency(p, append(after, added...), len(before) == 0, stale)
}

func (s Site) updateListedGroup(ed *editor, p Profile, g listedGroup, name string) {
	stored := ed.readEntry(g.entry)
	if s.hasOutdatedServers(ed, p, g) {
		index, _ := strconv.Atoi(g.entry.Attr("index"))
		ed.replace(g.item, s.groupItem(p, Entry{stored.ID, cmp.Or(name, stored.Name)}, index))
		return
	}
	if name != "" {
		ed.setText(ed.find(g.entry, "display-name"), name)
	}
	_, isPartner := p.Partners[stored.ID]
	if p.Readdress && !isPartner && p.Service == mcdoc.MCData {
		ed.setText(ed.find(g.item, "IdMS-Token-Endpoint", "uri-entry"), s.TokenEndpoint)
	}
}

func (s Site) addGroups(ed *editor, p Profile, network xmldoc.Element, groups []Entry) {
	listed := ed.listedGroups(p.Service, network)
	next, last := 0, xmldoc.Element{}
	for _, g := range listed {
		index, _ := strconv.Atoi(g.entry.Attr("index"))
		next, last = max(next, index+1), g.item
		groups = slices.DeleteFunc(slices.Clone(groups), func(e Entry) bool { return e.ID == ed.entryID(g.entry) })
	}
	list := ed.find(network, "MCPTTGroupInfo")
	switch {
	case len(groups) == 0:
	case list.Exists():
		ed.append(list, s.groupItems(p, groups, next)...)
	default:
		ed.insert(network, last, s.groupList(p, groups, next)...)
	}
}

// emergencyUses are the children of MCPTT-group-call or MCVideo-group-call
// that name a group.
var emergencyUses = []string{"EmergencyCall", "ImminentPerilCall", "EmergencyAlert"}

const (
	dedicatedGroup = "DedicatedGroup"
	selectedGroup  = "UseCurrentlySelectedGroup"
)

// emergencyTarget picks the group of the emergency entries. With no dedicated
// group the entry still needs a URI, which the UE uses when none is selected.
func emergencyTarget(dedicated *string, groups []Entry) (id, info string) {
	switch {
	case dedicated != nil && *dedicated != "":
		return *dedicated, dedicatedGroup
	case len(groups) > 0:
		return groups[0].ID, selectedGroup
	}
	return "", ""
}

func emergencyUse(service mcdoc.Service, use, id, info string) *etree.Element {
	if id == "" {
		return nil
	}
	e := attr(indexed(entry("entry", Entry{ID: id}), 0), "entry-info", info)
	if !strings.HasSuffix(use, "Alert") {
		e = el(service.Title()+"GroupInitiation", e)
	}
	return el(use, e)
}

func groupCall(p Profile) *etree.Element {
	id, info := emergencyTarget(p.EmergencyGroup, p.Groups)
	if p.Service == mcdoc.MCData {
		return emergencyUse(p.Service, "GroupEmergencyAlert", id, info)
	}
	call := el(p.Service.Title()+"-group-call", number("MaxSimultaneousCallsN6", 4))
	for _, use := range emergencyUses {
		add(call, emergencyUse(p.Service, use, id, info))
	}
	return add(call, number("Priority", 1))
}

// emergencyPlace gives the parent of a profile's emergency entries and their names.
func (ed *editor) emergencyPlace(service mcdoc.Service) (parent xmldoc.Element, uses []string) {
	common := ed.find(ed.root, "Common")
	if service == mcdoc.MCData {
		return common, []string{"GroupEmergencyAlert"}
	}
	return ed.find(common, service.Title()+"-group-call"), emergencyUses
}

// updateEmergency rewrites an emergency entry when p says otherwise than it
// does, when its group goes, or when the profile gets its first group.
func (ed *editor) updateEmergency(p Profile, groups []Entry, firstGroups bool, stale func(string) bool) {
	id, info := emergencyTarget(p.EmergencyGroup, groups)
	parent, uses := ed.emergencyPlace(p.Service)
	for _, use := range uses {
		e := ed.find(parent, use).Find(ed.expand("entry"))
		var rewrite bool
		switch {
		case p.EmergencyGroup != nil && *p.EmergencyGroup != ed.dedicatedGroup(e):
			rewrite = true
		case e.Exists():
			rewrite = info != dedicatedGroup && stale(ed.entryID(e))
		default:
			rewrite = firstGroups
		}
		if rewrite {
			ed.setChild(parent, use, emergencyUse(p.Service, use, id, info))
		}
	}
}

func (ed *editor) dedicatedGroup(entry xmldoc.Element) string {
	if entry.Attr("entry-info") != dedicatedGroup {
		return ""
	}
	return ed.entryID(entry)
}

// readEmergencyGroup returns nil if the entries disagree.
func (ed *editor) readEmergencyGroup(service mcdoc.Service) *string {
	parent, uses := ed.emergencyPlace(service)
	var ids []string
	for _, use := range uses {
		ids = append(ids, strings.Clone(ed.dedicatedGroup(ed.find(parent, use).Find(ed.expand("entry")))))
	}
	return unanimous(ids)
}

// unanimous returns the value that all hold, or nil.
func unanimous[T comparable](values []T) *T {
	if len(slices.Compact(values)) != 1 {
		return nil
	}
	return &values[0]
}

package build

import (
	"cmp"
	"errors"
	"slices"
	"strconv"
	"strings"

	"github.com/beevik/etree"

	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
)

// groupEditor edits the list-service of a group document.
type groupEditor struct {
	*editor
	service xmldoc.Element
}

func newGroupEditor(doc []byte) (groupEditor, error) {
	ed, err := newEditor(doc, mcdoc.NSListService, "group")
	if err != nil {
		return groupEditor{}, err
	}
	service := ed.find(ed.root, "list-service")
	if !service.Exists() {
		return groupEditor{}, errors.New("the group document has no <list-service>")
	}
	return groupEditor{ed, service}, nil
}

// ReadGroup recovers from a group document what NewGroup put in it. A setting
// on which the group's services disagree is left empty.
func ReadGroup(doc []byte) (Group, error) {
	ed, err := newGroupEditor(doc)
	if err != nil {
		return Group{}, err
	}
	g := ed.read()
	for e := range ed.find(ed.service, "list").All(ed.expand("entry")) {
		g.Members = append(g.Members, ed.readMember(e))
	}
	return g, nil
}

// read returns all but the members.
func (ed groupEditor) read() Group {
	g := Group{
		ID:       strings.Clone(ed.service.Attr("uri")),
		Name:     strings.Clone(ed.find(ed.service, "display-name").Text()),
		Services: ed.readServices(),
		Rights:   map[string]bool{},
	}
	g.Kind = ed.readKind(g.Services)
	var protected []bool
	var priorities []uint8
	for _, s := range g.Services {
		for _, name := range groupServices[s].protect {
			protected = append(protected, ed.boolean(ed.service, gi+name, true))
		}
		priorities = append(priorities, ed.priority(ed.service, gi+groupServices[s].priority))
	}
	g.Encrypted, g.Priority = unanimous(protected), unanimous(priorities)
	actions := ed.find(ed.membersRule(), "cp:actions")
	for _, r := range GroupRights() {
		if r.appliesTo(g.Services) {
			g.Rights[r.Name] = ed.boolean(actions, groupAction(r.Name), false)
		}
	}
	if slices.Contains(g.Services, mcdoc.MCData) {
		g.Statuses = []string{}
		for status := range ed.find(ed.service, statusList).All(ed.expand(gi + "status")) {
			g.Statuses = append(g.Statuses, strings.Clone(ed.find(status, gi+"shortText", gi+"langText").Text()))
		}
	}
	return g
}

// priority reads a child of parent. An absent priority is the lowest.
func (ed *editor) priority(parent xmldoc.Element, name string) uint8 {
	n, _ := strconv.ParseUint(strings.TrimPrefix(ed.find(parent, name).Value(), "+"), 10, 8)
	return uint8(n)
}

func (ed *editor) changedPriority(parent xmldoc.Element, name string, value *uint8) *etree.Element {
	if value == nil || *value == ed.priority(parent, name) {
		return nil
	}
	return number(name, *value)
}

// enabled returns the elements by which the document supports a service.
func (ed groupEditor) enabled(service mcdoc.Service) []xmldoc.Element {
	prefix := strings.TrimSuffix(groupServices[service].enablers[0], ".sds")
	var list []xmldoc.Element
	for e := range ed.find(ed.service, "oxe:supported-services").All(ed.expand("oxe:service")) {
		if strings.HasPrefix(e.Attr("enabler"), prefix) {
			list = append(list, e)
		}
	}
	return list
}

// readServices takes a group that names no service for an MCPTT group.
func (ed groupEditor) readServices() []mcdoc.Service {
	services := slices.DeleteFunc(slices.Clone(mcdoc.Services), func(s mcdoc.Service) bool { return ed.enabled(s) == nil })
	if len(services) == 0 {
		return []mcdoc.Service{mcdoc.MCPTT}
	}
	return services
}

func (ed groupEditor) broadcastLevels() []xmldoc.Element {
	return slices.DeleteFunc([]xmldoc.Element{
		ed.find(ed.service, gi+"level-within-group-hierarchy"),
		ed.find(ed.service, gi+"level-within-user-hierarchy"),
	}, func(e xmldoc.Element) bool { return !e.Exists() })
}

func (ed groupEditor) readKind(services []mcdoc.Service) Kind {
	var invites []bool
	for _, s := range kindServices(services) {
		invites = append(invites, ed.boolean(ed.service, gi+groupServices[s].invite, false))
	}
	invite, broadcast := unanimous(invites), len(ed.broadcastLevels()) > 0
	switch {
	case invite == nil, broadcast && !*invite:
		return ""
	case broadcast:
		return Broadcast
	case *invite:
		return Prearranged
	}
	return Chat
}

// membersRule returns the first rule that holds for every member.
func (ed groupEditor) membersRule() xmldoc.Element {
	for rule := range ed.find(ed.service, "cp:ruleset").All(ed.expand("cp:rule")) {
		first := ed.find(rule, "cp:conditions").FirstChild()
		if !first.Exists() || first.Is(ed.expand("is-list-member")) && !first.NextSibling().Exists() {
			return rule
		}
	}
	return xmldoc.Element{}
}

// UpdateGroup splices g into a stored group document.
func UpdateGroup(doc []byte, g Group) ([]byte, error) {
	ed, err := newGroupEditor(doc)
	if err != nil {
		return nil, err
	}
	old := ed.read()
	if g.Services == nil {
		g.Services = old.Services
	}
	// The order of these calls is that of the elements they may insert at one place.
	name := ed.find(ed.service, "display-name")
	if name.Exists() && g.Name != "" {
		ed.setText(name, g.Name)
	} else if g.Name != "" {
		ed.insert(ed.service, xmldoc.Element{}, english(leaf("display-name", g.Name)))
	}
	ed.updateMembers(g, old.Services)
	ed.updateGroupRights(g, old.Services)
	ed.updateServices(g, old)
	if !slices.Equal(g.Services, old.Services) {
		g.Kind = cmp.Or(g.Kind, old.Kind)
	}
	ed.updateKind(g)
	return ed.result(), nil
}

func (ed groupEditor) updateKind(g Group) {
	if g.Kind == "" {
		return
	}
	for _, s := range kindServices(g.Services) {
		names := groupServices[s]
		invite := ed.changedFlag(ed.service, gi+names.invite, g.Kind != Chat, false)
		if invite != nil {
			unlimited := !ed.find(ed.service, gi+names.duration).Exists()
			ed.merge(ed.service, invite, when(unlimited, leaf(gi+names.duration, maxDuration)))
		}
	}
	levels := ed.broadcastLevels()
	if g.Kind == Broadcast {
		ed.merge(ed.service, when(len(levels) == 0, broadcastLevel()))
		return
	}
	for _, level := range levels {
		ed.remove(level)
	}
}

func (ed groupEditor) updateServices(g, old Group) {
	var supported []*etree.Element
	for _, s := range mcdoc.Services {
		had, wanted := slices.Contains(old.Services, s), slices.Contains(g.Services, s)
		switch {
		case wanted && had:
			ed.updateSettings(s, g, old)
		case wanted:
			ed.takeUp(s, g, old)
		default:
			for _, e := range ed.enabled(s) {
				ed.remove(e)
			}
		}
		if wanted && ed.enabled(s) == nil && !slices.Equal(g.Services, old.Services) {
			supported = append(supported, enablers(s)...)
		}
	}
	list := ed.find(ed.service, "oxe:supported-services")
	if list.Exists() {
		ed.append(list, supported...)
	} else if supported != nil {
		ed.append(ed.service, el("oxe:supported-services", supported...))
	}
}

func (ed groupEditor) updateSettings(service mcdoc.Service, g, old Group) {
	names := groupServices[service]
	ed.merge(ed.service, ed.changedPriority(ed.service, gi+names.priority, g.Priority))
	if g.Encrypted != nil {
		for _, name := range names.protect {
			ed.merge(ed.service, ed.changedFlag(ed.service, gi+name, *g.Encrypted, true))
		}
	}
	if service == mcdoc.MCData && g.Statuses != nil && !slices.Equal(g.Statuses, old.Statuses) {
		ed.setChild(ed.service, statusList, statuses(g.Statuses))
	}
}

// takeUp gives a service that is new to the group the settings of the others.
func (ed groupEditor) takeUp(service mcdoc.Service, g, old Group) {
	g.Encrypted, g.Priority = cmp.Or(g.Encrypted, old.Encrypted), cmp.Or(g.Priority, old.Priority)
	for _, e := range g.settings(service) {
		if e.FullTag() != statusList || g.Statuses != nil || !ed.find(ed.service, statusList).Exists() {
			ed.setChild(ed.service, e.FullTag(), e)
		}
	}
	ed.append(ed.service, slices.DeleteFunc(serviceDefaults(service, old.ID), func(e *etree.Element) bool {
		return ed.find(ed.service, e.FullTag()).Exists()
	})...)
}

func (ed groupEditor) updateGroupRights(g Group, had []mcdoc.Service) {
	rule := ed.membersRule()
	have, actions := ed.find(rule, "cp:actions"), el("cp:actions")
	for _, r := range GroupRights() {
		name := groupAction(r.Name)
		granted, stated := g.Rights[r.Name]
		if !stated && !r.appliesTo(had) && !ed.find(have, name).Exists() {
			granted, stated = r.Default, true
		}
		if stated && r.appliesTo(g.Services) {
			add(actions, ed.changedFlag(have, name, granted, false))
		}
	}
	ruleset := ed.find(ed.service, "cp:ruleset")
	switch {
	case len(actions.Child) == 0:
	case rule.Exists():
		ed.mergeActions(rule, actions)
	case ruleset.Exists():
		ed.append(ruleset, membersRule("members-"+derivedID(string(ruleset.Raw()), 3), actions))
	default:
		ed.append(ed.service, el("cp:ruleset", membersRule("members", actions)))
	}
}

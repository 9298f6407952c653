package build

import (
	"slices"
	"strings"

	"github.com/beevik/etree"

	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
)

// defaultProfileRights let a user make every kind of call and raise an
// emergency. Rights over other users, such as ambient listening, regrouping or
// disabling, have to be granted.
var defaultProfileRights = strings.Fields(`
	allow-presence-status allow-request-presence allow-request-affiliated-groups
	allow-private-call allow-private-call-to-any-user allow-private-call-participation
	allow-to-receive-private-call-from-any-user allow-private-call-media-protection
	allow-private-call-floor-control-protection allow-manual-commencement allow-automatic-commencement
	allow-emergency-group-call allow-cancel-group-emergency
	allow-emergency-private-call allow-cancel-private-emergency-call
	allow-imminent-peril-call allow-cancel-imminent-peril allow-imminent-peril-change
	allow-activate-emergency-alert allow-cancel-emergency-alert
	allow-offnetwork allow-manual-off-network-switch allow-off-network-group-call-change-to-emergency
	allow-off-network allow-off-network-manual-switch
	allow-transmit-data allow-one-to-one-communication-from-any-user`)

// Right is a permission in a profile or a group document, under its schema name.
type Right struct {
	Name     string
	Services []mcdoc.Service // those it applies to
	Default  bool
}

// serviceRight is a profile right as one service's schema places it.
type serviceRight struct {
	mcdoc.Right
	byDefault bool
}

var rightsOf = func() map[mcdoc.Service][]serviceRight {
	rights := map[mcdoc.Service][]serviceRight{}
	for _, service := range mcdoc.Services {
		for _, r := range service.Rights() {
			rights[service] = append(rights[service], serviceRight{r, slices.Contains(defaultProfileRights, r.Name)})
		}
	}
	return rights
}()

// ProfileRights lists the rights of user profiles.
func ProfileRights() []Right {
	var rights []Right
	for _, service := range mcdoc.Services {
		for _, r := range rightsOf[service] {
			i := slices.IndexFunc(rights, func(known Right) bool { return known.Name == r.Name })
			if i < 0 {
				i, rights = len(rights), append(rights, Right{Name: r.Name, Default: r.byDefault})
			}
			rights[i].Services = append(rights[i].Services, service)
		}
	}
	return rights
}

// GroupRights lists what a group may allow its members.
func GroupRights() []Right {
	var rights []Right
	grant := func(names string, services ...mcdoc.Service) {
		for name := range strings.FieldsSeq(names) {
			rights = append(rights, Right{name, services, true})
		}
	}
	grant("allow-initiate-conference join-handling on-network-allow-getting-member-list", mcdoc.Services...)
	grant(`on-network-allow-getting-affiliation-list on-network-allow-conference-state
		allow-MCPTT-emergency-call allow-MCPTT-emergency-alert allow-imminent-peril-call`, mcdoc.MCPTT)
	grant(`mcvideo-on-network-allow-getting-affiliation-list mcvideo-on-network-allow-conference-state
		mcvideo-allow-emergency-call mcvideo-allow-emergency-alert mcvideo-allow-imminent-peril-call`, mcdoc.MCVideo)
	grant(`mcdata-on-network-allow-getting-affiliation-list mcdata-allow-transmit-data-in-this-group
		mcdata-allow-emergency-alert`, mcdoc.MCData)
	return rights
}

// appliesTo reports whether the right means anything for one of the services.
func (r Right) appliesTo(services []mcdoc.Service) bool {
	return slices.ContainsFunc(r.Services, func(s mcdoc.Service) bool { return slices.Contains(services, s) })
}

// groupAction returns the element name of a group right. Two come from OMA's
// schema and the rest from 3GPP's.
func groupAction(name string) string {
	if name == "allow-initiate-conference" || name == "join-handling" {
		return name
	}
	return gi + name
}

// profileRuleset builds one rule with the rights for which value says so.
// Clients read only the first rule.
func profileRuleset(service mcdoc.Service, value func(serviceRight) (granted, include bool)) *etree.Element {
	actions, later := el("cp:actions"), el("anyExt")
	for _, r := range rightsOf[service] {
		granted, include := value(r)
		switch {
		case include && r.InAnyExt:
			add(later, truth(r.Name, granted))
		case include:
			add(actions, truth(r.Name, granted))
		}
	}
	add(actions, when(len(later.Child) > 0, later))
	if len(actions.Child) == 0 {
		return nil
	}
	return el("cp:ruleset", attr(el("cp:rule", actions), "id", "rights"))
}

// readRights returns the rights that the profile's first rule grants.
func (ed *editor) readRights() map[string]bool {
	granted := map[string]bool{}
	actions := ed.find(ed.root, "cp:ruleset", "cp:rule", "cp:actions")
	for _, parent := range []xmldoc.Element{actions, ed.find(actions, "anyExt")} {
		for e := range parent.Children() {
			if e.Space() == ed.root.Space() && mcdoc.IsTrue(e) {
				granted[strings.Clone(e.Local())] = true
			}
		}
	}
	return granted
}

func (ed *editor) updateRights(p Profile) {
	if len(p.Rights) == 0 {
		return
	}
	granted := ed.readRights()
	ruleset := profileRuleset(p.Service, func(r serviceRight) (bool, bool) {
		value, stated := p.Rights[r.Name]
		return value, stated && value != granted[r.Name]
	})
	if ruleset == nil {
		return
	}
	rule := ed.find(ed.root, "cp:ruleset", "cp:rule")
	if rule.Exists() {
		ed.mergeActions(rule, ruleset.FindElement("rule/actions"))
		return
	}
	ed.merge(ed.root, ruleset)
}

// mergeActions sets actions in a rule. They follow its conditions and precede
// its transformations (RFC 4745 section 13).
func (ed *editor) mergeActions(rule xmldoc.Element, actions *etree.Element) {
	have := ed.find(rule, "cp:actions")
	if have.Exists() {
		ed.merge(have, actions.ChildElements()...)
		return
	}
	ed.insert(rule, ed.find(rule, "cp:conditions"), actions)
}

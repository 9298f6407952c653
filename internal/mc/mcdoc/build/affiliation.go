package build

import (
	"slices"
	"strings"

	"github.com/beevik/etree"

	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
)

// DefaultMaxAffiliations is the MaxAffiliationsN2 of a new profile.
const DefaultMaxAffiliations = 200

// The parts of a profile's OnNetwork that the MC server acts on. The last two
// stand in its anyExt.
const (
	maxAffiliations      = "MaxAffiliationsN2"
	implicitAffiliations = "ImplicitAffiliations"
	profileAliases       = "FunctionalAliasList"
	maxAuthorisations    = "user-max-simultaneous-authorizations"
)

// uriList builds an element of the schemas' ListEntryType.
func uriList(name string, ids []string) *etree.Element {
	list := el(name)
	for i, id := range ids {
		add(list, indexed(entry("entry", Entry{ID: id}), i))
	}
	return english(indexed(list, 0))
}

func optionalURIList(name string, ids []string) *etree.Element {
	return when(len(ids) > 0, uriList(name, ids))
}

func (ed *editor) readURIs(list xmldoc.Element) []string {
	var ids []string
	for e := range list.All(ed.expand("entry")) {
		ids = append(ids, strings.Clone(ed.entryID(e)))
	}
	return ids
}

// authorisationLimit is nil where the profile sets no limit.
func authorisationLimit(p Profile) *etree.Element {
	if p.MaxAuthorisations == nil || *p.MaxAuthorisations == 0 {
		return nil
	}
	return number(maxAuthorisations, *p.MaxAuthorisations)
}

func affiliationLimit(p Profile) *etree.Element {
	if p.MaxAffiliations == nil {
		return number(maxAffiliations, DefaultMaxAffiliations)
	}
	return number(maxAffiliations, *p.MaxAffiliations)
}

// needsOnNetwork reports whether p says more than a profile without OnNetwork does.
func (p Profile) needsOnNetwork() bool {
	limited := authorisationLimit(p) != nil || p.MaxAffiliations != nil && *p.MaxAffiliations != DefaultMaxAffiliations
	return limited || len(p.Groups) > 0 || len(p.ImplicitGroups) > 0 || len(p.Aliases) > 0
}

func (ed *editor) updateAffiliation(p Profile) {
	on := ed.find(ed.root, "OnNetwork")
	var stored Profile
	ed.readAffiliation(&stored)
	if p.MaxAffiliations != nil && *p.MaxAffiliations != *stored.MaxAffiliations {
		ed.setChild(on, maxAffiliations, affiliationLimit(p))
	}
	if p.ImplicitGroups != nil && !sameSet(p.ImplicitGroups, stored.ImplicitGroups) {
		ed.setChild(on, implicitAffiliations, optionalURIList(implicitAffiliations, p.ImplicitGroups))
	}
	var added []*etree.Element
	setExtension := func(name string, e *etree.Element) {
		extensions := ed.find(on, "anyExt")
		if extensions.Exists() {
			ed.setChild(extensions, name, e)
		} else if e != nil {
			added = append(added, e)
		}
	}
	if p.Aliases != nil && !slices.Equal(p.Aliases, stored.Aliases) {
		setExtension(profileAliases, optionalURIList(profileAliases, p.Aliases))
	}
	if p.MaxAuthorisations != nil && *p.MaxAuthorisations != *stored.MaxAuthorisations {
		setExtension(maxAuthorisations, authorisationLimit(p))
	}
	if added != nil {
		ed.addExtensions(on, added...)
	}
}

func sameSet(a, b []string) bool {
	return slices.Equal(slices.Sorted(slices.Values(a)), slices.Sorted(slices.Values(b)))
}

func (ed *editor) readAffiliation(p *Profile) {
	on := ed.find(ed.root, "OnNetwork")
	extensions := ed.find(on, "anyExt")
	p.MaxAffiliations = new(DefaultMaxAffiliations)
	if ed.find(on, maxAffiliations).Exists() {
		p.MaxAffiliations = new(ed.integer(on, maxAffiliations))
	}
	p.ImplicitGroups = ed.readURIs(ed.find(on, implicitAffiliations))
	p.Aliases = ed.readURIs(ed.find(extensions, profileAliases))
	p.MaxAuthorisations = new(ed.integer(extensions, maxAuthorisations))
}

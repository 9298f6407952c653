package build

import (
	"slices"
	"strconv"
	"strings"

	"github.com/beevik/etree"

	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
)

// Alias is a functional alias as a service configuration defines it.
type Alias struct {
	ID             string
	MaxActivations int      // how many users may hold it at once
	Takeover       bool     // a user with the right may take it from another
	Users          []string // the service IDs that may activate it
}

const (
	aliasList        = "functional-alias-list"
	aliasEntry       = "functional-alias-entry"
	aliasID          = "functional-alias"
	aliasActivations = "max-simultaneous-activations"
	aliasTakeover    = "allow-takeover"
)

func aliasUsers(service mcdoc.Service) string { return string(service) + "-user-list" }

func (a Alias) entry(service mcdoc.Service) *etree.Element {
	return el(aliasEntry,
		leaf(aliasID, a.ID),
		number(aliasActivations, a.MaxActivations),
		truth(aliasTakeover, a.Takeover),
		uriList(aliasUsers(service), a.Users),
		when(service == mcdoc.MCData, number("functional-alias-priority", 1)))
}

// ReadAliases returns the functional aliases of a service configuration.
func ReadAliases(doc []byte, service mcdoc.Service) ([]Alias, error) {
	ed, on, err := editServiceConfig(doc, service)
	if err != nil {
		return nil, err
	}
	var aliases []Alias
	for e := range ed.find(on, "anyExt", aliasList).All(ed.expand(aliasEntry)) {
		aliases = append(aliases, ed.readAlias(e, service))
	}
	return aliases, nil
}

func (ed *editor) readAlias(e xmldoc.Element, service mcdoc.Service) Alias {
	return Alias{
		ID:             strings.Clone(ed.find(e, aliasID).Value()),
		MaxActivations: ed.integer(e, aliasActivations),
		Takeover:       ed.boolean(e, aliasTakeover, false),
		Users:          ed.readURIs(ed.find(e, aliasUsers(service))),
	}
}

// UpdateAliases makes aliases the whole list of a service configuration.
func UpdateAliases(doc []byte, service mcdoc.Service, aliases []Alias) ([]byte, error) {
	ed, on, err := editServiceConfig(doc, service)
	if err != nil {
		return nil, err
	}
	missing := make(map[string]Alias, len(aliases))
	for _, a := range aliases {
		missing[a.ID] = a
	}
	list := ed.find(on, "anyExt", aliasList)
	var last xmldoc.Element
	for last = range list.All(ed.expand(aliasEntry)) {
		have := ed.readAlias(last, service)
		want, stays := missing[have.ID]
		if !stays {
			ed.remove(last)
			continue
		}
		delete(missing, have.ID)
		ed.setText(ed.find(last, aliasActivations), strconv.Itoa(want.MaxActivations))
		ed.merge(last, ed.changedFlag(last, aliasTakeover, want.Takeover, false))
		if !slices.Equal(have.Users, want.Users) {
			ed.setChild(last, aliasUsers(service), uriList(aliasUsers(service), want.Users))
		}
	}
	var added []*etree.Element
	for _, a := range aliases {
		if _, ok := missing[a.ID]; ok {
			added = append(added, a.entry(service))
		}
	}
	switch {
	case added == nil:
	case list.Exists():
		ed.insert(list, last, added...)
	case on.Exists():
		ed.addExtensions(on, el(aliasList, added...))
	default:
		return nil, errNoOnNetwork
	}
	return ed.result(), nil
}

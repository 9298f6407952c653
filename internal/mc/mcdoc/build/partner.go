package build

import (
	"github.com/beevik/etree"

	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
)

// Servers are those of the system that a contact or a group belongs to. A
// handset keys a call under that system's KMS (TS 33.180 clause 5.2.7.2). An
// empty field is one that is not known.
type Servers struct{ KMSURI, GMSPSI, TokenEndpoint string }

// serversOf returns the site's own servers unless id is a partner's.
func (s Site) serversOf(p Profile, id string) (servers Servers, isPartner bool) {
	if servers, ok := p.Partners[id]; ok {
		return servers, true
	}
	return Servers{KMSURI: s.KMSURI, GMSPSI: s.GMSPSI, TokenEndpoint: s.TokenEndpoint}, false
}

func uriEntry(name, uri string) *etree.Element { return entry(name, Entry{ID: uri}) }

// groupServerNames returns the elements that name a group's GMS and token
// endpoint, which each schema spells differently.
func groupServerNames(service mcdoc.Service) (gms, token string) {
	switch service {
	case mcdoc.MCPTT:
		return "GMS-Serv-Id", "IDMS-token-endpoint"
	case mcdoc.MCVideo:
		return "GMS-Serv-Id", "IdMS-Token-Endpoint"
	default:
		return "GMS-App-Serv-Id", "IdMS-Token-Endpoint"
	}
}

const (
	groupKMS       = "GroupKMSURI"
	privateCallKMS = "PrivateCallKMSURI"
	mcdataKMS      = "MCData-ID-KMSURI"
)

func groupServers(service mcdoc.Service, servers Servers) []*etree.Element {
	gms, token := groupServerNames(service)
	return []*etree.Element{uriEntry(gms, servers.GMSPSI), uriEntry(token, servers.TokenEndpoint), uriEntry(groupKMS, servers.KMSURI)}
}

// outdated reports whether a stored address of a partner's must be replaced.
// Where the right one is not known, any but the site's own may be right.
func outdated(stored, wanted, own string) bool {
	if wanted == "" {
		return stored == own
	}
	return stored != wanted
}

// hasOutdatedServers reports whether a listed group is a partner's and does not
// name that partner's servers.
func (s Site) hasOutdatedServers(ed *editor, p Profile, g listedGroup) bool {
	wanted, isPartner := s.serversOf(p, ed.entryID(g.entry))
	if !isPartner {
		return false
	}
	stored := func(name string) string { return ed.entryID(g.item.Find(ed.expand(name))) }
	gms, token := groupServerNames(p.Service)
	return outdated(stored(gms), wanted.GMSPSI, s.GMSPSI) ||
		outdated(stored(token), wanted.TokenEndpoint, s.TokenEndpoint) ||
		outdated(stored(groupKMS), wanted.KMSURI, s.KMSURI)
}

// hasOutdatedKMS is like hasOutdatedServers for the element that names a contact.
func (s Site) hasOutdatedKMS(ed *editor, p Profile, contact xmldoc.Element) bool {
	wanted, isPartner := s.serversOf(p, ed.entryID(contact))
	var kms xmldoc.Element
	switch p.Service {
	case mcdoc.MCPTT:
		kms = ed.find(contact, "anyExt", privateCallKMS, privateCallKMS)
	case mcdoc.MCVideo:
		kms = ed.find(contact.Parent(), privateCallKMS, privateCallKMS)
	case mcdoc.MCData:
		kms = ed.find(contact.Parent(), mcdataKMS)
	}
	return isPartner && outdated(ed.entryID(kms), wanted.KMSURI, s.KMSURI)
}

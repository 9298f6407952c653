package build

import (
	"slices"

	"github.com/beevik/etree"

	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
)

// userInfoID is the 48-bit name of a user in ProSe discovery.
func userInfoID(user string) *etree.Element { return leaf("User-Info-ID", derivedID(user, 6)) }

func (s Site) proseUser(name, user string) *etree.Element {
	return el(name, leaf("DiscoveryGroupID", derivedID(s.Domain, 3)), userInfoID(user))
}

// contactNames gives the child of Common that holds a service's contacts, and
// the element that names one of them.
func contactNames(service mcdoc.Service) (list, contact string) {
	if service == mcdoc.MCData {
		return "One-to-One-Communication", "MCData-ID"
	}
	return "PrivateCall", "PrivateCallURI"
}

// contacts builds that child, or nil for no contacts: the MCPTT schema allows
// no empty list.
func (s Site) contacts(p Profile) *etree.Element {
	if len(p.Contacts) == 0 {
		return nil
	}
	listName, contactName := contactNames(p.Service)
	var on, off []*etree.Element
	for i, contact := range p.Contacts {
		uri := indexed(entry(contactName, contact), i)
		prose := indexed(s.proseUser("PrivateCallProSeUser", contact.ID), i)
		servers, isPartner := s.serversOf(p, contact.ID)
		kms := func() *etree.Element { return el(privateCallKMS, uriEntry(privateCallKMS, servers.KMSURI)) }
		switch p.Service {
		case mcdoc.MCPTT:
			on = append(on, add(uri, when(isPartner && servers.KMSURI != "", el("anyExt", kms()))))
			off = append(off, prose)
		case mcdoc.MCVideo:
			on = append(on, el("PrivateCallOnNetwork", uri, kms()))
			off = append(off, el("PrivateCallOffNetwork", prose, kms()))
		case mcdoc.MCData:
			on = append(on, indexed(el("One-to-One-CommunicationListEntry", uri, uriEntry(mcdataKMS, servers.KMSURI)), i))
		}
	}
	if p.Service == mcdoc.MCData {
		return el(listName, on...)
	}
	first := p.Contacts[0]
	return el(listName,
		add(el("PrivateCallList", on...), off...),
		el("EmergencyCall", el(p.Service.Title()+"PrivateRecipient",
			attr(indexed(entry("entry", first), 0), "entry-info", "UsePreConfigured"),
			s.proseUser("ProSeUserID-entry", first.ID))))
}

// contactElements returns the elements that name the contacts.
func (ed *editor) contactElements(service mcdoc.Service) []xmldoc.Element {
	listName, contactName := contactNames(service)
	list := ed.find(ed.root, "Common", listName)
	if service != mcdoc.MCData {
		list = ed.find(list, "PrivateCallList")
	}
	var contacts []xmldoc.Element
	for e := range list.Descendants() {
		if e.Is(ed.expand(contactName)) {
			contacts = append(contacts, e)
		}
	}
	return contacts
}

func (ed *editor) readContacts(service mcdoc.Service) []Entry {
	var contacts []Entry
	for _, e := range ed.contactElements(service) {
		contacts = append(contacts, ed.readEntry(e))
	}
	return contacts
}

func (s Site) contactsDiffer(ed *editor, p Profile) bool {
	return !slices.EqualFunc(p.Contacts, ed.contactElements(p.Service), func(wanted Entry, stored xmldoc.Element) bool {
		return wanted.ID == ed.entryID(stored) && !s.hasOutdatedKMS(ed, p, stored)
	})
}

func (s Site) replaceContacts(ed *editor, p Profile) {
	listName, _ := contactNames(p.Service)
	ed.setChild(ed.find(ed.root, "Common"), listName, s.contacts(p))
}

// setChild replaces, appends or, for a nil e, removes the named child of
// parent. An absent parent is left so.
func (ed *editor) setChild(parent xmldoc.Element, name string, e *etree.Element) {
	old := ed.find(parent, name)
	switch {
	case e == nil:
		ed.remove(old)
	case old.Exists():
		ed.replace(old, e)
	case parent.Exists():
		ed.append(parent, e)
	}
}

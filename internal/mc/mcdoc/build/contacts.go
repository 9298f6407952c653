package build

import (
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
	kms := func(name string) *etree.Element { return entry(name, Entry{ID: s.KMSURI}) }
	var on, off []*etree.Element
	for i, contact := range p.Contacts {
		uri := indexed(entry(contactName, contact), i)
		prose := indexed(s.proseUser("PrivateCallProSeUser", contact.ID), i)
		switch p.Service {
		case mcdoc.MCPTT:
			on, off = append(on, uri), append(off, prose)
		case mcdoc.MCVideo:
			on = append(on, el("PrivateCallOnNetwork", uri, el("PrivateCallKMSURI", kms("PrivateCallKMSURI"))))
			off = append(off, el("PrivateCallOffNetwork", prose, el("PrivateCallKMSURI", kms("PrivateCallKMSURI"))))
		case mcdoc.MCData:
			on = append(on, indexed(el("One-to-One-CommunicationListEntry", uri, kms("MCData-ID-KMSURI")), i))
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

func (ed *editor) readContacts(service mcdoc.Service) []Entry {
	listName, contactName := contactNames(service)
	list := ed.find(ed.root, "Common", listName)
	if service != mcdoc.MCData {
		list = ed.find(list, "PrivateCallList")
	}
	var contacts []Entry
	for e := range list.Descendants() {
		if e.Is(ed.expand(contactName)) {
			contacts = append(contacts, ed.readEntry(e))
		}
	}
	return contacts
}

func (s Site) replaceContacts(ed *editor, p Profile) {
	listName, _ := contactNames(p.Service)
	ed.setChild(ed.find(ed.root, "Common"), listName, s.contacts(p))
}

// setChild replaces, appends or, for a nil e, removes the named child of
// parent. An absent parent is left so.
func (ed *editor) setChild(parent xmldoc.Element, name string, e *etree.Element) {
	switch old := ed.find(parent, name); {
	case e == nil:
		ed.remove(old)
	case old.Exists():
		ed.replace(old, e)
	case parent.Exists():
		ed.append(parent, e)
	}
}

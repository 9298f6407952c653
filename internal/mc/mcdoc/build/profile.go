package build

import (
	"cmp"
	"strconv"
	"strings"

	"github.com/beevik/etree"

	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
)

// Entry names a user or a group.
type Entry struct{ ID, Name string }

// Profile is the provisioned part of a user profile (TS 24.484 clauses 8.3,
// 9.3 and 10.3). In an update, an empty Name and nil fields leave what is there.
type Profile struct {
	Service mcdoc.Service
	ID      string
	Name    string
	Rights  map[string]bool // those of other services are ignored

	// Groups are added if missing, and renamed unless their Name is empty.
	Groups []Entry
	// Stale picks, among the listed groups that are not in Groups, those to take out.
	Stale func(id string) bool

	// EmergencyGroup takes emergency calls, imminent peril calls and alerts.
	// Empty means the group selected at the time.
	EmergencyGroup *string
	// Contacts is the private call list. The first takes emergency private calls.
	Contacts []Entry

	// Partners holds, by ID, the servers of those contacts and groups that
	// belong to another system.
	Partners map[string]Servers

	// Index is the user-profile-index of a new profile. Reindex changes it.
	Index int

	ImplicitGroups    []string // affiliated as soon as a client is authorised
	Aliases           []string // the functional aliases that the user may activate
	MaxAffiliations   *int
	MaxAuthorisations *int // clients that may be authorised at once; zero means any number

	// Readdress renews the IdMS's address beside each of Groups in an MCData profile.
	Readdress bool
}

// NewProfile builds a profile, with the default rights under p's.
func (s Site) NewProfile(p Profile) []byte {
	kind := p.Service.UserProfile()
	name := cmp.Or(p.Name, p.ID)
	root := el(kind.Root,
		english(leaf("Name", name)),
		truth("Status", true),
		english(leaf("ProfileName", p.Service.Title()+" profile")),
		el(preselection),
		s.common(p, name),
		s.offNetwork(p),
		s.onNetwork(p),
		profileRuleset(p.Service, func(r serviceRight) (bool, bool) {
			if value, ok := p.Rights[r.Name]; ok {
				return value, true
			}
			return true, r.byDefault
		}))
	return document(attr(root, "XUI-URI", p.ID, "user-profile-index", strconv.Itoa(p.Index)), kind.Namespace, "cp")
}

// entry fills an element of the schemas' EntryType.
func entry(name string, e Entry) *etree.Element {
	return el(name, leaf("uri-entry", e.ID), when(e.Name != "", english(leaf("display-name", e.Name))))
}

func (s Site) common(p Profile, name string) *etree.Element {
	return indexed(el("Common",
		el("UserAlias", english(indexed(leaf("alias-entry", name), 0))),
		entry(p.Service.Title()+"UserID", Entry{p.ID, name}),
		s.contacts(p),
		groupCall(p),
		leaf("ParticipantType", "first-responder"),
		leaf("MissionCriticalOrganization", s.Domain),
	), 0)
}

func (s Site) onNetwork(p Profile) *etree.Element {
	on := add(indexed(el("OnNetwork"), 0), s.groupList(p, p.Groups, 0)...)
	add(on, affiliationLimit(p), optionalURIList(implicitAffiliations, p.ImplicitGroups))
	switch p.Service {
	case mcdoc.MCPTT:
		add(on, number("MaxSimultaneousTransmissionsN7", 4))
	case mcdoc.MCVideo:
		add(on, number("MaxSimultaneousVideoStreams", 4))
	case mcdoc.MCData:
	}
	extensions := el("anyExt", optionalURIList(profileAliases, p.Aliases), authorisationLimit(p))
	return add(on, when(len(extensions.Child) > 0, extensions))
}

// offNetwork lists groups for MCVideo alone: only its group documents carry
// ProSe parameters.
func (s Site) offNetwork(p Profile) *etree.Element {
	off := indexed(el("OffNetwork"), 0)
	if p.Service == mcdoc.MCVideo {
		return add(off, s.groupList(p, p.Groups, 0)...)
	}
	return add(off, userInfoID(p.ID))
}

// UpdateProfile splices p into a stored profile.
func (s Site) UpdateProfile(doc []byte, p Profile) ([]byte, error) {
	kind := p.Service.UserProfile()
	ed, err := newEditor(doc, kind.Namespace, kind.Root)
	if err != nil {
		return nil, err
	}
	if !ed.find(ed.root, "OnNetwork").Exists() && p.needsOnNetwork() {
		ed.append(ed.root, indexed(el("OnNetwork"), 0))
		return s.UpdateProfile(ed.result(), p)
	}
	ed.updateIdentity(p)
	ed.updateRights(p)
	s.updateGroups(ed, p)
	ed.updateAffiliation(p)
	if p.Contacts != nil && s.contactsDiffer(ed, p) {
		s.replaceContacts(ed, p)
	}
	return ed.result(), nil
}

const preselection = "Pre-selected-indication"

// Reindex gives a stored profile another index. The second result is the same
// without the mark of pre-selection, which only one of a user's profiles may
// carry at a time (TS 24.484 clause 8.3.2.6).
func Reindex(doc []byte, service mcdoc.Service, index int) (moved, unselected []byte, err error) {
	kind := service.UserProfile()
	ed, err := newEditor(doc, kind.Namespace, kind.Root)
	if err != nil {
		return nil, nil, err
	}
	ed.do(ed.root.SetAttr("user-profile-index", strconv.Itoa(index)))
	moved = ed.result()
	ed.remove(ed.find(ed.root, preselection))
	return moved, ed.result(), nil
}

// IsPreselected reports whether a stored profile is the one that a client uses
// unless its user chooses another.
func IsPreselected(doc []byte, service mcdoc.Service) bool {
	kind := service.UserProfile()
	ed, err := newEditor(doc, kind.Namespace, kind.Root)
	return err == nil && ed.find(ed.root, preselection).Exists()
}

func (ed *editor) updateIdentity(p Profile) {
	user := ed.find(ed.root, "Common", p.Service.Title()+"UserID")
	if ed.root.Attr("XUI-URI") != p.ID {
		ed.do(ed.root.SetAttr("XUI-URI", p.ID))
		ed.setText(ed.find(user, "uri-entry"), p.ID)
	}
	if p.Name == "" {
		return
	}
	name := ed.find(ed.root, "Name")
	alias := ed.find(ed.root, "Common", "UserAlias", "alias-entry")
	if alias.Text() == name.Text() {
		ed.setText(alias, p.Name)
	}
	ed.setText(name, p.Name)
	ed.setText(ed.find(user, "display-name"), p.Name)
}

// ReadProfile recovers from a profile what NewProfile put in it. Rights holds
// every right of the service.
func ReadProfile(doc []byte, service mcdoc.Service) (Profile, error) {
	kind := service.UserProfile()
	ed, err := newEditor(doc, kind.Namespace, kind.Root)
	if err != nil {
		return Profile{}, err
	}
	p := Profile{
		Service:        service,
		ID:             strings.Clone(ed.root.Attr("XUI-URI")),
		Name:           strings.Clone(ed.find(ed.root, "Name").Text()),
		Rights:         map[string]bool{},
		EmergencyGroup: ed.readEmergencyGroup(service),
		Contacts:       ed.readContacts(service),
	}
	p.Index, _ = strconv.Atoi(strings.TrimSpace(ed.root.Attr("user-profile-index")))
	ed.readAffiliation(&p)
	granted := ed.readRights()
	for _, r := range rightsOf[service] {
		p.Rights[r.Name] = granted[r.Name]
	}
	for _, g := range ed.listedGroups(service, ed.find(ed.root, "OnNetwork")) {
		p.Groups = append(p.Groups, ed.readEntry(g.entry))
	}
	return p, nil
}

func (ed *editor) entryID(e xmldoc.Element) string { return ed.find(e, "uri-entry").Value() }

func (ed *editor) readEntry(e xmldoc.Element) Entry {
	return Entry{strings.Clone(ed.entryID(e)), strings.Clone(ed.find(e, "display-name").Text())}
}

package mcsip

import (
	"cmp"
	"fmt"
	"regexp"
	"strings"
	"time"

	"github.com/beevik/etree"

	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
)

// The media types of affiliations and aliases, and of a filter on them.
const (
	PresenceType = "application/pidf+xml"
	FilterType   = "application/simple-filter+xml"
)

// Forever is the lifetime that a client asks for its settings, affiliations and
// aliases (TS 24.379 9.2.1.2).
const Forever = (1<<32 - 1) * time.Second

// The states that a server reports.
const (
	Affiliated       = "affiliated"
	Activated        = "activated"
	TakeOverPossible = "take-over-possible"
)

// A Presence is a document about affiliations (TS 24.379 9.3.1) or functional
// aliases (9A.3.1): what a client wants, or what a server has granted.
type Presence struct {
	Service string // empty if the document's namespaces name none
	Entity  string // the user, or the group of a group's status
	Kind    PresenceKind
	Tuples  []Tuple
	// PublishID ties a NOTIFY to the PUBLISH that caused it.
	PublishID string
	// TakeOver asks for aliases that another user holds.
	TakeOver bool
}

// A PresenceKind says what the entries of a Presence name.
type PresenceKind int

// The kinds of Presence.
const (
	Affiliations PresenceKind = iota // a tuple is a client, and an entry a group
	Aliases                          // a tuple is a client, and an entry an alias
	GroupStatus                      // a tuple is a user, and an entry a client
)

// A Tuple holds the entries of one client or user.
type Tuple struct {
	ID      string
	Entries []Entry
}

// An Entry has only its ID in a PUBLISH.
type Entry struct {
	ID, Status string
	Expires    time.Time
}

// IDs returns the IDs of the entries with that status. A PUBLISH has none.
func (t Tuple) IDs(status string) []string {
	var ids []string
	for _, e := range t.Entries {
		if e.Status == status {
			ids = append(ids, e.ID)
		}
	}
	return ids
}

// Tuple returns the tuple with that ID, or an empty one.
func (p Presence) Tuple(id string) Tuple {
	for _, t := range p.Tuples {
		if t.ID == id {
			return t
		}
	}
	return Tuple{}
}

// presenceNames are the names that differ between the kinds.
var presenceNames = [...]struct{ namespace, entry, attribute, publishID string }{
	Affiliations: {"PresInfo", "affiliation", "group", "p-id"},
	Aliases:      {"PresInfoFA", "functionalAlias", "functionalAliasID", "p-id-fa"},
	GroupStatus:  {"PresInfo", "affiliation", "client", "p-id"},
}

// Part returns the document. It declares the service's namespace even if it
// lists nothing, since that is how a client tells aliases from affiliations.
func (p Presence) Part() Part {
	names, service := presenceNames[p.Kind], cmp.Or(p.Service, "mcptt")
	doc, root := newDocument("presence", "urn:ietf:params:xml:ns:pidf")
	root.CreateAttr("xmlns:mc", "urn:3gpp:ns:"+service+names.namespace+":1.0")
	root.CreateAttr("entity", p.Entity)
	for _, t := range p.Tuples {
		tuple := root.CreateElement("tuple")
		tuple.CreateAttr("id", t.ID)
		status := tuple.CreateElement("status")
		for _, entry := range t.Entries {
			entry.write(status.CreateElement("mc:"+names.entry), names.attribute)
		}
		if p.TakeOver {
			status.CreateElement("mc:take-over").SetText("true")
		}
	}
	if p.Kind == GroupStatus {
		root.CreateElement("mc:additionalData").CreateAttr("groupCallOngoing", "false")
	}
	if p.PublishID != "" {
		root.CreateElement("mc:" + names.publishID).SetText(p.PublishID)
	}
	return Part{Type: PresenceType, Body: marshal(doc)}
}

func (entry Entry) write(e *etree.Element, idName string) {
	e.CreateAttr(idName, entry.ID)
	if entry.Status != "" {
		e.CreateAttr("status", entry.Status)
	}
	if !entry.Expires.IsZero() {
		e.CreateAttr("expires", entry.Expires.UTC().Format(time.RFC3339))
	}
}

var presenceNamespace = regexp.MustCompile(`urn:3gpp:ns:(mcptt|mcvideo|mcdata)PresInfo(FA)?:`)

// ReadPresence goes by local names and takes any order, since MCOP can leave
// out the namespace. Its errors are of type *notify.Error.
func ReadPresence(note NoteFunc, part Part) (Presence, error) {
	root, err := readRoot(note, part, "presence")
	if err != nil {
		return Presence{}, err
	}
	find := func(name string) xmldoc.Element { return root.Find(xmldoc.Any, name) }
	p := Presence{Entity: attr(root, "entity"), TakeOver: isTrue(find("take-over"))}
	namespace := presenceNamespace.FindSubmatch(part.Body)
	if namespace != nil {
		p.Service = string(namespace[1])
	}
	switch {
	case find("additionalData").Exists():
		p.Kind = GroupStatus
	case find("affiliation").Exists() || find("p-id").Exists():
	case find("functionalAlias").Exists() || find("p-id-fa").Exists() || namespace != nil && namespace[2] != nil:
		p.Kind = Aliases
	}
	names := presenceNames[p.Kind]
	p.PublishID = strings.Clone(find(names.publishID).Value())
	for tuple := range root.All(xmldoc.Any, "tuple") {
		t := Tuple{ID: attr(tuple, "id")}
		for e := range tuple.Descendants() {
			if e.Local() == names.entry {
				expires, _ := time.Parse(time.RFC3339, e.Attr("expires")) // zero if there is none
				t.Entries = append(t.Entries, Entry{attr(e, names.attribute), attr(e, "status"), expires})
			}
		}
		p.Tuples = append(p.Tuples, t)
	}
	return p, nil
}

func readRoot(note NoteFunc, part Part, name string) (xmldoc.Element, error) {
	doc, err := xmldoc.Parse(trimXML(note, part.Body))
	if err != nil {
		return xmldoc.Element{}, badBody(fmt.Errorf("the %s part is not well-formed: %w", part.Type, err))
	}
	if doc.Root().Local() != name {
		return xmldoc.Element{}, badBody(fmt.Errorf("the root of the %s part is not %s", part.Type, name))
	}
	return doc.Root(), nil
}

// attr returns a copy, which keeps no message alive.
func attr(e xmldoc.Element, name string) string {
	return strings.Clone(strings.TrimSpace(e.Attr(name)))
}

var tupleTest = regexp.MustCompile(`tuple\[\s*@id\s*=\s*["']([^"']*)["']`)

// ReadFilter returns the tuple that a filter (RFC 4661) selects, or "" for all.
// Its errors are of type *notify.Error.
func ReadFilter(note NoteFunc, part Part) (tupleID string, err error) {
	root, err := readRoot(note, part, "filter-set")
	if err != nil {
		return "", err
	}
	match := tupleTest.FindStringSubmatch(root.Find(xmldoc.Any, "include").Value())
	if match == nil {
		return "", nil
	}
	return strings.Clone(match[1]), nil
}

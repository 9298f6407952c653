package gms

import (
	"slices"

	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/service/docserver"
	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
	"github.com/mcxcore/mcxcore/xcap"
)

// A layout is one version of a group document, read once, so that a view costs
// no more than its own length however long the member list is.
type layout struct {
	*mcdoc.Group
	service xmldoc.Element // list-service
	list    xmldoc.Element
	entries []xmldoc.Element // in step with Members
	byID    map[string]int   // from each service ID to its entry
}

func layoutOf(doc *xcap.Document) (*layout, error) {
	return xcap.Derived(doc, func([]byte) (*layout, error) { return newLayout(docserver.Tree(doc)) })
}

func newLayout(root xmldoc.Element) (*layout, error) {
	g, err := mcdoc.GroupOf(root)
	if err != nil {
		return nil, err
	}
	l := &layout{Group: g, service: root.Child(mcdoc.NSListService, "list-service"), byID: make(map[string]int, len(g.Members))}
	l.list = l.service.Child(mcdoc.NSListService, "list")
	l.entries = slices.AppendSeq(make([]xmldoc.Element, 0, len(g.Members)), l.list.All(mcdoc.NSListService, "entry"))
	// An entry's own URI counts before any other entry's MCVideo or MCData ID.
	for i, m := range g.Members {
		for _, id := range []string{m.VideoID, m.DataID} {
			if id != "" && id != m.ID {
				l.byID[id] = i
			}
		}
	}
	for i, m := range g.Members {
		l.byID[m.ID] = i
	}
	return l, nil
}

// view returns the document as the caller may see it, or nil for all of it.
func (s *Service) view(t *xcap.Txn, r *xcap.Request, doc *xcap.Document) ([]byte, error) {
	g, err := groupAt(t, doc.Key)
	if err != nil {
		return nil, err
	}
	is := s.standing(t, r.Caller, g)
	// Servers need the timers that handsets of this habit cannot read.
	simplify := usesByGroup(r.Asked) && !r.Caller.Trusted && is != server
	if is != member && !simplify {
		return nil, nil
	}
	l, err := layoutOf(doc)
	if err != nil {
		return nil, err
	}
	var edits []xmldoc.Edit
	reader := subject{identities(r.Caller), s.env.Clock.Now()}
	hide := is == member && l.list.Exists() && !reader.mayListMembers(l.service.Child(mcdoc.NSCommonPolicy, "ruleset"))
	if hide {
		edits = append(edits, l.list.SetInner(l.entryFor(reader, simplify)))
	}
	if simplify {
		for e := range l.service.Children() {
			if e != l.list || !hide {
				edits = simplified(edits, e)
			}
		}
	}
	if len(edits) == 0 {
		return nil, nil
	}
	return l.service.Document().Apply(edits...), nil
}

// entryFor returns the reader's own entry.
func (l *layout) entryFor(reader subject, simplify bool) string {
	for _, id := range reader.ids {
		i, ok := l.byID[id]
		if !ok {
			continue
		}
		entry := l.entries[i]
		if !simplify {
			return string(entry.Raw())
		}
		start, end := entry.Span()
		doc := entry.Document()
		around := []xmldoc.Edit{{End: start}, {Start: end, End: len(doc.Bytes())}}
		return string(doc.Apply(simplified(around, entry)...))
	}
	return ""
}

// What makes the MCOP client discard a whole group document, and the booleans,
// whose "1" it reads as false.
var (
	unreadable = setOf(append(mcdoc.GroupDurations(), "mcvideo-preferred-audio-encodings", "mcvideo-preferred-video-encodings"))
	switches   = setOf(append(mcdoc.GroupSwitches(), "invite-members", "allow-initiate-conference", "join-handling"))
)

func setOf(names []string) map[string]bool {
	set := make(map[string]bool, len(names))
	for _, name := range names {
		set[name] = true
	}
	return set
}

// simplified adds the edits that make e readable by the MCOP client.
func simplified(edits []xmldoc.Edit, e xmldoc.Element) []xmldoc.Edit {
	switch {
	case e.Space() == mcdoc.NSGroupInfo && unreadable[e.Local()]:
		return append(edits, e.RemoveLine())
	case switches[e.Local()] && e.Value() == "1":
		return append(edits, e.SetText("true"))
	}
	for child := range e.Children() {
		edits = simplified(edits, child)
	}
	return edits
}

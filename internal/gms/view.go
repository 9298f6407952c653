package gms

import (
	"strings"

	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
	"github.com/mcxcore/mcxcore/xcap"
)

// view returns the document as the caller may see it, or nil for all of it.
func (s *Service) view(t *xcap.Txn, r *xcap.Request, doc *xcap.Document) ([]byte, error) {
	g, err := groupAt(t, doc.Key)
	if err != nil {
		return nil, err
	}
	role := s.roleOf(t, r.Caller, g)
	// MCOP handsets, which use the byGroup path, cannot read the timers that servers need.
	simplify := usesByGroup(r.Asked) && !r.Caller.Trusted && role != server
	if role != member && !simplify && !s.wantsBareEnabler(r.Caller) {
		return nil, nil
	}
	l, err := layoutOf(doc)
	if err != nil {
		return nil, err
	}
	edits := s.dialectEdits(r.Caller, l)
	reader := subject{identities(r.Caller), s.env.Clock.Now()}
	hide := role == member && l.list.Exists() && !reader.mayListMembers(l.service.Child(mcdoc.NSCommonPolicy, "ruleset"))
	if hide {
		edits = append(edits, l.list.SetInner(l.entryFor(reader, simplify)))
	}
	if simplify {
		edits = append(edits, l.defaultName()...)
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

// wantsBareEnabler is false for an administrator, who edits what is stored.
func (s *Service) wantsBareEnabler(c xcap.Caller) bool {
	return !c.Trusted && s.switches(c).BareMCDataEnabler
}

// dialectEdits returns what the caller's dialect changes in a group document.
func (s *Service) dialectEdits(c xcap.Caller, l *layout) []xmldoc.Edit {
	if !l.MCData || !s.wantsBareEnabler(c) {
		return nil
	}
	var last xmldoc.Element
	supported := l.service.Child(mcdoc.NSOMAExtensions, "supported-services")
	for last = range supported.All(mcdoc.NSOMAExtensions, "service") {
		if last.Attr("enabler") == mcdoc.EnablerMCData {
			return nil
		}
	}
	return []xmldoc.Edit{last.InsertAfter("<" + nameInside(supported, "service") + ` enabler="` + mcdoc.EnablerMCData + `"/>`)}
}

// defaultName gives a group that has no display name its ID as one. MCOP's
// application fails without it.
func (l *layout) defaultName() []xmldoc.Edit {
	if l.service.Child(mcdoc.NSListService, "display-name").Exists() {
		return nil
	}
	name := nameInside(l.service, "display-name")
	return []xmldoc.Edit{l.service.Prepend("<" + name + ">" + xmldoc.EscapeText(l.ID) + "</" + name + ">")}
}

// nameInside returns how a child of parent's own namespace is written.
func nameInside(parent xmldoc.Element, local string) string {
	return strings.TrimSuffix(parent.QName(), parent.Local()) + local
}

// entryFor returns the reader's own entry.
func (l *layout) entryFor(reader subject, simplify bool) string {
	for _, id := range reader.ids {
		entry, ok := l.entries()[id]
		if !ok {
			continue
		}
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
	booleans   = setOf(append(mcdoc.GroupSwitches(), "invite-members", "allow-initiate-conference", "join-handling"))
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
	case booleans[e.Local()] && e.Value() == "1":
		return append(edits, e.SetText("true"))
	}
	for child := range e.Children() {
		edits = simplified(edits, child)
	}
	return edits
}

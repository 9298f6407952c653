package gms

import (
	"sync"

	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/service/docserver"
	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
	"github.com/mcxcore/mcxcore/xcap"
)

// A layout is one version of a group document, read once, so that a view costs
// no more than its own length however long the member list is.
type layout struct {
	*mcdoc.Group                // without the members
	service      xmldoc.Element // list-service
	list         xmldoc.Element
	// entries maps each service ID to its entry. It is built on first use, so a
	// write does not pay for it.
	entries func() map[string]xmldoc.Element
}

func layoutOf(doc *xcap.Document) (*layout, error) {
	return xcap.Derived(doc, func([]byte) (*layout, error) { return newLayout(docserver.Tree(doc)) })
}

func newLayout(root xmldoc.Element) (*layout, error) {
	g, err := mcdoc.GroupWithoutMembers(root)
	if err != nil {
		return nil, err
	}
	l := &layout{Group: g, service: root.Child(mcdoc.NSListService, "list-service")}
	l.list = l.service.Child(mcdoc.NSListService, "list")
	l.entries = sync.OnceValue(l.indexEntries)
	return l, nil
}

func (l *layout) indexEntries() map[string]xmldoc.Element {
	entries := map[string]xmldoc.Element{}
	for e := range l.list.All(mcdoc.NSListService, "entry") {
		m := mcdoc.MemberOf(e)
		for id := range m.IDs {
			// An entry's own URI counts before another entry's MCVideo or MCData ID.
			if id == m.ID || !entries[id].Exists() {
				entries[id] = e
			}
		}
	}
	return entries
}

// A revision is a group document before and after one write.
type revision struct {
	before, after *layout // before is empty for a new group
	list          *listChange
}

func revisionOf(c *xcap.Change) (*revision, error) {
	r := &revision{before: &layout{Group: new(mcdoc.Group)}}
	var err error
	if c.Old != nil {
		r.before, err = layoutOf(c.Old)
		if err != nil {
			return nil, err
		}
	}
	r.after, err = layoutOf(c.New)
	if err != nil {
		return nil, err
	}
	// A version has one predecessor, so the Validate and Changed hooks can share this.
	r.list, err = xcap.Derived(c.New, func([]byte) (*listChange, error) { return compareLists(r.before.list, r.after.list), nil })
	return r, err
}

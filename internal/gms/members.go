package gms

import (
	"bytes"
	"maps"
	"math"
	"slices"
	"strings"

	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/mc/mcid"
	"github.com/mcxcore/mcxcore/internal/store"
	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
)

// A listChange is what one write does to a member list. The children at both
// ends of the list that are the same byte for byte were checked and indexed by
// an earlier write, so only those between them are examined. It refers to the
// new version alone, with which it is cached.
type listChange struct {
	list       xmldoc.Element
	size       int              // the number of entries
	externals  []xmldoc.Element // all that the list has
	start, end int              // the offsets between which the new children lie
	added      []xmldoc.Element // the entries among them
	removed    map[string]bool  // the IDs in the old entries that they replace
	// cuts remove the unchanged children, but for the two next to the change.
	cuts []xmldoc.Edit
}

// An item is a child of the list, with the text between it and the child before.
type item struct {
	xmldoc.Element
	start, end int
}

func firstItem(list xmldoc.Element) item {
	start, _ := list.InnerSpan()
	return itemAt(list.FirstChild(), start)
}

func itemAt(e xmldoc.Element, start int) item {
	_, end := e.Span()
	return item{e, start, end}
}

func (i item) next() item { return itemAt(i.NextSibling(), i.end) }

func (i item) isEntry() bool { return i.Is(mcdoc.NSListService, "entry") }

func (i item) equal(other item) bool {
	return i.Exists() && other.Exists() &&
		bytes.Equal(i.Document().Bytes()[i.start:i.end], other.Document().Bytes()[other.start:other.end])
}

func compareLists(before, after xmldoc.Element) *listChange {
	c := &listChange{list: after, removed: map[string]bool{}}
	// Equal bytes mean the same only under the same namespace prefixes.
	sameScope := slices.Equal(before.Scope(), after.Scope())

	was, is := firstItem(before), firstItem(after)
	head := xmldoc.Edit{Start: is.start, End: is.start}
	for sameScope && was.equal(is) {
		c.count(is)
		head.End = is.start
		was, is = was.next(), is.next()
	}
	var old, current []item
	for ; was.Exists(); was = was.next() {
		old = append(old, was)
	}
	c.start = is.start
	for ; is.Exists(); is = is.next() {
		c.count(is)
		current = append(current, is)
	}
	c.end = is.start
	tail := xmldoc.Edit{Start: c.end, End: c.end}
	for sameScope && len(old) > 0 && len(current) > 0 && old[len(old)-1].equal(current[len(current)-1]) {
		same := current[len(current)-1]
		c.end, tail.Start = same.start, same.end
		old, current = old[:len(old)-1], current[:len(current)-1]
	}
	c.cuts = []xmldoc.Edit{head, tail}
	c.noteEntries(old, current)
	return c
}

func (c *listChange) count(i item) {
	if i.isEntry() {
		c.size++
	} else if i.Is(mcdoc.NSListService, "external") {
		c.externals = append(c.externals, i.Element)
	}
}

func (c *listChange) noteEntries(old, current []item) {
	for _, i := range current {
		if i.isEntry() {
			c.added = append(c.added, i.Element)
		}
	}
	for _, i := range old {
		if !i.isEntry() {
			continue
		}
		for id := range mcdoc.MemberOf(i.Element).IDs {
			c.removed[strings.Clone(id)] = true
		}
	}
}

// validInPart reports whether the document, without the unchanged part of its
// list, passes the schema with no finding. If it returns false, the whole
// document has to be validated, which also gives the right line numbers.
func (c *listChange) validInPart() bool {
	if !slices.ContainsFunc(c.cuts, func(cut xmldoc.Edit) bool { return cut.Start < cut.End }) {
		return false
	}
	part, err := xmldoc.Limits{Depth: math.MaxInt, Size: math.MaxInt}.Parse(c.list.Document().Apply(c.cuts...))
	if err != nil {
		return false
	}
	findings, err := mcdoc.GroupDocument.Validate(part)
	return err == nil && len(findings) == 0
}

// indexMembers checks the new entries and records who has joined and left.
func indexMembers(tx store.Tx, group string, c *listChange) (someoneLeft bool, err error) {
	written := map[string]xmldoc.Element{} // the new entries, by their own URI
	left := maps.Clone(c.removed)
	var joined []string
	for _, e := range c.added {
		m := mcdoc.MemberOf(e)
		if written[m.ID].Exists() {
			return false, constraint(e, duplicateEntry)
		}
		written[m.ID] = e
		for id := range m.IDs {
			delete(left, id)
			// An ID that was listed before is kept even if it is malformed.
			if c.removed[id] {
				continue
			}
			if err := mcid.Check(id); err != nil {
				return false, constraint(e, "URI syntax error: "+err.Error())
			}
			joined = append(joined, id)
		}
	}
	if len(left) > 0 || mayBeListed(tx, group, written) {
		if err := c.compareWithUnchanged(written, left); err != nil {
			return false, err
		}
	}
	for _, id := range joined {
		memberOf.add(tx, id, group)
	}
	for id := range left {
		memberOf.remove(tx, id, group)
	}
	return len(left) > 0, nil
}

const duplicateEntry = "Duplicate entry"

// mayBeListed is false if the index shows that none of the written IDs was in
// the list. It asks only about a few: a pass over the list is cheaper than many
// look-ups.
func mayBeListed(r store.Reader, group string, written map[string]xmldoc.Element) bool {
	const few = 8
	if len(written) > few {
		return true
	}
	for id := range written {
		if memberOf.has(r, id, group) {
			return true
		}
	}
	return false
}

// compareWithUnchanged refuses a written entry whose URI an unchanged one has,
// and deletes from left the IDs that an unchanged entry still lists.
func (c *listChange) compareWithUnchanged(written map[string]xmldoc.Element, left map[string]bool) error {
	for e := range c.list.All(mcdoc.NSListService, "entry") {
		start, _ := e.Span()
		if c.start <= start && start < c.end {
			continue
		}
		m := mcdoc.MemberOf(e)
		if twin, ok := written[m.ID]; ok {
			return constraint(twin, duplicateEntry)
		}
		for id := range m.IDs {
			delete(left, id)
		}
	}
	return nil
}

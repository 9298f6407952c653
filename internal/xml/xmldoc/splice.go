package xmldoc

import (
	"cmp"
	"math"
	"slices"
	"strings"
)

// Splice returns what l.Parse(d.Apply(edit)) returns, but parses only the edit's
// text and copies the rest of the tree. It does so if the edit inserts, replaces
// or removes an element beside others, and the result is certain to be accepted.
// Otherwise ok is false, and the caller has to parse the result.
func (l Limits) Splice(d *Document, edit Edit) (edited *Document, ok bool) {
	s := splice{old: d, edit: edit}
	limit := min(cmp.Or(l.Size, DefaultSize), math.MaxInt32)
	size := len(d.src) - (edit.End - edit.Start) + len(edit.Text)
	if size > limit || !s.locate() || !s.parseFragment(l) {
		return nil, false
	}
	count := len(d.nodes) + len(d.attrs) + len(s.fragment.nodes) + len(s.fragment.attrs)
	if count >= max(limit, DefaultSize)/bytesPerNode || len(d.spaces)+len(s.fragment.spaces) > maxSplicedSpaces {
		return nil, false
	}
	return s.apply(d.Apply(edit)), true
}

// maxSplicedSpaces bounds the namespaces, some no longer used, that a series of
// splices collects.
const maxSplicedSpaces = 256

// A splice replaces the nodes from first up to last, which lie inside parent.
type splice struct {
	old                 *Document
	edit                Edit
	parent, first, last int32

	// fragment holds the edit's text inside the tags of parent and its ancestors,
	// so it was parsed at the same depth and in the same namespace scope.
	fragment *Document
	depth    int32 // the number of those elements
}

// locate reports whether the edit covers one element other than the root, or
// covers nothing and lies directly before or behind such an element.
func (s *splice) locate() bool {
	nodes, start, end := s.old.nodes, int32(s.edit.Start), int32(s.edit.End)
	first, atElement := slices.BinarySearchFunc(nodes, start, func(n node, at int32) int { return cmp.Compare(n.start, at) })
	if first == 0 || s.edit.expands != "" {
		return false
	}
	s.first, s.last = int32(first), int32(first)
	if atElement {
		s.parent = nodes[first].parent
		if end == nodes[first].end {
			s.last = nodes[first].after
		}
		return end == start || end == nodes[first].end
	}
	before := s.first - 1
	for before > 0 && nodes[before].end != start {
		before = nodes[before].parent
	}
	s.parent = nodes[before].parent
	return before > 0 && end == start
}

// parseFragment reports whether the edit's text is well-formed in its place.
func (s *splice) parseFragment(l Limits) bool {
	// Character data on the two sides of an end of the edit could join to "]]>".
	text := s.edit.Text
	joinsText := !strings.HasPrefix(text, "<") || !strings.HasSuffix(text, ">")
	if joinsText && (text != "" || s.old.text[s.edit.Start-1] == ']') {
		return false
	}
	var startTags, endTags []string
	for i := s.parent; i >= 0; i = s.old.nodes[i].parent {
		n := &s.old.nodes[i]
		startTags = append(startTags, s.old.text[n.start:n.open])
		endTags = append(endTags, s.old.text[n.close:n.end])
		s.depth++
	}
	slices.Reverse(startTags)
	opening, closing := strings.Join(startTags, ""), strings.Join(endTags, "")
	var err error
	s.fragment, err = l.Parse([]byte(opening + text + closing))
	return err == nil && int(s.fragment.nodes[s.depth-1].close) == len(opening)+len(text)
}

// A shift says how far nodes and attributes move in each of their coordinates.
type shift struct{ bytes, nodes, attrs int32 }

// apply returns the tree of src, the edited text.
func (s *splice) apply(src []byte) *Document {
	old, fragment := s.old, s.fragment
	newNodes, newAttrs := fragment.nodes[s.depth:], fragment.attrs[fragment.firstAttr(s.depth):]
	firstAttr, lastAttr := old.firstAttr(s.first), old.firstAttr(s.last)
	d := &Document{
		src: src, text: view(src),
		nodes: slices.Concat(old.nodes[:s.first], newNodes, old.nodes[s.last:]),
		attrs: slices.Concat(old.attrs[:firstAttr], newAttrs, old.attrs[lastAttr:]),
	}
	// The copies keep the new tree from holding on to the old text.
	for _, space := range old.spaces {
		d.spaces = append(d.spaces, strings.Clone(space))
	}

	nodes, attrs := d.nodes[s.first:], d.attrs[firstAttr:]
	inserted := shift{int32(s.edit.Start) - fragment.nodes[s.depth-1].open, s.first - s.depth, firstAttr - fragment.firstAttr(s.depth)}
	inserted.move(nodes[:len(newNodes)], attrs[:len(newAttrs)], s.depth)
	for i := range newNodes {
		nodes[i].space = d.adoptSpace(fragment, nodes[i].space)
		if newNodes[i].parent < s.depth {
			nodes[i].parent = s.parent
		}
	}
	for i := range newAttrs {
		attrs[i].space = d.adoptSpace(fragment, attrs[i].space)
	}

	behind := shift{int32(len(src) - len(old.src)), int32(len(d.nodes) - len(old.nodes)), int32(len(d.attrs) - len(old.attrs))}
	behind.move(nodes[len(newNodes):], attrs[len(newAttrs):], s.last)
	for i := s.parent; i >= 0; i = d.nodes[i].parent {
		n := &d.nodes[i]
		n.close += behind.bytes
		n.end += behind.bytes
		n.after += behind.nodes
	}
	return d
}

// move shifts nodes, the first of which had the index from, and their attributes.
func (by shift) move(nodes []node, attrs []attribute, from int32) {
	for i := range nodes {
		n := &nodes[i]
		n.start += by.bytes
		n.open += by.bytes
		n.close += by.bytes
		n.end += by.bytes
		n.after += by.nodes
		n.attrs += by.attrs
		if n.parent >= from {
			n.parent += by.nodes
		}
	}
	for i := range attrs {
		a := &attrs[i]
		a.start += by.bytes
		a.value += by.bytes
		a.end += by.bytes
	}
}

// firstAttr returns where the attributes of node i begin. i may lie behind the last node.
func (d *Document) firstAttr(i int32) int32 {
	if int(i) == len(d.nodes) {
		return int32(len(d.attrs))
	}
	return d.nodes[i].attrs
}

// adoptSpace returns d's index for a namespace of another document, which it adds if need be.
func (d *Document) adoptSpace(other *Document, space int32) int32 {
	i := slices.Index(d.spaces, other.spaces[space])
	if i < 0 {
		i = len(d.spaces)
		d.spaces = append(d.spaces, strings.Clone(other.spaces[space]))
	}
	return int32(i)
}

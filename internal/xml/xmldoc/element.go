package xmldoc

import "iter"

// Any matches every namespace in a lookup.
const Any = "*"

// An Element is a position in a [Document]. Elements are comparable. The zero
// Element is absent: it has no name, content, attributes or relatives.
type Element struct {
	d *Document
	i int32
}

// Exists reports whether e is present.
func (e Element) Exists() bool { return e.d != nil }

// Document returns the document that holds e.
func (e Element) Document() *Document { return e.d }

// Name returns the expanded name.
func (e Element) Name() Name { return Name{e.Space(), e.Local()} }

// Space returns the namespace URI.
func (e Element) Space() string {
	if e.d == nil {
		return ""
	}
	return e.d.spaces[e.d.nodes[e.i].space]
}

// Local returns the name without its prefix.
func (e Element) Local() string {
	if e.d == nil {
		return ""
	}
	n := &e.d.nodes[e.i]
	return e.d.text[n.start+1+int32(n.local) : n.start+1+int32(n.name)]
}

// QName returns the name as written.
func (e Element) QName() string {
	if e.d == nil {
		return ""
	}
	n := &e.d.nodes[e.i]
	return e.d.text[n.start+1 : n.start+1+int32(n.name)]
}

// Prefix returns the prefix of the name as written, without the colon.
func (e Element) Prefix() string {
	qname := e.QName()
	return qname[:max(len(qname)-len(e.Local())-1, 0)]
}

// Is reports whether e has the given name. The space may be [Any].
func (e Element) Is(space, local string) bool {
	return e.d != nil && e.Local() == local && (space == Any || e.Space() == space)
}

// Line returns the line on which the start tag begins, or 0 if e is absent.
func (e Element) Line() int {
	if e.d == nil {
		return 0
	}
	return e.d.Line(int(e.d.nodes[e.i].start))
}

// Span returns the offsets of e, from the "<" of its start tag to behind its
// end tag.
func (e Element) Span() (start, end int) {
	if e.d == nil {
		return 0, 0
	}
	n := &e.d.nodes[e.i]
	return int(n.start), int(n.end)
}

// InnerSpan returns the offsets of what lies between the tags. For <e/> both
// are the end of the tag.
func (e Element) InnerSpan() (start, end int) {
	if e.d == nil {
		return 0, 0
	}
	n := &e.d.nodes[e.i]
	return int(n.open), int(n.close)
}

// Raw returns the bytes of [Element.Span]. The caller must not change them.
func (e Element) Raw() []byte { return e.slice(e.Span()) }

// Inner returns the bytes of [Element.InnerSpan]. The caller must not change them.
func (e Element) Inner() []byte { return e.slice(e.InnerSpan()) }

func (e Element) slice(start, end int) []byte {
	if e.d == nil {
		return nil
	}
	return e.d.src[start:end:end]
}

// Parent returns the element that holds e. The root has none.
func (e Element) Parent() Element {
	if e.i == 0 {
		return Element{}
	}
	return Element{e.d, e.d.nodes[e.i].parent}
}

// FirstChild returns the first child element.
func (e Element) FirstChild() Element {
	if e.d == nil || e.d.nodes[e.i].after == e.i+1 {
		return Element{}
	}
	return Element{e.d, e.i + 1}
}

// NextSibling returns the next element with the same parent.
func (e Element) NextSibling() Element {
	if e.i == 0 {
		return Element{}
	}
	n := &e.d.nodes[e.i]
	if n.after == e.d.nodes[n.parent].after {
		return Element{}
	}
	return Element{e.d, n.after}
}

// Children yields the child elements.
func (e Element) Children() iter.Seq[Element] {
	return func(yield func(Element) bool) {
		for c := e.FirstChild(); c.d != nil && yield(c); {
			c = c.NextSibling()
		}
	}
}

// Descendants yields every element inside e, in document order.
func (e Element) Descendants() iter.Seq[Element] {
	return func(yield func(Element) bool) {
		for i := e.i + 1; e.d != nil && i < e.d.nodes[e.i].after && yield(Element{e.d, i}); {
			i++
		}
	}
}

// All yields the children with the given name.
func (e Element) All(space, local string) iter.Seq[Element] {
	return func(yield func(Element) bool) {
		for c := e.FirstChild(); c.d != nil; c = c.NextSibling() {
			if c.Is(space, local) && !yield(c) {
				return
			}
		}
	}
}

// Child returns the first child with the given name.
func (e Element) Child(space, local string) Element {
	for c := range e.All(space, local) {
		return c
	}
	return Element{}
}

// Path follows [Element.Child] through names of one namespace.
func (e Element) Path(space string, locals ...string) Element {
	for _, local := range locals {
		e = e.Child(space, local)
	}
	return e
}

// Find returns the first descendant with the given name.
func (e Element) Find(space, local string) Element {
	for c := range e.Descendants() {
		if c.Is(space, local) {
			return c
		}
	}
	return Element{}
}

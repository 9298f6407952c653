// Package xmldoc reads XML strictly and edits it without disturbing a byte
// that the edit does not name.
//
// [Parse] checks everything that XML 1.0 and Namespaces in XML 1.0 ask of a
// well-formed document, and records where each element and attribute lies. It
// takes UTF-8 only and refuses a DOCTYPE, so no entity is ever expanded. The
// resulting tree is read-only and safe for concurrent use.
//
// The zero [Element] stands for an absent one and every lookup accepts it, so
// lookups chain without checks in between:
//
//	id := doc.Root().Child(ns, "list-service").Attr("uri")
//
// An [Edit] describes a change as a byte range and its replacement, and
// [Document.Apply] splices any number of them into new bytes.
package xmldoc

import (
	"bytes"
	"cmp"
	"fmt"
	"iter"
	"math"
	"sync"
	"unsafe"
)

// The limits that [Parse] applies.
const (
	DefaultDepth = 64
	DefaultSize  = 32 << 20
)

// These bounds keep the work per tag constant whatever a sender writes.
const (
	maxAttributes = 256 // on one element, declarations included
	maxBindings   = 256 // declarations in scope at once
	maxNameLength = 1024
)

// A document may hold one element or attribute for each bytesPerNode of the
// size limit, or of the default if that is more. This bounds a tree's memory.
const bytesPerNode = 16

// XMLNamespace is the namespace that the prefix xml is always bound to.
const XMLNamespace = "http://www.w3.org/XML/1998/namespace"

const xmlnsNamespace = "http://www.w3.org/2000/xmlns/"

// Limits bounds what a parser accepts. A zero field means its default.
type Limits struct {
	Depth int // of nested elements; the root has depth 1
	Size  int // in bytes
}

// ErrorKind tells the reasons for refusing a document apart.
type ErrorKind int

// The kinds of [SyntaxError].
const (
	Malformed ErrorKind = iota // not well-formed, or has a DOCTYPE
	Encoding                   // not UTF-8
	OverLimit                  // too large or too deep
)

// A SyntaxError says why and where a document was refused.
type SyntaxError struct {
	Kind   ErrorKind
	Line   int // from 1
	Offset int
	Msg    string
}

func (e *SyntaxError) Error() string { return fmt.Sprintf("line %d: %s", e.Line, e.Msg) }

// A Name is an expanded name: a namespace URI and a local name.
type Name struct{ Space, Local string }

// A Binding ties a prefix to a namespace. The empty prefix is the default
// namespace.
type Binding struct{ Prefix, URI string }

// A Document is a parsed, well-formed XML document.
type Document struct {
	src    []byte
	text   string // src, seen as a string
	nodes  []node // the elements, in document order
	attrs  []attribute
	spaces []string // namespace URIs, indexed by node.space and attribute.space

	linesOnce sync.Once
	lines     []int32 // line ends before each multiple of lineBlock
}

// Fixed entries of Document.spaces.
const (
	noSpace int32 = iota
	xmlSpace
	xmlnsSpace // marks the attributes that are declarations
)

// A node locates one element. It holds no pointer, so the garbage collector
// never walks a tree.
type node struct {
	start, open int32 // the start tag
	close, end  int32 // the end tag; for <e/>, open == close == end
	parent      int32 // -1 for the root
	after       int32 // the first node that is not a descendant
	attrs       int32 // its attributes run up to those of the next node
	space       int32
	local, name uint16 // where the local name begins and ends, counted from start+1
}

type attribute struct {
	start       int32 // of the name
	value, end  int32 // between the quotes
	space       int32
	local, name uint16 // as in node, counted from start
	plain       bool   // the value needs no decoding
}

// Parse parses src within the default limits. It does not copy src, which
// must never change afterwards; the strings that the tree hands out share its
// memory. The error is a [*SyntaxError].
func Parse(src []byte) (*Document, error) { return Limits{}.Parse(src) }

// Parse is like the function [Parse], within l.
func (l Limits) Parse(src []byte) (*Document, error) {
	size := min(cmp.Or(l.Size, DefaultSize), math.MaxInt32)
	if len(src) > size {
		msg := fmt.Sprintf("the document has %d bytes and the limit is %d", len(src), size)
		return nil, &SyntaxError{Kind: OverLimit, Line: 1, Msg: msg}
	}
	d := &Document{src: src, text: view(src)}
	p := parser{Document: d, maxDepth: cmp.Or(l.Depth, DefaultDepth), maxNodes: max(size, DefaultSize) / bytesPerNode}
	if err := p.document(); err != nil {
		return nil, err
	}
	return d, nil
}

// view returns b as a string without copying it.
func view(b []byte) string {
	return unsafe.String(unsafe.SliceData(b), len(b)) //nolint:gosec // Parse's contract keeps b unchanged.
}

// Root returns the root element, or the zero Element if d is nil.
func (d *Document) Root() Element { return Element{d: d} }

// Bytes returns what was parsed. The caller must not change it.
func (d *Document) Bytes() []byte { return d.src }

const lineBlock = 4096

// Line returns the line, from 1, on which the byte at offset lies.
func (d *Document) Line(offset int) int {
	d.linesOnce.Do(func() {
		d.lines = make([]int32, len(d.src)/lineBlock+1)
		for i := 1; i < len(d.lines); i++ {
			d.lines[i] = d.lines[i-1] + int32(countLines(d.src[(i-1)*lineBlock:i*lineBlock]))
		}
	})
	offset = max(0, min(offset, len(d.src)))
	block := offset / lineBlock
	return 1 + int(d.lines[block]) + countLines(d.src[block*lineBlock:offset])
}

func countLines(b []byte) int { return bytes.Count(b, []byte{'\n'}) }

// Content yields the root element and the comments and processing
// instructions around it. The XML declaration is not among them.
func (d *Document) Content() iter.Seq[Item] {
	return func(yield func(Item) bool) {
		markup := func(it Item) bool { return it.Kind == TextItem || yield(it) }
		root := d.nodes[0]
		_ = items(d.text[declarationEnd(d.text):root.start], markup) &&
			yield(Item{Kind: ElementItem, Element: d.Root()}) &&
			items(d.text[root.end:], markup)
	}
}

package notify

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"

	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
	"github.com/mcxcore/mcxcore/xcap"
)

const diffNamespace = "urn:ietf:params:xml:ns:xcap-diff"

// A Diff is an xcap-diff document (RFC 5874).
type Diff struct {
	Root      string
	Documents []DocumentChange
	Nodes     []NodeChange
}

// A DocumentChange with only NewETag says that a document exists, with only
// PreviousETag that it is gone, and with both that it has changed.
type DocumentChange struct {
	Sel                   string
	PreviousETag, NewETag string
	// Patches are RFC 5261 operations, each an XML document of its own, that
	// lead from the previous version to the new one. There may be none.
	Patches [][]byte
}

// A NodeChange is the latest state of an element or attribute.
type NodeChange struct {
	Sel       string
	Attribute bool
	Exists    bool
	// Content is an attribute's value, or the element as an XML document of its
	// own. It is empty for an element that was too large to be sent.
	Content []byte
}

// ParseDiff reads an xcap-diff document. The result may point into body.
func ParseDiff(body []byte) (Diff, error) {
	doc, err := xmldoc.Parse(body)
	if err != nil {
		return Diff{}, fmt.Errorf("the xcap-diff document is not well-formed: %w", err)
	}
	root := doc.Root()
	if !root.Is(diffNamespace, "xcap-diff") {
		return Diff{}, errors.New("the root is not xcap-diff in " + diffNamespace)
	}
	diff := Diff{Root: root.Attr("xcap-root")}
	for e := range root.Children() {
		switch {
		case e.Is(diffNamespace, "document"):
			diff.Documents = append(diff.Documents, parseDocument(e))
		case e.Is(diffNamespace, "element"), e.Is(diffNamespace, "attribute"):
			diff.Nodes = append(diff.Nodes, parseNode(e))
		}
	}
	return diff, nil
}

func parseDocument(e xmldoc.Element) DocumentChange {
	change := DocumentChange{Sel: e.Attr("sel"), PreviousETag: e.Attr("previous-etag"), NewETag: e.Attr("new-etag")}
	for op := range e.Children() {
		if op.Space() == diffNamespace && op.Local() != "body-not-changed" {
			change.Patches = append(change.Patches, op.Standalone())
		}
	}
	return change
}

func parseNode(e xmldoc.Element) NodeChange {
	exists := e.Attr("exists")
	node := NodeChange{Sel: e.Attr("sel"), Attribute: e.Local() == "attribute", Exists: exists != "false" && exists != "0"}
	switch {
	case !node.Exists:
	case node.Attribute:
		node.Content = []byte(e.Text())
	case e.FirstChild().Exists():
		node.Content = e.FirstChild().Standalone()
	}
	return node
}

// A diffWriter builds an xcap-diff document around stored bytes, which a tree
// builder would not leave as they are.
type diffWriter struct {
	b     []byte
	items int
	room  int // for patches and elements; the rest is always written
}

func newDiffWriter(root string, room int) *diffWriter {
	b := append(make([]byte, 0, 1024), xmlProlog+`<xcap-diff xmlns="`+diffNamespace+`"`...)
	return &diffWriter{b: append(appendAttr(b, "xcap-root", root), ">\n"...), room: room}
}

func (w *diffWriter) finish() []byte { return append(w.b, "</xcap-diff>"...) }

func (w *diffWriter) fits(size int) bool { return len(w.b)+size <= w.room }

func (w *diffWriter) open(name, sel string) {
	w.items++
	w.b = appendAttr(append(append(w.b, '<'), name...), "sel", sel)
}

// close ends the element that open began.
func (w *diffWriter) close(name string, content []byte) {
	if len(content) == 0 {
		w.b = append(w.b, "/>\n"...)
		return
	}
	w.b = append(append(w.b, '>'), content...)
	w.b = append(append(append(w.b, "</"...), name...), ">\n"...)
}

// document leaves out a patch that is too large (RFC 5875 §4.7).
func (w *diffWriter) document(sel, previous, current string, patch []byte) {
	w.open("document", sel)
	if previous != "" {
		w.b = appendAttr(w.b, "previous-etag", previous)
	}
	if current != "" {
		w.b = appendAttr(w.b, "new-etag", current)
	}
	if !w.fits(len(patch)) {
		patch = nil
	}
	w.close("document", patch)
}

// node reports an element or attribute; nil says that it is gone.
func (w *diffWriter) node(sel string, attribute bool, node *xcap.Node) {
	name := "element"
	if attribute {
		name = "attribute"
	}
	if node != nil && !attribute && w.fits(len(node.Body)) {
		w.element(sel, node)
		return
	}
	w.open(name, sel)
	w.b = appendAttr(w.b, "exists", strconv.FormatBool(node != nil))
	var value []byte
	if node != nil && attribute {
		value = []byte(xmldoc.EscapeText(string(node.Body)))
	}
	w.close(name, value)
}

// element declares the inherited bindings on the wrapper (RFC 5874 §3), which
// needs a prefix of its own if the content relies on the default namespace.
func (w *diffWriter) element(sel string, node *xcap.Node) {
	name := "element"
	if usesDefaultNamespace(node.Body) {
		prefix := "d"
		for node.Namespaces[prefix] != "" {
			prefix += "d"
		}
		name = prefix + ":element"
		w.open(name, sel)
		w.b = appendAttr(w.b, "xmlns:"+prefix, diffNamespace)
		w.b = appendAttr(w.b, "xmlns", node.Namespaces[""])
	} else {
		w.open(name, sel)
	}
	for _, prefix := range slices.Sorted(maps.Keys(node.Namespaces)) {
		if prefix != "" && prefix != "xml" {
			w.b = appendAttr(w.b, "xmlns:"+prefix, node.Namespaces[prefix])
		}
	}
	w.b = append(w.b, ` exists="true"`...)
	w.close(name, node.Body)
}

// usesDefaultNamespace reports whether some tag has no prefix. Markup inside a
// comment may make it say so needlessly, which does no harm.
func usesDefaultNamespace(element []byte) bool {
	inName := false
	for i, c := range element {
		switch {
		case c == '<':
			inName = true
		case c == ':', c == '/' && i > 0 && element[i-1] == '<':
			inName = false
		case inName && (c <= ' ' || c == '>' || c == '/'):
			return true
		}
	}
	return false
}

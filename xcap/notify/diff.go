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
	// own. It is empty for a node that was too large to be sent.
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
	// room is the size of the whole document, which a lone item may exceed.
	// largest is that of one item with its patches or its node.
	room, largest int
	full          bool // an item had to be left out
}

const diffEnd = "</xcap-diff>"

func newDiffWriter(root string, room, largest int) *diffWriter {
	b := append(make([]byte, 0, 1024), xmlProlog+`<xcap-diff xmlns="`+diffNamespace+`"`...)
	return &diffWriter{b: append(appendAttr(b, "xcap-root", root), ">\n"...), room: room, largest: largest}
}

func (w *diffWriter) finish() []byte { return append(w.b, diffEnd...) }

// fit writes an item, without its content if that is too large (RFC 5875 §4.7).
// It reports false, and writes nothing from then on, if there is no room.
func (w *diffWriter) fit(item func(withContent bool)) bool {
	if w.full {
		return false
	}
	start, items := len(w.b), w.items
	item(true)
	if len(w.b)-start > w.largest {
		w.b, w.items = w.b[:start], items
		item(false)
	}
	if items > 0 && len(w.b)+len(diffEnd) > w.room {
		w.b, w.items, w.full = w.b[:start], items, true
	}
	return !w.full
}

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

func (w *diffWriter) document(sel, previous, current string, patch []byte) {
	w.open("document", sel)
	if previous != "" {
		w.b = appendAttr(w.b, "previous-etag", previous)
	}
	if current != "" {
		w.b = appendAttr(w.b, "new-etag", current)
	}
	w.close("document", patch)
}

// bareNode says only whether an element or attribute exists.
func (w *diffWriter) bareNode(sel string, attribute, exists bool) {
	name := "element"
	if attribute {
		name = "attribute"
	}
	w.open(name, sel)
	w.b = appendAttr(w.b, "exists", strconv.FormatBool(exists))
	w.close(name, nil)
}

func (w *diffWriter) attribute(sel string, node *xcap.Node) {
	w.open("attribute", sel)
	w.b = append(w.b, ` exists="true"`...)
	w.close("attribute", []byte(xmldoc.EscapeText(string(node.Body))))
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

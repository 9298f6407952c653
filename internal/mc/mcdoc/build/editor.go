package build

import (
	"bytes"
	"cmp"
	"strconv"
	"strings"

	"github.com/beevik/etree"

	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
)

// namespaces binds the prefixes that this package writes. A name without a
// prefix is in the namespace of its document's root.
var namespaces = map[string]string{
	"cp":      mcdoc.NSCommonPolicy,
	"rl":      mcdoc.NSResourceLists,
	"oxe":     mcdoc.NSOMAExtensions,
	"mcpttgi": mcdoc.NSGroupInfo,
}

// editor collects splices to one stored document, whatever prefixes and layout
// its author chose. Look-ups see the document as it was parsed.
type editor struct {
	doc   *xmldoc.Document
	root  xmldoc.Element
	edits []xmldoc.Edit
}

func newEditor(doc []byte, namespace, root string) (*editor, error) {
	parsed, err := xmldoc.Limits{Size: len(doc)}.Parse(doc)
	if err != nil {
		return nil, err
	}
	if !parsed.Root().Is(namespace, root) {
		return nil, wrongRoot(root)
	}
	return &editor{doc: parsed, root: parsed.Root()}, nil
}

func (ed *editor) result() []byte {
	if len(ed.edits) == 0 {
		return ed.doc.Bytes()
	}
	return ed.doc.Apply(ed.edits...)
}

func (ed *editor) do(edit xmldoc.Edit) { ed.edits = append(ed.edits, edit) }

func (ed *editor) namespace(prefix string) string {
	if prefix == "" {
		return ed.root.Space()
	}
	return namespaces[prefix]
}

func (ed *editor) expand(name string) (space, local string) {
	if prefix, local, ok := strings.Cut(name, ":"); ok {
		return ed.namespace(prefix), local
	}
	return ed.root.Space(), name
}

// find follows a path of names down from e, taking the first match at each step.
func (ed *editor) find(e xmldoc.Element, path ...string) xmldoc.Element {
	for _, name := range path {
		e = e.Child(ed.expand(name))
	}
	return e
}

// margin returns the line break and indentation before e, or "" if it does
// not begin a line.
func (ed *editor) margin(e xmldoc.Element) string {
	start, _ := e.Span()
	before := ed.doc.Bytes()[:start]
	line := bytes.TrimRight(before, " \t")
	if !bytes.HasSuffix(line, []byte("\n")) {
		return ""
	}
	return string(before[len(line)-1:])
}

// childMargin returns the margin for a new child of parent.
func (ed *editor) childMargin(parent xmldoc.Element) string {
	first := parent.FirstChild()
	if first.Exists() {
		return ed.margin(first)
	}
	margin := ed.margin(parent)
	if margin != "" {
		return margin + indentStep
	}
	return ""
}

// render serialises elements as children of parent, each after the margin.
func (ed *editor) render(parent xmldoc.Element, margin string, elements ...*etree.Element) string {
	var out bytes.Buffer
	for _, e := range elements {
		if e != nil {
			ed.bind(parent, e)
			out.WriteString(margin)
			write(&out, e, margin)
		}
	}
	return out.String()
}

// bind rewrites the prefixes under e to those in force at parent, and declares
// the ones that are not.
func (ed *editor) bind(parent xmldoc.Element, e *etree.Element) {
	namespace := ed.namespace(e.Space)
	if prefix, ok := parent.PrefixOf(namespace); ok {
		e.Space = prefix
	} else {
		e.Space = cmp.Or(e.Space, "mc")
		for _, taken := parent.Resolve(e.Space); taken; _, taken = parent.Resolve(e.Space) {
			e.Space += "x"
		}
		e.CreateAttr("xmlns:"+e.Space, namespace)
	}
	for _, child := range e.ChildElements() {
		ed.bind(parent, child)
	}
}

// append adds elements after the last child of parent.
func (ed *editor) append(parent xmldoc.Element, elements ...*etree.Element) {
	var last xmldoc.Element
	for child := range parent.Children() {
		last = child
	}
	ed.insert(parent, last, elements...)
}

// insert adds elements to parent, after the given child or, if that is absent,
// before all others.
func (ed *editor) insert(parent, after xmldoc.Element, elements ...*etree.Element) {
	text := ed.render(parent, ed.childMargin(parent), elements...)
	switch {
	case text == "":
	case after.Exists():
		ed.do(after.InsertAfter(text))
	case len(parent.Inner()) == 0:
		ed.do(parent.Prepend(text + ed.margin(parent)))
	default:
		ed.do(parent.Prepend(text))
	}
}

func (ed *editor) replace(old xmldoc.Element, e *etree.Element) {
	margin := ed.margin(old)
	ed.do(old.Replace(strings.TrimPrefix(ed.render(old.Parent(), margin, e), margin)))
}

// remove takes e out together with its margin. An absent e is left alone.
func (ed *editor) remove(e xmldoc.Element) {
	if e.Exists() {
		start, end := e.Span()
		ed.do(xmldoc.Edit{Start: start - len(ed.margin(e)), End: end})
	}
}

func (ed *editor) setText(e xmldoc.Element, text string) {
	if e.Exists() && e.Text() != text && e.Value() != text {
		ed.do(e.SetText(text))
	}
}

// merge makes parent contain the wanted elements: it appends those that are
// missing, sets the text of leaves and descends into the rest. It suits
// content whose order is free.
func (ed *editor) merge(parent xmldoc.Element, wanted ...*etree.Element) {
	var missing []*etree.Element
	for _, want := range wanted {
		if want == nil {
			continue
		}
		have := ed.find(parent, want.FullTag())
		switch {
		case !have.Exists():
			missing = append(missing, want)
		case len(want.ChildElements()) > 0:
			ed.merge(have, want.ChildElements()...)
		case want.Text() != "":
			ed.setText(have, want.Text())
		}
	}
	if len(missing) > 0 {
		ed.append(parent, missing...)
	}
}

// boolean reads a child of parent, which counts as fallback when absent.
func (ed *editor) boolean(parent xmldoc.Element, name string, fallback bool) bool {
	e := ed.find(parent, name)
	if e.Exists() {
		return mcdoc.IsTrue(e)
	}
	return fallback
}

// integer reads a child of parent, which counts as zero when absent.
func (ed *editor) integer(parent xmldoc.Element, name string) int {
	n, _ := strconv.Atoi(ed.find(parent, name).Value())
	return n
}

// addExtensions adds elements to the anyExt of parent. A new anyExt goes after
// the children of the document's own namespace and before those of vendors.
func (ed *editor) addExtensions(parent xmldoc.Element, elements ...*etree.Element) {
	extensions := ed.find(parent, "anyExt")
	if extensions.Exists() {
		ed.append(extensions, elements...)
		return
	}
	var last xmldoc.Element
	for child := range parent.Children() {
		if child.Space() == ed.root.Space() {
			last = child
		}
	}
	ed.insert(parent, last, el("anyExt", elements...))
}

// changedFlag returns the element to merge so that a child of parent reads as
// value, or nil if it already does.
func (ed *editor) changedFlag(parent xmldoc.Element, name string, value, fallback bool) *etree.Element {
	return when(ed.boolean(parent, name, fallback) != value, truth(name, value))
}

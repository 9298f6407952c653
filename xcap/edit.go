package xcap

import (
	"bytes"
	"errors"
	"slices"
	"strings"

	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
)

const whiteSpace = " \t\r\n"

// An editor applies a PUT or DELETE to one node of a document (RFC 4825
// sections 8.2 and 8.4).
type editor struct {
	txn      *Txn
	sel      *selector
	old      *xmldoc.Document
	document Key    // as addressed
	query    string // of the address, decoded
}

// apply splices edits in and parses the result. A line of the result would
// mean nothing to the sender, so an error has none.
func (ed *editor) apply(condition string, edits ...xmldoc.Edit) (*xmldoc.Document, error) {
	if len(edits) == 1 {
		limits := xmldoc.Limits{Depth: ed.txn.server.config.MaxDepth, Size: ed.txn.server.config.MaxDocumentSize}
		if tree, ok := limits.Splice(ed.old, edits[0]); ok {
			return tree, nil
		}
	}
	tree, err := ed.txn.server.parse(ed.old.Apply(edits...), condition)
	if err != nil {
		return nil, asError(err).at(0)
	}
	return tree, nil
}

func (ed *editor) noParent(m match) error {
	err := Conflict(NoParent, "%s", ed.sel.explain(m)).citing("8.2.1")
	err.Ancestor = ed.txn.server.uri(ed.document)
	if m.steps > 0 {
		err.Ancestor += "/" + separator + "/" + escape(ed.sel.text[:ed.sel.steps[m.steps-1].end], inPath)
		if ed.query != "" {
			err.Ancestor += "?" + escape(ed.query, inPath)
		}
	}
	return err
}

func cannotInsert(format string, args ...any) error {
	return Conflict(CannotInsert, format, args...).citing("8.2.3")
}

func (ed *editor) put(body []byte) (revision, error) {
	if ed.sel.kind == attributeNode {
		return ed.putAttribute(string(body))
	}
	return ed.putElement(bytes.Trim(body, whiteSpace))
}

func (ed *editor) putElement(body []byte) (revision, error) {
	m, last := ed.sel.walk(ed.old), len(ed.sel.steps)-1
	if m.steps < last {
		return revision{}, ed.noParent(m)
	}
	parent, exists := m.element, m.steps > last
	if exists {
		parent = m.element.Parent()
	}
	sent, err := ed.parseFragment(parent, body)
	if err != nil {
		return revision{}, err
	}
	op := &operation{verb: "replace", target: m.element}
	if !exists {
		op, err = ed.place(m, sent)
		if err != nil {
			return revision{}, err
		}
	}
	op.content = string(body)
	edit := op.splice()
	tree, err := ed.apply(NotXMLFrag, edit)
	if err != nil {
		return revision{}, err
	}
	// The element begins where the edit does, or one byte on if "/>" became ">".
	got, _, _ := ed.sel.find(tree)
	if start, _ := got.Span(); !got.Exists() || start != edit.Start && start != edit.Start+1 {
		return revision{}, cannotInsert("afterwards %s would not select the <%s> that was sent", ed.sel.text, sent.QName())
	}
	return revision{tree, op, !exists}, nil
}

// parseFragment reads body, which must be one element, in the namespace scope of parent.
func (ed *editor) parseFragment(parent xmldoc.Element, body []byte) (xmldoc.Element, error) {
	const closer = "</body>"
	wrapped := slices.Concat([]byte("<body"+declarations(parent.Scope())+">"), body, []byte(closer))
	limits := &ed.txn.server.config
	tree, err := xmldoc.Limits{Depth: limits.MaxDepth + 1, Size: max(len(wrapped), limits.MaxDocumentSize)}.Parse(wrapped)
	if syntax, ok := errors.AsType[*xmldoc.SyntaxError](err); ok {
		if syntax.Offset >= len(wrapped)-len(closer) {
			syntax.Msg = "the body ends before its element is closed"
		}
		return xmldoc.Element{}, syntaxConflict(err, NotXMLFrag)
	}
	e := tree.Root().FirstChild()
	if !e.Exists() || len(e.Raw()) != len(body) {
		return e, Conflict(NotXMLFrag, "the body must be exactly one element").citing("8.2.2")
	}
	return e, nil
}

// place decides where a new element goes among the children of m.element (section 8.2.3).
func (ed *editor) place(m match, sent xmldoc.Element) (*operation, error) {
	st := ed.sel.steps[m.steps]
	switch {
	case m.ambiguous:
		return nil, cannotInsert("%s", ed.sel.explain(m))
	case m.steps == 0:
		return nil, cannotInsert("%s, and a document has only one root", ed.sel.explain(m))
	case st.position == 0:
		return nil, cannotInsert("positions count from 1")
	case st.position == anyPosition:
		st.name = name{space: sent.Space(), local: sent.Local()}
	}
	var previous xmldoc.Element
	count := 0
	for e := range m.element.Children() {
		if !st.name.matches(e) {
			continue
		}
		if st.position == 1 {
			return &operation{verb: "add", target: e, pos: "before"}, nil
		}
		previous, count = e, count+1
		if count == st.position-1 {
			break
		}
	}
	switch {
	case count < st.position-1:
		return nil, cannotInsert("position %d needs %d such elements ahead of it, and there are %d", st.position, st.position-1, count)
	case previous.Exists():
		return &operation{verb: "add", target: previous, pos: "after"}, nil
	}
	return &operation{verb: "add", target: m.element}, nil
}

func (ed *editor) putAttribute(body string) (revision, error) {
	m := ed.sel.walk(ed.old)
	if m.steps < len(ed.sel.steps) {
		return revision{}, ed.noParent(m)
	}
	literal := ed.quoted(body)
	value, err := xmldoc.Unquote(literal)
	if err != nil {
		return revision{}, syntaxConflict(err, NotXMLAttValue)
	}
	e, want := m.element, ed.sel.attr
	op := &operation{verb: "replace", target: e, content: xmldoc.EscapeText(value)}
	var declare xmldoc.Edit
	a, exists := e.LookupAttr(want.space, want.local)
	if !exists {
		op.verb, a.Local = "add", want.local
		a.Prefix, declare = attributePrefix(e, want)
	}
	op.attr = a.QName()
	if declare != (xmldoc.Edit{}) {
		op = nil // no single operation adds both
	}
	tree, err := ed.apply(CannotInsert, declare, e.SetAttrLiteral(a.QName(), literal))
	if err != nil {
		return revision{}, err
	}
	if _, _, err := ed.sel.find(tree); err != nil {
		return revision{}, cannotInsert("afterwards %s would not select the value that was sent", ed.sel.text)
	}
	return revision{tree, op, !exists}, nil
}

// quoted returns the body of an attribute PUT as a literal. Some clients leave
// the quotes out.
func (ed *editor) quoted(body string) string {
	trimmed := strings.Trim(body, whiteSpace)
	if trimmed == "" || trimmed[0] == '"' || trimmed[0] == '\'' {
		return trimmed
	}
	ed.txn.Finding(clause("7.7"), "the attribute value was sent without quotes around it")
	return `"` + strings.ReplaceAll(trimmed, `"`, "&quot;") + `"`
}

// attributePrefix finds a prefix for a new attribute of e, with the edit that
// declares it if none is in scope.
func attributePrefix(e xmldoc.Element, attr name) (prefix string, declare xmldoc.Edit) {
	switch attr.space {
	case "":
		return "", declare
	case xmldoc.XMLNamespace:
		return "xml", declare
	}
	for _, b := range e.Scope() {
		if b.URI == attr.space && b.Prefix != "" {
			return b.Prefix, declare
		}
	}
	prefix = freePrefix(e, attr.prefix)
	return prefix, e.SetAttr("xmlns:"+prefix, attr.space)
}

// freePrefix returns a prefix like the wanted one that is not bound at e.
func freePrefix(e xmldoc.Element, prefix string) string {
	for {
		if _, bound := e.Resolve(prefix); !bound {
			return prefix
		}
		prefix += "1"
	}
}

func (ed *editor) delete() (revision, error) {
	e, a, err := ed.sel.find(ed.old)
	if err != nil {
		return revision{}, err
	}
	op, edit := &operation{verb: "remove", target: e}, e.Remove()
	if ed.sel.kind == attributeNode {
		op.attr, edit = a.QName(), e.RemoveAttr(a.QName())
	} else if !e.Parent().Exists() {
		return revision{}, Conflict(SchemaValidationError, "a document needs its root element; delete the document instead").citing("8.4")
	}
	tree, err := ed.apply(CannotDelete, edit)
	if err != nil {
		return revision{}, err
	}
	if _, _, err := ed.sel.find(tree); err == nil {
		return revision{}, Conflict(CannotDelete, "afterwards %s would select another element", ed.sel.text).citing("8.4")
	}
	return revision{tree: tree, op: op}, nil
}

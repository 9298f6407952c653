package xcap

import (
	"math"
	"net/http"
	"strconv"
	"strings"

	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
)

// A selector is a node selector (RFC 4825 section 6.3).
type selector struct {
	text  string
	steps []step
	kind  nodeKind
	attr  name // of an attributeNode
}

type nodeKind int

const (
	elementNode nodeKind = iota
	attributeNode
	namespacesNode
)

// A name is a qualified name, or "*". Binding fills in its namespace.
type name struct{ prefix, local, space string }

// A step picks one child: by name, then by position, then by attribute.
type step struct {
	name     name
	position int  // from 1, or anyPosition
	attr     name // zero without an attribute test
	value    string
	end      int // of this step in the selector's text
}

const anyPosition = -1

// parseSelector reads a decoded node selector. Whatever is outside the grammar
// is formally an extension selector, which selects nothing (section 8).
func parseSelector(text string) (*selector, error) {
	sel := &selector{text: text}
	for rest := text; ; {
		st, after, ok := parseStep(rest)
		st.end = len(text) - len(after)
		sel.steps = append(sel.steps, st)
		next, more := strings.CutPrefix(after, "/")
		if ok && (after == "" || more && sel.parseTerminal(next)) {
			return sel, nil
		}
		if !ok || !more {
			return nil, NotFound(`the node selector is not understood at %.60q; a step is name, name[2], name[@a="v"] or name[2][@a="v"]`,
				rest).citing("6.3")
		}
		rest = next
	}
}

func (sel *selector) parseTerminal(s string) bool {
	if s == "namespace::*" {
		sel.kind = namespacesNode
		return true
	}
	qname, isAttr := strings.CutPrefix(s, "@")
	attr, ok := parseName(qname)
	if isAttr && ok {
		sel.kind, sel.attr = attributeNode, attr
	}
	return isAttr && ok
}

func parseName(s string) (name, bool) {
	if prefix, local, qualified := strings.Cut(s, ":"); qualified {
		return name{prefix: prefix, local: local}, xmldoc.IsNCName(prefix) && xmldoc.IsNCName(local)
	}
	return name{local: s}, xmldoc.IsNCName(s)
}

func parseStep(s string) (st step, rest string, ok bool) {
	end := strings.IndexAny(s, "[/")
	if end < 0 {
		end = len(s)
	}
	st.position, rest = anyPosition, s[end:]
	st.name, ok = parseName(s[:end])
	if !ok && s[:end] != "*" {
		return st, rest, false
	}
	if strings.HasPrefix(rest, "[") && !strings.HasPrefix(rest, "[@") {
		digits, after, closed := strings.Cut(rest[1:], "]")
		if !closed || digits == "" || strings.Trim(digits, "0123456789") != "" {
			return st, rest, false
		}
		n, _ := strconv.ParseUint(digits, 10, 64) // saturates, and then matches nothing
		st.position, rest = int(min(n, math.MaxInt32)), after
	}
	if test, isTest := strings.CutPrefix(rest, "[@"); isTest {
		rest, ok = st.parseTest(test)
		return st, rest, ok
	}
	return st, rest, true
}

// parseTest reads name="value"], whose value may hold any character of the grammar.
func (st *step) parseTest(s string) (rest string, ok bool) {
	qname, literal, _ := strings.Cut(s, "=")
	st.attr, ok = parseName(qname)
	if !ok || literal == "" {
		return s, false
	}
	end := 1 + strings.IndexByte(literal[1:], literal[0]) + 1
	var err error
	st.value, err = xmldoc.Unquote(literal[:end])
	rest, ok = strings.CutPrefix(literal[end:], "]")
	return rest, ok && err == nil
}

// parseBindings reads the xmlns() parts of an XPointer and skips the others
// (section 6.4). It stops at anything that is no part.
func parseBindings(query string) map[string]string {
	bindings := map[string]string{}
	for {
		scheme, rest, _ := strings.Cut(query, "(")
		data, rest, ok := cutSchemeData(rest)
		if !ok {
			return bindings
		}
		if prefix, uri, ok := strings.Cut(data, "="); ok && strings.TrimSpace(scheme) == "xmlns" {
			bindings[strings.TrimSpace(prefix)] = strings.TrimSpace(uri)
		}
		query = rest
	}
}

// cutSchemeData reads up to the parenthesis that closes a pointer part. Inner
// ones are balanced, or escaped by "^".
func cutSchemeData(s string) (data, rest string, ok bool) {
	var b strings.Builder
	for i, depth := 0, 0; i < len(s); i++ {
		switch {
		case s[i] == '^' && i+1 < len(s):
			i++
		case s[i] == '(':
			depth++
		case s[i] == ')' && depth == 0:
			return b.String(), s[i+1:], true
		case s[i] == ')':
			depth--
		}
		b.WriteByte(s[i])
	}
	return "", "", false
}

// bind gives every name its namespace. A nil selector has none to bind.
func (sel *selector) bind(t *Txn, u *Usage, query string) error {
	if sel == nil {
		return nil
	}
	bindings := parseBindings(query)
	bindings["xml"] = xmldoc.XMLNamespace
	names := []*name{&sel.attr}
	for i := range sel.steps {
		st := &sel.steps[i]
		st.name.space = u.Namespace
		names = append(names, &st.name, &st.attr)
	}
	for _, n := range names {
		switch {
		case n.prefix == "":
		case bindings[n.prefix] != "":
			n.space = bindings[n.prefix]
		case u.Prefixes[n.prefix] != "":
			n.space = u.Prefixes[n.prefix]
			t.Finding(clause("6.4"), "the selector uses the prefix "+n.prefix+" without xmlns("+n.prefix+"="+n.space+") in the query")
		default:
			return refuse(http.StatusBadRequest, "the prefix %s is not bound; add ?xmlns(%[1]s=NAMESPACE) to the address", n.prefix).citing("6.4")
		}
	}
	return nil
}

func (n name) matches(e xmldoc.Element) bool { return n.local == "*" || e.Is(n.space, n.local) }

// match applies the step to first and its following siblings. It returns the
// element if exactly one is left, and how many are, counting up to two.
func (st *step) match(first xmldoc.Element) (found xmldoc.Element, count int) {
	position := 0
	for e := first; e.Exists(); e = e.NextSibling() {
		if !st.name.matches(e) {
			continue
		}
		position++
		if st.position != anyPosition && position != st.position || !st.passesTest(e) {
			continue
		}
		count++
		if count > 1 {
			return xmldoc.Element{}, count
		}
		found = e
	}
	return found, count
}

func (st *step) passesTest(e xmldoc.Element) bool {
	switch {
	case st.attr.local == "":
		return true
	case st.attr.space == "" && st.value != "": // the usual test, made of every entry in a list
		return e.Attr(st.attr.local) == st.value
	}
	a, ok := e.LookupAttr(st.attr.space, st.attr.local)
	return ok && a.Value == st.value
}

// A match is how far a selector's steps got.
type match struct {
	element   xmldoc.Element // left by the last step that succeeded
	steps     int            // that succeeded
	ambiguous bool           // the next one left several elements
}

func (sel *selector) walk(doc *xmldoc.Document) match {
	var m match
	for first := doc.Root(); m.steps < len(sel.steps); m.steps++ {
		e, count := sel.steps[m.steps].match(first)
		if count != 1 {
			m.ambiguous = count > 1
			break
		}
		m.element, first = e, e.FirstChild()
	}
	return m
}

// explain says why m fell short.
func (sel *selector) explain(m match) string {
	what := "no element"
	if m.ambiguous {
		what = "more than one element"
	}
	return what + " matches " + sel.text[:sel.steps[m.steps].end]
}

// find returns the selected element, and of an attribute selector the attribute.
func (sel *selector) find(doc *xmldoc.Document) (xmldoc.Element, xmldoc.Attr, error) {
	m := sel.walk(doc)
	if m.steps < len(sel.steps) {
		return xmldoc.Element{}, xmldoc.Attr{}, NotFound("%s", sel.explain(m)).citing("6.3")
	}
	if sel.kind != attributeNode {
		return m.element, xmldoc.Attr{}, nil
	}
	a, ok := m.element.LookupAttr(sel.attr.space, sel.attr.local)
	if !ok {
		return xmldoc.Element{}, a, NotFound("<%s> has no attribute %s", m.element.QName(), sel.attr.local).citing("6.3")
	}
	return m.element, a, nil
}

// render returns the selected node as the body of a GET (section 8.3).
func (sel *selector) render(doc *xmldoc.Document) (mediaType string, body []byte, err error) {
	e, a, err := sel.find(doc)
	switch {
	case err != nil:
		return "", nil, err
	case sel.kind == attributeNode:
		return AttributeType, e.AttrLiteral(a.QName()), nil
	case sel.kind == namespacesNode:
		return namespacesType, []byte("<" + e.QName() + declarations(e.Scope()) + "/>"), nil
	}
	return ElementType, e.Raw(), nil
}

func declarations(scope []xmldoc.Binding) string {
	var b strings.Builder
	for _, binding := range scope {
		b.WriteString(binding.String())
	}
	return b.String()
}

package schema

import (
	"slices"

	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
)

// maxFindings bounds the findings about one document.
const maxFindings = 16

// Validate checks a document whose root may be any global element. The error is
// a *Problem, the first in document order. Findings are what a wildcard let
// pass although it looks like a mistake.
func (s *Set) Validate(doc *xmldoc.Document) (findings []Problem, err error) {
	root := doc.Root()
	t := s.elements[root.Space()][root.Local()]
	if t == nil {
		return nil, Problemf(root, "is not a known root element%s", s.hintGlobal(root))
	}
	v := validator{Set: s}
	p := v.element(root, t)
	if p != nil {
		return nil, p
	}
	return v.findings, nil
}

// validator is the state of one run. Its recursion is bounded by the parser's
// limit on depth.
type validator struct {
	*Set
	findings []Problem
	ids      map[string]bool
	lost     int // how many of the open elements were reported as unknown
}

func (v *validator) element(e xmldoc.Element, t *Type) *Problem {
	if t == Unchecked {
		return nil
	}
	p := v.attributes(e, t)
	if p != nil {
		return p
	}
	if t.value != nil {
		return v.text(e, t)
	}
	return v.children(e, t)
}

func (v *validator) text(e xmldoc.Element, t *Type) *Problem {
	child := e.FirstChild()
	if child.Exists() {
		return Problemf(child, "is not allowed: <%s> holds no elements", e.Local())
	}
	if t.value.valid == nil {
		return nil
	}
	text := e.Text()
	if !t.value.accepts(text) && (text != "" || !t.orEmpty) {
		return Problemf(e, "holds %s; expected %s", Quote(text), t.value.what)
	}
	return nil
}

func (v *validator) children(e xmldoc.Element, t *Type) *Problem {
	if e.HasText() {
		return Problemf(e, "holds the text %s; expected only elements", Quote(e.Value()))
	}
	at, home := t.content(), t.home(e)
	for child := e.FirstChild(); child.Exists(); child = child.NextSibling() {
		next := at.step(child.Space(), child.Local(), home)
		if next == nil {
			return unexpected(child, at, home)
		}
		at = next
		var p *Problem
		if at.kind == local {
			p = v.element(child, at.typ)
		} else {
			p = v.lax(child)
		}
		if p != nil {
			return p
		}
	}
	if !at.final {
		return Problemf(e, "ends too early; expected %s", alternatives(at.expected()))
	}
	return nil
}

func (t *Type) home(e xmldoc.Element) string {
	if t.namespace != "" {
		return t.namespace
	}
	return e.Space()
}

// laxly is the type of an undeclared element, as far as attributes go.
var laxly = &Type{attrs: []Attr{AnyAttr}}

// lax checks e if it is declared globally, and otherwise whatever inside it is.
func (v *validator) lax(e xmldoc.Element) *Problem {
	declared, known := v.elements[e.Space()]
	t := declared[e.Local()]
	if t != nil {
		return v.element(e, t)
	}
	if known {
		if v.listening() {
			v.findings = append(v.findings, *Problemf(e, "is not defined for this place in %s, so clients will ignore it%s", e.Space(), v.hintGlobal(e)))
		}
		v.lost++
		defer func() { v.lost-- }()
	}
	p := v.attributes(e, laxly)
	if p != nil {
		return p
	}
	for child := range e.Children() {
		p := v.lax(child)
		if p != nil {
			return p
		}
	}
	return nil
}

func (v *validator) listening() bool { return v.lost == 0 && len(v.findings) < maxFindings }

func (v *validator) attributes(e xmldoc.Element, t *Type) *Problem {
	for a := range e.Attrs() {
		p := v.attribute(e, t, a)
		if p != nil {
			return p
		}
	}
	for i := range t.attrs {
		want := &t.attrs[i]
		if want.required {
			if _, ok := e.LookupAttr(want.namespace, want.name); !ok {
				return Problemf(e, "lacks the attribute %s", want.name)
			}
		}
	}
	return nil
}

func (v *validator) attribute(e xmldoc.Element, t *Type, a xmldoc.Attr) *Problem {
	declared := findAttr(t.attrs, a.Name)
	if declared == nil {
		if a.Space == nsXSI && slices.Contains([]string{"schemaLocation", "noNamespaceSchemaLocation", "type"}, a.Local) {
			return nil
		}
		if !slices.ContainsFunc(t.attrs, func(w Attr) bool { return w.kind.admits(a.Space, t.home(e)) }) {
			return Problemf(e, "may not have the attribute %s%s", clip(a.Local), hintAttr(t, a))
		}
		declared = findAttr(v.attrs, a.Name)
		if declared == nil {
			hint := hintAttr(t, a)
			if hint != "" && v.listening() {
				v.findings = append(v.findings, *Problemf(e, "has the undefined attribute %s%s", a.Local, hint))
			}
			return nil
		}
	}
	if !declared.value.accepts(a.Value) {
		return Problemf(e, "has %s=%s; expected %s", a.Local, Quote(a.Value), declared.value.what)
	}
	if declared.value.unique && !v.firstUse(trimSpace(a.Value)) {
		return Problemf(e, "has %s=%s; expected a value that no other element has", a.Local, Quote(a.Value))
	}
	return nil
}

func findAttr(attrs []Attr, name xmldoc.Name) *Attr {
	for i := range attrs {
		a := &attrs[i]
		if a.name == name.Local && a.namespace == name.Space {
			return a
		}
	}
	return nil
}

func (v *validator) firstUse(id string) bool {
	if v.ids[id] {
		return false
	}
	if v.ids == nil {
		v.ids = map[string]bool{}
	}
	v.ids[id] = true
	return true
}

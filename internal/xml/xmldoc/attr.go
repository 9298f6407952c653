package xmldoc

import (
	"iter"
	"slices"
	"strings"
)

// An Attr is an attribute. Namespace declarations are never attributes.
type Attr struct {
	Name
	Prefix string
	Value  string // with references resolved and white space normalised (XML 1.0 section 3.3.3)
}

// QName returns the name as written.
func (a Attr) QName() string {
	if a.Prefix == "" {
		return a.Local
	}
	return a.Prefix + ":" + a.Local
}

func (d *Document) qnameOf(a *attribute) string { return d.text[a.start : a.start+int32(a.name)] }
func (d *Document) localOf(a *attribute) string { return d.qnameOf(a)[a.local:] }

func (d *Document) prefixOf(a *attribute) string {
	return d.qnameOf(a)[:max(int(a.local)-1, 0)]
}

func (d *Document) valueOf(a *attribute) string {
	if a.plain {
		return d.text[a.value:a.end]
	}
	return decode(d.text[a.value:a.end], inValue)
}

func (d *Document) attr(a *attribute) Attr {
	return Attr{Name{d.spaces[a.space], d.localOf(a)}, d.prefixOf(a), d.valueOf(a)}
}

// binding reads a, which is a declaration.
func (d *Document) binding(a *attribute) Binding {
	if a.local == 0 {
		return Binding{URI: d.valueOf(a)}
	}
	return Binding{d.localOf(a), d.valueOf(a)}
}

// attributes returns all that the start tag holds, declarations included.
func (e Element) attributes() []attribute {
	switch {
	case e.d == nil:
		return nil
	case int(e.i)+1 == len(e.d.nodes):
		return e.d.attrs[e.d.nodes[e.i].attrs:]
	}
	return e.d.attrs[e.d.nodes[e.i].attrs:e.d.nodes[e.i+1].attrs]
}

func (e Element) attribute(space, local string) *attribute {
	attrs := e.attributes()
	for i := range attrs {
		a := &attrs[i]
		if a.space != xmlnsSpace && e.d.localOf(a) == local && (space == Any || e.d.spaces[a.space] == space) {
			return a
		}
	}
	return nil
}

// Attr returns the value of the attribute that has the given name and no
// namespace, or "" if there is none.
func (e Element) Attr(local string) string {
	a := e.attribute("", local)
	if a != nil {
		return e.d.valueOf(a)
	}
	return ""
}

// LookupAttr finds an attribute by its expanded name. The space may be [Any].
func (e Element) LookupAttr(space, local string) (Attr, bool) {
	a := e.attribute(space, local)
	if a != nil {
		return e.d.attr(a), true
	}
	return Attr{}, false
}

// Attrs yields the attributes in the order written.
func (e Element) Attrs() iter.Seq[Attr] {
	return func(yield func(Attr) bool) {
		attrs := e.attributes()
		for i := range attrs {
			a := &attrs[i]
			if a.space != xmlnsSpace && !yield(e.d.attr(a)) {
				return
			}
		}
	}
}

// Declarations yields the namespace declarations written on e itself.
func (e Element) Declarations() iter.Seq[Binding] {
	return func(yield func(Binding) bool) {
		attrs := e.attributes()
		for i := range attrs {
			a := &attrs[i]
			if a.space == xmlnsSpace && !yield(e.d.binding(a)) {
				return
			}
		}
	}
}

// Scope returns the bindings in force at e, sorted by prefix. It leaves out
// the prefix xml, and the default namespace if there is none.
func (e Element) Scope() []Binding {
	var scope []Binding
	for ; e.d != nil; e = e.Parent() {
		scope = slices.AppendSeq(scope, e.Declarations())
	}
	slices.SortStableFunc(scope, func(a, b Binding) int { return strings.Compare(a.Prefix, b.Prefix) })
	scope = slices.CompactFunc(scope, func(a, b Binding) bool { return a.Prefix == b.Prefix })
	return slices.DeleteFunc(scope, func(b Binding) bool { return b.URI == "" || b.Prefix == "xml" })
}

// Resolve returns the namespace that prefix stands for at e. The empty prefix
// always resolves, to "" if there is no default namespace.
func (e Element) Resolve(prefix string) (uri string, ok bool) {
	for ; e.d != nil; e = e.Parent() {
		for b := range e.Declarations() {
			if b.Prefix == prefix {
				return b.URI, true
			}
		}
	}
	if prefix == "xml" {
		return XMLNamespace, true
	}
	return "", prefix == ""
}

// PrefixOf returns a prefix that stands for uri at e: the empty one if uri is
// the default namespace.
func (e Element) PrefixOf(uri string) (prefix string, ok bool) {
	if uri == XMLNamespace {
		return "xml", true
	}
	for _, b := range e.Scope() {
		if b.URI == uri {
			return b.Prefix, true
		}
	}
	return "", false
}

// String returns the declaration as it stands in a start tag, with a space in front.
func (b Binding) String() string {
	if b.Prefix == "" {
		return ` xmlns="` + EscapeAttr(b.URI) + `"`
	}
	return " xmlns:" + b.Prefix + `="` + EscapeAttr(b.URI) + `"`
}

// Standalone returns a copy of e that is a document of its own: its start tag
// also declares the bindings that it inherits.
func (e Element) Standalone() []byte {
	if e.d == nil {
		return nil
	}
	raw, name := e.Raw(), len("<")+len(e.QName())
	out := append(make([]byte, 0, len(raw)+256), raw[:name]...)
	own := slices.Collect(e.Declarations())
	for _, b := range e.Scope() {
		if !slices.Contains(own, b) {
			out = append(out, b.String()...)
		}
	}
	return append(out, raw[name:]...)
}

// AttrLiteral returns the value, in its quotes and undecoded, of the attribute
// that is written as qname, or nil. The caller must not change it.
func (e Element) AttrLiteral(qname string) []byte {
	for _, a := range e.attributes() {
		if e.d.qnameOf(&a) == qname {
			return e.slice(int(a.value)-len(`"`), int(a.end)+len(`"`))
		}
	}
	return nil
}

// Package schema validates XML documents against content models declared in Go.
//
// It covers the part of XML Schema that the 3GPP, OMA and IETF documents use:
// sequences, choices, counts, lax wildcards, attributes and simple types.
//
//	entry := schema.Complex(
//		schema.Seq(schema.El("name note?", schema.String), schema.Other.Many()),
//		schema.Required("uri", schema.URI))
//	set := schema.NewSet(schema.Namespace{URI: "urn:example", Elements: []schema.Particle{schema.El("entry", entry)}})
//
// A local element is in the namespace of the element that contains it, so one
// Type can serve several namespaces. As XML Schema demands, a content model
// must be deterministic: an element's name alone decides which particle it is.
package schema

import (
	"slices"
	"strings"
	"sync"
)

const (
	nsXML = "http://www.w3.org/XML/1998/namespace"
	nsXSI = "http://www.w3.org/2001/XMLSchema-instance"
)

// Type says what an element or attribute may hold. It is immutable.
type Type struct {
	value     *valueType    // set for simple content
	content   func() *state // set for element content; compiled on first use
	attrs     []Attr
	namespace string // of the child elements; empty: that of the element itself
	orEmpty   bool
}

// Complex declares an element that holds other elements.
func Complex(content Particle, attrs ...Attr) *Type {
	return &Type{content: sync.OnceValue(func() *state { return compile(content) }), attrs: attrs}
}

// Unchecked is the type of an element that may hold anything.
var Unchecked = new(Type)

// Recursive declares a type that contains itself.
func Recursive(declare func(self *Type) *Type) *Type {
	t := new(Type)
	*t = *declare(t)
	return t
}

// Empty declares an element that holds nothing, not even white space.
func Empty(attrs ...Attr) *Type {
	return simple("an empty element", func(s string) bool { return s == "" }).verbatim().With(attrs...)
}

// With returns a copy of t with more attributes.
func (t *Type) With(attrs ...Attr) *Type {
	c := *t
	c.attrs = slices.Concat(t.attrs, attrs)
	return &c
}

// In returns a copy of t whose child elements are in the given namespace,
// wherever the type is used.
func (t *Type) In(namespace string) *Type {
	c := *t
	c.namespace = namespace
	return &c
}

// OrEmpty returns a copy of the simple type t for an element that has a default
// value and so may be left empty.
func (t *Type) OrEmpty() *Type {
	c := *t
	c.orEmpty = true
	return &c
}

// Accepts reports whether value is valid for the simple type t.
func (t *Type) Accepts(value string) bool { return t.value.accepts(value) }

// Attr declares an attribute, or a wildcard for attributes.
type Attr struct {
	kind      kind
	namespace string
	name      string
	value     *valueType
	required  bool
}

// Optional declares an unqualified attribute of the simple type t.
func Optional(name string, t *Type) Attr { return Attr{name: name, value: t.value} }

// Required declares an unqualified attribute that must be present.
func Required(name string, t *Type) Attr { return Attr{name: name, value: t.value, required: true} }

// In returns the same attribute qualified by a namespace.
func (a Attr) In(namespace string) Attr {
	a.namespace = namespace
	return a
}

var (
	// Lang is the xml:lang attribute.
	Lang = Optional("lang", languageOrNone).In(nsXML)
	// AnyAttr admits every attribute; those declared globally are checked.
	AnyAttr = Attr{kind: anyName}
	// OtherAttr admits qualified attributes of other namespaces.
	OtherAttr = Attr{kind: otherName}
)

type kind uint8

const (
	local kind = iota
	global
	otherName
	anyName
	sequence
	choice
	siblings // the result of El, which joins the enclosing sequence or choice
)

const unbounded = -1

// Particle is a part of a content model.
type Particle struct {
	kind      kind
	namespace string // of a global element; empty: that of the containing element
	name      string
	typ       *Type
	parts     []Particle
	min, max  int
}

var (
	// Other is one element of another namespace, checked if it is declared globally.
	Other = Particle{kind: otherName, min: 1, max: 1}
	// Any is one element of any namespace, checked if it is declared globally.
	Any = Particle{kind: anyName, min: 1, max: 1}
)

// El declares elements of one type. names is separated by white space, and each
// may end in ?, * or + for its count. They become members of the enclosing Seq
// or Choice.
func El(names string, t *Type) Particle {
	group := Particle{kind: siblings, min: 1, max: 1}
	for name := range strings.FieldsSeq(names) {
		p := Particle{name: strings.TrimRight(name, "?*+"), typ: t, min: 1, max: 1}
		switch name[len(name)-1] {
		case '?':
			p = p.Opt()
		case '*':
			p = p.Many()
		case '+':
			p = p.Some()
		}
		group.parts = append(group.parts, p)
	}
	return group
}

// Ref stands for a global element. An empty namespace means that of the
// containing element.
func Ref(namespace, name string) Particle {
	return Particle{kind: global, namespace: namespace, name: name, min: 1, max: 1}
}

// Seq requires all its parts, in order.
func Seq(parts ...Particle) Particle { return group(sequence, parts) }

// Choice requires one of its parts.
func Choice(parts ...Particle) Particle { return group(choice, parts) }

func group(k kind, parts []Particle) Particle {
	g := Particle{kind: k, min: 1, max: 1}
	for _, p := range parts {
		if p.kind == siblings && p.min == 1 && p.max == 1 {
			g.parts = append(g.parts, p.parts...)
		} else {
			g.parts = append(g.parts, p)
		}
	}
	return g
}

// Opt makes p optional.
func (p Particle) Opt() Particle { return p.Times(0, 1) }

// Many allows p any number of times.
func (p Particle) Many() Particle { return p.Times(0, unbounded) }

// Some requires p at least once.
func (p Particle) Some() Particle { return p.Times(1, unbounded) }

// Times requires p from least to most times. The compiled model grows with the
// counts, so they should be small.
func (p Particle) Times(least, most int) Particle {
	if p.min != 1 || p.max != 1 {
		p = Seq(p)
	}
	p.min, p.max = least, most
	return p
}

// Namespace lists the global declarations of one namespace: those that may be a
// document's root or appear under a wildcard.
type Namespace struct {
	URI      string
	Elements []Particle // results of El
	Attrs    []Attr
}

// Set is a collection of namespaces that are validated together. It is safe for
// concurrent use.
type Set struct {
	elements map[string]map[string]*Type // by namespace, then name
	attrs    []Attr
}

// NewSet combines namespaces. The attributes of the xml prefix are always known.
func NewSet(namespaces ...Namespace) *Set {
	s := &Set{
		elements: map[string]map[string]*Type{},
		attrs: []Attr{
			Lang, Optional("id", ID).In(nsXML), Optional("base", URI).In(nsXML),
			Optional("space", Enum("default", "preserve")).In(nsXML),
		},
	}
	for _, ns := range namespaces {
		if s.elements[ns.URI] == nil {
			s.elements[ns.URI] = map[string]*Type{}
		}
		for _, p := range Seq(ns.Elements...).parts {
			s.elements[ns.URI][p.name] = p.typ
		}
		for _, a := range ns.Attrs {
			s.attrs = append(s.attrs, a.In(ns.URI))
		}
	}
	return s
}

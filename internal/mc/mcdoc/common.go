package mcdoc

import (
	"slices"

	"github.com/mcxcore/mcxcore/internal/xml/schema"
)

// The content models are written with these, to keep them legible.
var (
	el     = schema.El
	seq    = schema.Seq
	choice = schema.Choice
)

// Nearly every 3GPP type leaves room for later releases in an anyExt element,
// and for vendors behind it.
var (
	anyExt = schema.Complex(schema.Any.Many())
	tail   = seq(el("anyExt?", anyExt), schema.Other.Many())
)

// extensible is a sequence that ends in the usual extension points.
func extensible(parts ...schema.Particle) *schema.Type {
	return schema.Complex(seq(seq(parts...), tail))
}

// open is an extensible sequence that also takes any attribute.
func open(parts ...schema.Particle) *schema.Type { return extensible(parts...).With(schema.AnyAttr) }

// oneOf holds at most one of the parts, or extensions.
func oneOf(parts ...schema.Particle) *schema.Type {
	return schema.Complex(orExtension(parts), schema.AnyAttr)
}

// unordered holds the parts and extensions in any order and number.
func unordered(parts ...schema.Particle) *schema.Type {
	return schema.Complex(orExtension(parts).Many(), schema.AnyAttr)
}

func orExtension(parts []schema.Particle) schema.Particle {
	return choice(slices.Concat(parts, []schema.Particle{el("anyExt?", anyExt), schema.Other.Many()})...)
}

var (
	indexed  = schema.Optional("index", schema.Token)
	priority = schema.Range(0, 255)

	// entry is a URI with a name to show for it.
	entry = open(el("uri-entry", schema.URI), el("display-name?", schema.String.With(schema.Lang, schema.AnyAttr))).With(indexed)
)

func entryList(entry *schema.Type) *schema.Type {
	return unordered(el("entry", entry)).With(schema.Lang, indexed)
}

// The shapes of TS 23.032, as profiles and groups use them.
var (
	geoPoint     = open(el("Longitude Latitude", schema.Range(0, 1<<24-1)))
	polygonArea  = open(el("Corner", geoPoint).Times(3, 15))
	ellipsoidArc = schema.Complex(seq(
		el("Center", geoPoint), el("Radius", schema.NonNegative), el("OffsetAngle IncludedAngle", schema.Byte),
		schema.Other.Many(), el("anyExt?", anyExt),
	), schema.AnyAttr)
)

// namespace declares the root of k and the other global elements beside it.
func (k Kind) namespace(root *schema.Type, others ...schema.Particle) schema.Namespace {
	return schema.Namespace{URI: k.Namespace, Elements: append(others, el(k.Root, root))}
}

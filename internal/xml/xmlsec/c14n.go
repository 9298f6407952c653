package xmlsec

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
)

const (
	c14n10        = "http://www.w3.org/TR/2001/REC-xml-c14n-20010315"
	c14n11        = "http://www.w3.org/2006/12/xml-c14n11"
	c14nExclusive = "http://www.w3.org/2001/10/xml-exc-c14n#"
	withComments  = "WithComments"

	xmlNS = "http://www.w3.org/XML/1998/namespace"

	// maxCanonical bounds a canonical form. The exclusive one repeats a
	// declaration on every element that uses it, so it can be far longer than
	// its source.
	maxCanonical = 64 << 20
)

var (
	textEscaper = strings.NewReplacer("&", "&amp;", "<", "&lt;", ">", "&gt;", "\r", "&#xD;")
	attrEscaper = strings.NewReplacer("&", "&amp;", "<", "&lt;", `"`, "&quot;", "\t", "&#x9;", "\n", "&#xA;", "\r", "&#xD;")
)

// A method is a way to canonicalize. The zero value is Canonical XML 1.0
// without comments, the default of XML Signature.
type method struct {
	version11 bool
	exclusive bool
	comments  bool
	inclusive []string // prefixes that the exclusive form treats as the inclusive one does
}

// methodOf reads a CanonicalizationMethod or Transform element.
func methodOf(e xmldoc.Element) (method, error) {
	uri := e.Attr("Algorithm")
	m := method{comments: strings.HasSuffix(uri, withComments)}
	switch uri {
	case c14n10, c14n10 + "#" + withComments:
	case c14n11, c14n11 + "#" + withComments:
		m.version11 = true
	case c14nExclusive, c14nExclusive + withComments:
		m.exclusive = true
		for prefix := range strings.FieldsSeq(e.Child(c14nExclusive, "InclusiveNamespaces").Attr("PrefixList")) {
			m.inclusive = append(m.inclusive, strings.TrimPrefix(prefix, "#default"))
		}
		slices.Sort(m.inclusive)
	default:
		return m, fmt.Errorf("<%s> algorithm %q is not supported", e.Local(), uri)
	}
	return m, nil
}

// element gives the canonical form of the subtree at e, without that at omit.
func (m method) element(e, omit xmldoc.Element) ([]byte, error) {
	inherited, err := m.inheritedAttrs(e)
	if err != nil {
		return nil, err
	}
	c := canonicalizer{method: m, omit: omit, rendered: map[string]string{}}
	c.writeElement(e, e.Scope(), inherited)
	return c.result()
}

// document gives the canonical form of d, without the subtree at omit.
func (m method) document(d *xmldoc.Document, omit xmldoc.Element) ([]byte, error) {
	c := canonicalizer{method: m, omit: omit, rendered: map[string]string{}}
	for item := range d.Content() {
		if item.Kind == xmldoc.CommentItem && !m.comments {
			continue
		}
		if c.out.Len() > 0 {
			c.out.WriteByte('\n')
		}
		c.writeItem(item)
	}
	return c.result()
}

// inheritedAttrs gives the xml: attributes that the top of a subtree takes
// over from its ancestors (Canonical XML 2.4).
func (m method) inheritedAttrs(e xmldoc.Element) ([]xmldoc.Attr, error) {
	if m.exclusive {
		return nil, nil
	}
	var attrs []xmldoc.Attr
	seen := map[string]bool{}
	for holder := e; holder.Exists(); holder = holder.Parent() {
		for a := range holder.Attrs() {
			if a.Space != xmlNS {
				continue
			}
			if holder != e && m.version11 && a.Local == "base" {
				return nil, errors.New("xml:base above the signed element is not supported with Canonical XML 1.1")
			}
			passesDown := !m.version11 || a.Local == "lang" || a.Local == "space"
			if holder != e && passesDown && !seen[a.Local] {
				attrs = append(attrs, a)
			}
			seen[a.Local] = true
		}
	}
	return attrs, nil
}

type canonicalizer struct {
	method
	omit     xmldoc.Element
	rendered map[string]string // the bindings in force in the output, by prefix
	out      bytes.Buffer
}

func (c *canonicalizer) result() ([]byte, error) {
	if c.out.Len() > maxCanonical {
		return nil, fmt.Errorf("the canonical form is over %d MiB", maxCanonical>>20)
	}
	return c.out.Bytes(), nil
}

func (c *canonicalizer) write(parts ...string) {
	for _, part := range parts {
		c.out.WriteString(part)
	}
}

func (c *canonicalizer) writeItem(item xmldoc.Item) {
	switch item.Kind {
	case xmldoc.ElementItem:
		c.writeElement(item.Element, slices.Collect(item.Element.Declarations()), nil)
	case xmldoc.TextItem:
		c.write(textEscaper.Replace(item.Text))
	case xmldoc.CommentItem:
		if c.comments {
			c.write("<!--", item.Text, "-->")
		}
	case xmldoc.InstructionItem:
		if item.Text == "" {
			c.write("<?", item.Target, "?>")
		} else {
			c.write("<?", item.Target, " ", item.Text, "?>")
		}
	}
}

// writeElement writes e, where the bindings in offered come into scope.
func (c *canonicalizer) writeElement(e xmldoc.Element, offered []xmldoc.Binding, attrs []xmldoc.Attr) {
	if e == c.omit || c.out.Len() > maxCanonical {
		return
	}
	attrs = slices.AppendSeq(attrs, e.Attrs())
	slices.SortFunc(attrs, func(a, b xmldoc.Attr) int {
		return cmp.Or(strings.Compare(a.Space, b.Space), strings.Compare(a.Local, b.Local))
	})
	if c.exclusive {
		offered = c.utilized(e, attrs, offered)
	}

	c.write("<", e.QName())
	shadowed := c.writeBindings(offered)
	for _, a := range attrs {
		c.write(" ")
		if a.Prefix != "" {
			c.write(a.Prefix, ":")
		}
		c.write(a.Local, `="`, attrEscaper.Replace(a.Value), `"`)
	}
	c.write(">")
	for item := range e.Content() {
		c.writeItem(item)
	}
	c.write("</", e.QName(), ">")

	for _, b := range shadowed {
		c.rendered[b.Prefix] = b.URI
	}
}

// utilized gives the bindings that Exclusive XML Canonicalization 3 considers
// for e: those its names use, and the offered ones on the prefix list.
func (c *canonicalizer) utilized(e xmldoc.Element, attrs []xmldoc.Attr, offered []xmldoc.Binding) []xmldoc.Binding {
	used := []xmldoc.Binding{{Prefix: e.Prefix(), URI: e.Space()}}
	for _, a := range attrs {
		if a.Prefix != "" {
			used = append(used, xmldoc.Binding{Prefix: a.Prefix, URI: a.Space})
		}
	}
	for _, b := range offered {
		if _, listed := slices.BinarySearch(c.inclusive, b.Prefix); listed {
			used = append(used, b)
		}
	}
	return used
}

// writeBindings declares those of bindings that are not yet in force in the
// output, and returns what they replace.
func (c *canonicalizer) writeBindings(bindings []xmldoc.Binding) (shadowed []xmldoc.Binding) {
	slices.SortFunc(bindings, func(a, b xmldoc.Binding) int { return strings.Compare(a.Prefix, b.Prefix) })
	for _, b := range bindings {
		if b.Prefix == "xml" || c.rendered[b.Prefix] == b.URI {
			continue
		}
		shadowed = append(shadowed, xmldoc.Binding{Prefix: b.Prefix, URI: c.rendered[b.Prefix]})
		c.rendered[b.Prefix] = b.URI
		c.write(declaration(b))
	}
	return shadowed
}

func declaration(b xmldoc.Binding) string {
	if b.Prefix == "" {
		return ` xmlns="` + attrEscaper.Replace(b.URI) + `"`
	}
	return " xmlns:" + b.Prefix + `="` + attrEscaper.Replace(b.URI) + `"`
}

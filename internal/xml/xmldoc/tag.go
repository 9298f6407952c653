package xmldoc

import (
	"slices"
	"strings"
)

// A scoped is a namespace declaration in force while parsing.
type scoped struct {
	prefix string
	space  int32
	owner  int32 // the element that declares it
}

// qname reads a qualified name and returns where its local part begins and
// where it ends, both counted from i. It returns zeros after an error.
func (p *parser) qname(i int, what string) (local, end int) {
	s := p.text
	local, end = i, ncNameEnd(s, i)
	if end > i && end < len(s) && s[end] == ':' {
		local = end + 1
		end = ncNameEnd(s, local)
	}
	switch {
	case end == local:
		p.expected(end, what)
	case end-i > maxNameLength:
		p.failAs(OverLimit, i, "a name is longer than %d bytes", maxNameLength)
	default:
		return local - i, end - i
	}
	return 0, 0
}

func (p *parser) startTag(start int) int {
	if p.depth >= p.maxDepth {
		return p.failAs(OverLimit, start, "elements are nested more than %d deep", p.maxDepth)
	}
	if len(p.nodes)+len(p.attrs) >= p.maxNodes {
		return p.failAs(OverLimit, start, "the document has more than %d elements and attributes", p.maxNodes)
	}
	s := p.text
	local, name := p.qname(start+1, "an element name")
	index, first := int32(len(p.nodes)), len(p.attrs)
	p.nodes = append(p.nodes, node{
		start: int32(start), parent: p.current, attrs: int32(first), local: uint16(local), name: uint16(name),
	})
	p.current = index
	p.depth++

	i := p.attributes(start + 1 + name)
	if p.err != nil {
		return len(s)
	}
	empty := s[i] == '/'
	if empty {
		i++
		if i == len(s) || s[i] != '>' {
			return p.expected(i, `">"`)
		}
	}
	n := &p.nodes[index]
	n.open = int32(i + 1)
	n.space = p.lookup(s[start+1:start+1+max(local-1, 0)], start)
	if len(p.attrs) > first {
		p.resolveAttributes(p.attrs[first:])
	}
	if empty {
		p.closeElement(i+1, i+1)
	}
	return i + 1
}

// attributes reads up to the "/" or ">" that ends a start tag.
func (p *parser) attributes(i int) int {
	s := p.text
	for count := 0; p.err == nil; count++ {
		next := skip(s, i, white)
		switch {
		case next < len(s) && (s[next] == '>' || s[next] == '/'):
			return next
		case next == i:
			return p.expected(i, `white space, ">" or "/>"`)
		case count == maxAttributes:
			return p.failAs(OverLimit, next, "an element has more than %d attributes", maxAttributes)
		}
		i = p.attribute(next)
	}
	return i
}

func (p *parser) attribute(start int) int {
	s := p.text
	local, name := p.qname(start, `an attribute name, ">" or "/>"`)
	i := skip(s, start+name, white)
	if i == len(s) || s[i] != '=' {
		return p.expected(i, `"=" after the attribute name`)
	}
	i = skip(s, i+1, white)
	end, plain := p.literal(i)
	if p.err != nil {
		return len(s)
	}
	a := attribute{
		start: int32(start), value: int32(i + 1), end: int32(end - 1), local: uint16(local), name: uint16(name), plain: plain,
	}
	qname := s[start : start+name]
	if qname == "xmlns" || strings.HasPrefix(qname, "xmlns:") {
		a.space = xmlnsSpace
		p.declare(p.binding(&a), start)
	}
	p.attrs = append(p.attrs, a)
	return end
}

// literal reads a quoted attribute value and returns the offset behind it.
func (p *parser) literal(start int) (end int, plain bool) {
	s := p.text
	if start == len(s) || s[start] != '"' && s[start] != '\'' {
		return p.expected(start, "an attribute value in quotes"), false
	}
	plain = true
	for i := skip(s, start+1, plainValue); i < len(s); i = skip(s, i, plainValue) {
		c := s[i]
		switch c {
		case s[start]:
			return i + 1, plain
		case '<':
			return p.fail(i, `"<" in an attribute value must be written "&lt;"`), false
		case '&':
			i, plain = p.reference(i), false
		default:
			i, plain = p.char(i), plain && c >= ' '
		}
	}
	return p.fail(start, "an attribute value is never closed"), false
}

// declare puts b in scope, within the rules of Namespaces in XML 1.0 section 3.
func (p *parser) declare(b Binding, at int) {
	switch {
	case b.Prefix == "xmlns" || b.URI == xmlnsNamespace || (b.Prefix == "xml") != (b.URI == XMLNamespace):
		p.fail(at, "the prefixes xml and xmlns and their namespaces are reserved")
	case b.Prefix != "" && b.URI == "":
		p.fail(at, "the prefix %s is bound to an empty namespace", b.Prefix)
	case len(p.scope) == maxBindings:
		p.failAs(OverLimit, at, "more than %d namespace declarations are in scope", maxBindings)
	default:
		p.scope = append(p.scope, scoped{b.Prefix, p.intern(b.URI), p.current})
	}
}

// intern gives each namespace one number. Most documents have few, and never
// pay for the map.
func (p *parser) intern(uri string) int32 {
	const few = 16
	early := slices.Index(p.spaces[:min(few, len(p.spaces))], uri)
	if early >= 0 {
		return int32(early)
	}
	if i, ok := p.spaceIndex[uri]; ok {
		return i
	}
	i := int32(len(p.spaces))
	p.spaces = append(p.spaces, uri)
	if i == few {
		p.spaceIndex = map[string]int32{}
	}
	if i >= few {
		p.spaceIndex[uri] = i
	}
	return i
}

func (p *parser) lookup(prefix string, at int) int32 {
	for _, declared := range slices.Backward(p.scope) {
		if declared.prefix == prefix {
			return declared.space
		}
	}
	if prefix == "xml" {
		return xmlSpace
	}
	if prefix != "" {
		p.fail(at, "the prefix %s is not declared", prefix)
	}
	return noSpace
}

// resolveAttributes gives the attributes of one element their namespaces and
// refuses two with the same expanded name.
func (p *parser) resolveAttributes(attrs []attribute) {
	for i := range attrs {
		a := &attrs[i]
		if a.local > 0 && a.space != xmlnsSpace {
			a.space = p.lookup(p.prefixOf(a), int(a.start))
		}
		for j := range i {
			b := &attrs[j]
			if a.space == b.space && p.localOf(a) == p.localOf(b) {
				p.fail(int(a.start), "the attribute %s appears twice", p.qnameOf(a))
			}
		}
	}
}

func (p *parser) endTag(start int) int {
	s := p.text
	open := Element{p.Document, p.current}
	name := open.QName()
	i := start + len("</")
	if strings.HasPrefix(s[i:], name) {
		end := skip(s, i+len(name), white)
		if end < len(s) && s[end] == '>' {
			p.closeElement(start, end+1)
			return end + 1
		}
	}
	_, length := p.qname(i, "an element name")
	found := s[i : i+length]
	if found != name {
		return p.fail(start, "expected </%s> to close the element of line %d, found </%s>", name, open.Line(), found)
	}
	return p.expected(skip(s, i+length, white), `">"`)
}

// closeElement ends the current element with the end tag from start to end.
func (p *parser) closeElement(start, end int) {
	n := &p.nodes[p.current]
	n.close, n.end, n.after = int32(start), int32(end), int32(len(p.nodes))
	for len(p.scope) > 0 && p.scope[len(p.scope)-1].owner == p.current {
		p.scope = p.scope[:len(p.scope)-1]
	}
	p.current = n.parent
	p.depth--
}

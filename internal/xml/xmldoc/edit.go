package xmldoc

import (
	"cmp"
	"slices"
	"strings"
)

// An Edit replaces the bytes from Start to End of a document with Text. The
// zero Edit, which is what an absent element gives, changes nothing.
//
// XML given to the methods that make an Edit goes in verbatim and unchecked.
type Edit struct {
	Start, End int
	Text       string

	// expands is the name of the empty-element tag that Text goes into. Start
	// and End then cover its "/>".
	expands string
}

func (e Element) edit(start, end int, text string) Edit {
	if e.d == nil {
		return Edit{}
	}
	return Edit{Start: start, End: end, Text: text}
}

// editInner is edit for a range between the tags.
func (e Element) editInner(start, end int, text string) Edit {
	if _, behind := e.Span(); e.d != nil && end == behind {
		return Edit{Start: end - len("/>"), End: end, Text: text, expands: e.QName()}
	}
	return e.edit(start, end, text)
}

// Replace puts xml where e stands.
func (e Element) Replace(xml string) Edit {
	start, end := e.Span()
	return e.edit(start, end, xml)
}

// Remove takes e out and leaves the white space around it.
func (e Element) Remove() Edit { return e.Replace("") }

// RemoveLine takes e out together with the white space in front of it, back to
// and including one line end.
func (e Element) RemoveLine() Edit {
	if e.d == nil {
		return Edit{}
	}
	start, end := e.Span()
	before := strings.TrimRight(e.d.text[:start], " \t")
	before = strings.TrimSuffix(strings.TrimSuffix(before, "\n"), "\r")
	return e.edit(len(before), end, "")
}

// InsertBefore puts xml directly in front of e.
func (e Element) InsertBefore(xml string) Edit {
	start, _ := e.Span()
	return e.edit(start, start, xml)
}

// InsertAfter puts xml directly behind e.
func (e Element) InsertAfter(xml string) Edit {
	_, end := e.Span()
	return e.edit(end, end, xml)
}

// Prepend puts xml directly behind the start tag.
func (e Element) Prepend(xml string) Edit {
	start, _ := e.InnerSpan()
	return e.editInner(start, start, xml)
}

// Append puts xml directly in front of the end tag.
func (e Element) Append(xml string) Edit {
	_, end := e.InnerSpan()
	return e.editInner(end, end, xml)
}

// SetInner replaces all that is between the tags.
func (e Element) SetInner(xml string) Edit {
	start, end := e.InnerSpan()
	return e.editInner(start, end, xml)
}

// SetText replaces all that is between the tags with character data.
func (e Element) SetText(text string) Edit { return e.SetInner(EscapeText(text)) }

// SetAttr gives a value to the attribute or declaration that is written as
// qname. An existing one keeps its place and its quotes; a new one comes last.
func (e Element) SetAttr(qname, value string) Edit {
	quote := `"`
	old := e.AttrLiteral(qname)
	if old != nil {
		quote = string(old[:1])
	}
	return e.SetAttrLiteral(qname, quote+EscapeAttr(value)+quote)
}

// SetAttrLiteral is like [Element.SetAttr] for a value already escaped and quoted.
func (e Element) SetAttrLiteral(qname, literal string) Edit {
	start, _ := e.Span()
	at := start + len("<") + len(e.QName())
	for _, a := range e.attributes() {
		at = int(a.end) + len(`"`)
		if e.d.qnameOf(&a) == qname {
			return e.edit(int(a.value)-len(`"`), at, literal)
		}
	}
	return e.edit(at, at, " "+qname+"="+literal)
}

// RemoveAttr takes out the attribute that is written as qname, if there is
// one, with the white space in front of it.
func (e Element) RemoveAttr(qname string) Edit {
	for _, a := range e.attributes() {
		if e.d.qnameOf(&a) == qname {
			return e.edit(len(strings.TrimRight(e.d.text[:a.start], whiteSpace)), int(a.end)+len(`"`), "")
		}
	}
	return Edit{}
}

// Apply returns a copy of the document with the edits made. Insertions at one
// place keep their order. An edit that begins inside the range of another is
// dropped.
func (d *Document) Apply(edits ...Edit) []byte {
	edits = slices.Clone(edits)
	slices.SortStableFunc(edits, func(a, b Edit) int {
		return cmp.Or(cmp.Compare(a.Start, b.Start), cmp.Compare(a.End, b.End))
	})
	// What is removed must not count: a small view of a large document is common.
	size, covered := len(d.src), 0
	for _, e := range edits {
		size += len(e.Text) + len(e.expands) + len("></>")
		if e.Start >= covered {
			size, covered = size-(e.End-e.Start), e.End
		}
	}
	out, at := make([]byte, 0, size), 0
	for i, e := range edits {
		if e.Start < at {
			continue
		}
		out, at = append(out, d.src[at:e.Start]...), e.End
		if e.expands == "" {
			out = append(out, e.Text...)
		} else {
			out = expand(out, edits[i:])
		}
	}
	return append(out, d.src[at:]...)
}

// expand turns the "/>" that edits[0] covers into a pair of tags around the
// text of every edit for that element.
func expand(out []byte, edits []Edit) []byte {
	out = append(out, '>')
	for _, e := range edits {
		if e.Start != edits[0].Start {
			break
		}
		out = append(out, e.Text...)
	}
	return append(out, "</"+edits[0].expands+">"...)
}

package xmldoc

import (
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"strings"
	"testing"
)

var wellFormed = []string{
	`<a/>`,
	"\xEF\xBB\xBF<?xml version='1.0' encoding='utf-8' standalone='yes' ?>\n<a/>\n",
	`<?xml version="1.0"?><!-- c --><?pi data?><a></a ><!----><?pi?>`,
	`<?xml-stylesheet href="s"?><a/>`,
	`<a x = '"' y="'>" z="&lt;&#65;&#x1F692;"/>`,
	`<a>]] ]> &amp;<![CDATA[<&]]]]><!-- - --></a>`,
	`<p:a xmlns:p="urn:p" xmlns="urn:d" p:x="1" x="2" xml:lang="en"><b xmlns=""/></p:a>`,
	`<a xmlns:xml="http://www.w3.org/XML/1998/namespace"/>`,
	"<é·x aé='ü'>Привет\r\n</é·x>",
}

var refused = []struct {
	src  string
	kind ErrorKind
	line int
	msg  string
}{
	{``, Malformed, 1, "expected the root element"},
	{`text`, Malformed, 1, "expected the root element"},
	{"<a/>\n<a/>", Malformed, 2, "nothing after the root"},
	{`<a/>x`, Malformed, 1, "nothing after the root"},
	{"<a>\n<b>\n</a>", Malformed, 3, "expected </b> to close the element of line 2, found </a>"},
	{`<a></ab>`, Malformed, 1, "found </ab>"},
	{`<a></a x>`, Malformed, 1, `expected ">"`},
	{`<a><b/>`, Malformed, 1, "ends before <a>"},
	{`<a/ >`, Malformed, 1, `expected ">"`},
	{`<1/>`, Malformed, 1, "an element name"},
	{`<a:/>`, Malformed, 1, "an element name"},
	{`<a:b:c xmlns:a="urn:a"/>`, Malformed, 1, "expected white space"},
	{`<a x="1"y="2"/>`, Malformed, 1, "expected white space"},
	{`<a x/>`, Malformed, 1, `expected "="`},
	{`<a x=1/>`, Malformed, 1, "in quotes"},
	{`<a x="1/>`, Malformed, 1, "never closed"},
	{`<a x="<"/>`, Malformed, 1, "&lt;"},
	{`<a x="1" x="2"/>`, Malformed, 1, "x appears twice"},
	{`<a xmlns:p="urn:u" xmlns:q="urn:u" p:x="1" q:x="2"/>`, Malformed, 1, "q:x appears twice"},
	{`<a xmlns="urn:u" xmlns="urn:v"/>`, Malformed, 1, "xmlns appears twice"},
	{`<p:a/>`, Malformed, 1, "prefix p is not declared"},
	{`<a><b xmlns:p="urn:u"/><b p:x="1"/></a>`, Malformed, 1, "prefix p is not declared"},
	{`<a xmlns:p=""/>`, Malformed, 1, "empty namespace"},
	{`<a xmlns:xml="urn:u"/>`, Malformed, 1, "reserved"},
	{`<a xmlns:xmlns="urn:u"/>`, Malformed, 1, "reserved"},
	{`<a>R&D</a>`, Malformed, 1, "&amp;"},
	{`<a>&nbsp;</a>`, Malformed, 1, "no predefined entity"},
	{`<a>&#xD800;</a>`, Malformed, 1, "legal character"},
	{`<a>&#0;</a>`, Malformed, 1, "legal character"},
	{`<a>&#X41;</a>`, Malformed, 1, "legal character"},
	{`<a>]]></a>`, Malformed, 1, "]]&gt;"},
	{"<a>\x01</a>", Malformed, 1, "U+0001"},
	{"<a>\uFFFE</a>", Malformed, 1, "U+FFFE"},
	{`<a><!-- -- --></a>`, Malformed, 1, `must not hold "--"`},
	{`<a><!-- </a>`, Malformed, 1, "never closed"},
	{`<a><![CDATA[</a>`, Malformed, 1, "never closed"},
	{`<a><!ELEMENT a></a>`, Malformed, 1, "comment or a CDATA"},
	{`<a><?p"?></a>`, Malformed, 1, "expected white space"},
	{"\n<?xml version=\"1.0\"?><a/>", Malformed, 2, "very start"},
	{`<?xml encoding="UTF-8"?><a/>`, Malformed, 1, "must read like"},
	{`<!DOCTYPE a [<!ENTITY e "x">]><a>&e;</a>`, Malformed, 1, "DOCTYPE"},
	{"<a>\xE9</a>", Encoding, 1, "0xE9 is not UTF-8"},
	{"<a><!-- \xFF --></a>", Encoding, 1, "not UTF-8"},
	{"\xFF\xFE<\x00a\x00/\x00>\x00", Encoding, 1, "UTF-16"},
	{`<?xml version="1.0" encoding="ISO-8859-1"?><a/>`, Encoding, 1, "ISO-8859-1"},
	{strings.Repeat("<a>", 65) + strings.Repeat("</a>", 65), OverLimit, 1, "more than 64 deep"},
	{"<" + strings.Repeat("a", 1025) + "/>", OverLimit, 1, "longer than"},
	{"<a" + numbered(257, ` a%d=""`) + "/>", OverLimit, 1, "attributes"},
	{"<a" + numbered(200, ` xmlns:a%d="urn:u"`) + "><b" + numbered(57, ` xmlns:b%d="urn:u"`) + "/></a>", OverLimit, 1, "in scope"},
}

func numbered(n int, format string) string {
	var b strings.Builder
	for i := range n {
		fmt.Fprintf(&b, format, i)
	}
	return b.String()
}

func mustParse(t testing.TB, src string) *Document {
	t.Helper()
	d, err := Parse([]byte(src))
	if err != nil {
		t.Fatalf("Parse(%q): %v", src, err)
	}
	return d
}

func TestRefusalsNameCauseAndLine(t *testing.T) {
	for _, c := range refused {
		_, err := Parse([]byte(c.src))
		e, ok := errors.AsType[*SyntaxError](err)
		if !ok || e.Kind != c.kind || e.Line != c.line || !strings.Contains(e.Msg, c.msg) {
			t.Errorf("Parse(%.60q) = %#v, want kind %d on line %d with %q", c.src, err, c.kind, c.line, c.msg)
		}
	}
}

func TestLimits(t *testing.T) {
	src := []byte(`<a><b/></a>`)
	for limits, ok := range map[Limits]bool{{Depth: 2, Size: 11}: true, {Depth: 1}: false, {Size: 10}: false} {
		if _, err := limits.Parse(src); (err == nil) != ok {
			t.Errorf("%+v: %v", limits, err)
		}
	}
}

func TestDenseDocumentIsRefused(t *testing.T) {
	_, err := Parse([]byte("<a>" + strings.Repeat(`<b c="" d="" e=""/>`, DefaultSize/bytesPerNode/4+1) + "</a>"))
	if e, ok := errors.AsType[*SyntaxError](err); !ok || e.Kind != OverLimit || !strings.Contains(e.Msg, "elements and attributes") {
		t.Errorf("got %v", err)
	}
}

func TestManyNamespacesStayApart(t *testing.T) {
	d := mustParse(t, "<a>"+strings.Repeat(numbered(40, `<b xmlns="urn:%d"/>`), 2)+"</a>")
	i := 0
	for b := range d.Root().Children() {
		if want := fmt.Sprint("urn:", i%40); b.Space() != want {
			t.Errorf("child %d is in %s, want %s", i, b.Space(), want)
		}
		i++
	}
}

func TestLinesAcrossBlocks(t *testing.T) {
	line := 2
	for b := range mustParse(t, "<a>\n"+strings.Repeat("<b/>\n", 3000)+"</a>").Root().Children() {
		if b.Line() != line {
			t.Fatalf("line %d, want %d", b.Line(), line)
		}
		line++
	}
}

// outline lists the element names and the text of e.
func outline(e Element) string {
	s := "<" + e.Local() + ">"
	for it := range e.Content() {
		switch it.Kind {
		case ElementItem:
			s += outline(it.Element)
		case TextItem:
			s += it.Text
		}
	}
	return s + "</>"
}

// standardOutline is outline by encoding/xml.
func standardOutline(src []byte) (s string, ok bool) {
	for dec, depth := xml.NewDecoder(bytes.NewReader(src)), 0; ; {
		tok, err := dec.Token()
		if err != nil {
			return "", false
		}
		switch tok := tok.(type) {
		case xml.StartElement:
			s, depth = s+"<"+tok.Name.Local+">", depth+1
		case xml.CharData:
			s += string(tok)
		case xml.EndElement:
			s, depth = s+"</>", depth-1
			if depth == 0 {
				return s, true
			}
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, src := range wellFormed {
		mustParse(f, src)
		f.Add([]byte(src))
	}
	for _, c := range refused {
		f.Add([]byte(c.src))
	}
	f.Fuzz(func(t *testing.T, src []byte) {
		d, err := Parse(src)
		if err != nil {
			return
		}
		for it := range d.Content() {
			if it.Kind == TextItem {
				t.Errorf("text %q outside the root", it.Text)
			}
		}
		// encoding/xml knows the narrower names of the fourth edition, so its refusal says nothing.
		if want, ok := standardOutline(d.Root().Raw()); ok && outline(d.Root()) != want {
			t.Errorf("read as %q, by encoding/xml as %q", outline(d.Root()), want)
		}
		for e := range d.Root().Descendants() {
			alone, err := Parse(e.Standalone())
			if err != nil || alone.Root().Name() != e.Name() || outline(alone.Root()) != outline(e) {
				t.Errorf("%q does not stand alone: %v", e.Standalone(), err)
			}
		}
	})
}

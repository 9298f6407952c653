package xmldoc

import (
	"fmt"
	"slices"
	"strings"
	"testing"
)

const spliced = `<?xml version="1.0"?><a xmlns="urn:a" xmlns:p="urn:p" k="1">]]<b/>><p:c p:k="&amp;">
<d xmlns:p="urn:q"><e/></d><!-- x --><f>t</f></p:c><g k="2"/></a><!-- end -->`

var spliceTexts = []string{
	"", "<n/>", `<p:n xmlns:q="urn:new" q:k="v" xml:lang="en"><q:m>t</q:m><o xmlns=""/></p:n>`, "<n/>text<n/>",
	"text", "<!-- c -->", "<n>", "<z:n/>", "</a><a>", "</p:c><p:c>", "<n><n><n><n/></n></n></n>", "<n/>]]", "<![CDATA[>",
}

func editsOf(e Element, text string) []Edit {
	return []Edit{e.Replace(text), e.InsertBefore(text), e.InsertAfter(text), e.Append(text), e.Prepend(text), e.SetAttr("k", text)}
}

// tables prints all that a tree holds, with its namespaces spelt out.
func tables(d *Document) string {
	if d == nil {
		return ""
	}
	var out strings.Builder
	for _, n := range d.nodes {
		space := d.spaces[n.space]
		n.space = min(n.space, xmlnsSpace+1)
		fmt.Fprintln(&out, n, space)
	}
	for _, a := range d.attrs {
		space := d.spaces[a.space]
		a.space = min(a.space, xmlnsSpace+1)
		fmt.Fprintln(&out, a, space)
	}
	return d.text + "\n" + out.String()
}

func FuzzSplice(f *testing.F) {
	for _, text := range spliceTexts {
		f.Add(spliced, text)
	}
	limits := Limits{Depth: 5, Size: 400}
	f.Fuzz(func(t *testing.T, src, text string) {
		d, err := limits.Parse([]byte(src))
		if err != nil {
			return
		}
		for _, e := range slices.AppendSeq([]Element{d.Root()}, d.Root().Descendants()) {
			for _, edit := range editsOf(e, text) {
				want, err := limits.Parse(d.Apply(edit))
				if got, ok := limits.Splice(d, edit); ok && tables(got) != tables(want) {
					t.Fatalf("%+v gives\n%s\nwant %v\n%s", edit, tables(got), err, tables(want))
				}
			}
		}
	})
}

func TestEditsOfWholeElementsAreSpliced(t *testing.T) {
	d, err := Parse([]byte(spliced))
	if err != nil {
		t.Fatal(err)
	}
	e := d.Root().Find(Any, "d")
	for _, edit := range []Edit{e.Remove(), e.Replace("<n/>"), e.InsertBefore("<n/>"), e.InsertAfter("<p:n/>")} {
		if _, ok := (Limits{}).Splice(d, edit); !ok {
			t.Errorf("%+v has the whole document parsed", edit)
		}
	}
}

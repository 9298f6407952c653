package xmldoc

import (
	"slices"
	"testing"
	"unicode/utf8"
)

const sample = `<!--before--><r xmlns="urn:d" xmlns:p="urn:p">
  <a k="1" p:k="x&#10;y	z"> one &amp;<![CDATA[ <two>]]><!--no-->` + "\r\n" + `</a>
  <p:a xmlns:q="urn:q" xmlns=""><b><c/></b></p:a>
  <a k="2"><?go  fast?> </a>
</r>`

func TestLookups(t *testing.T) {
	root := mustParse(t, sample).Root()
	first, other := root.Child("urn:d", "a"), root.Child("urn:p", "a")
	qualified, _ := first.LookupAttr("urn:p", "k")
	prefix, _ := other.PrefixOf("urn:q")
	for _, c := range []struct{ got, want string }{
		{first.Attr("k"), "1"},
		{root.Attr("xmlns"), ""},
		{qualified.Value, "x\ny z"},
		{qualified.QName(), "p:k"},
		{first.Text(), " one & <two>\n"},
		{first.Value(), "one & <two>"},
		{other.Prefix(), "p"},
		{prefix, "q"},
		{other.Path("", "b", "c").Parent().QName(), "b"},
		{string(root.Find(Any, "c").Raw()), "<c/>"},
		{other.NextSibling().Attr("k"), "2"},
		{string(other.FirstChild().Standalone()), `<b xmlns:p="urn:p" xmlns:q="urn:q"><c/></b>`},
	} {
		if c.got != c.want {
			t.Errorf("got %q, want %q", c.got, c.want)
		}
	}
	if n := len(slices.Collect(root.All(Any, "a"))); n != 3 {
		t.Errorf("%d children named a, want 3", n)
	}
	if !first.HasText() || root.HasText() || other.NextSibling().HasText() {
		t.Error("HasText must count only character data that is not white space")
	}
	want := []Item{{Kind: InstructionItem, Target: "go", Text: "fast"}, {Kind: TextItem, Text: " "}}
	if got := slices.Collect(other.NextSibling().Content()); !slices.Equal(got, want) {
		t.Errorf("content %v, want %v", got, want)
	}
}

func TestAbsentElementAnswersEverything(t *testing.T) {
	d := mustParse(t, sample)
	e := d.Root().Child("urn:d", "missing").Path(Any, "x").Find(Any, "y").Parent().NextSibling().FirstChild()
	if e.Exists() || e.HasText() || e.Line() != 0 || e.Prefix()+e.Value()+e.Attr("k")+e.Space() != "" ||
		len(e.Scope())+len(e.Standalone())+len(slices.Collect(e.Content())) != 0 {
		t.Error("an absent element has content")
	}
	if got := d.Apply(e.Append("x"), e.SetAttr("k", "v"), e.RemoveLine(), e.Replace("x")); string(got) != sample {
		t.Errorf("edits of an absent element gave %s", got)
	}
}

func TestEdits(t *testing.T) {
	d := mustParse(t, "<r>\n  <a k='1'  l=\"2\" />\n  <b>t<c/></b>\n</r>")
	a, b := d.Root().Child("", "a"), d.Root().Child("", "b")
	for want, edits := range map[string][]Edit{
		"<r>\n  <b>t<c/></b>\n</r>":                                      {a.RemoveLine(), a.SetAttr("k", "dropped")},
		"<r>\n  \n  <x/><y/><z/>\n</r>":                                  {b.InsertAfter("<z/>"), b.Replace("<y/>"), b.InsertBefore("<x/>"), a.Remove()},
		"<r>\n  <a k='&apos;' m=\"&lt;\" />\n  <b>&amp;</b>\n</r>":       {a.SetAttr("k", "'"), a.RemoveAttr("l"), a.SetAttr("m", "<"), b.SetText("&")},
		"<r>\n  <a k='1'  l=\"2\" ><x/><y/></a>\n  <b>0t<c/>1</b>\n</r>": {a.Append("<x/>"), b.Append("1"), a.Append("<y/>"), b.Prepend("0")},
		"<r>\n  <a k='1'  l=\"2\" />\n  <b>t<c n=\"\">u</c></b>\n</r>":   {b.FirstChild().SetText("u"), b.FirstChild().SetAttr("n", "")},
	} {
		if got := string(d.Apply(edits...)); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func FuzzEscape(f *testing.F) {
	for _, s := range []string{"", `<&>"' ]]>`, "a\tb\r\nc", "\x00\xFF", `'a&amp;b'`} {
		f.Add(s)
	}
	f.Fuzz(func(t *testing.T, s string) {
		if value, err := Unquote(s); err == nil && mustParse(t, "<e a="+s+"/>").Root().Attr("a") != value {
			t.Errorf("Unquote(%q) = %q, unlike the parser", s, value)
		}
		e := mustParse(t, "<e a='"+EscapeAttr(s)+"'>"+EscapeText(s)+"</e>").Root()
		if want := legal(s); e.Attr("a") != want || e.Text() != want || !utf8.ValidString(want) {
			t.Errorf("%q came back as %q and %q", s, e.Attr("a"), e.Text())
		}
	})
}

package schema

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"regexp"
	"strings"
	"testing"

	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
)

var crews = func() *Set {
	member := Complex(Seq(El("name", String.With(Lang)), El("priority?", Range(0, 7)), El("on-duty?", Bool.OrEmpty())),
		Required("id", ID), Optional("role", Enum("lead", "crew")), OtherAttr)
	crew := Recursive(func(crew *Type) *Type {
		return Complex(Seq(
			Choice(El("member", member), El("crew", crew)).Many(),
			El("disabled?", Empty()), El("notes?", Unchecked), El("extension?", Complex(Any.Many())),
			El("radio?", Complex(El("channel", Byte)).In("urn:radio")), Other.Many(),
		), Optional("index", Token), AnyAttr)
	})
	return NewSet(
		Namespace{URI: "urn:crew", Elements: []Particle{
			El("crew", crew), El("allow-emergency-call", Bool), El("pair", Complex(Ref("urn:radio", "band").Times(2, 2))),
		}},
		Namespace{URI: "urn:radio", Elements: []Particle{El("band", Byte)}, Attrs: []Attr{Optional("power", Byte)}})
}()

func inCrew(content string) string {
	return `<crew xmlns="urn:crew" xmlns:r="urn:radio" xmlns:x="urn:unknown">` + "\n" + content + `</crew>`
}

var documents = []struct{ name, content, err, finding string }{
	{name: "empty"},
	{name: "whole", content: `<member id="a" role="lead" r:power="5"><name xml:lang="en">A</name><priority> 7 </priority><on-duty/></member>
		<crew><crew/></crew><disabled/><notes a="b"><r:band>no</r:band></notes><radio><r:channel>1</r:channel></radio><x:y><x:z/></x:y>`},
	{name: "split value", content: `<r:band>1<!-- -->2<![CDATA[3]]></r:band>`},
	{name: "schema location", content: `<disabled xmlns:s="http://www.w3.org/2001/XMLSchema-instance" s:schemaLocation="a b"/>`},
	{name: "reference", content: `<extension><pair><r:band>1</r:band><r:band>2</r:band></pair></extension>`},

	{name: "missing child", content: `<member id="a"/>`, err: `line 2: <member> ends too early; expected <name>`},
	{name: "misspelt child", content: "<member id='a'><name/>\n<prioirty/></member>",
		err: `line 3: <prioirty> is not allowed here in <member>; expected <priority>, <on-duty> or the end tag; did you mean <priority>?`},
	{name: "order", content: `<x:y/><disabled/>`,
		err: `line 2: <disabled> is not allowed here in <crew>; expected an element of another namespace or the end tag`},
	{name: "namespace", content: `<radio><channel>1</channel></radio>`, err: `line 2: <channel> is in the namespace "urn:crew"; expected urn:radio`},
	{name: "no namespace", content: `<disabled xmlns=""/>`, err: `line 2: <disabled> is in the namespace ""; expected urn:crew`},
	{name: "value", content: `<member id="a"><name/><priority>8</priority></member>`,
		err: `line 2: <priority> holds "8"; expected a whole number from 0 to 7`},
	{name: "long value", content: `<r:band>` + strings.Repeat("é", 500) + `</r:band>`,
		err: `line 2: <band> holds "` + strings.Repeat("é", 50) + `…"; expected a whole number from 0 to 255`},
	{name: "space in empty", content: `<disabled> </disabled>`, err: `line 2: <disabled> holds " "; expected an empty element`},
	{name: "child of text", content: `<r:band><x:y/></r:band>`, err: `line 2: <y> is not allowed: <band> holds no elements`},
	{name: "stray text", content: `oops`, err: `line 1: <crew> holds the text "oops"; expected only elements`},
	{name: "missing attribute", content: `<member><name/></member>`, err: `line 2: <member> lacks the attribute id`},
	{name: "unknown attribute", content: `<member id="a" rol="lead"/>`, err: `line 2: <member> may not have the attribute rol; did you mean role?`},
	{name: "attribute value", content: `<member id="a" role="boss"/>`, err: `line 2: <member> has role="boss"; expected lead or crew`},
	{name: "global attribute", content: `<x:y r:power="high"/>`, err: `line 2: <y> has power="high"; expected a whole number from 0 to 255`},
	{name: "repeated ID", content: "<member id='a'><name/></member>\n<member id='a'/>",
		err: `line 3: <member> has id="a"; expected a value that no other element has`},
	{name: "deep under a wildcard", content: `<x:y><x:z><allow-emergency-call>yes</allow-emergency-call></x:z></x:y>`,
		err: `line 2: <allow-emergency-call> holds "yes"; expected true or false`},

	{name: "misspelt extension", content: `<extension><Allow-Emergency-cal><inner/></Allow-Emergency-cal></extension>`,
		finding: `line 2: <Allow-Emergency-cal> is not defined for this place in urn:crew, so clients will ignore it; did you mean <allow-emergency-call>?`},
	{name: "extension in the wrong namespace", content: `<extension><band/></extension>`,
		finding: `line 2: <band> is not defined for this place in urn:crew, so clients will ignore it; that name belongs to urn:radio`},
	{name: "misspelt attribute", content: `<crew indx="1" colour="red"/>`, finding: `line 2: <crew> has the undefined attribute indx; did you mean index?`},
}

func validate(t testing.TB, s *Set, text string) ([]Problem, error) {
	t.Helper()
	doc, err := xmldoc.Parse([]byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return s.Validate(doc)
}

func TestValidate(t *testing.T) {
	for _, tc := range documents {
		t.Run(tc.name, func(t *testing.T) {
			findings, err := validate(t, crews, inCrew(tc.content))
			var gotErr, gotFindings string
			if err != nil {
				gotErr = err.Error()
			}
			for _, f := range findings {
				gotFindings += f.Error()
			}
			if gotErr != tc.err || gotFindings != tc.finding {
				t.Errorf("error %q, findings %q\nwant  %q, findings %q", gotErr, gotFindings, tc.err, tc.finding)
			}
		})
	}
}

func TestUnknownRoot(t *testing.T) {
	_, err := validate(t, crews, `<crwe xmlns="urn:crew"/>`)
	if p, ok := errors.AsType[*Problem](err); !ok || p.Element != "crwe" || p.Line != 1 || !strings.HasSuffix(p.Text, "<crew>?") {
		t.Errorf("got %v", err)
	}
}

func TestFindingsAreBounded(t *testing.T) {
	findings, err := validate(t, crews, inCrew(strings.Repeat("<r:bnad/>", 1000)))
	if err != nil || len(findings) != maxFindings {
		t.Errorf("%d findings, error %v", len(findings), err)
	}
}

func TestValues(t *testing.T) {
	for _, tc := range []struct {
		typ       *Type
		good, bad string // separated by |
	}{
		{Bool, "true|false|1|0| true\n", "|TRUE|yes|01"},
		{Byte, "0|255|007", "+1|-0||256|-1|1.0|1 1|+|+-1|1_0|99999999999999999999999"},
		{Positive, "1|+1|99999999999999999999999", "0|-0|-5|1e3"},
		{Digits(6), "123456|000123456|-1.5|.5|5.|1.500000000", "|.|1234567|1e2|1.2.3"},
		{Hex, "|00|aF09", "0|0g|00 11"},
		{URI, "|sip:a@b|a b|/x:y|%41|sip:[::1]|x#y", "%|%4|%zz|:x|1a:b|a b:c|x#y#z"},
		{Duration, "PT30S|P1Y2M3DT4H5M6.5S|-P1D|PT.5S", "|P|PT|P1DT|30|PT1S2M|P1.5D|pt1s"},
		{DateTime, "2028-02-29T00:00:00Z|2030-01-31T24:00:00|12030-01-31T12:00:00.5+14:00",
			"2030-02-29T00:00:00Z|2030-01-31|2030-01-31T24:00:01|2030-13-01T00:00:00|0000-01-01T00:00:00|2030-01-31T12:00:00+14:01"},
		{Language, "en|de-CH-1996", "|1a|en_GB|en-|abcdefghi"},
		{ID, "a|_a.b-1|é", "|1a|a:b|a b"},
		{Enum("a", "b"), "a|b", "| a|c"},
	} {
		for want, values := range map[bool]string{true: tc.good, false: tc.bad} {
			for value := range strings.SplitSeq(values, "|") {
				if tc.typ.Accepts(value) != want {
					t.Errorf("%q as %s: want %v", value, tc.typ.value.what, want)
				}
			}
		}
	}
}

// randomModel returns a content model and the same language as a regular
// expression. Each name is used once, which keeps the model deterministic.
func randomModel(r *rand.Rand, next *rune, depth int) (Particle, string) {
	var p Particle
	var expr string
	if depth == 0 || r.IntN(3) == 0 {
		expr = string(*next)
		*next++
		p = El(expr, String)
		if r.IntN(4) == 0 {
			return p.Times(2, 4), expr + "{2,4}"
		}
	} else {
		a, exprA := randomModel(r, next, depth-1)
		b, exprB := randomModel(r, next, depth-1)
		p, expr = Seq(a, b), "("+exprA+exprB+")"
		if r.IntN(2) == 0 {
			p, expr = Choice(a, b), "("+exprA+"|"+exprB+")"
		}
	}
	switch n := r.IntN(6); {
	case n == 0:
		return p.Opt(), expr + "?"
	case n == 1 && !strings.Contains(expr, "{"):
		return p.Many(), expr + "*"
	case n == 2 && !strings.Contains(expr, "{"):
		return p.Some(), expr + "+"
	}
	return p, expr
}

func TestContentModelsAgreeWithRegexp(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	valid := 0
	for range 400 {
		end := 'a'
		model, expr := randomModel(r, &end, 2)
		set := NewSet(Namespace{Elements: []Particle{El("root", Complex(model))}})
		want := regexp.MustCompile("^" + expr + "$")
		for range 60 {
			var word, content string
			for range r.IntN(6) {
				name := string('a' + r.Int32N(end-'a'))
				word, content = word+name, content+"<"+name+"/>"
			}
			_, err := validate(t, set, "<root>"+content+"</root>")
			if (err == nil) != want.MatchString(word) {
				t.Fatalf("%q against %s: %v", word, expr, err)
			}
			if err == nil {
				valid++
			}
		}
	}
	if valid < 2000 {
		t.Errorf("only %d of the words were valid", valid)
	}
}

func TestNearest(t *testing.T) {
	valid := []string{"HPLMN", "allow-private-call", "allow-emergency-group-call", "name"}
	for name, want := range map[string]string{
		"HPLM": "HPLMN", "hplmn": "HPLMN", "HPMLN": "HPLMN", "allow_private_call": "allow-private-call",
		"allow-emergency-call": "allow-emergency-group-call", "colour": "", "": "",
	} {
		if got, ok := Nearest(name, valid); got != want || ok != (want != "") {
			t.Errorf("Nearest(%q) = %q, %v; want %q", name, got, ok, want)
		}
	}
}

func FuzzValidate(f *testing.F) {
	for _, tc := range documents {
		f.Add([]byte(inCrew(tc.content)))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, typ := range []*Type{URI, Duration, DateTime, Hex, Language, ID, Byte, Digits(6)} {
			if typ.Accepts(string(data)) != typ.Accepts(" "+string(data)+"\n") {
				t.Errorf("white space changes whether it is %s", typ.value.what)
			}
		}
		doc, err := xmldoc.Parse(data)
		if err != nil {
			return
		}
		problems, err := crews.Validate(doc)
		if p, ok := errors.AsType[*Problem](err); ok {
			problems = append(problems, *p)
		} else if err != nil {
			t.Fatalf("%v is no Problem", err)
		}
		for _, p := range problems {
			if p.Element == "" || p.Line < 1 || p.Line > doc.Line(len(data)) || len(p.Text) > 1500 {
				t.Errorf("unusable problem %q", p.Error())
			}
		}
	})
}

func Example() {
	entry := Complex(Seq(El("name note?", String), Other.Many()), Required("uri", URI))
	set := NewSet(Namespace{URI: "urn:example", Elements: []Particle{El("entry", entry)}})

	doc, _ := xmldoc.Parse([]byte(`<entry xmlns="urn:example" uri="sip:a@b"><note/></entry>`))
	_, err := set.Validate(doc)
	fmt.Println(err)
	// Output: line 1: <note> is not allowed here in <entry>; expected <name>
}

package mcdoc

import (
	"math/rand/v2"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/mcxcore/mcxcore/internal/testutil/outside"
	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
)

const nsXSD = "http://www.w3.org/2001/XMLSchema"

// specimens writes random valid documents by reading the official schemas, so
// that they owe nothing to the models under test.
type specimens struct {
	*rand.Rand
	components map[component]xmldoc.Element
	globals    map[string][]xmldoc.Element // element declarations by namespace
	unused     map[xmldoc.Element]bool     // global elements not written yet
	guests     []string                    // the namespaces that fill wildcards
	out        strings.Builder
	ids        int
}

// component names a global declaration. Both kinds of type have the kind "type".
type component struct {
	kind string
	xmldoc.Name
}

func loadSpecimens(t *testing.T, r *rand.Rand) *specimens {
	s := &specimens{Rand: r, components: map[component]xmldoc.Element{}, globals: map[string][]xmldoc.Element{}, unused: map[xmldoc.Element]bool{}}
	for imported := range parse(t, outside.ReadData(t, "xsd/all.xsd")).Root().Children() {
		file, namespace := imported.Attr("schemaLocation"), imported.Attr("namespace")
		if strings.HasPrefix(file, "w3c/") || strings.HasPrefix(file, "ietf/xcap") {
			continue
		}
		// Only comments are outside ASCII, so the declared encoding may go.
		text := strings.ToValidUTF8(string(outside.ReadData(t, filepath.Join("xsd", file))), "")
		if _, rest, declared := strings.Cut(text, "?>"); declared {
			text = rest
		}
		for e := range parse(t, []byte(text)).Root().Children() {
			kind := e.Local()
			if strings.HasSuffix(kind, "Type") {
				kind = "type"
			}
			s.components[component{kind, xmldoc.Name{Space: namespace, Local: e.Attr("name")}}] = e
			if kind == "element" && e.Attr("abstract") == "" {
				s.globals[namespace] = append(s.globals[namespace], e)
				s.unused[e] = true
			}
		}
	}
	return s
}

func parse(t testing.TB, data []byte) *xmldoc.Document {
	t.Helper()
	doc, err := xmldoc.Parse(data)
	if err != nil {
		t.Fatalf("%v in:\n%s", err, data)
	}
	return doc
}

func targetNamespace(e xmldoc.Element) string { return e.Document().Root().Attr("targetNamespace") }

func qualified(e xmldoc.Element, attr string) xmldoc.Name {
	prefix, local, ok := strings.Cut(e.Attr(attr), ":")
	if !ok {
		prefix, local = "", prefix
	}
	namespace, _ := e.Resolve(prefix)
	return xmldoc.Name{Space: namespace, Local: local}
}

func (s *specimens) document(namespace, root string, guests []string) []byte {
	s.out.Reset()
	s.guests = guests
	s.element(s.components[component{"element", xmldoc.Name{Space: namespace, Local: root}}], "", 0)
	return []byte(s.out.String())
}

func (s *specimens) element(decl xmldoc.Element, inherited string, depth int) {
	if decl.Attr("ref") != "" {
		decl = s.components[component{"element", qualified(decl, "ref")}]
	}
	if decl.Attr("abstract") != "" {
		return
	}
	delete(s.unused, decl)
	name, namespace := decl.Attr("name"), targetNamespace(decl)
	s.out.WriteString("\n<" + name)
	if namespace != inherited {
		s.out.WriteString(` xmlns="` + namespace + `"`)
	}
	var content []xmldoc.Element
	text := s.describe(decl, true, &content)
	s.out.WriteString(">" + text)
	for _, particle := range content {
		s.particle(particle, namespace, depth+1)
	}
	s.out.WriteString("</" + name + ">")
}

// describe follows a declaration through its types. It writes their attributes,
// collects their particles and returns a value for simple content.
func (s *specimens) describe(e xmldoc.Element, top bool, content *[]xmldoc.Element) (text string) {
	switch e.Local() {
	case "sequence", "choice":
		*content = append(*content, e)
		return ""
	case "attributeGroup":
		e = s.components[component{"attributeGroup", qualified(e, "ref")}]
	case "attribute":
		if !top {
			s.attribute(e)
			return ""
		}
	}
	for _, attr := range []string{"type", "base"} {
		if name := qualified(e, attr); name.Space == nsXSD && name.Local != "" {
			text = s.builtIn(name.Local)
		} else if name.Local != "" {
			text = s.describe(s.components[component{"type", name}], false, content)
		}
	}
	var facets []string
	for child := range e.Children() {
		if name := child.Local(); name == "enumeration" || strings.HasSuffix(name, "Inclusive") {
			facets = append(facets, child.Attr("value"))
		} else if name != "annotation" {
			text += s.describe(child, false, content)
		}
	}
	if facets != nil {
		return draw(s.Rand, facets)
	}
	return text
}

func (s *specimens) attribute(decl xmldoc.Element) {
	if decl.Attr("use") != "required" && s.IntN(2) == 0 {
		return
	}
	switch ref := decl.Attr("ref"); ref {
	case "":
		s.out.WriteString(" " + decl.Attr("name") + `="` + s.describe(decl, true, nil) + `"`)
	case "xml:lang":
		s.out.WriteString(` xml:lang="en"`)
	default:
		name := qualified(decl, "ref")
		s.out.WriteString(` xmlns:q="` + name.Space + `" q:` + name.Local + `="true"`)
	}
}

func (s *specimens) particle(p xmldoc.Element, namespace string, depth int) {
	for range s.count(p, depth) {
		var parts []xmldoc.Element
		for part := range p.Children() {
			if part.Local() != "annotation" {
				parts = append(parts, part)
			}
		}
		switch p.Local() {
		case "element":
			s.element(p, namespace, depth)
		case "any":
			s.wildcard(p, namespace, depth)
		case "choice":
			s.particle(draw(s.Rand, parts), namespace, depth)
		case "sequence":
			for _, part := range parts {
				s.particle(part, namespace, depth)
			}
		}
	}
}

// count grows stingy with depth and size, which ends the recursion.
func (s *specimens) count(p xmldoc.Element, depth int) int {
	least, err := strconv.Atoi(p.Attr("minOccurs"))
	if err != nil {
		least = 1
	}
	switch most := p.Attr("maxOccurs"); {
	case depth > 12 || s.out.Len() > 5000:
		return least
	case most == "" || most == "1":
		return max(least, min(1, s.IntN(3)))
	case p.Local() == "any" && p.Attr("namespace") == "##other":
		return max(least, s.IntN(4)/3)
	default:
		return least + s.IntN(4)
	}
}

func (s *specimens) wildcard(p xmldoc.Element, namespace string, depth int) {
	guest := draw(s.Rand, s.guests)
	if p.Attr("namespace") == "##other" && guest == targetNamespace(p) || len(s.globals[guest]) == 0 {
		s.out.WriteString("\n" + `<vendor xmlns="urn:example:vendor">1</vendor>`)
		return
	}
	decl := draw(s.Rand, s.globals[guest])
	for _, candidate := range s.globals[guest] {
		if s.unused[candidate] {
			decl = candidate
		}
	}
	s.element(decl, namespace, depth)
}

// builtIn favours the bounds of each type, where a wrong model shows.
func (s *specimens) builtIn(name string) string {
	if name == "ID" {
		s.ids++
		return "id" + strconv.Itoa(s.ids)
	}
	values := map[string]string{
		"boolean": "true|false|1|0", "anyURI": "sip:a@example.org|https://example.org/a?b#c|", "hexBinary": "0aF1|",
		"duration": "PT30S|P1DT2H", "dateTime": "2030-01-31T12:00:00Z", "language": "en-GB", "decimal": "0|123456",
		"unsignedByte": "0|255", "unsignedShort": "0|65535", "unsignedInt": "0|4294967295",
		"nonNegativeInteger": "0|4294967296", "positiveInteger": "1|4294967296",
		"string": "some text|%|", "token": "word|%",
	}
	return draw(s.Rand, strings.Split(values[name], "|"))
}

func draw[T any](r *rand.Rand, from []T) T { return from[r.IntN(len(from))] }

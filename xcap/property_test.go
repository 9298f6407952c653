package xcap

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/beevik/etree"
)

// A generator makes documents and edits from few names, so that they often meet.
type generator struct{ *rand.Rand }

func (g generator) pick(choices ...string) string { return choices[g.IntN(len(choices))] }
func (g generator) name() string                  { return g.pick("a", "a", "b", "d:a") }
func (g generator) attr() string                  { return g.pick("k", "k", "d:k", "q:k", "xml:lang") }
func (g generator) literal() string               { return g.pick(`"1"`, `'2'`, `"&lt;&#10;'"`) }

func (g generator) content(depth int) string {
	s := ""
	for range g.IntN(depth + 2) {
		s += g.pick("", "", "\n ", "t&amp;", "<!--c-->", "<![CDATA[<]]>")
		if depth > 0 {
			s += g.element(g.name(), g.pick("", " k="+g.literal()), depth-1)
		}
	}
	return s
}

func (g generator) element(name, attr string, depth int) string {
	tag := "<" + name + attr + g.pick("", "", "", "", "", " ", ` xmlns:d="urn:inner"`, ` xmlns=""`)
	if content := g.content(depth); content != "" {
		return tag + ">" + content + "</" + name + ">"
	}
	return tag + "/>"
}

// document binds d, which patches like to use for themselves.
func (g generator) document() string {
	return `<n xmlns="urn:notes" xmlns:d="urn:d">` + g.content(3) + "</n>"
}

// edit returns a request, which may well be refused. No body means DELETE.
func (g generator) edit(current string) (path, body string) {
	if g.IntN(8) == 0 {
		at := g.IntN(len(current))
		at += strings.IndexByte(current[at:], '>') + 1
		return notes, g.pick(g.document(), current[:at]+g.pick("<b/>", " ", "<")+current[at:])
	}
	path = node + "n" + g.pick("", "", "/*[1]", "/a[1]", "/*[2]/*[1]")
	name, attr := g.name(), g.pick("", " k="+g.literal())
	body = g.literal()
	if g.IntN(3) == 0 {
		path += "/@" + g.attr()
	} else {
		path += "/" + g.pick(name, name, "*") + g.pick("", "[1]", "[2]", "[3]")
		body = g.element(name, attr, 1)
		if attr != "" {
			path += "[@" + escape(attr[1:], inSegment) + "]"
		}
	}
	return path + "?xmlns(d=urn:d)xmlns(q=urn:q)", g.pick(body, body, "")
}

func TestPropertiesOfEdits(t *testing.T) {
	outcomes := map[string]int{}
	seeds := uint64(150)
	if testing.Short() {
		seeds = 60
	}
	for seed := range seeds {
		g, f := generator{rand.New(rand.NewPCG(seed, 0))}, serve(t)
		f.put(notes, g.document()).is(http.StatusCreated)
		for range 40 {
			path, body := g.edit(f.get(notes).Body.String())
			outcomes[checkEdit(f, path, body)]++
		}
		if t.Failed() {
			t.Fatalf("seed %d", seed)
		}
	}
	for _, outcome := range []string{"refused", "add", "replace", "remove", "no patch"} {
		if outcomes[outcome] < 10 {
			t.Errorf("the generator hardly reaches %q: %v", outcome, outcomes)
		}
	}
}

// checkEdit checks that a refused write changes nothing, that a GET returns
// what was put, and that the old document and the patch make the new one.
func checkEdit(f *fixture, path, body string) (outcome string) {
	f.Helper()
	old := f.get(notes)
	var a answer
	if body == "" {
		a = f.delete(path)
	} else {
		a = f.put(path, body)
	}
	switch {
	case a.Code >= http.StatusInternalServerError:
		a.is(http.StatusOK)
		return "failed"
	case a.Code >= http.StatusBadRequest:
		f.get(notes).gives(old.Body.String()).has("ETag", old.etag())
		return "refused"
	case body == "":
		f.get(path).is(http.StatusNotFound)
	case nodeMediaType(path) == "":
		f.get(path).gives(body)
	default:
		if sent := strings.Trim(body, whiteSpace); nodeMediaType(path) == ElementType || sent[0] == '"' || sent[0] == '\'' {
			f.get(path).gives(sent)
		}
	}
	patches := f.patchesSince(old.etag())
	if a.etag() == old.etag() || len(patches) == 1 && patches[0].Op == nil {
		return "no patch"
	}
	tree, op := readTree(f, old.Body.String()), readTree(f, string(patches[0].Op)).Root()
	applyPatch(tree, op)
	if got, want := canonical(tree.Root()), canonical(readTree(f, f.get(notes).Body.String()).Root()); got != want {
		f.Errorf("%s\nwith %s\ngives %s\n want %s", old.Body, patches[0].Op, got, want)
	}
	return op.Tag
}

func (f *fixture) patchesSince(etag string) []Patch {
	f.Helper()
	patches, err := f.lookup(notes).Resources[0].Patches(f.Context(), strings.Trim(etag, `"`))
	if err != nil {
		f.Fatal(err)
	}
	return patches
}

// readTree uses etree, which shares no code with the engine's parser.
func readTree(t testing.TB, xml string) *etree.Document {
	doc := etree.NewDocument()
	if err := doc.ReadFromString(xml); err != nil {
		t.Fatalf("etree cannot read %q: %v", xml, err)
	}
	return doc
}

// applyPatch follows RFC 5261 for selectors that go by position.
func applyPatch(doc *etree.Document, op *etree.Element) {
	path, attr, _ := strings.Cut(op.SelectAttrValue("sel", ""), "/@")
	target := doc.Root()
	for _, step := range strings.Split(path, "/")[1:] {
		position, _ := strconv.Atoi(strings.Trim(step, "*[]"))
		target = target.ChildElements()[position-1]
	}
	attr += strings.TrimPrefix(op.SelectAttrValue("type", ""), "@")
	parent, at := target.Parent(), target.Index()
	switch pos := op.SelectAttrValue("pos", ""); {
	case attr != "" && op.Tag == "remove":
		target.RemoveAttr(attr)
	case attr != "":
		target.CreateAttr(attr, op.Text())
	case op.Tag != "add":
		parent.RemoveChildAt(at)
	case pos == "":
		parent, at = target, len(target.Child)
	case pos == "after":
		at++
	}
	for _, content := range op.ChildElements() {
		before := canonical(content)
		parent.InsertChildAt(at, content)
		if canonical(content) != before {
			content.CreateComment("the patch and the document give its names different namespaces")
		}
	}
}

// canonical writes expanded names, sorted attributes and merged text.
func canonical(e *etree.Element) string {
	var attrs []string
	for _, a := range e.Attr {
		if a.Space != "xmlns" && a.FullKey() != "xmlns" {
			attrs = append(attrs, fmt.Sprintf("{%s}%s=%q", a.NamespaceURI(), a.Key, strings.Join(strings.Fields(a.Value), " ")))
		}
	}
	slices.Sort(attrs)
	s := fmt.Sprintf("<{%s}%s %s>", e.NamespaceURI(), e.Tag, attrs)
	for _, child := range e.Child {
		switch child := child.(type) {
		case *etree.Element:
			s += canonical(child)
		case *etree.CharData:
			s += child.Data
		case *etree.Comment:
			s += "<!--" + child.Data + "-->"
		}
	}
	return s + "</>"
}

func FuzzEdit(f *testing.F) {
	g := generator{rand.New(rand.NewPCG(1, 0))}
	for range 20 {
		document := g.document()
		path, body := g.edit(document)
		f.Add(document, strings.TrimPrefix(path, notes), body)
	}
	f.Fuzz(func(t *testing.T, document, selector, body string) {
		// Outside ASCII, etree knows fewer name characters than XML 1.0 now allows.
		decoded, _ := url.PathUnescape(selector)
		if strings.ContainsFunc(document+decoded+body, func(r rune) bool { return r >= utf8.RuneSelf }) {
			return
		}
		server := serve(t)
		if strings.HasPrefix(selector, "/~~/") && server.put(notes, document).Code == http.StatusCreated {
			checkEdit(server, notes+selector, body)
		}
	})
}

func TestJournal(t *testing.T) {
	f := withNotes(t, "<e>0</e><f/>")
	etags := []string{f.get(notes).etag()}
	for i := range journalSlots + 1 {
		etags = append(etags, f.put(notes, inNotes(fmt.Sprintf("<e>%d</e><f/>", i+1))).etag())
	}
	patches := f.patchesSince(etags[1])
	if len(patches) != journalSlots || f.patchesSince(etags[0]) != nil {
		t.Fatalf("%d patches, and the oldest version can still be patched", len(patches))
	}
	for i, p := range patches {
		op := fmt.Sprintf(`<d:replace xmlns="urn:notes" xmlns:d="%s" sel="*/*[1]"><e>%d</e></d:replace>`, diffNamespace, i+2)
		if `"`+p.From+`"` != etags[i+1] || `"`+p.To+`"` != etags[i+2] || string(p.Op) != op {
			t.Errorf("patch %d is %s", i, p)
		}
	}
	last := f.get(notes).etag()
	f.put(node+"n/e", "<e>"+strings.Repeat("x", maxPatchSize)+"</e>")
	if patches := f.patchesSince(last); len(patches) != 1 || patches[0].Op != nil {
		t.Errorf("a large change gives %.100s", patches)
	}

	f = serve(t, sharedNotes())
	last = f.put(notes, inNotes("")).etag()
	f.put(node+"n/secret", "<secret/>")
	if f.as(bob).patchesSince(last) != nil {
		t.Error("a usage with a view offers patches")
	}
}

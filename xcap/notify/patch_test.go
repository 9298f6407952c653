package notify_test

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/beevik/etree"

	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/internal/testutil/outside"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

func TestModesAskedForOrLower_RFC5875_4_3(t *testing.T) {
	for _, c := range []struct{ asked, doc, want string }{
		{"", docA, "merged"},
		{";diff-processing=no-patching", docA, "merged"},
		{";diff-processing=telepathy", docA, "merged"},
		{";diff-processing=xcap-patching", docA, "each"},
		{`;Diff-Processing="aggregate"`, docA, "aggregated"},
		{";diff-processing=aggregate", "sealed/global/index", "merged"},
	} {
		simulate(t, notify.Config{}, func(t *testing.T, r *rig, p *phone) {
			v0 := r.put(c.doc, note(0))
			p.subscribe(200, list(c.doc), "Event: xcap-diff"+c.asked)
			first := p.pending()
			first.says(t, present(c.doc, v0))
			v1, v2 := r.put(c.doc+"/~~/note/line/@n", `"1"`), r.put(c.doc+"/~~/note/more", "<more/>")
			p.answer(first, 200)
			p.notified().says(t, map[string][]string{
				"merged":     {changed(c.doc, v0, v2)},
				"each":       {changed(c.doc, v0, v1) + patched, changed(c.doc, v1, v2) + patched},
				"aggregated": {changed(c.doc, v0, v2) + patched + patched},
			}[c.want]...)
			p.subscribe(200, "", "Event: xcap-diff"+c.asked)
			p.notified().says(t, present(c.doc, v2))
		})
	}
}

func TestWhatCannotBePatchedGoesAsETags_RFC5875_4_7(t *testing.T) {
	simulate(t, notify.Config{MaxMessage: 8000}, func(t *testing.T, r *rig, p *phone) {
		v0 := r.put(docA, note(0))
		p.subscribe(200, list(docA), "Event: xcap-diff;diff-processing=xcap-patching")
		p.notified()
		v1 := r.put(docA, "<!-- a new prolog -->"+note(0))
		p.notified().says(t, changed(docA, v0, v1))
		v2 := r.put(lineOfA, "<line>"+strings.Repeat("x", 5000)+"</line>")
		p.notified().says(t, changed(docA, v1, v2))
		v3 := r.put(idOfA, `"2"`)
		p.notified().says(t, changed(docA, v2, v3)+patched)
	})
}

func TestNotifiesAreValid_RFC5874_3(t *testing.T) {
	var bodies []string
	simulate(t, notify.Config{}, func(_ *testing.T, r *rig, p *phone) {
		r.put(docA, sampleNote)
		p.subscribe(200, list(home, lineOfA, idOfA), "Event: xcap-diff;diff-processing=aggregate")
		first := p.pending()
		r.put(lineOfA+"/@n", `"1"`)
		r.delete(idOfA)
		r.put(docA+"/~~/note/*[1][@new='1']", "<first new='1'/>")
		p.answer(first, 200)
		bodies = append(bodies, first.body(), p.notified().body())
	})
	for _, body := range append(bodies, string(notify.MarshalList([]string{docA, home}))) {
		outside.ValidXML(t, "xsd/all.xsd", []byte(body))
	}
}

// The subscriber's copy is kept with etree, which shares nothing with the
// scanner that the patches are made from.
func TestTheOldDocumentPlusThePatchesIsTheNewOne_RFC5875_4_7(t *testing.T) {
	for seed := range uint64(40) {
		mode := []string{"xcap-patching", "aggregate"}[seed%2]
		simulate(t, notify.Config{Interval: time.Second}, func(t *testing.T, r *rig, p *phone) {
			random := rand.New(rand.NewPCG(seed, 5261))
			etag := r.put(docA, `<note xmlns="urn:example:note" xmlns:d="urn:example:d">`+randomContent(random, 2)+"</note>")
			held := r.fetch(docA)
			p.subscribe(200, list(docA), "Event: xcap-diff;diff-processing="+mode)
			p.notified()
			for range 6 {
				for range 1 + random.IntN(4) {
					r.randomEdit(random)
				}
				time.Sleep(2 * time.Second)
				for synctest.Wait(); len(p.inbox) > 0; synctest.Wait() {
					etag = applyNotify(t, held, etag, p.latest())
				}
				if got, want := canonical(held.Root()), canonical(r.fetch(docA).Root()); got != want {
					t.Fatalf("seed %d:\n got %s\nwant %s", seed, got, want)
				}
			}
		})
	}
}

// latest answers the waiting NOTIFY, and discards its retransmissions.
func (p *phone) latest() message {
	m := p.pending()
	for len(p.inbox) > 0 {
		equal(p.t, "retransmission", p.pending(), m)
	}
	p.answer(m, 200)
	time.Sleep(1100 * time.Millisecond)
	return m
}

func parseTree(t testing.TB, text string) *etree.Document {
	t.Helper()
	doc := etree.NewDocument()
	must.Succeed(t, doc.ReadFromString(text))
	return doc
}

func (r *rig) fetch(path string) *etree.Document {
	return parseTree(r.t, r.do(http.MethodGet, path, "").Body.String())
}

func pick[T any](random *rand.Rand, choices ...T) T { return choices[random.IntN(len(choices))] }

func randomElement(random *rand.Rand, depth int, attrs string) string {
	name := pick(random, "a", "b", "d:c")
	attrs += pick(random, "", "", ` xmlns=""`, ` xmlns="urn:example:other"`, ` xmlns:d="urn:example:again"`)
	return "<" + name + attrs + ">" + randomContent(random, depth) + "</" + name + ">"
}

func randomContent(random *rand.Rand, depth int) (content string) {
	for range random.IntN(4) {
		content += pick(random, "", "\n  ", "t&amp;t", "<!--c-->", "<![CDATA[<x>]]>")
		if depth > 0 {
			content += randomElement(random, depth-1, pick(random, "", ` k="v"`))
		}
	}
	return content + pick(random, "", "\n")
}

// randomEdit changes document A through XCAP, at a random element.
func (r *rig) randomEdit(random *rand.Rand) {
	path, e := docA+"/~~/*", r.fetch(docA).Root()
	for len(e.ChildElements()) > 0 && random.IntN(3) > 0 {
		i := random.IntN(len(e.ChildElements()))
		path, e = fmt.Sprintf("%s/*[%d]", path, i+1), e.ChildElements()[i]
	}
	children, unique := len(e.ChildElements()), strconv.Itoa(random.Int())
	switch kind := random.IntN(6); {
	case kind == 0 && children > 0:
		r.put(fmt.Sprintf("%s/*[%d]", path, 1+random.IntN(children)), randomElement(random, 1, ` u="`+unique+`"`))
	case kind == 1 && children > 0:
		r.delete(fmt.Sprintf("%s/*[%d]", path, children))
	case kind == 2 && e.SelectAttr("k") != nil:
		r.delete(path + "/@k")
	case kind == 3:
		r.put(path+"/@k", `"&lt;&quot;`+unique+`"`)
	case kind == 4: // a whole document, changed in one place
		text := r.do(http.MethodGet, docA, "").Body.String()
		end := strings.Index(text, "</")
		r.put(docA, text[:end]+unique+text[end:])
	default:
		r.put(fmt.Sprintf(`%s/*[%d][@u="%s"]`, path, 1+random.IntN(children+1), unique), randomElement(random, 1, ` u="`+unique+`"`))
	}
}

func applyNotify(t *testing.T, held *etree.Document, etag string, m message) string {
	for _, change := range parseTree(t, m.body()).Root().ChildElements() {
		equal(t, "previous-etag", change.SelectAttrValue("previous-etag", ""), etag)
		etag = change.SelectAttrValue("new-etag", "")
		for _, op := range change.ChildElements() {
			equal(t, "namespace of an operation", op.NamespaceURI(), "urn:ietf:params:xml:ns:xcap-diff")
			applyPatch(t, held, op)
		}
	}
	return etag
}

// applyPatch applies one operation of RFC 5261 §4.
func applyPatch(t *testing.T, doc *etree.Document, op *etree.Element) {
	path, attr, _ := strings.Cut(op.SelectAttrValue("sel", ""), "/@")
	found := doc.FindElements(path)
	equal(t, "matches of "+path, len(found), 1)
	target, parent, at := found[0], found[0].Parent(), found[0].Index()
	switch added, pos := op.SelectAttrValue("type", ""), op.SelectAttrValue("pos", ""); {
	case op.Tag == "remove" && attr != "":
		equal(t, "attribute exists", target.RemoveAttr(attr) != nil, true)
		return
	case added != "" || attr != "":
		name := attr + strings.TrimPrefix(added, "@")
		equal(t, "attribute exists", target.SelectAttr(name) != nil, op.Tag == "replace")
		target.CreateAttr(name, op.Text())
		return
	case op.Tag != "add":
		parent.RemoveChildAt(at)
	case pos == "after":
		at++
	case pos == "":
		parent, at = target, len(target.Child)
	}
	for _, e := range op.ChildElements() {
		meant := canonical(e) // its names resolve against the diff document
		parent.InsertChildAt(at, e)
		equal(t, "content in its new place", canonical(e), meant)
	}
}

// canonical writes an element with its names resolved and its attributes sorted.
func canonical(e *etree.Element) string {
	var attrs []string
	for _, a := range e.Attr {
		attrs = append(attrs, a.FullKey()+"="+strconv.Quote(a.Value))
	}
	slices.Sort(attrs)
	text := fmt.Sprintf("<{%s}%s%v>", e.NamespaceURI(), e.FullTag(), attrs)
	for _, child := range e.Child {
		switch child := child.(type) {
		case *etree.Element:
			text += canonical(child)
		case *etree.CharData:
			text += child.Data
		case *etree.Comment:
			text += "<!--" + child.Data + "-->"
		}
	}
	return text + "</>"
}

package xcap

import (
	"net/http"
	"strings"
	"testing"
)

func TestGetDocument_RFC4825_8_3(t *testing.T) {
	f := withNotes(t, "<e/><e/>")
	f.get(notes).gives(inNotes("<e/><e/>")).has("Content-Type", notesType)
	f.get(notes + "2").is(http.StatusNotFound)
	f.get(node + "n/f").is(http.StatusNotFound).mentions("no element matches n/f")
	f.get(node + "n/e/f").is(http.StatusNotFound).mentions("more than one element matches n/e")
}

func TestGetElement_RFC4825_8_3(t *testing.T) {
	f := withNotes(t, `<e xmlns:p="urn:p"> <f p:k='1' >t</f > </e>`)
	f.get(node+"n/e/f").gives(`<f p:k='1' >t</f >`).has("Content-Type", ElementType)
}

func TestAttributesAreLiterals_RFC4825_7_9(t *testing.T) {
	f := withNotes(t, `<e k="a&amp;b"/>`)
	f.get(node+"n/e/@k").gives(`"a&amp;b"`).has("Content-Type", AttributeType)
	for sent, stored := range map[string]string{`"it's"`: `"it's"`, `'"'`: `'"'`, `""`: `""`, `a "b"`: `"a &quot;b&quot;"`, "\"x\"\n": `"x"`} {
		f.put(node+"n/e/@k", sent).is(http.StatusOK)
		f.get(node + "n/e/@k").gives(stored)
	}
}

func TestGetNamespaces_RFC4825_10(t *testing.T) {
	f := withNotes(t, `<e xmlns:p="urn:old" xmlns:q="urn:q"><p:f xmlns:p="urn:p" k="1">t</p:f></e>`)
	f.get(node+"n/e/*/namespace::*").gives(`<p:f xmlns="urn:notes" xmlns:p="urn:p" xmlns:q="urn:q"/>`).
		has("Content-Type", "application/xcap-ns+xml")
}

func TestMissingParent_RFC4825_8_2_1(t *testing.T) {
	f := withNotes(t, "<e/><e/>")
	f.put(notes+"2/~~/n/e", "<e/>").conflicts(NoParent)
	f.put(notes+"2/~~/n", inNotes("")).conflicts(NoParent)
	f.put(node+"n/f/g", "<g/>").conflicts(NoParent)
	f.put(node+"n/e/g", "<g/>").conflicts(NoParent)
	f.put(node+"n/f/@k", `"1"`).conflicts(NoParent)

	inside := Key{"notes", alice, "folder/a"}
	f.put(inside.String(), "<n/>").conflicts(NoParent)
	f.update(func(t *Txn) error { _, err := t.PutDocument(inside, []byte("<n/>")); return err })
	f.put(inside.String()+"2", "<n/>").is(http.StatusCreated)
}

func (f *fixture) update(fn func(*Txn) error) {
	f.Helper()
	if err := f.Update(f.Context(), fn); err != nil {
		f.Fatal(err)
	}
}

func TestContentType_RFC4825_8_2_2(t *testing.T) {
	f := withNotes(t, "")
	f.put(notes, inNotes(""), "Content-Type", "Application/NOTES+xml ; charset=utf-8").is(http.StatusOK)
	for path, wrong := range map[string]string{notes: "", node + "n/e": notesType, node + "n/@k": ElementType} {
		f.put(path, "<e/>", "Content-Type", wrong).is(http.StatusUnsupportedMediaType).mentions("must be application/")
	}
}

func TestBadBodies_RFC4825_8_2_2(t *testing.T) {
	f := withNotes(t, "<e/>")
	const latin1 = `<?xml version="1.0" encoding="ISO-8859-1"?><n/>`
	for _, c := range []struct {
		path, condition string
		bodies          []string
	}{
		{notes, NotWellFormed, []string{"", " ", "<n>", "<p:n/>", `<!DOCTYPE n [<!ENTITY e "x">]><n>&e;</n>`}},
		{notes, NotUTF8, []string{latin1, "<n>\xE9</n>", "\xFF\xFE<\x00n\x00/\x00>\x00"}},
		{node + "n/e", NotXMLFrag, []string{"", "text", "<e>", "<e/><e/>", "<e/>x", "<!--c--><e/>", "<e/></n><n>", "</body><body>", "<p:e/>"}},
		{node + "n/e", NotUTF8, []string{"<e>\xE9</e>"}},
		{node + "n/e/@k", NotXMLAttValue, []string{"", `"a`, `"a" l="b"`, `"<"`, `a&b`}},
		{node + "n/e/@k", NotUTF8, []string{"\"\xE9\""}},
		{notes, ConstraintFailure, []string{strings.Repeat("<e>", 100_000)}},
		{node + "n/e", ConstraintFailure, []string{strings.Repeat("<e>", 64) + strings.Repeat("</e>", 64)}},
	} {
		for _, body := range c.bodies {
			f.put(c.path, body).conflicts(c.condition)
		}
	}
	if e := f.put(notes, "<n>\n\n<e></n>").conflicts(NotWellFormed); e.Line != 3 {
		t.Errorf("%v: want line 3", e)
	}
	f.put(node+"n/e", "<e><f/>").mentions("ends before its element is closed")
	f.holds("<e/>")
}

func TestBodyIsReadInItsParentsScope_RFC4825_8_2_3(t *testing.T) {
	f := withNotes(t, `<e xmlns:p="urn:p"/>`)
	f.put(node+"n/e/q:f?xmlns(q=urn:p)", `<p:f/>`).is(http.StatusCreated)
	f.put(node+"n/e/g", `<g xmlns="urn:notes" xmlns:p="urn:p"/>`).is(http.StatusCreated)
	f.holds(`<e xmlns:p="urn:p"><p:f/><g xmlns="urn:notes" xmlns:p="urn:p"/></e>`)
	f.put(node+"n/e", `<e><p:f/></e>`).conflicts(NotXMLFrag)
}

// inserts checks where a PUT of body at n/sel lands in content.
func inserts(t *testing.T, content, sel, body, want string) {
	t.Helper()
	f := withNotes(t, content)
	f.put(node+"n/"+sel, body).is(http.StatusCreated)
	f.holds(want)
	f.get(node + "n/" + sel).gives(body)
}

func TestReplaceInPlace_RFC4825_8_2_4(t *testing.T) {
	f := withNotes(t, ` <e k="1" l="2">old</e> <f/>`)
	f.put(node+"n/e/@k", `"3"`).gives("")
	f.holds(` <e k="3" l="2">old</e> <f/>`)
	f.put(node+"n/*[1]", "<g/>\n").gives("")
	f.holds(` <g/> <f/>`)
	f.put(node+"n", inNotes("new")).gives("")
	f.holds("new")
}

func TestFirstOfItsNameComesLast_RFC4825_8_2_3(t *testing.T) {
	inserts(t, "<f/> <!--c--> ", "e", "<e/>", "<f/> <!--c--> <e/>")
	inserts(t, "<f/> ", "e[1]", "<e/>", "<f/> <e/>")
}

func TestBehindTheLastOfItsName_RFC4825_8_2_3(t *testing.T) {
	inserts(t, "<e/> <e/> <f/>", `e[@k="1"]`, `<e k="1"/>`, `<e/> <e/><e k="1"/> <f/>`)
	inserts(t, "<e/> <f/>", `*[@k="1"]`, `<e k="1"/>`, `<e/><e k="1"/> <f/>`)
}

func TestBehindThePreviousPosition_RFC4825_8_2_3(t *testing.T) {
	inserts(t, "<e/> <f/> <e/>", `e[2][@k="1"]`, `<e k="1"/>`, `<e/><e k="1"/> <f/> <e/>`)
	inserts(t, "<e/> <f/> ", `*[3]`, `<e/>`, `<e/> <f/><e/> `)
	withNotes(t, "<e/><f/>").put(node+"n/e[3]", "<e/>").conflicts(CannotInsert)
}

func TestAheadOfTheFirst_RFC4825_8_2_3(t *testing.T) {
	inserts(t, " <f/> <e/>", `e[1][@k="1"]`, `<e k="1"/>`, ` <f/> <e k="1"/><e/>`)
	inserts(t, " <f/> <e/>", `*[1][@k="1"]`, `<e k="1"/>`, ` <e k="1"/><f/> <e/>`)
}

func TestAddressMustSelectWhatWasSent_RFC4825_8_2_3(t *testing.T) {
	const content = `<e k="1"/><e k="2"/>`
	f := withNotes(t, content)
	for sel, body := range map[string]string{
		`n/f`: "<g/>", `n/g`: `<g xmlns="urn:other"/>`, `n/e[@k="3"]`: `<e k="4"/>`, `n/e[@k="1"]`: `<e k="5"/>`, `n/e[1]`: "<f/>",
		`n/e[@k="1"]/@k`: `"3"`, `m`: "<m/>", `n`: "<m/>", `n/e`: "<e/>", `n/e[0]`: "<e/>",
	} {
		f.put(node+sel, body).conflicts(CannotInsert)
	}
	f.holds(content)
}

func TestCreatedOrReplaced_RFC4825_8_2_7(t *testing.T) {
	u := notesUsage()
	mirror := Key{AUID: "notes", Path: "mirror"}
	u.Changed = func(t *Txn, c *Change) (err error) {
		if c.Key != mirror {
			_, err = t.PutDocument(mirror, c.New.Body())
		}
		return err
	}
	f := serve(t, u)
	for _, c := range [][3]string{{notes, inNotes(""), inNotes(" ")}, {node + "n/e", "<e/>", "<e></e>"}, {node + "n/e/@k", `"1"`, `"2"`}} {
		f.put(c[0], c[1]).is(http.StatusCreated)
		f.put(c[0], c[2]).gives("")
		f.get(mirror.String()).gives(f.get(notes).Body.String())
	}
}

func TestDelete_RFC4825_8_4(t *testing.T) {
	f := withNotes(t, `<e k="1" l="2"/><e/><f/>`)
	for _, path := range []string{node + "n/e[1]/@k", node + "n/f", notes} {
		f.delete(node + "n/e").is(http.StatusNotFound)
		f.delete(path).gives("")
		f.delete(path).is(http.StatusNotFound)
	}
}

func TestDeleteMustBeIdempotent_RFC4825_8_4(t *testing.T) {
	f := withNotes(t, `<e>1</e><e>2</e>`)
	f.delete(node + "n/e[1]").conflicts(CannotDelete)
	f.delete(node + "n").conflicts(SchemaValidationError)
	f.delete(node + "n/e[2]").is(http.StatusOK)
	f.holds(`<e>1</e>`)
}

func TestWhiteSpaceStays_RFC4825_8_4(t *testing.T) {
	f := withNotes(t, "\n\t<e/>\r\n\t<f/>\n")
	f.delete(node + "n/e").is(http.StatusOK)
	f.put(node+"n/f[2]", "<f/>").is(http.StatusCreated)
	f.holds("\n\t\r\n\t<f/><f/>\n")
}

func TestBytesSurviveEdits_RFC4825_8_3(t *testing.T) {
	const before = "\xEF\xBB\xBF<?xml version='1.0'?>\n<!--c--><x:n  z='1' a = \"&#65;\" xmlns:x='urn:notes'><![CDATA[<]]><?pi?><x:p "
	f := serve(t)
	f.put(notes, before+"/></x:n>\n")
	f.put(node+"n/p/e", "<x:e/>").is(http.StatusCreated)
	f.put(node+"n/p/e/@y:k?xmlns(y=urn:notes)", "'1'").is(http.StatusCreated)
	f.put(node+"n/p/e/@x:l?xmlns(x=urn:new)", "'2'").is(http.StatusCreated)
	f.get(notes).gives(before + `><x:e x:k='1' xmlns:x1="urn:new" x1:l='2'/></x:p></x:n>` + "\n")
}

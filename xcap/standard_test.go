package xcap

import (
	"fmt"
	"net/http"
	"reflect"
	"testing"
	"time"

	"github.com/mcxcore/mcxcore/internal/testutil/outside"
)

const (
	lists     = "resource-lists/users/" + alice + "/index"
	directory = "org.openmobilealliance.xcap-directory/users/" + alice + "/directory.xml"
)

func inLists(content string) string {
	return `<resource-lists xmlns="` + listsNamespace + `">` + content + `</resource-lists>`
}

// valid has xmllint check the body against the published schemas.
func (a answer) valid(t *testing.T) {
	t.Helper()
	t.Run("xmllint", func(t *testing.T) { outside.ValidXML(t, "xsd/all.xsd", a.Body.Bytes()) })
}

func TestWholeResultIsCheckedInOrder_RFC4825_8_2_5(t *testing.T) {
	f := serve(t, ResourceLists())
	original := inLists(`<list><entry uri="sip:a"/></list>`)
	etag := f.put(lists, original).etag()
	const badReference, twins = `<entry-ref ref="/absolute"/>`, `<entry uri="sip:a"/><entry uri="sip:a"/>`
	for content, condition := range map[string]string{
		badReference + twins + "<entry/>": SchemaValidationError, badReference + twins: UniquenessFailure, badReference: ConstraintFailure,
	} {
		f.put(lists+"/~~/resource-lists/list", "<list>"+content+"</list>").conflicts(condition)
	}
	f.delete(lists + "/~~/resource-lists/list/entry/@uri").conflicts(SchemaValidationError)
	f.get(lists).gives(original).has("ETag", etag)
}

func TestExtensionPoints_RFC4825_5_8(t *testing.T) {
	f := serve(t, ResourceLists())
	f.put(lists, inLists(`<list xmlns:x="urn:x" x:a="1"><entry-ref ref="nowhere"/><x:any><x:thing/></x:any></list>`)).is(http.StatusCreated)
	if e := f.put(lists, inLists("<list>\n<entri uri='sip:a'/></list>")).mentions("entri").conflicts(SchemaValidationError); e.Line != 2 {
		t.Errorf("%v: want line 2", e)
	}
	f.put(lists, "<other/>").conflicts(SchemaValidationError)
}

func TestErrorDocuments_RFC4825_11(t *testing.T) {
	for _, condition := range []string{
		NotWellFormed, NotXMLFrag, NotXMLAttValue, NotUTF8, NoParent, CannotInsert, CannotDelete,
		SchemaValidationError, UniquenessFailure, ConstraintFailure,
	} {
		sent := Conflict(condition, "<\"text\" &\nmore>").at(7)
		if condition == UniquenessFailure {
			sent.Exists = []Exists{{"n/@a", []string{"x", "<y>"}}, {Field: "n/@b"}}
		}
		u := notesUsage()
		u.Validate = func(*Txn, *Change) error { return fmt.Errorf("wrapped: %w", sent) }
		a := serve(t, u).put(notes, "<n/>").has("Content-Type", "application/xcap-error+xml")
		if got := a.conflicts(condition); !reflect.DeepEqual(got, *sent) {
			t.Errorf("%+v arrived as %+v", *sent, got)
		}
		a.valid(t)
	}
}

func TestAncestorAndClashes_RFC4825_11_1(t *testing.T) {
	f := serve(t, ResourceLists())
	ancestor := func(path, want string) {
		t.Helper()
		a := f.put(path, "<entry/>")
		if got := a.conflicts(NoParent).Ancestor; got != testRoot+"/"+want {
			t.Errorf("%s: the ancestor is %s, want %s", path, got, want)
		}
		a.valid(t)
	}
	ancestor(lists+"/~~/resource-lists/entry", "resource-lists/users/"+alice+"/")
	f.put(lists, inLists(`<list name="a"/><list name="a-2"><list name="a"/></list>`)).is(http.StatusCreated)
	ancestor(lists+"/~~/other/entry", lists)
	ancestor(lists+`/~~/r:resource-lists/list[@name="a"]/list/entry?xmlns(r=`+listsNamespace+`)`,
		lists+`/~~/r:resource-lists/list%5B@name=%22a%22%5D?xmlns(r=`+listsNamespace+`)`)

	got := f.put(lists+"/~~/resource-lists/list[3]", `<list name="a"><entry uri="u"/><entry uri="u"/></list>`).conflicts(UniquenessFailure)
	want := []Exists{{"resource-lists/list%5B3%5D/@name", []string{"a-3"}}, {Field: "resource-lists/list%5B3%5D/entry%5B2%5D/@uri"}}
	if !reflect.DeepEqual(got.Exists, want) {
		t.Errorf("the clashes are %v, want %v", got.Exists, want)
	}
}

func TestCapabilities_RFC4825_12(t *testing.T) {
	f := serve(t, ResourceLists(), notesUsage())
	const caps = "xcap-caps/global/index"
	f.get(caps).has("Content-Type", "application/xcap-caps+xml").gives(xmlDeclaration + `<xcap-caps xmlns="urn:ietf:params:xml:ns:xcap-caps">
  <auids>
    <auid>notes</auid>
    <auid>org.openmobilealliance.xcap-directory</auid>
    <auid>resource-lists</auid>
    <auid>xcap-caps</auid>
  </auids>
  <extensions/>
  <namespaces>
    <namespace>urn:ietf:params:xml:ns:resource-lists</namespace>
    <namespace>urn:ietf:params:xml:ns:xcap-caps</namespace>
    <namespace>urn:oma:xml:xdm:xcap-directory</namespace>
  </namespaces>
</xcap-caps>
`).valid(t)
	f.get(caps + "/~~/xcap-caps/auids/auid[1]").gives("<auid>notes</auid>")
	f.get(caps, "If-None-Match", f.get(caps).etag()).is(http.StatusNotModified)
	f.get("xcap-caps/users/" + alice + "/index").is(http.StatusNotFound)
	f.as(operator).delete(caps).is(http.StatusMethodNotAllowed)
}

func TestResourceLists_RFC4826_3_4(t *testing.T) {
	f := serve(t, ResourceLists())
	for member, values := range map[string][2]string{
		"list name": {"a", "A"}, "entry uri": {"sip:a", "sip:A"}, "entry-ref ref": {"a/b", "a/B"}, "external anchor": {"https://h/a", "https://h/A"},
	} {
		one, other := fmt.Sprintf(`<%s="%s"/>`, member, values[0]), fmt.Sprintf(`<%s="%s"/>`, member, values[1])
		f.put(lists, inLists("<list>"+one+other+one+"</list>")).conflicts(UniquenessFailure)
		f.put(lists, inLists("<list>"+one+other+"<list>"+one+"</list></list><list/>")).is(http.StatusCreated)
		f.get(lists).has("Content-Type", "application/resource-lists+xml").valid(t)
		f.delete(lists)
	}
	for _, member := range []string{`entry-ref ref="/a"`, `entry-ref ref="http://h/a"`, `external anchor="a/b"`, `external anchor="sip:a@h"`} {
		f.put(lists, inLists("<list><"+member+"/></list>")).conflicts(ConstraintFailure)
	}
}

func TestServicesAreNotOffered_RFC4826_4_4(t *testing.T) {
	serve(t, ResourceLists()).get("rls-services/global/index").is(http.StatusNotFound).mentions("no AUID")
}

func TestDirectoryIsReadOnly_XDMCore_5_3_2(t *testing.T) {
	f := withNotes(t, "")
	f.get(directory).is(http.StatusOK).has("Content-Type", "application/vnd.oma.xcap-directory+xml")
	f.put(directory, "<xcap-directory/>").is(http.StatusMethodNotAllowed).has("Allow", "GET, HEAD")
	f.delete(directory).is(http.StatusMethodNotAllowed)
	f.get(directory + "2").is(http.StatusNotFound)
	f.as(bob).get(directory).is(http.StatusForbidden)
}

func TestDirectoryContent_XDMCore_5_3_2(t *testing.T) {
	closed := &Usage{AUID: "closed", MediaType: notesType, Authorize: func(*Txn, *Request, *Document) error { return Forbidden("never") }}
	f := serveWith(t, Config{
		Usages: []*Usage{notesUsage(), ResourceLists(), closed},
		Now:    func() time.Time { return time.Date(2030, 1, 2, 3, 4, 5, 6, time.UTC) },
	})
	before := f.get(directory).etag()
	etag := f.put(notes, "<n/>").etag()
	f.as(operator).put("notes/users/"+alice+".uk/index", "<n/>").is(http.StatusCreated)
	f.get(directory, "If-None-Match", before).gives(xmlDeclaration + `<xcap-directory xmlns="urn:oma:xml:xdm:xcap-directory">
  <folder auid="notes">
    <entry uri="` + testRoot + "/" + notes + `" etag=` + etag + ` last-modified="2030-01-02T03:04:05Z" size="4"/>
  </folder>
  <folder auid="resource-lists"/>
  <folder auid="closed">
    <error-code>403</error-code>
  </folder>
</xcap-directory>
`).valid(t)
	f.get(directory + `/~~/xcap-directory/folder[@auid="resource-lists"]`).gives(`<folder auid="resource-lists"/>`)
}

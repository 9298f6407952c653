package xcap

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/mcxcore/mcxcore/internal/testutil/must"
)

// FuzzHandler sends any request as Bob, who may read Alice's notes but for their
// secret, and has a tree of his own. It also subscribes him to the same address.
func FuzzHandler(f *testing.F) {
	const lists = "resource-lists/users/" + bob + "/index"
	const list = `<resource-lists xmlns="` + listsNamespace + `"><list name="a"><entry uri="b"/></list></resource-lists>`
	for _, method := range []string{"GET", "HEAD", "PUT", "DELETE", "POST", "OPTIONS"} {
		f.Add(method, node+"n/secret", ElementType, "If-Match", "*", "<secret/>")
		f.Add(method, alias+"/~~/n/*[1]/@k", AttributeType, "If-None-Match", `W/"a", b`, `"v"`)
		f.Add(method, lists, "application/resource-lists+xml", "Expect", "x", list)
		f.Add(method, lists+`/~~/resource-lists/p:list[@name="a"]/entry[2]?xmlns(p=`+listsNamespace+")", ElementType, "", "", `<entry uri="c"/>`)
		f.Add(method, "org.openmobilealliance.xcap-directory/users/"+bob+"/directory.xml/~~/*/namespace::*", "", "", "", "")
		f.Add(method, "notes/", "", "", "", "")
	}
	f.Fuzz(func(t *testing.T, method, path, contentType, header, value, body string) {
		const content = `<secret k="classified">classified</secret><e k="v"/>`
		alices := serve(t, sharedNotes(), ResourceLists())
		bobs := alices.as(bob)
		bobs.put(lists, list).is(http.StatusCreated)
		alices.put(notes, inNotes(content)).is(http.StatusCreated)
		if http.CanonicalHeaderKey(header) == "Who" || strings.Contains(path+contentType+value+body+method, "classified") {
			return
		}

		r := httptest.NewRequest(http.MethodGet, "/", strings.NewReader(body))
		r.Method, r.RequestURI = method, bobs.rootPath+path
		r.Header = http.Header{"Who": {bob}, "Content-Type": {contentType}}
		r.Header.Add(header, value)
		w := httptest.NewRecorder()
		bobs.ServeHTTP(w, r)
		answer := w.Body.String()
		if w.Code >= http.StatusInternalServerError || strings.Contains(answer, "classified") {
			t.Errorf("status %d: %s", w.Code, answer)
		}
		alices.holds(content)

		for _, resource := range bobs.lookup(path).Resources {
			node, err := resource.Content(t.Context())
			if err != nil || node != nil && strings.Contains(string(node.Body), "classified") {
				t.Errorf("a subscriber gets %v, %v", node, err)
			}
		}
	})
}

func TestEntriesShareOneViewAndDependOnIt(t *testing.T) {
	u, views := notesUsage(), 0
	u.View = func(txn *Txn, _ *Request, doc *Document) ([]byte, error) {
		views++
		txn.Get("what the view reads")
		return append([]byte(nil), doc.Body()...), nil
	}
	f := serve(t, u)
	f.put(notes, inNotes(`<e k="`+strings.Repeat("x", 1<<20)+`"/>`))
	var entries []string
	for i := range 300 {
		entries = append(entries, fmt.Sprintf("%sn/e/@k?xmlns(p%d=urn:x)", node, i))
	}
	listings := must.Get(f.Lookup(t.Context(), Caller{ID: alice}, entries...))
	first, later := must.Get(listings[0].Resources[0].Content(t.Context())), must.Get(listings[149].Resources[0].Content(t.Context()))
	if views != 1 || &first.Body[0] != &later.Body[0] {
		t.Errorf("%d views were made, or the value was copied", views)
	}
	if fmt.Sprint(listings[149].Keys) != fmt.Sprint(listings[0].Keys) {
		t.Errorf("a later entry depends on %q, the first on %q", listings[149].Keys, listings[0].Keys)
	}
	if StatusOf(listings[299].Err) != http.StatusForbidden {
		t.Errorf("searching 300 MiB: %v", listings[299].Err)
	}
}

func TestWorkStopsWhenTheClientHasLeft(t *testing.T) {
	ctx, leave := context.WithCancel(t.Context())
	u, asked := notesUsage(), 0
	u.Authorize = func(_ *Txn, r *Request, _ *Document) error {
		if r.Caller.ID == bob {
			asked++
			leave()
		}
		return nil
	}
	f := serve(t, u)
	for i := range 10 {
		f.put(fmt.Sprint(notes, i), "<n/>")
	}
	_, err := f.Lookup(ctx, Caller{ID: bob}, "notes/users/", notes)
	if !errors.Is(err, context.Canceled) || asked != 1 {
		t.Errorf("after %d documents: %v", asked, err)
	}

	r := httptest.NewRequestWithContext(ctx, http.MethodDelete, f.rootPath+notes+"0", nil)
	f.ServeHTTP(httptest.NewRecorder(), r)
	f.get(notes + "0").is(http.StatusOK)
}

func TestAnAliasMayHoldEscapedSlashes(t *testing.T) {
	odd := Key{AUID: "notes", Path: "by-name/a//../b"}
	u := notesUsage()
	u.Resolve = func(_ *Txn, r *Request) (Key, error) {
		if r.Asked == odd {
			return ParseKey(notes)
		}
		return r.Asked, nil
	}
	f := serve(t, u)
	f.put(notes, "<n/>")
	f.get("notes/global/by-name/a%2F%2F..%2Fb").gives("<n/>")
	f.get(odd.String()).gives("<n/>")
	f.get("notes/global/by-name/a//../b").is(http.StatusNotFound)
	if a := f.put("notes/users/"+alice+"/%2F%2Fa", "<n/>"); a.Code < http.StatusBadRequest {
		t.Errorf("such a name was stored: %d", a.Code)
	}
}

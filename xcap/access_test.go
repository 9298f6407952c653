package xcap

import (
	"net/http"
	"testing"

	"github.com/mcxcore/mcxcore/internal/testutil/must"
)

func TestANodeEntryNeedsTheRightToItsDocument(t *testing.T) {
	f := withNotes(t, "<e/>")
	if l := f.as(bob).lookup(node + "n/e"); StatusOf(l.Err) != http.StatusForbidden || l.Resources != nil {
		t.Errorf("a stranger's entry gives %+v", l)
	}
}

func TestAWriteIsAuthorizedAgainInItsTransaction(t *testing.T) {
	u, asked := notesUsage(), 0
	u.Authorize = func(_ *Txn, _ *Request, _ *Document) error {
		asked++
		if asked == 2 {
			return Forbidden("the right was lost while the body was read")
		}
		return nil
	}
	f := serve(t, u)
	f.put(notes, "<n/>").is(http.StatusForbidden)
	f.get(notes).is(http.StatusNotFound)
}

func TestEachAddressOfADocumentHasItsOwnView(t *testing.T) {
	u := sharedNotes()
	u.View = func(_ *Txn, r *Request, _ *Document) ([]byte, error) {
		return []byte(`<n xmlns="urn:notes" asked="` + r.Asked.Path + `"/>`), nil
	}
	f := serve(t, u)
	f.put(notes, inNotes(""))
	listings := must.Get(f.Lookup(t.Context(), Caller{ID: alice}, node+"n/@asked", alias+"/~~/n/@asked"))
	for i, want := range []string{"index", "latest"} {
		if got := must.Get(listings[i].Resources[0].Content(t.Context())); string(got.Body) != want {
			t.Errorf("the view of %s is that of %s", want, got.Body)
		}
	}
}

func TestOnlyHTTPIsForwarded(t *testing.T) {
	u := notesUsage()
	u.Forward = func(*Txn, *Request) http.Handler { return http.NotFoundHandler() }
	f := serve(t, u)
	if l := f.as(bob).lookup(notes); StatusOf(l.Err) != http.StatusForbidden {
		t.Errorf("a stranger's entry gives %v", l.Err)
	}
}

func TestAForbiddenCollectionHasNoCandidates(t *testing.T) {
	f := withNotes(t, "")
	const home = "notes/users/" + alice + "/"
	own := must.Get(f.Candidates(t.Context(), Caller{ID: alice}, nil, home, notes))
	if len(own[0].Resources) != 1 || own[0].Resources[0].Sel != notes || own[1].Resources != nil {
		t.Errorf("the owner gets %+v", own)
	}
	others := must.Get(f.Candidates(t.Context(), Caller{ID: bob}, nil, home))
	if StatusOf(others[0].Err) != http.StatusForbidden {
		t.Errorf("a stranger gets %+v", others)
	}
}

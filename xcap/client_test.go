package xcap

import (
	"context"
	"errors"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
)

func TestClient(t *testing.T) {
	f := serve(t)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		r.Header.Set("Who", strings.TrimPrefix(r.Header.Get("Authorization"), "Bearer "))
		f.ServeHTTP(w, r)
	}))
	defer server.Close()
	c := &Client{Root: server.URL + "/root", Token: func(context.Context) (string, error) { return alice, nil }}
	ctx := t.Context()
	expect := func(status int) func(*Response, error) *Response {
		return func(resp *Response, err error) *Response {
			t.Helper()
			if err == nil && resp.Status != status || err != nil && StatusOf(err) != status {
				t.Fatalf("got %+v, %v; want %d", resp, err, status)
			}
			return resp
		}
	}
	const element = node + `n/e[@k="a b/#é"]`
	first := expect(201)(c.Put(ctx, notes, notesType, []byte(inNotes("")), Precondition{IfNoneMatch: "*"}))
	expect(201)(c.Put(ctx, element, "", []byte(`<e k="a b/#é"/>`), Precondition{IfMatch: first.ETag}))
	last := expect(201)(c.Put(ctx, element+"/@l", "", []byte(`"1"`), Precondition{}))
	got := expect(200)(c.Get(ctx, c.Root+"/"+element+"/@l", Precondition{IfNoneMatch: first.ETag}))
	if string(got.Body) != `"1"` || got.MediaType != AttributeType || got.ETag != last.ETag {
		t.Errorf("got %+v", got)
	}
	expect(304)(c.Get(ctx, notes, Precondition{IfNoneMatch: last.ETag}))
	expect(412)(c.Delete(ctx, notes, Precondition{IfMatch: first.ETag}))
	expect(405)(c.Post(ctx, notes, notesType, nil))

	_, err := c.Put(ctx, notes, notesType, []byte("<n>\n</m>"), Precondition{})
	if e, ok := errors.AsType[*Error](err); !ok || e.Condition != NotWellFormed || e.Line != 2 || !strings.HasSuffix(e.Phrase, "found </m>") {
		t.Errorf("got %#v", err)
	}
	if _, err := c.Get(ctx, server.URL+"/rooted/"+notes, Precondition{}); err == nil || StatusOf(err) != 0 {
		t.Errorf("an address outside the root: %v", err)
	}
}

func FuzzErrorDocument(f *testing.F) {
	f.Add((&Error{Condition: UniquenessFailure, Phrase: "p", Line: 2, Exists: []Exists{{"f", []string{"v"}}}}).document())
	f.Add([]byte("line 3: text"))
	f.Fuzz(func(t *testing.T, body []byte) {
		e := readError(http.StatusConflict, http.Header{"Content-Type": {"text/plain"}}, body)
		if e.Condition == "" {
			return
		}
		if again := readError(e.Status, nil, e.document()); again.Condition != e.Condition || len(again.Exists) != len(e.Exists) {
			t.Errorf("%+v came back as %+v", e, again)
		}
	})
}

package xcap

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
)

const alias = "notes/global/latest"

// sharedNotes lets Bob read Alice's notes without their <secret>, also under
// an alias that names whatever was written last.
func sharedNotes() *Usage {
	u := notesUsage()
	u.Resolve = func(t *Txn, r *Request) (Key, error) {
		if r.Asked.String() == alias {
			if latest := t.Get("latest"); latest != nil {
				return ParseKey(string(latest))
			}
		}
		return r.Asked, nil
	}
	u.Changed = func(t *Txn, c *Change) error {
		t.Put("latest", []byte(c.Key.String()))
		return nil
	}
	u.List = func(_ *Txn, r *Request) ([]Key, error) {
		if r.Asked.XUI != "" {
			return nil, nil
		}
		return []Key{{AUID: "notes", Path: "latest"}}, nil
	}
	u.Authorize = func(t *Txn, r *Request, doc *Document) error {
		if r.Caller.ID == bob && r.Reads() {
			return nil
		}
		return defaultAccess(t, r, doc)
	}
	u.View = func(_ *Txn, r *Request, doc *Document) ([]byte, error) {
		tree, err := Derived(doc, xmldoc.Parse)
		if err != nil || r.Caller.ID != bob {
			return nil, err
		}
		return tree.Apply(tree.Root().Child("urn:notes", "secret").Remove()), nil
	}
	return u
}

func TestViewServesEveryRoute(t *testing.T) {
	f := serve(t, sharedNotes())
	etag := f.put(notes, inNotes("<secret>s</secret><e/>")).etag()
	f.holds("<secret>s</secret><e/>")
	b := f.as(bob)
	b.get(alias).gives(inNotes("<e/>")).has("ETag", etag).has("Cache-Control", "private, no-cache")
	b.get(node + "n/*[1]").gives("<e/>")
	b.get(node+"n/secret", "If-None-Match", etag).is(http.StatusNotFound)
	b.delete(node + "n/secret").is(http.StatusForbidden)
	b.delete(node + "n/absent").is(http.StatusForbidden)
	if n, err := b.lookup(node + "n/secret").Resources[0].Content(t.Context()); n != nil || err != nil {
		t.Errorf("a subscriber sees %+v, %v", n, err)
	}
	f.as(operator).put("notes/users/"+bob+"/index", inNotes("<secret/>"))
	b.get(strings.Replace(directory, alice, bob, 1)).mentions(fmt.Sprintf(`size="%d"`, len(inNotes(""))))
}

func TestAliasIsTheSameDocument(t *testing.T) {
	f := serve(t, sharedNotes())
	f.get(alias).is(http.StatusNotFound)
	f.put(notes, inNotes("")).is(http.StatusCreated)
	f.put(alias+"/~~/n/e", "<e/>").is(http.StatusCreated)
	f.holds("<e/>")
	f.as("sip:eve@example.org").get(alias).is(http.StatusForbidden)
	f.delete(alias).is(http.StatusOK)
	f.get(notes).is(http.StatusNotFound)
}

func TestRefusedHookUndoesEverything(t *testing.T) {
	u, committed := notesUsage(), 0
	u.Changed = func(t *Txn, c *Change) error {
		t.AfterCommit(func(context.Context) { committed++ })
		if c.Request == nil {
			return nil
		}
		if err := t.DeleteDocument(Key{"notes", alice, "index"}); err != nil {
			return err
		}
		return errors.New("private detail")
	}
	var heard error
	f := serveWith(t, Config{Usages: []*Usage{u}, Refused: func(_ context.Context, _ Caller, err *Error) { heard = err }})
	f.update(func(t *Txn) error {
		_, err := t.PutDocument(Key{"notes", alice, "index"}, []byte(inNotes("")))
		return err
	})
	a := f.put(notes+"2", "<n/>").is(http.StatusInternalServerError)
	if strings.Contains(a.Body.String(), "private") || !strings.Contains(heard.Error(), "private detail") || committed != 1 {
		t.Errorf("the client read %q, the log %q, and %d commits were reported", a.Body, heard, committed)
	}
	f.holds("")
	f.get(notes + "2").is(http.StatusNotFound)
}

func TestCostlyDocumentIsRenderedLateAndOutsideTheTransaction(t *testing.T) {
	var f *fixture
	u, renders := notesUsage(), 0
	u.Generate = func(t *Txn, _ *Request) (*Generated, error) {
		version := string(t.Get("version"))
		return &Generated{Version: version, Render: func(context.Context) ([]byte, error) {
			renders++
			f.update(func(t *Txn) error { t.Put("version", []byte(version+"+")); return nil }) // would deadlock inside one
			return []byte(inNotes(version)), nil
		}}, nil
	}
	f = serve(t, u)
	etag := `"` + f.lookup(node + "n").Resources[0].ETag + `"`
	f.get(notes, "If-None-Match", etag).is(http.StatusNotModified)
	if renders != 0 {
		t.Error("the document was rendered for its ETag alone")
	}
	f.get(notes).gives(inNotes("")).has("ETag", etag)
	f.get(node+"n", "If-None-Match", etag).gives(inNotes("+"))
}

func TestFindingsAreReportedOnceAndMayRefuse(t *testing.T) {
	u := notesUsage()
	u.Prefixes = map[string]string{"p": "urn:notes"}
	var heard []string
	f := serveWith(t, Config{Usages: []*Usage{u}, Finding: func(_ context.Context, c Caller, rule, _ string) bool {
		heard = append(heard, rule)
		return c.Trusted
	}})
	f.put(notes, inNotes(""))
	f.put(node+"p:n/@k", "bare").is(http.StatusCreated)
	if want := []string{"RFC 4825 6.4", "RFC 4825 7.7"}; !slices.Equal(heard, want) {
		t.Errorf("heard of %q, want %q", heard, want)
	}
	f.as(operator).get(node + "p:n").is(http.StatusBadRequest)
	f.as(operator).put(node+"n/@k", "other").conflicts(ConstraintFailure)
	f.get(node + "n/@k").gives(`"bare"`)
}

func TestFindingsOfAPostAreReported(t *testing.T) {
	u := notesUsage()
	var heard []string
	var server *Server
	u.Post = func(_ http.ResponseWriter, hr *http.Request, _ *Request, _ []byte) error {
		return server.Update(hr.Context(), func(t *Txn) error {
			t.Finding("Notes 1", "odd")
			return nil
		})
	}
	f := serveWith(t, Config{Usages: []*Usage{u}, Finding: func(_ context.Context, c Caller, rule, _ string) bool {
		heard = append(heard, c.ID+" "+rule)
		return true
	}})
	server = f.Server
	f.do(http.MethodPost, notes, "go").is(http.StatusOK)
	if want := []string{f.who + " Notes 1"}; !slices.Equal(heard, want) {
		t.Errorf("heard of %q, want %q", heard, want)
	}
}

func TestAWriterIsToldOfFindings(t *testing.T) {
	u := notesUsage()
	u.Validate = func(t *Txn, c *Change) error {
		for i := range strings.Count(string(c.New.Body()), "<odd/>") {
			t.Finding("Notes 1", fmt.Sprintf("oddity\r\n\x00%d", i))
		}
		return nil
	}
	f := serve(t, u)
	f.put(notes, inNotes("")).has(findingHeader, "")
	f.put(node+"n/odd", "<odd/>").is(http.StatusCreated).has(findingHeader, "oddity   0 (Notes 1)")
	told := f.put(notes, inNotes(strings.Repeat("<odd/>", 20))).Header().Values(findingHeader)
	if len(told) != 9 || !strings.Contains(told[8], "left out") {
		t.Errorf("of 20 findings, the writer was told %q", told)
	}
}

func TestPostAndForward(t *testing.T) {
	u := notesUsage()
	u.Post = func(w http.ResponseWriter, _ *http.Request, r *Request, body []byte) error {
		if len(body) == 0 {
			return Forbidden("say something")
		}
		_, err := fmt.Fprintf(w, "%s %s %s", r.Asked.Path, r.Node, body)
		return err
	}
	u.Forward = func(_ *Txn, r *Request) http.Handler {
		if r.Key.XUI != "far" {
			return nil
		}
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			body, _ := io.ReadAll(r.Body)
			fmt.Fprintf(w, "forwarded %s %s", r.Method, body)
		})
	}
	f := serve(t, u)
	f.do(http.MethodPost, node+"n", "hello").gives("index n hello")
	f.do(http.MethodPost, notes, "").is(http.StatusForbidden)
	f.as("").do(http.MethodPost, notes, "hello").is(http.StatusForbidden)
	for _, method := range []string{http.MethodGet, http.MethodPut, http.MethodDelete, http.MethodPost} {
		f.do(method, "notes/users/far/index", "body").gives("forwarded " + method + " body")
	}
}

func TestDerivedIsBuiltOncePerVersionWithinTheCacheSize(t *testing.T) {
	type length int
	u, builds := notesUsage(), 0
	u.View = func(_ *Txn, _ *Request, doc *Document) ([]byte, error) {
		n, err := Derived(doc, func(body []byte) (length, error) { builds++; return length(len(body)), nil })
		return fmt.Appendf(nil, "<n>%d</n>", n), err
	}
	f := serveWith(t, Config{Usages: []*Usage{u}, CacheSize: 1})
	for i, step := range []struct {
		path, put, want string
		builds          int
	}{
		{notes, "<a/>", "4", 1}, {notes, "", "4", 1}, {notes, "<ab/>", "5", 2}, {notes + "2", "<abc/>", "6", 3}, {notes, "", "5", 4},
	} {
		if step.put != "" {
			f.put(step.path, step.put)
		}
		f.get(step.path).gives("<n>" + step.want + "</n>")
		if builds != step.builds {
			t.Errorf("step %d: %d builds, want %d", i, builds, step.builds)
		}
	}
}

func TestBadConfigurationIsRefused(t *testing.T) {
	for want, change := range map[string]func(*Config){
		"needs Store":  func(c *Config) { c.Store = nil },
		"negative":     func(c *Config) { c.MaxDepth = -1 },
		"a media type": func(c *Config) { c.Usages = []*Usage{{AUID: "a"}} },
		"two usages":   func(c *Config) { c.Usages = []*Usage{notesUsage(), notesUsage()} },
	} {
		c := Config{Root: testRoot, Store: NewMemoryStore(), Authenticate: byHeader}
		change(&c)
		if _, err := NewServer(c); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

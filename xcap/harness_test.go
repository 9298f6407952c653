package xcap

import (
	"bytes"
	"cmp"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
)

const (
	testRoot = "https://xcap.example/root"
	alice    = "sip:alice@example.org"
	bob      = "sip:bob@example.org"
	operator = "operator"

	notesType = "application/notes+xml"
	notes     = "notes/users/" + alice + "/index"
	node      = notes + "/~~/"
)

func notesUsage() *Usage { return &Usage{AUID: "notes", MediaType: notesType, Namespace: "urn:notes"} }

// byHeader believes the header Who, and challenges the name "unknown".
func byHeader(r *http.Request) (Caller, error) {
	who := r.Header.Get("Who")
	if who == "unknown" {
		return Caller{}, &Error{Status: http.StatusUnauthorized, Challenge: "Bearer"}
	}
	return Caller{ID: who, Trusted: who == operator}, nil
}

// A fixture sends requests to a server as one caller.
type fixture struct {
	testing.TB
	*Server
	who string
}

// serve starts a server for the usages, or else for notesUsage, as Alice sees it.
func serve(t testing.TB, usages ...*Usage) *fixture { return serveWith(t, Config{Usages: usages}) }

func serveWith(t testing.TB, c Config) *fixture {
	t.Helper()
	c.Root, c.Authenticate = cmp.Or(c.Root, testRoot), byHeader
	if c.Store == nil {
		c.Store = NewMemoryStore()
	}
	if c.Usages == nil {
		c.Usages = []*Usage{notesUsage()}
	}
	s, err := NewServer(c)
	if err != nil {
		t.Fatal(err)
	}
	return &fixture{t, s, alice}
}

// withNotes starts a server that holds Alice's notes, with content inside <n>.
func withNotes(t testing.TB, content string) *fixture {
	t.Helper()
	f := serve(t)
	f.put(notes, inNotes(content)).is(http.StatusCreated)
	return f
}

func inNotes(content string) string { return `<n xmlns="urn:notes">` + content + `</n>` }

func (f *fixture) as(who string) *fixture { return &fixture{f.TB, f.Server, who} }

// do sends path exactly as written. Headers are pairs of name and value.
func (f *fixture) do(method, path, body string, headers ...string) answer {
	r := httptest.NewRequest(method, "/", strings.NewReader(body))
	r.RequestURI = f.rootPath + path
	r.Header.Set("Who", f.who)
	for i := 0; i < len(headers); i += 2 {
		r.Header.Set(headers[i], headers[i+1])
	}
	w := httptest.NewRecorder()
	f.ServeHTTP(w, r)
	return answer{f.TB, w, method + " " + path}
}

func (f *fixture) get(path string, headers ...string) answer {
	return f.do(http.MethodGet, path, "", headers...)
}

func (f *fixture) delete(path string, headers ...string) answer {
	return f.do(http.MethodDelete, path, "", headers...)
}

// put sends the media type that path calls for.
func (f *fixture) put(path, body string, headers ...string) answer {
	contentType := nodeMediaType(path)
	if auid, _, _ := strings.Cut(path, "/"); contentType == "" && f.usages[auid] != nil {
		contentType = f.usages[auid].MediaType
	}
	return f.do(http.MethodPut, path, body, append([]string{"Content-Type", contentType}, headers...)...)
}

// holds checks the content of Alice's notes, byte for byte.
func (f *fixture) holds(content string) {
	f.Helper()
	f.get(notes).gives(inNotes(content))
}

type answer struct {
	t testing.TB
	*httptest.ResponseRecorder
	request string
}

func (a answer) is(status int) answer {
	a.t.Helper()
	if a.Code != status {
		a.t.Errorf("%s: status %d, want %d: %s", a.request, a.Code, status, a.Body)
	}
	return a
}

func (a answer) gives(body string) answer {
	a.t.Helper()
	a.is(http.StatusOK)
	if a.Body.String() != body {
		a.t.Errorf("%s:\n got %.2000s\nwant %.2000s", a.request, a.Body, body)
	}
	return a
}

func (a answer) has(header, value string) answer {
	a.t.Helper()
	if got := a.Header().Get(header); got != value {
		a.t.Errorf("%s: %s is %q, want %q", a.request, header, got, value)
	}
	return a
}

func (a answer) mentions(text string) answer {
	a.t.Helper()
	if !bytes.Contains(a.Body.Bytes(), []byte(text)) {
		a.t.Errorf("%s: no %q in %s", a.request, text, a.Body)
	}
	return a
}

func (a answer) conflicts(condition string) Error {
	a.t.Helper()
	e := readError(a.Code, a.Header(), a.Body.Bytes())
	a.is(http.StatusConflict)
	if e.Condition != condition {
		a.t.Errorf("%s: %v, want %s", a.request, e, condition)
	}
	return *e
}

func (a answer) etag() string { return a.Header().Get("ETag") }

package docserver

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/mcxcore/mcxcore/internal/mc/mcsip"
	"github.com/mcxcore/mcxcore/internal/service/auth"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/xcap"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

// numbered repeats a format with the numbers from 0.
func numbered(format string, n int) string {
	var b strings.Builder
	for i := range n {
		fmt.Fprintf(&b, format, i)
	}
	return b.String()
}

// A sizedInput is one input that has a count or a size. make prepares it at size
// n, and returns the work to be measured.
type sizedInput struct {
	name  string
	usual int
	make  func(n int) func()
}

func (r *rig) sizedHTTPInputs() []sizedInput {
	token := r.idms.Admin()
	request := func(method, path, contentType, body string, header ...string) func() {
		return func() {
			req := httptest.NewRequest(method, "/", strings.NewReader(body))
			req.RequestURI = "/xcap/" + path
			req.Header = r.client(token, append(header, "Content-Type", contentType)...).Header
			w := httptest.NewRecorder()
			r.XCAP.ServeHTTP(w, req)
			if w.Code >= http.StatusInternalServerError || w.Code == http.StatusForbidden {
				r.Fatalf("%s %.100s: %d %s", method, path, w.Code, w.Body)
			}
		}
	}
	put := func(content string) func() { return request("PUT", aliceList, listsType, string(list(content))) }
	get := func(path string, header ...string) func() { return request("GET", path, "", "", header...) }
	const inList, entry = aliceList + "/~~/resource-lists/list", `<entry uri="sip:%d@x"/>`
	return []sizedInput{
		{"entries", 5000, func(n int) func() { return put(numbered(entry, n)) }},
		{"clashing entries", 5000, func(n int) func() { return put(strings.Repeat(`<entry uri="a"/>`, n)) }},
		{"clashing names", 5000, func(n int) func() {
			return put(numbered(`<list name="a-%d"/>`, n) + strings.Repeat(`<list name="a"/>`, n))
		}},
		{"unknown elements", 5000, func(n int) func() { return put(numbered(`<x:e%d xmlns:x="urn:x"/>`, n)) }},
		{"namespaces", 5000, func(n int) func() { return put(numbered(`<e xmlns="urn:%d"/>`, n)) }},
		{"attributes", 25, func(n int) func() {
			return put(strings.Repeat(`<x:e xmlns:x="urn:x"`+numbered(` a%d=""`, n)+"/>", 200))
		}},
		{"depth", 6, func(n int) func() {
			return put(strings.Repeat(strings.Repeat("<list>", n)+strings.Repeat("</list>", n), 500))
		}},
		{"references and comments", 10_000, func(n int) func() {
			return put("<display-name>" + strings.Repeat("&amp;<!---->", n) + "</display-name>")
		}},
		{"siblings of an edit", 5000, func(n int) func() {
			put(numbered(entry, n))()
			return request("PUT", inList+`/entry[@uri="new"]`, xcap.ElementType, `<entry uri="new"/>`)
		}},
		{"steps of a selector", 2000, func(n int) func() { return get(inList + strings.Repeat("/list", n)) }},
		{"bindings in a query", 2000, func(n int) func() { return get(inList + "/@name?" + numbered("xmlns(p%d=urn:x)", n)) }},
		{"segments of a path", 2000, func(n int) func() { return get(aliceList + strings.Repeat("/a", n)) }},
		{"ETags in a precondition", 2000, func(n int) func() { return get(aliceList, "If-Match", numbered(`"%d",`, n)) }},
		{"documents in a directory", 100, func(n int) func() {
			xui := fmt.Sprint("owner", n)
			must.Succeed(r, r.XCAP.Update(r.Context(), func(t *xcap.Txn) error {
				for i := range n {
					must.Get(t.PutDocument(xcap.Key{AUID: "resource-lists", XUI: xui, Path: fmt.Sprint(i)}, list("")))
				}
				return nil
			}))
			return get("org.openmobilealliance.xcap-directory/users/" + xui + "/directory.xml")
		}},
	}
}

func (r *rig) sizedSIPInputs() []sizedInput {
	csk := &mcsip.CSK{ID: 0x20000001, User: aliceID}
	read := func(contentType string, body []byte) func() {
		return func() {
			parts, err := mcsip.Split(contentType, body)
			if err == nil && mcsip.Signed(parts) {
				parts = must.Get(csk.Unprotect(parts))
			}
			_, _ = mcsip.ReadParts(func(_, _ string) {}, parts) // a refusal has a cost too
		}
	}
	protected := func(parts ...mcsip.Part) func() { return read(mcsip.Join(must.Get(csk.Protect(parts)))) }
	lookup := func(entries string) func() {
		return func() {
			for _, l := range must.Get(r.XCAP.Lookup(r.Context(), CMS.caller(&auth.Caller{Admin: true}), strings.Fields(entries)...)) {
				for _, resource := range l.Resources {
					must.Get(resource.Content(r.Context()))
				}
			}
		}
	}
	return []sizedInput{
		{"entries of a SUBSCRIBE", 200, func(n int) func() { return lookup(numbered(aliceList+"%d ", n)) }},
		{"spellings of a node", 20, func(n int) func() {
			r.put(aliceList, list(`<entry uri="`+strings.Repeat("x", 5000*n)+`"/>`))
			return lookup(numbered(aliceList+"/~~/resource-lists/list/entry/@uri?xmlns(p%d=x) ", n))
		}},
		{"encrypted entries", 200, func(n int) func() {
			return protected(mcsip.Part{Type: notify.ListType, Body: notify.MarshalList(strings.Fields(numbered("a/%d ", n)))})
		}},
		{"encrypted parameters", 200, func(n int) func() {
			return protected(mcsip.Part{Type: mcsip.InfoType, Body: []byte("<i>" + numbered(`<p type="Normal">%d</p>`, n) + "</i>")})
		}},
		{"near delimiters", 10_000, func(n int) func() {
			return read("multipart/mixed;boundary=b", []byte("--b\n\n"+numbered("--b%d\n", n)+"--b--"))
		}},
		{"header fields of a part", 10_000, func(n int) func() {
			return read("multipart/mixed;boundary=b", []byte("--b\n"+numbered("X: %d\n", n)+"\n--b--"))
		}},
		{"boundaries inside a part", 1000, func(n int) func() {
			diff := []byte("<a>" + numbered("boundary%d ", n) + "</a>")
			return func() { mcsip.Join([]mcsip.Part{{Type: notify.DiffType, ID: "a", Body: diff}}) }
		}},
	}
}

// The times, which -v prints, depend on the machine's load. Memory does not.
func TestTenTimesTheInputTakesAboutTenTimesTheMemory(t *testing.T) {
	if testing.Short() {
		t.Skip("slow")
	}
	r := start(t)
	for _, input := range append(r.sizedHTTPInputs(), r.sizedSIPInputs()...) {
		var allocated [2]uint64
		var took [2]time.Duration
		for i, n := range []int{input.usual, 10 * input.usual} {
			r.put(aliceList, list(""))
			work := input.make(n)
			var before, after runtime.MemStats
			runtime.ReadMemStats(&before)
			start := time.Now()
			work()
			took[i] = time.Since(start)
			runtime.ReadMemStats(&after)
			allocated[i] = after.TotalAlloc - before.TotalAlloc
		}
		t.Logf("%-26s %6d: %7d KiB, %12v; ten times: %7d KiB, %12v", input.name, input.usual, allocated[0]>>10, took[0], allocated[1]>>10, took[1])
		const background = 2 << 20
		if allocated[1] > 25*allocated[0]+background {
			t.Errorf("%s: memory grows from %d to %d bytes", input.name, allocated[0], allocated[1])
		}
	}
}

package xcap

import (
	"fmt"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
)

func TestOneETagPerVersion_RFC4825_8_5(t *testing.T) {
	store := NewMemoryStore()
	f := serveWith(t, Config{Store: store})
	seen := map[string]bool{}
	renews := func(a answer) {
		t.Helper()
		if etag := a.etag(); seen[etag] || !strings.HasPrefix(etag, `"`) {
			t.Errorf("%s: the ETag %s is not new and strong", a.request, etag)
		}
		seen[a.etag()] = true
		f.get(notes).has("ETag", a.etag())
		f.get(node+"n/namespace::*").has("ETag", a.etag())
	}
	renews(f.put(notes, inNotes("")))
	renews(f.put(node+"n/e", "<e/>"))
	renews(f.delete(node + "n/e"))

	etag := f.get(notes).etag()
	f = serveWith(t, Config{Store: store})
	f.get(notes).has("ETag", etag)
	f.delete(notes).is(http.StatusOK).has("ETag", "")
	renews(f.put(notes, inNotes("other")))
}

func TestSameBytesChangeNothing(t *testing.T) {
	f := withNotes(t, `<e k="1"/>`)
	etag := f.get(notes).etag()
	defer f.Watch(func(keys []string) { t.Errorf("%q changed", keys) })()
	f.put(notes, inNotes(`<e k="1"/>`)).gives("").has("ETag", etag)
	f.put(node+"n/e", `<e k="1"/>`).gives("").has("ETag", etag)
	f.put(node+"n/e/@k", `"1"`).gives("").has("ETag", etag)
}

func TestPreconditions_RFC4825_8_2_6(t *testing.T) {
	f := withNotes(t, "<e/>")
	etag := f.get(notes).etag()
	for _, other := range []string{`"other"`, "W/" + etag} {
		f.get(notes, "If-Match", other).is(http.StatusPreconditionFailed)
		f.put(node+"n/f", "<f/>", "If-Match", other).is(http.StatusPreconditionFailed)
		f.put(notes, "not XML", "If-Match", other).is(http.StatusPreconditionFailed)
		f.delete(notes, "If-Match", other).is(http.StatusPreconditionFailed)
	}
	for _, hit := range []string{etag, "*", `"a", ` + etag, strings.Trim(etag, `"`)} {
		f.put(notes+"2", "<n/>", "If-Match", hit).is(http.StatusPreconditionFailed)
		f.get(notes, "If-None-Match", hit).is(http.StatusNotModified).has("ETag", etag)
		f.get(node+"n/e", "If-None-Match", hit).is(http.StatusNotModified)
		f.get(node+"n/f", "If-None-Match", hit).is(http.StatusNotFound)
		f.delete(notes, "If-None-Match", hit).is(http.StatusPreconditionFailed)
		f.put(node+"n/e", "<e/>", "If-Match", hit).is(http.StatusOK)
	}
	f.get(notes, "If-None-Match", "W/"+etag).is(http.StatusNotModified)
	f.get(notes, "If-None-Match", `"other"`).gives(inNotes("<e/>"))
	f.get(notes + "2").is(http.StatusNotFound)
}

func TestCreateOnly_RFC4825_8_2_6(t *testing.T) {
	f := serve(t)
	f.put(node+"n/e", "<e/>", "If-None-Match", "*").is(http.StatusPreconditionFailed)
	f.put(notes, inNotes(""), "If-None-Match", "*").is(http.StatusCreated)
	f.put(notes, inNotes(""), "If-None-Match", "*").is(http.StatusPreconditionFailed)
	f.put(node+"n/e", "<e/>", "If-None-Match", "*").is(http.StatusPreconditionFailed)
	f.put(node+"n/@k", `"1"`, "If-None-Match", "*").is(http.StatusPreconditionFailed)
}

func TestConcurrentWriters_RFC4825_7_11(t *testing.T) {
	const writers, each = 8, 20
	store := NewMemoryStore()
	replicas := []*fixture{serveWith(t, Config{Store: store}), serveWith(t, Config{Store: store})}
	etag := replicas[0].put(notes, inNotes("")).etag()
	var winners atomic.Int32
	var group sync.WaitGroup
	for w := range writers {
		group.Go(func() {
			if replicas[w%2].put(node+"n/@w", fmt.Sprintf(`"%d"`, w), "If-Match", etag).Code != http.StatusPreconditionFailed {
				winners.Add(1)
			}
		})
	}
	group.Wait()
	if winners.Load() != 1 {
		t.Errorf("%d writers won with one ETag", winners.Load())
	}
	element := func(i int) (path, body string) {
		return fmt.Sprintf(node+`n/e[@k="%d"]`, i), fmt.Sprintf(`<e k="%d"/>`, i)
	}
	for w := range writers {
		group.Go(func() {
			for i := range each {
				path, body := element(w*each + i)
				replicas[w%2].put(path, body).is(http.StatusCreated)
			}
		})
	}
	group.Wait()
	for i := range writers * each {
		path, body := element(i)
		replicas[i%2].get(path).gives(body)
	}
}

func TestNoCache_RFC4825_9(t *testing.T) {
	f := withNotes(t, "")
	f.get(node+"n").has("Cache-Control", "no-cache")
	f.get(notes, "If-None-Match", "*").has("Cache-Control", "no-cache")
}

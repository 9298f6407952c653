package xcap

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"
)

// sendRaw writes a PUT with the given further headers and body, leaves the
// connection open, and returns the status.
func sendRaw(t *testing.T, f *fixture, rest string) int {
	t.Helper()
	server := httptest.NewServer(f)
	defer server.Close()
	conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", server.Listener.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	fmt.Fprintf(conn, "PUT /root/%s HTTP/1.1\r\nHost: h\r\nWho: %s\r\nContent-Type: %s\r\n%s", notes, f.who, notesType, rest)
	resp, err := http.ReadResponse(bufio.NewReader(conn), nil)
	if err != nil {
		t.Fatal(err)
	}
	defer resp.Body.Close()
	return resp.StatusCode
}

func TestStalledBodyIsRefused(t *testing.T) {
	f := serveWith(t, Config{BodyTimeout: 20 * time.Millisecond})
	for who, want := range map[string]int{alice: http.StatusRequestTimeout, bob: http.StatusForbidden} {
		if got := sendRaw(t, f.as(who), "Content-Length: 100\r\n\r\n<n/>"); got != want {
			t.Errorf("%s: status %d, want %d", who, got, want)
		}
	}
	f.get(notes).is(http.StatusNotFound)
}

func TestSizeLimit(t *testing.T) {
	f := serveWith(t, Config{MaxDocumentSize: 40})
	for rest, want := range map[string]int{
		"Content-Length: 2147483648\r\n\r\n": http.StatusRequestEntityTooLarge,
		"Transfer-Encoding: chunked\r\n\r\n29\r\n<n/>" + strings.Repeat(" ", 37) + "\r\n0\r\n\r\n": http.StatusRequestEntityTooLarge,
		"Transfer-Encoding: chunked\r\n\r\n4\r\n<n/>\r\njunk\r\n":                                  http.StatusBadRequest,
		"Transfer-Encoding: chunked\r\n\r\n19\r\n" + inNotes("") + "\r\n0\r\n\r\n":                 http.StatusCreated,
	} {
		if got := sendRaw(t, f, rest); got != want {
			t.Errorf("%q: status %d, want %d", rest, got, want)
		}
	}
	f.put(node+"n/e", "<e>123456789</e>").is(http.StatusRequestEntityTooLarge)
	f.put(node+"n/e", "<e>12345678</e>").is(http.StatusCreated)
	f.put(notes+strings.Repeat("x", maxAddressLen), "<n/>").is(http.StatusRequestURITooLong)
}

func TestLargeUploadsShareABudget(t *testing.T) {
	const size = 2 * bodyStep
	large := inNotes(strings.Repeat(" ", size-len(inNotes(""))))
	var f *fixture
	u, inProgress := notesUsage(), 0
	// Each POST starts the next while it still holds its own body.
	u.Post = func(http.ResponseWriter, *http.Request, *Request, []byte) error {
		inProgress++
		if inProgress < 100 && f.do(http.MethodPost, notes, large).Code == http.StatusServiceUnavailable {
			f.put(notes, "<n/>").is(http.StatusCreated)
		}
		return nil
	}
	f = serveWith(t, Config{Usages: []*Usage{u}, MaxDocumentSize: size})
	f.do(http.MethodPost, notes, large)
	f.put(notes, large).is(http.StatusOK)
}

func TestLargeDocumentsGrowShrinkAndLeaveNothing(t *testing.T) {
	store := NewMemoryStore()
	writer := serveWith(t, Config{Store: store})
	for _, size := range []int{3*chunkSize + 1, 2 * chunkSize, chunkSize, chunkSize + 1, worthCaching} {
		var content strings.Builder
		for content.Len() < size {
			fmt.Fprint(&content, content.Len())
		}
		text := content.String()[:size-len(inNotes(""))]
		writer.put(notes, inNotes(text))
		serveWith(t, Config{Store: store}).holds(text)
		serveWith(t, Config{Store: store, CacheSize: 1}).holds(text)
	}
	writer.delete(notes).is(http.StatusOK)
	writer.update(func(txn *Txn) error {
		for key := range txn.Scan("", "") {
			t.Errorf("%s is left", key)
		}
		return nil
	})
}

// brokenStore fails after its reads have looked empty.
type brokenStore struct{ Store }

func (s brokenStore) View(ctx context.Context, fn func(Reader) error) error {
	_ = s.Store.View(ctx, fn)
	return io.ErrClosedPipe
}

func TestFailedStoreIsNeverAMissingDocument(t *testing.T) {
	f := serveWith(t, Config{Store: brokenStore{NewMemoryStore()}})
	f.get(notes).is(http.StatusServiceUnavailable).has("Retry-After", "2")
	if _, err := f.Lookup(t.Context(), Caller{ID: alice}, notes); !errors.Is(err, io.ErrClosedPipe) {
		t.Errorf("Lookup: %v", err)
	}
}

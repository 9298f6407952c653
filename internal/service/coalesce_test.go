package service

import (
	"bytes"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"slices"
	"strconv"
	"testing"

	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/internal/testutil/yardstick"
)

func TestCoalescedAnswersArriveWhole(t *testing.T) {
	content := make([]byte, 3*maxHeld)
	_, _ = rand.NewChaCha8([32]byte{}).Read(content)
	handler := Coalesce(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		size, _ := strconv.Atoi(r.FormValue("size"))
		if r.FormValue("announce") == "true" {
			w.Header().Set("Content-Length", strconv.Itoa(size))
		}
		for piece := range slices.Chunk(content[:size], 2*maxCopied) {
			_, _ = w.Write(piece)
		}
		held := r.Context().Value(connKey{}).(*holdingConn).held
		if size == 5000 && len(*held) == 0 {
			t.Error("the first 4 KiB were not held back")
		}
	}))
	for _, start := range []func(*httptest.Server){(*httptest.Server).Start, (*httptest.Server).StartTLS} {
		server := httptest.NewUnstartedServer(handler)
		server.Listener, server.Config.ConnContext = holdingListener{server.Listener}, withConn
		start(server)
		defer server.Close()
		for _, size := range []int{0, 100, 5000, maxCopied + 5000, len(content)} {
			for _, announce := range []string{"true", "false"} {
				resp, err := server.Client().Get(server.URL + "?size=" + strconv.Itoa(size) + "&announce=" + announce)
				if err != nil {
					t.Fatal(err)
				}
				body, err := io.ReadAll(resp.Body)
				resp.Body.Close()
				if err != nil || !bytes.Equal(body, content[:size]) {
					t.Errorf("%s: %d bytes of %d, %v", resp.Request.URL, len(body), size, err)
				}
			}
		}
	}
}

// BenchmarkCoalesce gives the CPU time of client and server together for the GET
// of a document over TLS, with and without Coalesce.
func BenchmarkCoalesce(b *testing.B) {
	for _, size := range []int{2 << 10, 8 << 10, 64 << 10} {
		document := make([]byte, size)
		plain := http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Content-Length", strconv.Itoa(size))
			_, _ = w.Write(document)
		})
		for _, coalesced := range []bool{false, true} {
			b.Run(fmt.Sprintf("%dKiB/coalesced=%t", size>>10, coalesced), func(b *testing.B) {
				server := httptest.NewUnstartedServer(plain)
				if coalesced {
					server.Listener, server.Config.ConnContext, server.Config.Handler = holdingListener{server.Listener}, withConn, Coalesce(plain)
				}
				server.StartTLS()
				defer server.Close()
				before := yardstick.CPU()
				for b.Loop() {
					resp, err := server.Client().Get(server.URL)
					must.Succeed(b, err)
					must.Get(io.Copy(io.Discard, resp.Body))
					resp.Body.Close()
				}
				b.ReportMetric(float64(yardstick.CPU()-before)/float64(b.N), "cpu-ns/op")
			})
		}
	}
}

package docserver

import (
	"encoding/pem"
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"os"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/yardstick"
	"github.com/mcxcore/mcxcore/xcap"
)

// Every user has a list of 5 KB, and up to a thousand also one of 100 KB.
const (
	smallEntries, largeEntries = 52, 1087
	largeOwners                = 1000
)

func entries(n int) []byte {
	var b strings.Builder
	for i := range n {
		fmt.Fprintf(&b, "\n    <entry uri=\"sip:user%04d@mcx.example\"><display-name>User %04[1]d</display-name></entry>", i)
	}
	return list(b.String())
}

func listOf(user, size int) xcap.Key {
	return xcap.Key{AUID: "resource-lists", XUI: fmt.Sprintf("sip:u%d@mcx.example", user), Path: strconv.Itoa(size)}
}

// populate stores the users' lists and returns their tokens, each verified once
// already, as after a handset's first request.
func (r *rig) populate(users int) (tokens []string) {
	r.Helper()
	small, large := entries(smallEntries), entries(largeEntries)
	for len(tokens) < users {
		err := r.XCAP.Update(r.Context(), func(t *xcap.Txn) (err error) {
			for i := len(tokens); i < min(len(tokens)+1000, users) && err == nil; i++ {
				if _, err = t.PutDocument(listOf(i, smallEntries), small); i < largeOwners && err == nil {
					_, err = t.PutDocument(listOf(i, largeEntries), large)
				}
			}
			return err
		})
		for end := min(len(tokens)+1000, users); len(tokens) < end && err == nil; {
			tokens = append(tokens, r.idms.User(fmt.Sprint("u", len(tokens))))
			_, err = r.Guard.Token(r.Context(), tokens[len(tokens)-1])
		}
		if err != nil {
			r.Fatal(err)
		}
	}
	return tokens
}

func rawRequest(method, path, token, rest string) []byte {
	return fmt.Appendf(nil, "%s /xcap/%s HTTP/1.1\r\nHost: cms\r\nAuthorization: Bearer %s\r\n%s", method, path, token, rest)
}

// target returns an order for the server, without a count.
func (r *rig) target(connections int) order {
	o := order{Address: r.core.Config.CMS.Listen, Connections: connections}
	if !r.core.Config.CMS.TLS.Off {
		var err error
		if o.Authority, err = os.ReadFile(r.core.Config.Path("ca.pem")); err != nil {
			r.Fatal(err)
		}
	}
	return o
}

// bare starts a handler that only writes body, on the same transport as ours.
func (r *rig) bare(b *testing.B, ours order, body []byte) order {
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", listsType)
		w.Header().Set("Content-Length", strconv.Itoa(len(body)))
		_, _ = w.Write(body)
	}))
	if ours.Authority == nil {
		server.Start()
	} else {
		server.StartTLS()
		ours.Authority = pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw})
	}
	b.Cleanup(server.Close)
	ours.Address = server.Listener.Addr().String()
	return ours
}

// BenchmarkServer reports the CPU time of the whole server process per request.
// One iteration is a batch, so run it with -benchtime 20x.
func BenchmarkServer(b *testing.B) {
	for _, users := range []int{100, 100_000} {
		for _, transport := range []string{"plain", "tls"} {
			b.Run(fmt.Sprintf("users=%d/%s", users, transport), func(b *testing.B) {
				yardstick.Y()
				r := start(b, func(c *config.Config) { c.CMS.TLS.Off = transport == "plain" })
				tokens := r.populate(users)
				b.Run("get5KB", func(b *testing.B) { r.benchmarkGet(b, tokens, smallEntries) })
				tokens = tokens[:min(users, largeOwners)]
				b.Run("get100KB", func(b *testing.B) { r.benchmarkGet(b, tokens, largeEntries) })
				b.Run("putElement100KB", func(b *testing.B) { r.benchmarkPut(b, tokens) })
			})
		}
	}
}

// benchmarkGet alternates with the bare handler, so that both meet the same noise.
func (r *rig) benchmarkGet(b *testing.B, tokens []string, size int) {
	var requests [][]byte
	for _, user := range rand.New(rand.NewPCG(1, 2)).Perm(len(tokens)) {
		requests = append(requests, rawRequest(http.MethodGet, listOf(user, size).String(), tokens[user], "\r\n"))
	}
	run, ours := startLoad(b, requests), r.target(4)
	ours.Count = len(requests) // maps every page of the store, once
	run(ours)
	ours.Count = 2000
	bare := r.bare(b, ours, entries(size))
	run(bare)

	var ourCPU, bareCPU time.Duration
	for b.Loop() {
		ourCPU += run(ours)
		bareCPU += run(bare)
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(float64(ourCPU.Microseconds())/float64(b.N*ours.Count), "cpu-µs/req")
	b.ReportMetric(float64(bareCPU.Microseconds())/float64(b.N*ours.Count), "bare-µs/req")
	b.ReportMetric(float64(ourCPU)/float64(bareCPU), "×bare")
}

// benchmarkPut uses one connection, so that no two writes share a sync. Each
// write changes the document's length, and so every byte behind the entry.
func (r *rig) benchmarkPut(b *testing.B, tokens []string) {
	var requests [][]byte
	for _, name := range []string{"Renamed", "Renamed again"} {
		for user, token := range tokens {
			uri := fmt.Sprintf("sip:user%04d@mcx.example", user*31%largeEntries)
			body := `<entry uri="` + uri + `"><display-name>` + name + `</display-name></entry>`
			path := listOf(user, largeEntries).String() + "/~~/resource-lists/list/entry%5B@uri=%22" + uri + "%22%5D"
			rest := fmt.Sprintf("Content-Type: %s\r\nContent-Length: %d\r\n\r\n%s", xcap.ElementType, len(body), body)
			requests = append(requests, rawRequest(http.MethodPut, path, token, rest))
		}
	}
	run, ours := startLoad(b, requests), r.target(1)
	ours.Count = 50
	run(ours)
	var cpu time.Duration
	for b.Loop() {
		cpu += run(ours)
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(float64(cpu.Microseconds())/float64(b.N*ours.Count), "cpu-µs/req")
	b.ReportMetric(yardstick.InY(cpu, b.N*ours.Count), "Y/req")
}

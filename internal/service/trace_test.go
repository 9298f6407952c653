package service

import (
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/service/exchange"
	"github.com/mcxcore/mcxcore/internal/testutil/yardstick"
)

func tracedProcess(record string, lab bool) *Process {
	cfg := config.Default(config.DefaultDomain, config.DefaultSite())
	cfg.Trace.Record = record
	p := NewProcess(cfg, io.Discard)
	p.Lab = lab
	return p
}

func TestWhenTheTraceIsOn(t *testing.T) {
	for record, want := range map[string][2]bool{
		config.RecordInLab: {false, true}, config.RecordAlways: {true, true}, config.RecordNever: {false, false},
	} {
		separate, lab := tracedProcess(record, false), tracedProcess(record, true)
		if got := [2]bool{separate.recorder("kms") != nil, lab.recorder("kms") != nil}; got != want {
			t.Errorf("%s: on for a separate service and in a lab: %v, want %v", record, got, want)
		}
		if lab.recorder("console") != nil || separate.recorder("proxy") != nil || lab.recorder("proxy") != lab.recorder("idms") {
			t.Errorf("%s: a part without an admin API has a trace that nobody can read", record)
		}
	}
}

// BenchmarkTrace gives what the frontend adds to the GET of an 8 KB document:
// the journal alone with the trace off, and the recording too with it on.
func BenchmarkTrace(b *testing.B) {
	document := []byte(strings.Repeat("<allow-private-call>true</allow-private-call>\n", 180))
	for _, record := range []string{config.RecordNever, config.RecordAlways} {
		b.Run(record, func(b *testing.B) {
			p := tracedProcess(record, false)
			f := &Frontend{name: "cms", process: p, trace: p.recorder("cms")}
			f.Journal = exchange.NewJournal(slog.New(slog.DiscardHandler), prometheus.NewRegistry())
			handler := f.wrap(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write(document) }))
			req, w := httptest.NewRequestWithContext(b.Context(), http.MethodGet, "/xcap/a/global/index", nil), httptest.NewRecorder()
			w.Body = nil
			b.ReportAllocs()
			before := yardstick.CPU()
			for b.Loop() {
				handler.ServeHTTP(w, req)
			}
			b.ReportMetric(float64(yardstick.CPU()-before)/float64(b.N), "cpu-ns/op")
		})
	}
}

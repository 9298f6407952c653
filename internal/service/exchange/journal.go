package exchange

import (
	"log/slog"
	"strconv"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"golang.org/x/time/rate"

	"github.com/mcxcore/mcxcore/internal/admin"
)

// An Outcome is how an exchange went.
type Outcome struct {
	Protocol string // "http" or "sip"
	Method   string
	Target   string // path or Request-URI, with no query: that may hold secrets
	Status   int    // 0 if no answer came
	Took     time.Duration
}

// maxField bounds what a client can add to one field of a log line.
const maxField = 1 << 10

// A Journal logs and counts one service's finished exchanges.
type Journal struct {
	log *slog.Logger
	// lines keeps a misbehaving client from filling the disk. The metric in
	// notes counts the lines that are dropped too.
	lines    *rate.Limiter
	notes    *prometheus.CounterVec
	duration *prometheus.HistogramVec
}

// NewJournal registers a journal's metrics with reg.
func NewJournal(log *slog.Logger, reg prometheus.Registerer) *Journal {
	metrics := promauto.With(reg)
	return &Journal{
		log:   log,
		lines: rate.NewLimiter(20, 200),
		notes: metrics.NewCounterVec(prometheus.CounterOpts{
			Name: "mcx_notes_total",
			Help: "Tolerated deviations (finding), explained refusals (refusal) and a lab's faults (fault).",
		}, []string{"kind"}),
		duration: metrics.NewHistogramVec(prometheus.HistogramOpts{
			Name:    "mcx_request_duration_seconds",
			Help:    "Time taken by HTTP and SIP exchanges.",
			Buckets: prometheus.ExponentialBuckets(0.0005, 4, 8),
		}, []string{"protocol", "code"}),
	}
}

// Record closes the exchange e.
func (j *Journal) Record(e *Exchange, o Outcome) {
	j.duration.WithLabelValues(o.Protocol, strconv.Itoa(o.Status)).Observe(o.Took.Seconds())
	j.RecordNotes(e, o)
}

// RecordNotes is Record for what was no request, such as a failed handshake.
func (j *Journal) RecordNotes(e *Exchange, o Outcome) {
	field := func(text string) string {
		text = e.Redact(text)
		return text[:min(len(text), maxField)]
	}
	for _, n := range e.Notes() {
		if n.Kind == admin.KindObservation {
			continue
		}
		j.notes.WithLabelValues(string(n.Kind)).Inc()
		if j.lines.Allow() {
			j.log.Info(string(n.Kind), "why", field(n.Text), "rule", n.Rule, "who", field(e.Who()),
				"request", field(o.Method+" "+o.Target), "status", o.Status)
		}
	}
}

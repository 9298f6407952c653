// Package recorder keeps a service's latest exchanges in memory, with their
// secrets redacted, and serves them on the admin API. Package trace reads them.
package recorder

import (
	"cmp"
	"net/http"
	"slices"
	"sort"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/service/clock"
	"github.com/mcxcore/mcxcore/internal/service/exchange"
	"github.com/mcxcore/mcxcore/internal/service/redact"
)

// Route is where Serve belongs, below admin.Prefix.
const Route = "/trace"

const (
	// internalShare is the part of a buffer that administration and the
	// services' own calls get, so that they never push out a handset's.
	internalShare = 16
	entryOverhead = 320 // bytes of an entry beside its texts
	maxHead       = 8 << 10
	maxField      = 1 << 10
)

// A Recorder is one service's buffer. It is safe for concurrent use. A nil
// Recorder stands for a trace that is off: only Serve may be called on it.
type Recorder struct {
	clock   *clock.Clock
	maxBody int
	own     []string // the identities of the administrator and the services

	mu                 sync.Mutex
	seq                uint64
	handsets, internal queue
}

// New returns an empty recorder.
func New(cfg *config.Config, c *clock.Clock) *Recorder {
	size := cfg.Trace.BufferBytes
	r := &Recorder{
		clock: c, maxBody: cfg.Trace.MessageBytes,
		own: []string{config.AdminClientID, cfg.CMS.PSI, cfg.GMS.PSI, cfg.IMSIdentity()},
		// Starting from the time keeps a reader's position valid across a restart.
		seq:      uint64(time.Now().UnixMicro()),
		handsets: queue{room: size - size/internalShare}, internal: queue{room: size / internalShare},
	}
	for _, client := range cfg.IdMS.ServiceClients {
		r.own = append(r.own, client.ClientID)
	}
	return r
}

// Event records something that happened beside the exchanges.
func (r *Recorder) Event(e admin.TraceEntry) {
	e.Time = time.Now()
	r.add(e)
}

// SIP records a request that began at start, and its response, which is empty if
// none came. Both are as on the wire. If e.Request.Clear is set, it is redacted too.
func (r *Recorder) SIP(e admin.TraceEntry, notes *exchange.Exchange, start time.Time, request, response string) {
	e.Protocol = admin.ProtocolSIP
	r.complete(&e, notes, start)
	inClear := e.Request.Clear
	e.Request.Clear = ""
	if !e.Internal {
		e.Request, e.Response = r.sipMessage(request), r.sipMessage(response)
		e.Request.Clear = redactBody(clip(inClear, r.maxBody))
	}
	r.add(e)
}

func (r *Recorder) sipMessage(wire string) admin.TraceMessage {
	head, body, _ := strings.Cut(wire, "\r\n\r\n")
	kept := body[:min(len(body), r.maxBody)]
	return admin.TraceMessage{Head: redactHead(head), Body: strings.Clone(redactBody(kept)), Omitted: len(body) - len(kept)}
}

func (r *Recorder) complete(e *admin.TraceEntry, notes *exchange.Exchange, start time.Time) {
	e.Time, e.Millis = start, float64(time.Since(start).Microseconds())/1000
	e.Who, e.Notes = notes.Who(), notes.Notes()
	e.Internal = e.Internal || slices.Contains(r.own, e.Who)
}

func (r *Recorder) add(e admin.TraceEntry) {
	e.Time, e.ClockOffset = e.Time.UTC(), int64(r.clock.Offset().Round(time.Second)/time.Second)
	explain(&e)
	for _, text := range []*string{&e.Method, &e.Target, &e.Who, &e.Peer} {
		*text = clip(redact.Text(*text), maxField)
	}
	for i := range e.Notes {
		e.Notes[i].Text = clip(redact.Text(e.Notes[i].Text), maxField)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.seq++
	e.Seq = r.seq
	if e.Internal {
		r.internal.push(e)
	} else {
		r.handsets.push(e)
	}
}

// clip returns a copy, which keeps no larger text alive.
func clip(text string, size int) string { return strings.Clone(text[:min(len(text), size)]) }

// Serve answers with the entries after the one that the query names.
func (r *Recorder) Serve(req *http.Request, _ admin.None) (admin.TracePage, error) {
	if r == nil {
		return admin.TracePage{}, admin.Errorf(http.StatusConflict,
			"the trace is off; set trace.record to always in mcx.yaml (or MCX_TRACE_RECORD=always) and restart the service")
	}
	after, err := strconv.ParseUint(cmp.Or(req.FormValue("after"), "0"), 10, 64)
	if err != nil {
		return admin.TracePage{}, admin.Errorf(http.StatusBadRequest, "after must be the seq of an entry")
	}
	r.mu.Lock()
	page := admin.TracePage{Entries: []admin.TraceEntry{}, Lost: r.handsets.dropped > after}
	page.Entries = append(append(page.Entries, r.handsets.after(after)...), r.internal.after(after)...)
	r.mu.Unlock()
	slices.SortFunc(page.Entries, func(a, b admin.TraceEntry) int { return cmp.Compare(a.Seq, b.Seq) })
	return page, nil
}

// A queue holds the latest entries that fit in its room.
type queue struct {
	entries []admin.TraceEntry
	room    int    // bytes left
	dropped uint64 // the Seq of the last entry that was dropped
}

func (q *queue) push(e admin.TraceEntry) {
	q.entries, q.room = append(q.entries, e), q.room-Size(e)
	for q.room < 0 {
		q.room, q.dropped = q.room+Size(q.entries[0]), q.entries[0].Seq
		q.entries[0], q.entries = admin.TraceEntry{}, q.entries[1:]
	}
}

func (q *queue) after(seq uint64) []admin.TraceEntry {
	return q.entries[sort.Search(len(q.entries), func(i int) bool { return q.entries[i].Seq > seq }):]
}

// Size returns about how much memory an entry takes.
func Size(e admin.TraceEntry) int {
	size := entryOverhead + len(e.Method) + len(e.Target) + len(e.Who) + len(e.Peer) +
		len(e.Request.Head) + len(e.Request.Body) + len(e.Request.Clear) + len(e.Response.Head) + len(e.Response.Body)
	for _, n := range e.Notes {
		size += len(n.Rule) + len(n.Text)
	}
	return size
}

// Package trace merges what the four services have recorded into one timeline
// for each handset, and says where a switch-on stopped. The command line and
// the console share it.
package trace

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/service/recorder"
)

const (
	// window bounds a Reader's memory for handsets' entries, and internalWindow
	// that for the others, in bytes.
	window         = 64 << 20
	internalWindow = 2 << 20
	pollTimeout    = 10 * time.Second
)

// A Reader follows the traces of one core. It is safe for concurrent use.
type Reader struct {
	client *admin.Client

	polling sync.Mutex // guards sources
	sources []source

	mu       sync.Mutex
	entries  []Entry // in order of time, each with its Handset
	warnings []string
}

type source struct {
	service admin.Service
	after   uint64
	lost    bool
	fresh   []Entry
	err     error
}

// NewReader returns a reader that holds nothing until it is polled.
func NewReader(c *admin.Client) *Reader {
	r := &Reader{client: c}
	for _, s := range admin.Services() {
		r.sources = append(r.sources, source{service: s})
	}
	if c.Endpoints.IMS.URL != "" {
		r.sources = append(r.sources, source{service: admin.IMS})
	}
	return r
}

// Poll fetches what is new. It fails only if no service gives its trace; see
// Warnings for the others.
func (r *Reader) Poll(ctx context.Context) error {
	r.polling.Lock()
	defer r.polling.Unlock()
	var fetching sync.WaitGroup
	for i := range r.sources {
		fetching.Go(func() { r.sources[i].fetch(ctx, r.client) })
	}
	fetching.Wait()

	var fresh []Entry
	var warnings []string
	for _, s := range r.sources {
		fresh = append(fresh, s.fresh...)
		dial, refused := errors.AsType[*net.OpError](s.err)
		if refused && dial.Op == "dial" && s.service == admin.IMS {
			continue // separate services may run without it
		}
		if s.err != nil {
			warnings = append(warnings, fmt.Sprintf("the %s is left out: %v", s.service, s.err))
		} else if s.lost {
			warnings = append(warnings, fmt.Sprintf("the %s has dropped its oldest exchanges (trace.buffer_bytes)", s.service))
		}
	}
	r.add(fresh, warnings)
	if slices.ContainsFunc(r.sources, func(s source) bool { return s.err == nil }) {
		return nil
	}
	return r.sources[0].err
}

func (s *source) fetch(ctx context.Context, c *admin.Client) {
	ctx, cancel := context.WithTimeout(ctx, pollTimeout)
	defer cancel()
	page, err := c.Trace(ctx, s.service, s.after)
	s.fresh, s.err, s.lost = nil, err, s.lost || page.Lost
	for _, e := range page.Entries {
		s.fresh, s.after = append(s.fresh, describe(e)), e.Seq
	}
}

func (r *Reader) add(fresh []Entry, warnings []string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.warnings = warnings
	if len(fresh) == 0 {
		return
	}
	r.entries = append(r.entries, fresh...)
	slices.SortStableFunc(r.entries, func(a, b Entry) int { return a.Time.Compare(b.Time) })
	room := map[bool]int{false: window, true: internalWindow}
	slices.Reverse(r.entries)
	r.entries = slices.DeleteFunc(r.entries, func(e Entry) bool {
		room[e.Internal] -= recorder.Size(e.TraceEntry)
		return room[e.Internal] < 0
	})
	slices.Reverse(r.entries)
	attribute(r.entries)
}

// Warnings says what the timelines lack, as of the last poll.
func (r *Reader) Warnings() []string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.warnings
}

// Entry returns the entry with that ID, while the reader holds it.
func (r *Reader) Entry(id string) (Entry, bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	i := slices.IndexFunc(r.entries, func(e Entry) bool { return e.ID == id })
	if i < 0 {
		return Entry{}, false
	}
	return r.entries[i], true
}

// Entries returns all that the reader holds, in order of time.
func (r *Reader) Entries() []Entry {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.entries)
}

// Discard drops the entries so far. They are not fetched again.
func (r *Reader) Discard() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.entries = nil
}

// Internal is the Handset of administration and of calls between the services.
const Internal = "internal"

// A Filter selects timelines. The zero value selects every handset's.
type Filter struct {
	// Names are those of one user, as [admin.Client.Names] gives them.
	Names []string
	// Internal adds the timeline of that name.
	Internal bool
	// Since leaves out earlier entries. The diagnosis still takes them in.
	Since time.Time
}

// A Timeline is what one handset and the core said to each other. It includes
// the moves of the lab's clock since its first entry.
type Timeline struct {
	// Handset is a service ID or, until a login, a UE ID or an address.
	Handset   string    `json:"handset"`
	Diagnosis Diagnosis `json:"diagnosis,omitzero"`
	Entries   []Entry   `json:"entries"`

	active time.Time
}

// Timelines returns the timelines that f selects, the most recently active last.
func (r *Reader) Timelines(f Filter) []Timeline {
	timelines := []Timeline{}
	for _, t := range r.split(f) {
		t.Diagnosis = Diagnose(t.Entries)
		t.Entries = slices.DeleteFunc(t.Entries, func(e Entry) bool { return e.Time.Before(f.Since) })
		if len(t.Entries) > 0 {
			timelines = append(timelines, *t)
		}
	}
	slices.SortFunc(timelines, func(a, b Timeline) int { return cmp.Or(a.active.Compare(b.active), cmp.Compare(a.Handset, b.Handset)) })
	return timelines
}

func (r *Reader) split(f Filter) map[string]*Timeline {
	r.mu.Lock()
	defer r.mu.Unlock()
	timelines := map[string]*Timeline{}
	for _, e := range r.entries {
		switch {
		case e.Handset == "": // concerns all
			for _, t := range timelines {
				t.Entries = append(t.Entries, e)
			}
			continue
		case e.Internal:
			if !f.Internal {
				continue
			}
		case slices.Contains(f.Names, e.Handset):
			e.Handset = f.Names[0]
		case f.Names != nil:
			continue
		}
		if timelines[e.Handset] == nil {
			timelines[e.Handset] = &Timeline{Handset: e.Handset}
		}
		t := timelines[e.Handset]
		t.Entries, t.active = append(t.Entries, e), e.Time
	}
	return timelines
}

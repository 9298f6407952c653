package trace

import (
	"context"
	"slices"
	"time"
)

const (
	followInterval = 250 * time.Millisecond
	// idleTime is how long a handset must be silent for its diagnosis to be news.
	idleTime = 2 * time.Second
)

// An Update is one thing that Follow has to tell. One of Entry, Diagnosis and
// Warning is set.
type Update struct {
	Handset   string     `json:"handset,omitempty"`
	Entry     *Entry     `json:"entry,omitempty"`
	Diagnosis *Diagnosis `json:"diagnosis,omitempty"`
	Warning   string     `json:"warning,omitempty"`
}

// Follow tells of the entries that f selects, and then of new ones until ctx
// ends. When a handset falls silent it tells of its diagnosis, if that has
// changed. Only the first poll can fail: the core may restart meanwhile.
func (r *Reader) Follow(ctx context.Context, f Filter, tell func(Update)) error {
	if err := r.Poll(ctx); err != nil {
		return err
	}
	var told follower
	for ctx.Err() == nil {
		for _, u := range told.news(r.Timelines(f), r.Warnings(), time.Now()) {
			tell(u)
		}
		select {
		case <-ctx.Done():
		case <-time.After(followInterval):
			_ = r.Poll(ctx) // comes as a warning
		}
	}
	return nil
}

// A follower remembers what has been told, for as long as the reader holds it.
type follower struct {
	entries  map[string]bool
	handsets map[string]watched
	warnings []string
}

type watched struct {
	heard time.Time
	told  Diagnosis
}

func (f *follower) news(timelines []Timeline, warnings []string, now time.Time) []Update {
	next := follower{map[string]bool{}, map[string]watched{}, warnings}
	var entries, rest []Update
	for _, t := range timelines {
		w := f.handsets[t.Handset]
		for _, e := range t.Entries {
			if !f.entries[e.ID] && !next.entries[e.ID] {
				entries, w = append(entries, Update{Handset: e.Handset, Entry: &e}), watched{now, w.told}
				if e.Action == GetInitialConfig {
					w.told = Diagnosis{}
				}
			}
			next.entries[e.ID] = true
		}
		if now.Sub(w.heard) >= idleTime && w.told != t.Diagnosis {
			rest, w.told = append(rest, Update{Handset: t.Handset, Diagnosis: &t.Diagnosis}), t.Diagnosis
		}
		next.handsets[t.Handset] = w
	}
	for _, warning := range warnings {
		if !slices.Contains(f.warnings, warning) {
			rest = append(rest, Update{Warning: warning})
		}
	}
	*f = next
	slices.SortStableFunc(entries, func(a, b Update) int { return a.Entry.Time.Compare(b.Entry.Time) })
	return append(entries, rest...)
}

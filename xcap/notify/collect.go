package notify

import (
	"context"
	"slices"

	"github.com/mcxcore/mcxcore/xcap"
)

// take claims what is due. It reports false if this is not the time.
func (d *delivery) take() bool {
	s := d.s
	d.n.mu.Lock()
	defer d.n.mu.Unlock()
	if s.gone || s.answering > 0 {
		return false
	}
	d.opening, d.ending, d.full = s.opening, s.ending, s.full || s.opening != nil
	s.opening, s.full, s.dirty = nil, false, false
	if d.full {
		s.parts.resume, s.parts.sent = 0, 0
	}
	for _, e := range s.inTurn() {
		switch {
		case e.large != nil:
			e.large.relist = e.large.relist || d.full
		case !e.dirty && (!d.full || d.opening != nil):
		case !d.full && len(d.stale) == s.parts.batchSize():
			d.more = true
			continue
		default:
			d.stale = append(d.stale, e)
		}
		e.dirty = false
	}
	return true
}

// inTurn returns the entries, beginning where the last part ended, so that one
// which changes all the time cannot keep out those behind it.
func (s *subscription) inTurn() []*entry {
	first := min(int(s.parts.resume), len(s.entries))
	if first == 0 {
		return s.entries
	}
	return slices.Concat(s.entries[first:], s.entries[:first])
}

// oweAll has everything reported again, changed or not (RFC 5875 §4.7).
func oweAll(e *entry) {
	for i := range e.told {
		e.told[i].owed = true
	}
	if e.large != nil && !e.member {
		for _, m := range e.large.members {
			oweAll(m)
		}
	}
}

// compose returns the xcap-diff document, or nil if there is nothing to say.
func (d *delivery) compose(ctx context.Context) ([]byte, error) {
	s := d.s
	if d.full {
		for _, e := range s.entries {
			oweAll(e)
		}
	}
	current, err := d.readEntries(ctx)
	if err != nil {
		return nil, err
	}
	members, err := d.readMembers(ctx, current)
	if err != nil {
		return nil, err
	}
	d.w, d.mode = d.newWriter(), s.Mode
	d.next, d.reported = make(map[*entry][]sighting, len(current)), map[string]bool{}
	if d.opening != nil && d.opening.bodiless && len(d.stale)+len(members) == 0 {
		for e, l := range current {
			d.next[e] = sightings(e, l)
		}
		return nil, nil
	}
	d.fill(ctx, slices.Concat(s.inTurn(), members), current)
	endsRun := s.parts.running && !d.more
	if d.w.items == 0 && !d.full && !endsRun {
		return nil, nil
	}
	return d.w.finish(), nil
}

// readEntries returns the listings of the list's own entries that are due.
func (d *delivery) readEntries(ctx context.Context) (map[*entry]*xcap.Listing, error) {
	current := make(map[*entry]*xcap.Listing, len(d.stale))
	if d.opening != nil {
		for i, e := range d.s.entries {
			current[e] = &d.opening.listings[i]
		}
	}
	listings, since, err := d.n.lookup(ctx, &d.s.terms, d.stale)
	if err != nil {
		return nil, err
	}
	d.n.mu.Lock()
	defer d.n.mu.Unlock()
	for i, e := range d.stale {
		current[e] = &listings[i]
		if e.large == nil {
			d.n.follow(e, &listings[i], since)
		}
	}
	for e, l := range current {
		e.verdict = judge(l.Err)
		if e.large != nil {
			delete(current, e)
		}
	}
	return current, nil
}

// readMembers returns a batch of the large collections' dirty members, and adds
// their listings to current.
func (d *delivery) readMembers(ctx context.Context, current map[*entry]*xcap.Listing) (members []*entry, err error) {
	n, s := d.n, d.s
	var since uint64
	for _, e := range s.entries {
		if e.large == nil {
			continue
		}
		if err := n.updateMembers(ctx, e); err != nil {
			return nil, err
		}
		n.mu.Lock()
		if len(members) == 0 {
			since = n.index.commits
		}
		members = append(members, e.large.takeStale(s.parts.batchSize()-len(members))...)
		d.more = d.more || len(e.large.stale) > 0
		n.mu.Unlock()
	}
	if len(members) == 0 {
		return nil, nil
	}
	listings, err := n.cfg.XCAP.Lookup(ctx, s.Caller, uris(members)...)
	if err != nil {
		return nil, err
	}
	for i, m := range members {
		if m.unlisted {
			listings[i] = xcap.Listing{}
		}
		current[m], m.verdict = &listings[i], judge(listings[i].Err)
		n.mu.Lock() // one at a time, so that no write waits for a whole batch
		n.follow(m, &listings[i], since)
		n.mu.Unlock()
	}
	return members, nil
}

// fill reports the entries that have a listing, in order, and leaves those that
// do not fit for the next part.
func (d *delivery) fill(ctx context.Context, order []*entry, current map[*entry]*xcap.Listing) {
	order = slices.DeleteFunc(order, func(e *entry) bool { return current[e] == nil })
	p := &d.s.parts
	for i, e := range order {
		items := d.w.items
		d.add(ctx, e, current[e])
		if !d.w.full {
			continue
		}
		d.more, p.batch = true, uint16(min(i+i/4+8, maxBatch))
		p.resume = int32(max(slices.Index(d.s.entries, e), 0))
		if d.w.items > items {
			p.resume++
		}
		d.n.mu.Lock()
		defer d.n.mu.Unlock()
		for _, left := range order[i:] {
			left.markStale("")
		}
		return
	}
	p.batch = uint16(min(2*p.batchSize(), maxBatch))
}

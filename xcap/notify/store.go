package notify

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/mcxcore/mcxcore/internal/sipnet"
)

// cseqBlock is how many NOTIFYs one write to the Store pays for. A successor
// starts above the block; RFC 3261 §12.2.2 has subscribers accept the gap.
const cseqBlock = 1000

// ErrMoved is what a Store returns for a record that another notifier has taken.
var ErrMoved = errors.New("notify: the subscription has moved to another notifier")

// A Store keeps the records of a Notifier's subscriptions, so that they can be
// given to [Notifier.Resume] after a restart, or to another notifier. A record
// belongs to one notifier at a time. Calls for one ID never overlap, except for
// Claim.
type Store interface {
	// Create and Update return once the record is durable.
	Create(ctx context.Context, id string, record []byte) error
	// Update and Delete return ErrMoved if the record is no longer ours.
	Update(ctx context.Context, id string, record []byte) error
	Delete(ctx context.Context, id string) error
	// Claim is asked when a refresh names a subscription that is not here. It
	// makes that record ours, if there is one and match accepts it, and returns
	// it. The notifier that had it should be given [Notifier.Release].
	Claim(ctx context.Context, id string, match func(record []byte) bool) ([]byte, error)
}

// newID begins with the time, so that an ordered store writes new records next
// to each other. The rest is random: an ID is the dialog's tag.
func newID() string {
	return strconv.FormatInt(time.Now().UnixMilli(), 36) + sipnet.Token()[:16]
}

// A record is the stored form of a subscription. Fields may be added to it, but
// none renamed.
type record struct {
	terms
	RemoteCSeq uint32        `json:"remote_cseq"`
	Reserved   uint32        `json:"reserved_cseq"`
	Entries    []entryRecord `json:"entries"`
}

type entryRecord struct {
	URI string `json:"uri"`
	// Known is all that the subscriber may have heard of, so that a successor
	// can report what has gone. The ETags may be out of date.
	Known []sighting `json:"known,omitempty"`
	// Large marks a large collection, whose members are too many to write again
	// whenever there is a new one.
	Large bool `json:"large,omitempty"`
}

// save writes the record of s with the given terms and list. coming is what the
// subscriber is about to be told of each entry. s.work is held.
func (n *Notifier) save(ctx context.Context, s *subscription, t *terms, entries []*entry, coming func(int) []sighting) error {
	if n.cfg.Store == nil {
		return nil
	}
	r := record{terms: *t, RemoteCSeq: s.remoteCSeq, Reserved: s.cseq + cseqBlock, Entries: make([]entryRecord, len(entries))}
	for i, e := range entries {
		r.Entries[i] = entryRecord{URI: e.uri, Known: union(coming(i), e.told), Large: e.large != nil}
	}
	data, err := json.Marshal(&r)
	if err != nil {
		return err
	}
	write := n.cfg.Store.Create
	if s.stored {
		write = n.cfg.Store.Update
	}
	if err := write(ctx, s.id, data); err != nil {
		return fmt.Errorf("storing the subscription: %w", err)
	}
	s.stored, s.reserved = true, r.Reserved
	return nil
}

func union(a, b []sighting) []sighting {
	if len(b) == 0 {
		return a
	}
	in := make(map[string]bool, len(a))
	for _, seen := range a {
		in[seen.Member] = true
	}
	return append(slices.Clip(a), slices.DeleteFunc(slices.Clone(b), func(seen sighting) bool { return in[seen.Member] })...)
}

// erase deletes the record of s, now or as soon as the Store lets it, and
// reports whether another notifier has it instead. s.work is held.
func (n *Notifier) erase(ctx context.Context, s *subscription) (moved bool) {
	if !s.stored {
		return false
	}
	s.stored = false
	return n.delete(ctx, s.id)
}

func (n *Notifier) delete(ctx context.Context, id string) (moved bool) {
	err := n.cfg.Store.Delete(ctx, id)
	moved = errors.Is(err, ErrMoved)
	if err != nil && !moved {
		n.mu.Lock()
		defer n.mu.Unlock()
		n.undeleted = append(n.undeleted, id)
	}
	return moved
}

// retryDeletions tries some failed deletions again. n.mu is held.
func (n *Notifier) retryDeletions() {
	const batch = 256
	some := n.undeleted[:min(len(n.undeleted), batch)]
	n.undeleted = n.undeleted[len(some):]
	for _, id := range some {
		n.spawn(func() { n.delete(n.ctx, id) })
	}
}

// Resume carries on a subscription from its record in the Store, unless it is
// live here already. The subscriber is sent the whole state and what has gone
// from it, because nobody knows which changes it missed.
func (n *Notifier) Resume(id string, record []byte) error {
	s, err := n.restore(id, record)
	n.unhold(s)
	return err
}

// restore makes a subscription of a record, and holds its NOTIFYs back. It
// returns nil if the subscription is known here.
func (n *Notifier) restore(id string, data []byte) (*subscription, error) {
	var r record
	if err := json.Unmarshal(data, &r); err != nil {
		return nil, fmt.Errorf("notify: the record of subscription %s is damaged: %w", id, err)
	}
	if _, err := r.NextHop(); err != nil || r.Via > sipnet.TLS {
		return nil, fmt.Errorf("notify: the record of subscription %s has no usable route", id)
	}
	s := &subscription{id: id, remoteCSeq: r.RemoteCSeq, cseq: r.Reserved, reserved: r.Reserved, stored: true, full: true, answering: 1}
	entries := make([]*entry, len(r.Entries))
	for i, e := range r.Entries {
		for j := range e.Known {
			e.Known[j].digest = unread
		}
		entries[i] = &entry{sub: s, uri: e.URI, told: e.Known}
		if e.Large {
			entries[i].makeLarge()
		}
	}
	r.Caller = n.cfg.Restore(r.Caller)
	s.work.Lock()
	defer s.work.Unlock()
	if !n.adopt(s, r.terms, entries) {
		return nil, nil
	}
	n.track(s, true)
	return s, nil
}

func (n *Notifier) adopt(s *subscription, t terms, entries []*entry) bool {
	now := n.cfg.Now()
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.subs[s.id] != nil || slices.Contains(n.undeleted, s.id) {
		return false
	}
	n.settle(s, t, entries)
	s.size = sizeOf(&t, entries)
	if !t.Expires.After(now) {
		s.ending = Timeout
	}
	return true
}

// Release forgets a subscription that another notifier has taken over. Neither
// its subscriber nor the Store hears of it.
func (n *Notifier) Release(id string) {
	n.mu.Lock()
	s := n.subs[id]
	n.mu.Unlock()
	if s != nil {
		s.work.Lock()
		defer s.work.Unlock()
		s.stored = false
		n.drop(s)
	}
}

// claim fetches the dialog of a refresh from the Store if it is not here: a
// load balancer or a failed replica may send a refresh anywhere.
func (t *transaction) claim(ctx context.Context) error {
	if t.sub == nil && t.n.cfg.Store != nil {
		id := sipnet.Tag(sipnet.Value(t.in.Request, "To"))
		data, err := t.n.cfg.Store.Claim(ctx, id, func(data []byte) bool {
			var r record
			return json.Unmarshal(data, &r) == nil && t.belongsTo(&r.leg)
		})
		if err == nil && data != nil {
			t.claimed, err = t.n.restore(id, data)
		}
		if err != nil {
			return err
		}
		t.find()
	}
	if t.sub == nil {
		return errNoDialog()
	}
	return nil
}

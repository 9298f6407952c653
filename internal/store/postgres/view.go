package postgres

import (
	"bytes"
	"context"
	"sync"
	"time"

	"github.com/mcxcore/mcxcore/internal/store"
)

const (
	// sharedLifetime is for how long views may join a snapshot. An open snapshot
	// holds a connection, and keeps the server from reclaiming old rows.
	sharedLifetime = time.Second
	// minSharingPool leaves connections for other work beside a shared snapshot.
	minSharingPool = 3
)

// sharing lets views use one snapshot, and so each other's reads. A view joins
// the snapshot only after checking that changeKey still has the value that it
// has there, so the view is as fresh as one with a snapshot of its own. Record
// keys change without changeKey, and are never read from a shared snapshot.
type sharing struct {
	unshared bool // the pool is too small, so each view has its own snapshot
	joins    batcher[*join]

	mu       sync.Mutex
	snapshot *transaction // nil if none may be joined
	change   []byte       // the value of changeKey in it
	expiry   *time.Timer
	retired  int // counts the calls of retire
}

// A join is one view's request for the shared snapshot, and the answer.
type join struct {
	snapshot *transaction
	err      error
}

// A view is the snapshots of one Read. Each is opened by its first query.
type view struct {
	backend         *backend
	shared, private *transaction
}

func (b *backend) Read(_ context.Context, fn func(store.Reader)) error {
	// Cancelling a statement costs its connection, so only patience does.
	v := &view{backend: b}
	defer v.close()
	r := &reader{source: v.fetch}
	fn(r)
	return r.err
}

func (v *view) fetch(q *query) error {
	if v.shared != nil && !q.records {
		return v.shared.fetch(q)
	}
	if v.private != nil {
		return v.private.fetch(q)
	}
	return v.backend.retry(func(l *link) (err error) {
		if q.records || l.views.unshared {
			v.private, err = l.openSnapshot(q)
			return err
		}
		j := new(join)
		l.views.joins.do(j)
		if j.err != nil {
			return j.err
		}
		if err := j.snapshot.fetch(q); err != nil {
			j.snapshot.leave()
			return err
		}
		v.shared = j.snapshot
		return nil
	})
}

func (v *view) close() {
	v.shared.leave()
	v.private.leave()
}

// openSnapshot begins a read-only transaction, and answers its first query in
// the same round trip. The caller must leave it.
func (l *link) openSnapshot(first *query) (*transaction, error) {
	conn, err := l.acquire()
	if err != nil {
		return nil, err
	}
	tx := l.newTransaction(conn)
	tx.prelude = "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY"
	tx.users.Store(1)
	tx.run([]*query{first})
	if first.err != nil {
		tx.leave()
		return nil, first.err
	}
	return tx, nil
}

// leave ends one use of a snapshot, which may be nil.
func (tx *transaction) leave() {
	if tx != nil && tx.users.Add(-1) == 0 {
		go tx.link.release(tx.conn) // the caller need not wait for that round trip
	}
}

func (l *link) runJoins(joins []*join) {
	snapshot, err := l.currentSnapshot()
	if err == nil {
		snapshot.users.Add(int64(len(joins)) - 1)
	}
	for _, j := range joins {
		j.snapshot, j.err = snapshot, err
	}
}

// currentSnapshot returns the shared snapshot if it is up to date, or else a
// new one that takes its place. The caller must leave it.
func (l *link) currentSnapshot() (*transaction, error) {
	latest := keyQuery(changeKey)
	if l.views.isOpen() {
		if err := l.readLatest(latest); err != nil {
			return nil, err
		}
		snapshot := l.views.use(latest.value())
		if snapshot != nil {
			return snapshot, nil
		}
	}
	retired := l.views.retire()
	snapshot, err := l.openSnapshot(latest)
	if err == nil {
		l.views.offer(snapshot, latest.value(), retired)
	}
	return snapshot, err
}

func (s *sharing) isOpen() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.snapshot != nil
}

// use returns the snapshot with one more user, or nil if it is out of date.
func (s *sharing) use(change []byte) *transaction {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.snapshot == nil || !bytes.Equal(s.change, change) || s.snapshot.failure() != nil {
		return nil
	}
	s.snapshot.users.Add(1)
	return s.snapshot
}

// offer shares a snapshot, unless retire was called while it was being opened.
func (s *sharing) offer(snapshot *transaction, change []byte, retired int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.retired != retired {
		return
	}
	snapshot.users.Add(1)
	s.snapshot, s.change = snapshot, change
	s.expiry = time.AfterFunc(sharedLifetime, func() { s.retire() })
}

// retire lets no more views join the snapshot, and returns the count of such calls.
func (s *sharing) retire() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.snapshot != nil {
		s.expiry.Stop()
		s.snapshot.leave()
		s.snapshot = nil
	}
	s.retired++
	return s.retired
}

package postgres

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mcxcore/mcxcore/internal/store"
)

const (
	// sharedLifetime is for how long views may join a snapshot. An open snapshot
	// holds a connection, and keeps the server from reclaiming old rows.
	sharedLifetime = time.Second
	// reservedConnections are never held by shared snapshots, whose views wait
	// for another connection: one for that, and one for a long view such as a backup.
	reservedConnections = 2
)

// sharing lets views use one snapshot, and so each other's reads. A view joins
// the snapshot only after checking that changeKey still has the value that it
// has there, so the view is as fresh as one with a snapshot of its own. Record
// keys change without changeKey, and are never read from a shared snapshot.
//
// While changeKey keeps that value, the present value of any other key is also
// its value in the snapshot. So the checks and the reads of all views travel in
// the same round trips, and the snapshot's own connection is seldom used.
type sharing struct {
	unshared bool         // the pool is too small, so each view has its own snapshot
	spare    atomic.Int32 // how many more snapshots may be shared
	joins    batcher[*join]

	mu       sync.Mutex
	snapshot *transaction // nil if none may be joined
	expiry   *time.Timer
	retired  int // counts the calls of retire
}

// A join is one view's request for a new shared snapshot, and the answer.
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
		return v.shared.fetchShared(q)
	}
	if v.private != nil {
		return v.private.fetch(q)
	}
	return v.backend.retry(func(l *link) (err error) {
		if q.records || l.views.unshared {
			v.private, err = l.openSnapshot(q)
		} else {
			v.shared, err = l.joinSnapshot(q)
		}
		return err
	})
}

// fetchShared is fetch for a shared snapshot.
func (tx *transaction) fetchShared(q *query) error {
	if tx.recall(q) {
		return nil
	}
	if q.limit == 0 && tx.link.views.current() == tx && tx.check(q) {
		return nil
	}
	return tx.fetch(q)
}

// check reads the present value of a key, and reports whether the snapshot is
// still up to date, in which case that answers q.
func (tx *transaction) check(q *query) bool {
	tx.link.gets.do(q)
	if q.err != nil || q.change != tx.change || tx.failure() != nil {
		return false
	}
	tx.remember(q)
	return true
}

// joinSnapshot answers a view's first query from the shared snapshot if that is
// up to date, or else from a new one. The caller must leave the snapshot.
func (l *link) joinSnapshot(first *query) (*transaction, error) {
	snapshot := l.views.use()
	if snapshot != nil {
		q := first
		if first.limit > 0 || snapshot.recall(first) {
			q = keyQuery(changeKey)
		}
		if !snapshot.check(q) {
			snapshot.leave()
			snapshot = nil
		}
		if q.err != nil {
			return nil, q.err
		}
		if snapshot != nil && q == first {
			return snapshot, nil
		}
	}
	if snapshot == nil {
		j := new(join)
		l.views.joins.do(j)
		if j.err != nil {
			return nil, j.err
		}
		snapshot = j.snapshot
	}
	if err := snapshot.fetch(first); err != nil {
		snapshot.leave()
		return nil, err
	}
	return snapshot, nil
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
	if tx == nil || tx.users.Add(-1) > 0 {
		return
	}
	if tx.offered {
		tx.link.views.spare.Add(1)
	}
	go tx.link.release(tx.conn) // the caller need not wait for that round trip
}

// runJoins opens a snapshot, which takes the place of the shared one.
func (l *link) runJoins(joins []*join) {
	change, retired := keyQuery(changeKey), l.views.retire()
	snapshot, err := l.openSnapshot(change)
	if err == nil {
		snapshot.change = string(change.value())
		snapshot.users.Add(int64(len(joins)) - 1)
		l.views.offer(snapshot, retired)
	}
	for _, j := range joins {
		j.snapshot, j.err = snapshot, err
	}
}

// current returns the shared snapshot, or nil.
func (s *sharing) current() *transaction {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.snapshot
}

// use is current, but the caller must leave the snapshot.
func (s *sharing) use() *transaction {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.snapshot != nil {
		s.snapshot.users.Add(1)
	}
	return s.snapshot
}

// offer lets later views join a snapshot, unless retire was called while it was
// being opened, or too many earlier ones are still in use.
func (s *sharing) offer(snapshot *transaction, retired int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.retired != retired || s.spare.Load() == 0 {
		return
	}
	s.spare.Add(-1)
	snapshot.offered = true
	snapshot.users.Add(1)
	s.snapshot = snapshot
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

package store

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"sync"
)

// A Backend is what a database supplies. Open adds group commit, the change
// feed and the format check.
type Backend interface {
	// Read runs fn on a snapshot, and reports a failure of any read in it.
	Read(ctx context.Context, fn func(Reader)) error
	// Commit runs fn at most once, excluding all other writers, and durably
	// applies the writes that it returns, unless one of its reads failed.
	Commit(fn func(Reader) []Write) error
	// Follow is called once. From then on the backend calls changed with the keys
	// that other processes write, or with nil when it may have missed some.
	Follow(changed func(keys []string))
	Close() error
}

// A Write sets a key, or deletes it if Value is nil.
type Write struct {
	Key   string
	Value []byte
}

// maxBatch bounds how many updates share one commit, and so how long the first
// of them waits for the last.
const maxBatch = 256

var errClosed = fmt.Errorf("%w: it is closed", ErrUnavailable)

// unavailable wraps a backend's error, if there is one.
func unavailable(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%w: %w", ErrUnavailable, err)
}

// db commits in groups with no timer: a commit takes in the updates that queued
// during the one before, so a lone writer waits for nobody.
type db struct {
	feed
	backend Backend
	records RecordBackend // nil if the backend has only one kind of write
	probe   probe
	updates chan *update
	swaps   sync.RWMutex // each Swap in progress holds it for reading
	closing chan struct{}
	stopped chan struct{}
	close   func() error
}

// An update is one call of Update in a batch. Its function runs on the
// caller's own goroutine, so that a panic in it stays the caller's.
type update struct {
	state  chan Reader   // the state to work on; closed if the batch could not begin
	writes chan *overlay // the result; nil if discarded
	done   chan error
}

// Open makes a Store of a backend, and closes the backend on failure. name
// says which store it is, in errors.
func Open(ctx context.Context, name string, backend Backend) (Store, error) {
	d := &db{
		backend: backend,
		updates: make(chan *update),
		closing: make(chan struct{}),
		stopped: make(chan struct{}),
	}
	d.records, _ = backend.(RecordBackend)
	d.close = sync.OnceValue(func() error {
		close(d.closing)
		<-d.stopped
		d.swaps.Lock()
		defer d.swaps.Unlock()
		return backend.Close()
	})
	backend.Follow(d.publish)
	go d.commitLoop()
	if err := d.Update(ctx, checkFormat); err != nil {
		return nil, errors.Join(fmt.Errorf("%s: %w", name, err), d.Close())
	}
	return d, nil
}

func (d *db) Close() error { return d.close() }

func (d *db) View(ctx context.Context, fn func(Reader) error) error {
	var result error
	if err := d.backend.Read(ctx, func(r Reader) { result = fn(r) }); err != nil {
		return unavailable(err)
	}
	return result
}

func (d *db) Update(ctx context.Context, fn func(Tx) error) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	u := &update{state: make(chan Reader, 1), writes: make(chan *overlay, 1), done: make(chan error, 1)}
	select {
	case d.updates <- u:
	case <-d.closing:
		return errClosed
	case <-ctx.Done():
		return ctx.Err()
	}
	var result error
	if state, ok := <-u.state; ok {
		result = u.run(state, fn)
	}
	// An error from fn also waits for the commit, because fn may have read the
	// writes of its batch.
	if err := <-u.done; err != nil {
		return unavailable(err)
	}
	return result
}

func (u *update) run(state Reader, fn func(Tx) error) error {
	var kept *overlay
	defer func() { u.writes <- kept }()
	tx := newOverlay(state)
	if err := fn(tx); err != nil {
		return err
	}
	if tx.err == nil {
		kept = tx
	}
	return tx.err
}

func (d *db) commitLoop() {
	defer close(d.stopped)
	for {
		select {
		case u := <-d.updates:
			d.commit(u)
		case <-d.closing:
			return
		}
	}
}

// commit runs first and whatever queues behind it as one backend transaction.
func (d *db) commit(first *update) {
	var batch []*update
	var writes []Write
	err := d.backend.Commit(func(r Reader) []Write {
		state := newOverlay(r)
		for u := first; u != nil; u = d.waiting(len(batch)) {
			batch = append(batch, u)
			u.state <- state
			tx := <-u.writes
			if tx != nil {
				maps.Copy(state.writes, tx.writes)
			}
		}
		writes = state.sorted("", "")
		return writes
	})
	if batch == nil {
		// The backend is down, so the queued updates fail with this one.
		for u := first; u != nil; u = d.waiting(len(batch)) {
			batch = append(batch, u)
			close(u.state)
		}
	}
	// A commit that reports failure may still have reached a remote database,
	// and a watcher told of an unchanged key only reads it again.
	if len(writes) > 0 {
		d.publish(WatchedKeys(writes))
		d.probe.noteCommit(writes, err)
	}
	for _, u := range batch {
		u.done <- err
	}
}

// waiting returns the next queued update for a batch of the given size, or nil.
func (d *db) waiting(size int) *update {
	if size < maxBatch {
		select {
		case u := <-d.updates:
			return u
		default:
		}
	}
	return nil
}

// WatchedKeys returns the keys of writes that Watch reports. The result is not nil.
func WatchedKeys(writes []Write) []string {
	keys := []string{}
	for _, w := range writes {
		if !IsRecord(w.Key) {
			keys = append(keys, w.Key)
		}
	}
	return keys
}

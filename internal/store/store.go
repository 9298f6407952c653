// Package store is the one storage contract of the services: transactions over
// ordered keys, and a feed of changes. The subpackages bolt and postgres supply
// the backends, and storetest the suite that both pass.
package store

import (
	"context"
	"errors"
	"iter"
)

// MaxKeyLen is the longest key in bytes. PostgreSQL indexes little more.
const MaxKeyLen = 2000

var (
	// ErrUnavailable wraps every failure of the backend, such as a full disk or
	// a lost database. Nothing is damaged, and a later attempt may succeed.
	ErrUnavailable = errors.New("the store is unavailable")
	// ErrKeyLength reports a write to an empty key or one over MaxKeyLen.
	ErrKeyLength = errors.New("the name is empty or too long to store")
	// ErrConflict reports a Swap whose conditions did not all hold.
	ErrConflict = errors.New("the record has changed")
)

// A Store holds one service's state. It is safe for concurrent use.
//
// A backend failure inside a transaction is sticky: reads look empty from then
// on, and View or Update returns ErrUnavailable whatever fn returned. So act on
// what fn read only after a nil result. Transactions do not nest.
//
// Update, UpdateRecords, Swap and Get are linearizable across all replicas: each
// takes effect whole, at one moment between its call and its return.
type Store interface {
	// View runs fn on a snapshot that holds every write acknowledged before the
	// call. If fn reads both record keys (see IsRecord) and others, and begins
	// with another, the record keys may come from a second, later snapshot.
	View(ctx context.Context, fn func(Reader) error) error
	// Get returns a copy of one value, or nil if key is absent.
	Get(ctx context.Context, key string) ([]byte, error)
	// Update runs fn at most once, under a lock that all replicas share, so fn
	// should be short. An error from fn discards its writes. A nil result means
	// that they are on disk.
	Update(ctx context.Context, fn func(Tx) error) error
	// UpdateRecords is like Update, but may run fn more than once, and only the
	// last run counts. It does without Update's lock if fn uses only record
	// keys and no Scan.
	UpdateRecords(ctx context.Context, fn func(Tx) error) error
	// Swap makes the writes of c if its conditions hold, or returns ErrConflict.
	// It does without Update's lock if c has only record keys.
	Swap(ctx context.Context, c Change) error
	// Watch calls fn with the keys under prefix that were written, by any
	// replica, except record keys. This process's writes are reported in commit
	// order before their Update returns. Nil keys mean that changes may have been
	// missed, and that everything should be read again. fn must neither block nor
	// use the store.
	Watch(prefix string, fn func(keys []string)) (stop func())
	// Ready makes a small write, and says why if that fails or outlasts ctx.
	// Concurrent calls share one write.
	Ready(ctx context.Context) error
	// Close waits for the writes in progress and releases the backend.
	Close() error
}

// A Reader reads inside a transaction. The values it returns must not be
// changed, nor kept beyond the transaction.
type Reader interface {
	// Get returns nil if key is absent.
	Get(key string) []byte
	// Scan yields, in byte order, the keys that begin with prefix and sort
	// after the whole key given as after.
	Scan(prefix, after string) iter.Seq2[string, []byte]
}

// A Tx reads its own writes. Writes made during a Scan do not alter that Scan.
type Tx interface {
	Reader
	// Put keeps value, which must not be changed afterwards.
	Put(key string, value []byte)
	Delete(key string)
}

// Ping reports whether s can be read.
func Ping(ctx context.Context, s Store) error {
	_, err := s.Get(ctx, formatKey)
	return err
}

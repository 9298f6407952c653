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
)

// A Store holds one service's state. It is safe for concurrent use.
//
// A backend failure inside a transaction is sticky: reads look empty from then
// on, and View or Update returns ErrUnavailable whatever fn returned. So act on
// what fn read only after a nil result. Transactions do not nest.
type Store interface {
	// View runs fn on a consistent snapshot.
	View(ctx context.Context, fn func(Reader) error) error
	// Update runs fn at most once, alone among the writers of all replicas, so
	// fn should be short. An error from fn discards its writes. A nil result
	// means that they are on disk.
	Update(ctx context.Context, fn func(Tx) error) error
	// Watch calls fn with the keys under prefix that were written, by any
	// replica. This process's writes are reported in commit order before their
	// Update returns. Nil keys mean that changes may have been missed, and that
	// everything should be read again. fn must neither block nor use the store.
	Watch(prefix string, fn func(keys []string)) (stop func())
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
	return s.View(ctx, func(r Reader) error {
		r.Get(formatKey)
		return nil
	})
}

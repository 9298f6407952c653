package xcap

import (
	"context"
	"iter"
	"maps"
	"slices"
	"strings"
	"sync"
)

// A Store keeps ordered keys under transactions. Several servers may share
// one. The server's own keys begin with "xcap/"; the others are the hooks'.
//
// A store that fails in the middle of a transaction lets reads look empty and
// returns its own error, whatever fn returned. The client then gets 503.
type Store interface {
	// View runs fn on a consistent snapshot.
	View(ctx context.Context, fn func(Reader) error) error
	// Update runs fn at most once, alone among writers. An error from fn
	// discards its writes and is returned.
	Update(ctx context.Context, fn func(Tx) error) error
	// Watch calls fn with the keys under prefix that a committed transaction
	// wrote, or with nil if changes may have been missed. fn must neither
	// block nor use the store.
	Watch(prefix string, fn func(keys []string)) (stop func())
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

// A Tx writes inside a transaction, and reads its own writes.
type Tx interface {
	Reader
	// Put keeps value, which must not be changed afterwards.
	Put(key string, value []byte)
	Delete(key string)
}

// NewMemoryStore returns a Store that lasts as long as the process.
func NewMemoryStore() Store {
	return &memoryStore{values: map[string][]byte{}, watchers: map[*watcher]struct{}{}}
}

type memoryStore struct {
	mu       sync.RWMutex
	values   map[string][]byte
	keys     []string // sorted
	watchers map[*watcher]struct{}
}

type watcher struct {
	prefix string
	fn     func([]string)
}

func (m *memoryStore) View(_ context.Context, fn func(Reader) error) error {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return fn(&memoryTx{memoryStore: m})
}

func (m *memoryStore) Update(_ context.Context, fn func(Tx) error) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	tx := &memoryTx{m, map[string][]byte{}}
	defer func() { // also after a panic
		for key, old := range tx.undo {
			m.set(key, old)
		}
	}()
	if err := fn(tx); err != nil {
		return err
	}
	written := slices.Sorted(maps.Keys(tx.undo))
	tx.undo = nil
	for w := range m.watchers {
		keys := under(written, w.prefix)
		if len(keys) > 0 {
			w.fn(keys)
		}
	}
	return nil
}

func (m *memoryStore) Watch(prefix string, fn func([]string)) (stop func()) {
	m.mu.Lock()
	defer m.mu.Unlock()
	w := &watcher{prefix, fn}
	m.watchers[w] = struct{}{}
	return func() {
		m.mu.Lock()
		defer m.mu.Unlock()
		delete(m.watchers, w)
	}
}

// set stores a value, or removes the key if it is nil.
func (m *memoryStore) set(key string, value []byte) {
	i, found := slices.BinarySearch(m.keys, key)
	switch {
	case value != nil:
		m.values[key] = value
		if !found {
			m.keys = slices.Insert(m.keys, i, key)
		}
	case found:
		delete(m.values, key)
		m.keys = slices.Delete(m.keys, i, i+1)
	}
}

// under returns a copy of the sorted keys that begin with prefix.
func under(sorted []string, prefix string) []string {
	start, _ := slices.BinarySearch(sorted, prefix)
	end := start
	for end < len(sorted) && strings.HasPrefix(sorted[end], prefix) {
		end++
	}
	return slices.Clone(sorted[start:end])
}

// A memoryTx writes in place and remembers what it overwrote.
type memoryTx struct {
	*memoryStore
	undo map[string][]byte
}

func (tx *memoryTx) Get(key string) []byte { return tx.values[key] }

func (tx *memoryTx) Scan(prefix, after string) iter.Seq2[string, []byte] {
	return func(yield func(string, []byte) bool) {
		for _, key := range under(tx.keys, prefix) {
			value := tx.values[key]
			if key > after && value != nil && !yield(key, value) {
				return
			}
		}
	}
}

func (tx *memoryTx) Put(key string, value []byte) {
	if value == nil {
		value = []byte{}
	}
	tx.write(key, value)
}

func (tx *memoryTx) Delete(key string) { tx.write(key, nil) }

func (tx *memoryTx) write(key string, value []byte) {
	if _, saved := tx.undo[key]; !saved {
		tx.undo[key] = tx.values[key]
	}
	tx.set(key, value)
}

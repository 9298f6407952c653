package sipserver

import (
	"context"
	"sync"

	"github.com/mcxcore/mcxcore/internal/store"
)

// Volatile begins the store keys of registrations and all that depends on them.
// A backup leaves these out, as it does the core's subscriptions.
const Volatile = "notify/"

// Save brings the stored records with these IDs into line with memory. It reads
// them inside the transaction and under mu, which the caller must not hold, so
// the last write always has the latest state. current returns nil for a record
// that is gone.
func Save[T any](ctx context.Context, s store.Store, table store.Table[T], mu sync.Locker, current func(id string) *T, ids ...string) error {
	if len(ids) == 0 {
		return nil
	}
	// Memory has changed already, so the write must not be given up.
	return s.Update(context.WithoutCancel(ctx), func(tx store.Tx) error {
		mu.Lock()
		defer mu.Unlock()
		for _, id := range ids {
			record := current(id)
			if record == nil {
				table.Delete(tx, id)
			} else if err := table.Put(tx, id, *record); err != nil {
				return err
			}
		}
		return nil
	})
}

// Load passes each stored record to keep, and deletes those that it refuses.
func Load[T any](ctx context.Context, s store.Store, table store.Table[T], keep func(id string, record T) bool) error {
	var refused []string
	err := s.View(ctx, func(r store.Reader) error {
		return table.Each(r, "", func(id string, record T) bool {
			if !keep(id, record) {
				refused = append(refused, id)
			}
			return true
		})
	})
	if err != nil {
		return err
	}
	return Save(ctx, s, table, new(sync.Mutex), func(string) *T { return nil }, refused...)
}

// An Index lists values under keys. It is meant for short lists, and is not
// safe for concurrent use.
type Index[K, V comparable] map[K][]V

// Add lists v under key.
func (x Index[K, V]) Add(key K, v V) { x[key] = append(x[key], v) }

// Remove undoes Add. It leaves a list that a caller is ranging over as it was.
func (x Index[K, V]) Remove(key K, v V) {
	var rest []V
	for _, other := range x[key] {
		if other != v {
			rest = append(rest, other)
		}
	}
	if rest == nil {
		delete(x, key)
	} else {
		x[key] = rest
	}
}

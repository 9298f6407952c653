package store

import (
	"bytes"
	"context"
	"errors"
	"iter"
	"slices"
	"strings"
)

// recordPrefixes hold what ordinary requests write, and nobody watches: audit
// records, the index of expiries, subscriptions, sessions, and the signatures
// that the KMS has seen.
var recordPrefixes = []string{"audit/", "expiry/", "notify/", "oauth/", "replay/"}

// IsRecord reports whether key is a record key. Replicas write different record
// keys side by side, through Swap and UpdateRecords.
func IsRecord(key string) bool {
	return slices.ContainsFunc(recordPrefixes, func(prefix string) bool { return strings.HasPrefix(key, prefix) })
}

// SpansRecords reports whether a Scan of prefix can yield a record key.
func SpansRecords(prefix string) bool {
	return IsRecord(prefix) || slices.ContainsFunc(recordPrefixes, func(p string) bool { return strings.HasPrefix(p, prefix) })
}

// A Change is a few writes that are made together, and only if all the
// conditions hold.
type Change struct {
	If     []Condition
	Writes []Write
}

// MaxChangeKeys is the most keys in a Change that a RecordBackend is given.
const MaxChangeKeys = 256

// Keys returns the keys that c tests or writes, some of them perhaps twice.
func (c Change) Keys() []string {
	keys := make([]string, 0, len(c.If)+len(c.Writes))
	for _, condition := range c.If {
		keys = append(keys, condition.Key)
	}
	for _, w := range c.Writes {
		keys = append(keys, w.Key)
	}
	return keys
}

// A Condition is a test of one key. Equal, Differs and Exists make one.
type Condition struct {
	Key     string
	Value   []byte
	Differs bool
}

// Equal holds if key has that value, or is absent and value is nil.
func Equal(key string, value []byte) Condition { return Condition{key, value, false} }

// Differs holds if key is present with another value.
func Differs(key string, value []byte) Condition { return Condition{key, value, true} }

// Exists holds if key is present.
func Exists(key string) Condition { return Differs(key, nil) }

// Holds tests the condition against r.
func (c Condition) Holds(r Reader) bool {
	found := r.Get(c.Key)
	same := (found == nil) == (c.Value == nil) && bytes.Equal(found, c.Value)
	if c.Differs {
		return found != nil && !same
	}
	return same
}

// A RecordBackend is a Backend that can also work on record keys without
// excluding other writers. On any other Backend, Swap and UpdateRecords are
// ordinary updates.
type RecordBackend interface {
	// Get returns the present value of a key, or nil.
	Get(key string) ([]byte, error)
	// Swap is given only record keys, and writes each at most once. It reports
	// whether the conditions held.
	Swap(c Change) (bool, error)
}

func (d *db) Get(ctx context.Context, key string) (value []byte, err error) {
	if d.records != nil {
		value, err = d.records.Get(key)
	} else {
		err = d.backend.Read(ctx, func(r Reader) { value = bytes.Clone(r.Get(key)) })
	}
	if err != nil {
		return nil, unavailable(err)
	}
	return value, nil
}

func (d *db) Swap(ctx context.Context, c Change) error {
	if d.records == nil || !onlyRecords(c) {
		return d.Update(ctx, c.apply)
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	d.swaps.RLock()
	defer d.swaps.RUnlock()
	distinct := newOverlay(nil)
	Apply(distinct, c.Writes)
	held, err := d.records.Swap(Change{c.If, distinct.sorted("", "")})
	if err == nil && !held {
		return ErrConflict
	}
	return unavailable(err)
}

// onlyRecords reports whether a RecordBackend can be given c.
func onlyRecords(c Change) bool {
	keys := c.Keys()
	return len(keys) <= MaxChangeKeys && !slices.ContainsFunc(keys, func(key string) bool { return !IsRecord(key) || !storable(key) })
}

func (c Change) apply(tx Tx) error {
	for _, condition := range c.If {
		if !condition.Holds(tx) {
			return ErrConflict
		}
	}
	Apply(tx, c.Writes)
	return nil
}

// Apply makes writes in tx.
func Apply(tx Tx, writes []Write) {
	for _, w := range writes {
		if w.Value == nil {
			tx.Delete(w.Key)
		} else {
			tx.Put(w.Key, w.Value)
		}
	}
}

// optimisticRuns is how often UpdateRecords loses a race for its keys before it
// takes the lock, under which it cannot lose.
const optimisticRuns = 3

// UpdateRecords runs fn on the present values, and commits its writes on the
// condition that those values still stand.
func (d *db) UpdateRecords(ctx context.Context, fn func(Tx) error) error {
	if d.records == nil {
		return d.Update(ctx, fn)
	}
	for range optimisticRuns {
		reads := &readSet{ctx: ctx, store: d}
		tx := newOverlay(reads)
		result := fn(tx)
		if reads.err != nil {
			return reads.err
		}
		if reads.scanned {
			break
		}
		if result == nil {
			result = tx.err
		}
		change := Change{If: reads.conditions}
		if result == nil {
			change.Writes = tx.sorted("", "")
		}
		// One read needs no check, but several may come from different moments.
		if len(change.Writes) == 0 && len(change.If) <= 1 {
			return result
		}
		err := d.Swap(ctx, change)
		if err == nil {
			return result
		}
		if !errors.Is(err, ErrConflict) {
			return err
		}
	}
	return d.Update(ctx, fn)
}

// A readSet reads present values, and keeps each as a condition.
type readSet struct {
	ctx        context.Context
	store      Store
	conditions []Condition
	scanned    bool // no condition can stand for a Scan, so this run does not count
	err        error
}

func (r *readSet) Get(key string) []byte {
	if r.err != nil {
		return nil
	}
	for _, c := range r.conditions {
		if c.Key == key {
			return c.Value
		}
	}
	var value []byte
	value, r.err = r.store.Get(r.ctx, key)
	r.conditions = append(r.conditions, Equal(key, value))
	return value
}

func (r *readSet) Scan(string, string) iter.Seq2[string, []byte] {
	r.scanned = true
	return func(func(string, []byte) bool) {}
}

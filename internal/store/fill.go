package store

import (
	"context"
	"errors"
)

// fillingKey marks a store that a restore has begun and not finished. It sorts
// before FirstKey.
const fillingKey = "!filling"

// A Content says what a store holds.
type Content int

// The contents.
const (
	Empty   Content = iota
	Partial         // a restore was interrupted
	Whole
)

// Inspect says what s holds.
func Inspect(ctx context.Context, s Store) (content Content, err error) {
	err = s.View(ctx, func(r Reader) error {
		if r.Get(fillingKey) != nil {
			content = Partial
			return nil
		}
		for range r.Scan("", FirstKey) {
			content = Whole
			break
		}
		return nil
	})
	return content, err
}

// CheckWhole refuses a store whose restore was interrupted.
func CheckWhole(ctx context.Context, s Store) error {
	content, err := Inspect(ctx, s)
	if content == Partial {
		return errors.New("the store is only partly restored; run mcx restore again")
	}
	return err
}

// A Filler writes a whole store in batches. From BeginFill until Finish, the
// store counts as Partial.
type Filler struct {
	store   Store
	pending []Write
	size    int
}

// fillBatch is about how many bytes one transaction of a Filler writes.
const fillBatch = 4 << 20

// BeginFill marks s, and deletes all that it holds.
func BeginFill(ctx context.Context, s Store) (*Filler, error) {
	const perUpdate = 10_000
	for deleted := perUpdate; deleted == perUpdate; {
		deleted = 0
		err := s.Update(ctx, func(tx Tx) error {
			tx.Put(fillingKey, nil)
			for key := range tx.Scan("", FirstKey) {
				tx.Delete(key)
				deleted++
				if deleted == perUpdate {
					break
				}
			}
			return nil
		})
		if err != nil {
			return nil, err
		}
	}
	return &Filler{store: s}, nil
}

// Put adds a record.
func (f *Filler) Put(ctx context.Context, key string, value []byte) error {
	f.pending = append(f.pending, Write{key, value})
	f.size += len(key) + len(value)
	if f.size < fillBatch {
		return nil
	}
	return f.Flush(ctx)
}

// Flush writes the records added so far.
func (f *Filler) Flush(ctx context.Context) error {
	batch := f.pending
	f.pending, f.size = nil, 0
	return f.store.Update(ctx, func(tx Tx) error {
		for _, w := range batch {
			tx.Put(w.Key, w.Value)
		}
		return nil
	})
}

// Finish takes the mark away. Flush first.
func (f *Filler) Finish(ctx context.Context) error {
	return f.store.Update(ctx, func(tx Tx) error {
		tx.Delete(fillingKey)
		return nil
	})
}

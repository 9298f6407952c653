package store

import (
	"context"
	"encoding/json"
	"fmt"
)

// A Table is the key prefix under which records of type T are kept as JSON.
type Table[T any] string

// Get returns the record with that ID, and whether there is one.
func (t Table[T]) Get(r Reader, id string) (T, bool, error) {
	data := r.Get(string(t) + id)
	if data == nil {
		var none T
		return none, false, nil
	}
	v, err := t.decode(id, data)
	return v, err == nil, err
}

// Load is Get outside a transaction.
func (t Table[T]) Load(ctx context.Context, s Store, id string) (T, bool, error) {
	data, err := s.Get(ctx, string(t)+id)
	if data == nil {
		var none T
		return none, false, err
	}
	v, err := t.decode(id, data)
	return v, err == nil, err
}

// Put creates or replaces a record.
func (t Table[T]) Put(tx Tx, id string, v T) error {
	data, err := json.Marshal(v)
	if err != nil {
		return fmt.Errorf("encoding a record of %s: %w", string(t), err)
	}
	tx.Put(string(t)+id, data)
	return nil
}

// Delete removes a record if it is there.
func (t Table[T]) Delete(tx Tx, id string) { tx.Delete(string(t) + id) }

// Each visits the records whose ID sorts after the given one, in order, for as
// long as fn returns true. An empty after starts at the first.
func (t Table[T]) Each(r Reader, after string, fn func(id string, v T) bool) error {
	if after != "" {
		after = string(t) + after
	}
	for key, data := range r.Scan(string(t), after) {
		id := key[len(t):]
		v, err := t.decode(id, data)
		if err != nil {
			return err
		}
		if !fn(id, v) {
			break
		}
	}
	return nil
}

func (t Table[T]) decode(id string, data []byte) (v T, err error) {
	if err := json.Unmarshal(data, &v); err != nil {
		return v, fmt.Errorf("stored record %q is damaged: %w", string(t)+id, err)
	}
	return v, nil
}

package store

import (
	"iter"
	"slices"
	"strings"
)

// An overlay holds writes that are not yet applied to the Reader below it.
// Each Update has its own, over that of its batch, so that one can be
// discarded without disturbing the others.
type overlay struct {
	below  Reader
	writes map[string][]byte // nil marks a deletion
	err    error
}

func newOverlay(below Reader) *overlay {
	return &overlay{below: below, writes: map[string][]byte{}}
}

func (o *overlay) Get(key string) []byte {
	if value, ok := o.writes[key]; ok {
		return value
	}
	return o.below.Get(key)
}

func (o *overlay) Put(key string, value []byte) {
	if !storable(key) {
		o.err = ErrKeyLength
		return
	}
	if value == nil {
		value = []byte{}
	}
	o.writes[key] = value
}

func (o *overlay) Delete(key string) {
	if storable(key) {
		o.writes[key] = nil
	}
}

func storable(key string) bool { return key != "" && len(key) <= MaxKeyLen }

func (o *overlay) Scan(prefix, after string) iter.Seq2[string, []byte] {
	return func(yield func(string, []byte) bool) {
		emit := func(w Write) bool { return w.Value == nil || yield(w.Key, w.Value) }
		own := o.sorted(prefix, after)
		for key, value := range o.below.Scan(prefix, after) {
			for ; len(own) > 0 && own[0].Key < key; own = own[1:] {
				if !emit(own[0]) {
					return
				}
			}
			next := Write{key, value}
			if len(own) > 0 && own[0].Key == key {
				next, own = own[0], own[1:]
			}
			if !emit(next) {
				return
			}
		}
		for _, w := range own {
			if !emit(w) {
				return
			}
		}
	}
}

// sorted returns the writes in the range of a Scan, in key order.
func (o *overlay) sorted(prefix, after string) []Write {
	var ws []Write
	for key, value := range o.writes {
		if key > after && strings.HasPrefix(key, prefix) {
			ws = append(ws, Write{key, value})
		}
	}
	slices.SortFunc(ws, func(a, b Write) int { return strings.Compare(a.Key, b.Key) })
	return ws
}

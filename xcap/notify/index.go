package notify

import (
	"hash/maphash"
	"iter"
	"slices"
	"strings"

	"github.com/mcxcore/mcxcore/xcap"
)

// A link is a place in one of the lists of a chains. It lives inside its owner,
// so that joining a list allocates nothing and leaving it takes constant time.
type link[T any] struct {
	key        uint64
	prev, next *link[T]
	owner      *T
}

// chains finds owners by the hash of a name. Names are not kept: a collision
// only yields an owner too many.
type chains[T any] map[uint64]*link[T]

func (c chains[T]) add(l *link[T]) {
	l.next = c[l.key]
	if l.next != nil {
		l.next.prev = l
	}
	c[l.key] = l
}

func (c chains[T]) remove(l *link[T]) {
	switch {
	case l.prev != nil:
		l.prev.next = l.next
	case l.next != nil:
		c[l.key] = l.next
	default:
		delete(c, l.key)
	}
	if l.next != nil {
		l.next.prev = l.prev
	}
	l.prev, l.next = nil, nil
}

func (c chains[T]) owners(key uint64) iter.Seq[*T] {
	return func(yield func(*T) bool) {
		l := c[key]
		for l != nil && yield(l.owner) {
			l = l.next
		}
	}
}

var hashSeed = maphash.MakeSeed()

func hashName(name string) uint64 { return maphash.String(hashSeed, name) }

// A prefix is filed under another hash than a key of the same text.
func hashPrefix(prefix string) uint64 { return ^hashName(prefix) }

// recentCommits is how many writes a lookup may be overtaken by before it is
// repeated without asking whether they concern it.
const recentCommits = 256

// An index finds the entries that depend on a store key, so that a write costs
// only its own subscribers.
type index struct {
	entries chains[entry]
	// prefixLengths is sorted and only grows; the store bounds a key's length.
	prefixLengths []int
	commits       uint64
	recent        [recentCommits][]string // nil: anything may have changed
}

// watch makes e depend on exactly what l was read from. It reports whether that
// differs from before.
func (x *index) watch(e *entry, l *xcap.Listing) (differs bool) {
	keys := make([]uint64, 0, 16)
	for _, key := range l.Keys {
		keys = append(keys, hashName(key))
	}
	for _, prefix := range l.Prefixes {
		keys = append(keys, hashPrefix(prefix))
		if i, found := slices.BinarySearch(x.prefixLengths, len(prefix)); !found {
			x.prefixLengths = slices.Insert(x.prefixLengths, i, len(prefix))
		}
	}
	slices.Sort(keys)
	keys = slices.Compact(keys)
	if slices.EqualFunc(e.links, keys, func(l link[entry], key uint64) bool { return l.key == key }) {
		return false
	}
	x.unwatch(e)
	e.links = make([]link[entry], len(keys))
	for i, key := range keys {
		e.links[i] = link[entry]{key: key, owner: e}
		x.entries.add(&e.links[i])
	}
	return true
}

func (x *index) unwatch(e *entry) {
	for i := range e.links {
		x.entries.remove(&e.links[i])
	}
	e.links = nil
}

// commit records a write and calls touch for each entry that depends on it. The
// key is passed on if the entry depends on a prefix of it, and is otherwise "".
func (x *index) commit(keys []string, touch func(e *entry, key string)) {
	x.recent[x.commits%recentCommits] = keys
	x.commits++
	for _, key := range keys {
		for e := range x.entries.owners(hashName(key)) {
			touch(e, "")
		}
		for _, length := range x.prefixLengths {
			if length > len(key) {
				break
			}
			for e := range x.entries.owners(hashPrefix(key[:length])) {
				touch(e, key)
			}
		}
	}
}

// overtaken reports whether a write since the given count of commits concerns
// l. What a lookup depends on is known only afterwards, too late to be watched.
func (x *index) overtaken(l *xcap.Listing, since uint64) bool {
	if x.commits-since > recentCommits {
		return true
	}
	concerns := func(key string) bool {
		_, read := slices.BinarySearch(l.Keys, key)
		return read || slices.ContainsFunc(l.Prefixes, func(prefix string) bool { return strings.HasPrefix(key, prefix) })
	}
	for i := since; i < x.commits; i++ {
		keys := x.recent[i%recentCommits]
		if keys == nil || slices.ContainsFunc(keys, concerns) {
			return true
		}
	}
	return false
}

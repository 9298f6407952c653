package xcap

import (
	"bytes"
	"math"
	"reflect"
	"sync"

	"github.com/hashicorp/golang-lru/v2/simplelru"
)

// content is the body of one version of a document, and what was derived from it.
type content struct {
	body    []byte
	derived sync.Map // from reflect.Type T to func() (T, error)
}

// weightFactor is the least that a content weighs for each byte of its body.
const weightFactor = 3

// weight estimates the memory of c with what is derived from it. A tree grows
// with the tags, which may lie close together.
func (c *content) weight() int {
	const perTag, fixed = 48, 1024
	return max(weightFactor*len(c.body), perTag*bytes.Count(c.body, []byte("<"))) + fixed
}

type cacheEntry struct {
	*content
	charged int
}

// Derived returns what build makes of the document's body, such as a parsed
// form or an index. There is one value for each type T and version of a
// document: it is built once, shared by all requests, and kept while the cache
// has room, so it must not be changed. The first call for d must come inside
// the transaction that gave d.
func Derived[T any](d *Document, build func(body []byte) (T, error)) (T, error) {
	if err := d.share(); err != nil {
		var zero T
		return zero, err
	}
	c, key := d.content, reflect.TypeFor[T]()
	once, ok := c.derived.Load(key)
	if !ok {
		once, _ = c.derived.LoadOrStore(key, sync.OnceValues(func() (T, error) { return build(c.body) }))
	}
	return once.(func() (T, error))()
}

// A cache holds the most recently used contents by ETag. An ETag is never used
// twice, so an entry cannot go stale, whichever replica writes.
type cache struct {
	mu      sync.Mutex
	room    int // in bytes; negative while one entry alone is over the limit
	entries *simplelru.LRU[string, cacheEntry]
}

func newCache(size int) *cache {
	c := &cache{room: size}
	// The only error is for a count that is not positive.
	c.entries, _ = simplelru.NewLRU(math.MaxInt, func(_ string, evicted cacheEntry) { c.room += evicted.charged })
	return c
}

func (c *cache) get(etag string) *content {
	c.mu.Lock()
	defer c.mu.Unlock()
	found, _ := c.entries.Get(etag)
	return found.content
}

// add returns the content that is cached under etag afterwards.
func (c *cache) add(etag string, fresh *content) *content {
	c.mu.Lock()
	defer c.mu.Unlock()
	if found, ok := c.entries.Get(etag); ok {
		return found.content
	}
	entry := cacheEntry{fresh, fresh.weight()}
	c.entries.Add(etag, entry)
	for c.room -= entry.charged; c.room < 0 && c.entries.Len() > 1; {
		c.entries.RemoveOldest()
	}
	return fresh
}

// worthCaching is the size from which a body costs more to copy or to parse
// than to keep.
const worthCaching = 32 << 10

// servesGet reports whether a plain GET should take the body from the cache. A
// body of one chunk never evicts another for that, since copying it is cheap.
func (c *cache) servesGet(d *Document) bool {
	if d.Size < worthCaching || d.Size > chunkSize {
		return d.Size > chunkSize
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.entries.Contains(d.ETag) || weightFactor*d.Size < c.room
}

func (c *cache) remove(etag string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.entries.Remove(etag)
}

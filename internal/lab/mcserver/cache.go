package mcserver

import (
	"context"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// keepUnused is how long a cache keeps what no client depends on.
const keepUnused = time.Minute

// A version is what was read of a document. Its value is nil if there is none.
type version[T any] struct {
	etag  string
	value *T
}

// A cache holds what the server has read of some documents. It is safe for
// concurrent use.
type cache[K comparable, T any] struct {
	// fetch returns held if that is still current. held is nil at first.
	fetch func(ctx context.Context, key K, held *version[T]) (*version[T], error)
	// changed is called when a version has been replaced by another.
	changed func()

	mu      sync.Mutex
	entries map[K]*entry[T]
}

type entry[T any] struct {
	current atomic.Pointer[version[T]]
	asked   time.Time // the cache's lock guards this

	fetching sync.Mutex
	fetched  time.Time // when the last successful fetch began
}

// get returns the value held, and whether the document has been read at all.
func (c *cache[K, T]) get(key K) (value *T, known bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	e := c.entries[key]
	if e == nil || e.current.Load() == nil {
		return nil, false
	}
	return e.current.Load().value, true
}

// load brings a document up to date. Concurrent callers share one fetch that
// began after they asked. If that fails, a version that is held serves.
func (c *cache[K, T]) load(ctx context.Context, key K) error {
	now := time.Now()
	c.mu.Lock()
	if c.entries == nil {
		c.entries = map[K]*entry[T]{}
	}
	e := c.entries[key]
	if e == nil {
		e = new(entry[T])
		c.entries[key] = e
	}
	e.asked = now
	c.mu.Unlock()
	err := c.refresh(ctx, key, e, now)
	if e.current.Load() != nil {
		return nil
	}
	return err
}

// reload is load for a document that is held, and returns any failure.
func (c *cache[K, T]) reload(ctx context.Context, key K) error {
	c.mu.Lock()
	e := c.entries[key]
	c.mu.Unlock()
	if e == nil {
		return nil
	}
	return c.refresh(ctx, key, e, time.Now())
}

// reloadAll stops at the first failure.
func (c *cache[K, T]) reloadAll(ctx context.Context) error {
	c.mu.Lock()
	keys := slices.Collect(maps.Keys(c.entries))
	c.mu.Unlock()
	for _, key := range keys {
		if err := c.reload(ctx, key); err != nil {
			return err
		}
	}
	return nil
}

func (c *cache[K, T]) refresh(ctx context.Context, key K, e *entry[T], asked time.Time) error {
	e.fetching.Lock()
	defer e.fetching.Unlock()
	if e.fetched.After(asked) {
		return nil
	}
	began, held := time.Now(), e.current.Load()
	next, err := c.fetch(ctx, key, held)
	if err != nil {
		return err
	}
	e.fetched = began
	e.current.Store(next)
	if held != nil && held.etag != next.etag {
		c.changed()
	}
	return nil
}

// retain drops the documents that are not needed and were not asked for lately.
func (c *cache[K, T]) retain(needed func(K) bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	maps.DeleteFunc(c.entries, func(key K, e *entry[T]) bool { return !needed(key) && time.Since(e.asked) > keepUnused })
}

// forgetAbsent drops an entry that holds no document, so that a client cannot
// fill the cache with made-up names.
func (c *cache[K, T]) forgetAbsent(key K) {
	c.mu.Lock()
	defer c.mu.Unlock()
	e := c.entries[key]
	if e != nil && (e.current.Load() == nil || e.current.Load().value == nil) {
		delete(c.entries, key)
	}
}

package provider

import (
	"context"
	"maps"
	"sync"
	"time"

	"github.com/mcxcore/mcxcore/oidc"
)

// A Storage keeps sessions and what has been revoked. It never sees a code or
// a token, only their hashes.
type Storage interface {
	// Get returns a record, or the zero Record if there is none.
	Get(ctx context.Context, key string) (Record, error)
	// Update lets fn change a record, or the zero Record if there is none,
	// atomically among all providers. If fn fails, nothing is written and its
	// error is returned. fn may be run again after a conflict.
	Update(ctx context.Context, key string, fn func(*Record) error) error
	// Revoke remembers, at least until the given time, that a session has ended.
	Revoke(ctx context.Context, session string, until time.Time) error
	// Revoked reports whether the session in these claims has ended. It may
	// have reasons of its own to refuse them.
	Revoked(ctx context.Context, c *oidc.Claims) (bool, error)
}

// A Record is a stored value, which may be deleted after it expires.
type Record struct {
	Data    []byte
	Expires time.Time
}

// memory is the default Storage.
type memory struct {
	now func() time.Time

	mu      sync.Mutex
	records map[string]Record
	sweepAt int // the size at which expired records are next dropped
}

func newMemory(now func() time.Time) *memory { return &memory{now: now, records: map[string]Record{}} }

func (m *memory) Get(_ context.Context, key string) (Record, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.records[key], nil
}

func (m *memory) Update(_ context.Context, key string, fn func(*Record) error) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	r := m.records[key]
	if err := fn(&r); err != nil {
		return err
	}
	m.records[key] = r
	if len(m.records) > m.sweepAt {
		now := m.now()
		maps.DeleteFunc(m.records, func(_ string, r Record) bool { return now.After(r.Expires) })
		m.sweepAt = 2 * len(m.records)
	}
	return nil
}

func (m *memory) Revoke(ctx context.Context, session string, until time.Time) error {
	return m.Update(ctx, "revoked/"+session, func(r *Record) error {
		r.Expires = until
		return nil
	})
}

func (m *memory) Revoked(ctx context.Context, c *oidc.Claims) (bool, error) {
	r, err := m.Get(ctx, "revoked/"+c.Session)
	return !r.Expires.IsZero(), err
}

package provider_test

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mcxcore/mcxcore/oidc"
	"github.com/mcxcore/mcxcore/oidc/provider"
)

// A flakyStorage can write a record and yet report failure, as a database does
// whose connection breaks during the commit.
type flakyStorage struct {
	mu      sync.Mutex
	records map[string]provider.Record
	writes  int
	lie     bool // about the next write
	revoked bool // every session is
}

func (s *flakyStorage) Get(_ context.Context, key string) (provider.Record, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.records[key], nil
}

func (s *flakyStorage) Update(_ context.Context, key string, fn func(*provider.Record) error) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	r := s.records[key]
	if err := fn(&r); err != nil {
		return err
	}
	s.records[key] = r
	s.writes++
	if s.lie {
		s.lie = false
		return errors.New("connection reset")
	}
	return nil
}

func (*flakyStorage) Revoke(context.Context, string, time.Time) error { return nil }

func (s *flakyStorage) Revoked(context.Context, *oidc.Claims) (bool, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.revoked, nil
}

func (s *flakyStorage) count() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.writes
}

func TestRefreshTokenOutlivesOnlyAnAnswerThatWasNotSent(t *testing.T) {
	storage := &flakyStorage{records: map[string]provider.Record{}}
	share := func(c *provider.Config) { c.Storage = storage }
	one, other := newIdMS(t, share), newIdMS(t, share)
	first := one.login(nil)
	storage.lie = true
	one.want(one.refresh(first, nil), "temporarily_unavailable")

	before := storage.count()
	second := one.want(one.refresh(first, nil), "")
	for deadline := time.Now().Add(time.Minute); storage.count() < before+2; time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("the delivery was never completed")
		}
	}
	other.want(other.refresh(first, nil), "invalid_grant")
	one.want(one.refresh(second, nil), "invalid_grant")
}

func TestRefreshHeedsTheStoragesOwnRevocations(t *testing.T) {
	storage := &flakyStorage{records: map[string]provider.Record{}}
	p := newIdMS(t, func(c *provider.Config) { c.Storage = storage })
	tokens := p.login(nil)
	storage.mu.Lock()
	storage.revoked = true
	storage.mu.Unlock()
	p.want(p.refresh(tokens, nil), "invalid_grant")
}

func TestARefreshTokenUsedBetweenReadAndWriteCountsAsReused(t *testing.T) {
	var overtake atomic.Pointer[func()]
	p := newIdMS(t, func(c *provider.Config) {
		// Charge is called after the token has been read and before it is replaced.
		c.Charge = func(*provider.User, int) error {
			if fn := overtake.Swap(nil); fn != nil {
				(*fn)()
			}
			return nil
		}
	})
	tokens := p.login(nil)
	overtake.Store(new(func() { p.want(p.refresh(p.want(p.refresh(tokens, nil), ""), nil), "") }))
	p.want(p.refresh(tokens, nil), "invalid_grant")
}

package provider_test

import (
	"context"
	"errors"
	"sync"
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

func (*flakyStorage) Revoke(context.Context, string, time.Time) error     { return nil }
func (*flakyStorage) Revoked(context.Context, *oidc.Claims) (bool, error) { return false, nil }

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

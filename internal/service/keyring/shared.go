package keyring

import (
	"context"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/mcxcore/mcxcore/sakke/mikey"
)

// sharedRetry is how long a failure to fetch a shared identity's keys is
// remembered, so that strangers' messages cannot flood the KMS with requests.
const sharedRetry = 2 * time.Second

// sharedKeys holds the keys of identities that belong to other servers. They
// are fetched on first use and never stored.
type sharedKeys struct {
	mu      sync.Mutex
	fetches map[slot]*sharedFetch
}

// A sharedFetch is one request to the KMS, for which concurrent callers wait.
type sharedFetch struct {
	root     *mikey.Domain // the ring's at the time; a rotation replaces it
	result   func() (*mikey.KeySet, error)
	failedAt time.Time // guarded by sharedKeys.mu
}

// fetchShared is Fetch for any identity whose keys the KMS gives this service.
func (r *Ring) fetchShared(ctx context.Context, uri string, t time.Time) (*mikey.KeySet, error) {
	if slices.Contains(r.identities, uri) {
		return r.Fetch(ctx, uri, t)
	}
	root, err := r.ownDomain()
	if err != nil {
		return nil, err
	}
	period, current := root.PeriodAt(t), root.PeriodAt(r.env.Clock.Now())
	if !adjacent(period, current) {
		return nil, tooFar(t, period, current)
	}
	return r.sharedFetchOf(ctx, root, slot{uri, period}, current).result()
}

func (r *Ring) sharedFetchOf(ctx context.Context, root *mikey.Domain, s slot, current uint64) *sharedFetch {
	r.shared.mu.Lock()
	defer r.shared.mu.Unlock()
	maps.DeleteFunc(r.shared.fetches, func(s slot, f *sharedFetch) bool {
		retry := !f.failedAt.IsZero() && time.Since(f.failedAt) > sharedRetry
		return retry || f.root != root || !adjacent(s.period, current)
	})
	if f, ok := r.shared.fetches[s]; ok {
		return f
	}
	f := &sharedFetch{root: root}
	f.result = sync.OnceValues(func() (*mikey.KeySet, error) {
		keys, err := r.requestShared(ctx, root, s, current)
		if err != nil {
			r.shared.mu.Lock()
			defer r.shared.mu.Unlock()
			f.failedAt = time.Now()
		}
		return keys, err
	})
	r.shared.fetches[s] = f
	return f
}

func (r *Ring) requestShared(ctx context.Context, root *mikey.Domain, s slot, current uint64) (*mikey.KeySet, error) {
	const timeout = 10 * time.Second
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), timeout)
	defer cancel()
	var at time.Time // not every KMS takes a time
	if s.period != current {
		at = root.PeriodStart(s.period)
	}
	keys, err := r.client.KeySet(ctx, s.uri, at)
	if status(err) == http.StatusUnauthorized {
		r.tokens.Expire()
		keys, err = r.client.KeySet(ctx, s.uri, at)
	}
	switch {
	case unsupported(err):
		return nil, fmt.Errorf("the KMS does not give this server the keys of %s: %w", s.uri, err)
	case err != nil:
		return nil, fmt.Errorf("%w for %s: %w", ErrUnavailable, s.uri, err)
	}
	return keys, nil
}

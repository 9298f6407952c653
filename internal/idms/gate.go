package idms

import (
	"context"
	"fmt"
	"hash/maphash"
	"math/rand/v2"
	"net/netip"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"
	"golang.org/x/sync/semaphore"

	"github.com/mcxcore/mcxcore/oidc"
	"github.com/mcxcore/mcxcore/oidc/provider"
)

// A rateLimit allows a burst of wrong passwords, and then one at each interval.
type rateLimit struct {
	burst    int
	interval time.Duration
}

var (
	pairLimit   = rateLimit{5, 5 * time.Second} // one account from one source
	sourceLimit = rateLimit{50, time.Second}
	// When guesses from changing sources exceed accountLimit, each source is held
	// to distributedLimit for that account.
	accountLimit     = rateLimit{20, time.Minute}
	distributedLimit = rateLimit{3, time.Minute}
)

const (
	// maxDelay is how long an attempt waits for its rate limit before it is refused.
	maxDelay = 12 * time.Second
	// maxQueue is how long it waits for a hashing slot.
	maxQueue = 30 * time.Second
	// maxHistory bounds the accounts, sources and pairs that a gate knows.
	maxHistory = 200_000
)

var errQueueFull = fmt.Errorf("%w: too many logins are waiting (idms.max_hashing, http.max_requests)", provider.ErrThrottled)

// A gate bounds the passwords hashed at once, and slows guessing.
//
// It delays rather than locks, and only failures count. Sources never compete
// for an account's attempts, and a source's limit exempts the accounts that have
// signed in from there. So guesses from elsewhere cannot shut the owner out.
type gate struct {
	slots chan struct{}
	// queued bounds the logins that wait, so that they leave connections for
	// refreshes and the feed.
	queued *semaphore.Weighted
	// delayed bounds those of them that wait for a rate limit. If they could fill
	// the queue, one guesser would shut everyone out.
	delayed *semaphore.Weighted
	seed    maphash.Seed

	mu      sync.Mutex
	history *simplelru.LRU[subject, history]
}

// A subject is an account, a source, or with both set a pair.
type subject struct {
	login  uint64 // hashed, since a stranger chooses its length
	source netip.Prefix
}

type history struct {
	// clearAt is when the failures so far stop counting against the limit.
	clearAt     time.Time
	failures    int // since the last success
	lastFailure time.Time
	lastSource  netip.Prefix
	known       bool // the pair has succeeded before
}

func newGate(hashing, waiting int) *gate {
	g := &gate{
		slots: make(chan struct{}, hashing), seed: maphash.MakeSeed(),
		queued: semaphore.NewWeighted(int64(waiting)), delayed: semaphore.NewWeighted(int64(waiting+1) / 2),
	}
	g.history, _ = simplelru.NewLRU[subject, history](maxHistory, nil) // fails only for sizes below 1
	return g
}

// hash runs fn when a hashing slot is free.
func (g *gate) hash(ctx context.Context, fn func()) error {
	select {
	case g.slots <- struct{}{}:
		defer func() { <-g.slots }()
		fn()
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// try calls check when the rate limits allow. It returns nil if check passes,
// oidc.ErrWrongPassword if not, and provider.ErrThrottled if it never ran.
func (g *gate) try(ctx context.Context, login string, source netip.Addr, check func() bool) error {
	if !g.queued.TryAcquire(1) {
		return errQueueFull
	}
	defer g.queued.Release(1)
	pair := subject{maphash.String(g.seed, login) | 1, network(source)}
	ctx, cancel := context.WithTimeout(ctx, maxQueue)
	defer cancel()
	for deadline := time.Now().Add(maxDelay); ; {
		var wait time.Duration
		var right bool
		// The limit is read and updated while the slot is held, so parallel
		// guesses exceed it by at most the number of slots.
		err := g.hash(ctx, func() {
			wait = g.delay(pair)
			if wait <= 0 {
				right = check()
				g.record(pair, right)
			}
		})
		switch {
		case err != nil:
			return errQueueFull
		case right:
			return nil
		case wait <= 0:
			return oidc.ErrWrongPassword
		case time.Until(deadline) < wait:
			g.waitForBackoff(ctx, time.Second) // so that refusals cannot be provoked at full speed
		case g.waitForBackoff(ctx, wait+rand.N(10*time.Millisecond)): // the jitter varies who goes first
			continue
		}
		return fmt.Errorf("%w: wrong passwords keep coming from %s", provider.ErrThrottled, source)
	}
}

// waitForBackoff waits for d, unless too many attempts are waiting already.
func (g *gate) waitForBackoff(ctx context.Context, d time.Duration) (waited bool) {
	if !g.delayed.TryAcquire(1) {
		return false
	}
	defer g.delayed.Release(1)
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
	return true
}

// network counts an IPv6 host's whole /64 as one source.
func network(addr netip.Addr) netip.Prefix {
	addr = addr.Unmap()
	prefix, _ := addr.Prefix(min(addr.BitLen(), 64)) // the length is in range
	return prefix
}

func (p rateLimit) delay(h history) time.Duration {
	if h.clearAt.IsZero() {
		return 0
	}
	return time.Until(h.clearAt) - time.Duration(p.burst-1)*p.interval
}

func (g *gate) delay(pair subject) time.Duration {
	g.mu.Lock()
	defer g.mu.Unlock()
	h, _ := g.history.Get(pair)
	source, _ := g.history.Get(subject{source: pair.source})
	account, _ := g.history.Get(subject{login: pair.login})
	wait := pairLimit.delay(h)
	if !h.known {
		wait = max(wait, sourceLimit.delay(source))
	}
	if h.failures >= distributedLimit.burst && accountLimit.delay(account) > 0 {
		wait = max(wait, time.Until(h.lastFailure.Add(distributedLimit.interval)))
	}
	return wait
}

func (g *gate) record(pair subject, right bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if right {
		g.history.Add(pair, history{known: true})
		return
	}
	g.countFailure(pair, pairLimit, pair.source)
	g.countFailure(subject{source: pair.source}, sourceLimit, pair.source)
	// Repeated guesses from one source count once against the account, since that
	// source has its own limit.
	account, _ := g.history.Get(subject{login: pair.login})
	if account.lastSource != pair.source {
		g.countFailure(subject{login: pair.login}, accountLimit, pair.source)
	}
}

// countFailure caps the backlog, so that a past attack leaves no lasting delay.
func (g *gate) countFailure(s subject, p rateLimit, source netip.Prefix) {
	h, _ := g.history.Get(s)
	backlog := min(max(0, time.Until(h.clearAt))+p.interval, time.Duration(p.burst+1)*p.interval)
	h.clearAt, h.lastFailure, h.lastSource = time.Now().Add(backlog), time.Now(), source
	h.failures++
	g.history.Add(s, h)
}

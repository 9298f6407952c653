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

// A pace allows a burst of wrong passwords, and then one at each interval.
type pace struct {
	burst    int
	interval time.Duration
}

var (
	pairPace   = pace{5, 5 * time.Second} // one account from one source
	sourcePace = pace{50, time.Second}
	// An account that exceeds accountPace, from changing sources, is under
	// siege. Each source is then held to siegePace for it.
	accountPace = pace{20, time.Minute}
	siegePace   = pace{3, time.Minute}
)

const (
	// maxDelay is how long an attempt waits for its pace before it is refused.
	maxDelay = 12 * time.Second
	// maxQueue is how long it waits for a turn at hashing.
	maxQueue = 30 * time.Second
	// remembered bounds the accounts, sources and pairs that a gate knows.
	remembered = 200_000
)

var errQueueFull = fmt.Errorf("%w: too many logins are waiting (idms.max_hashing, http.max_requests)", provider.ErrThrottled)

// A gate bounds the passwords hashed at once, and slows guessing.
//
// It delays rather than locks, and only failures count. Sources never compete
// for an account's attempts, and a source's pace spares the accounts that have
// signed in from there. So guesses from elsewhere cannot shut the owner out.
type gate struct {
	slots chan struct{}
	// room bounds the logins that wait, so that they cannot crowd out refreshes
	// and the feed.
	room *semaphore.Weighted
	// bench is the part of room for attempts that wait for their pace. If they
	// could fill all of it, one guesser would shut everyone out.
	bench *semaphore.Weighted
	seed  maphash.Seed

	mu      sync.Mutex
	history *simplelru.LRU[subject, history]
}

// A subject is an account, a source, or with both set a pair.
type subject struct {
	login  uint64 // hashed, since a stranger chooses its length
	source netip.Prefix
}

type history struct {
	// clearAt is when the failures so far will have been paid off.
	clearAt     time.Time
	failures    int // since the last success
	lastFailure time.Time
	lastSource  netip.Prefix
	known       bool // the pair has succeeded before
}

func newGate(hashing, waiting int) *gate {
	g := &gate{
		slots: make(chan struct{}, hashing), seed: maphash.MakeSeed(),
		room: semaphore.NewWeighted(int64(waiting)), bench: semaphore.NewWeighted(int64(waiting+1) / 2),
	}
	g.history, _ = simplelru.NewLRU[subject, history](remembered, nil) // fails only for sizes below 1
	return g
}

// hash runs fn when it is its turn.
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

// try calls check when the paces allow. It returns nil if check passes,
// oidc.ErrWrongPassword if not, and provider.ErrThrottled if it never ran.
func (g *gate) try(ctx context.Context, login string, source netip.Addr, check func() bool) error {
	if !g.room.TryAcquire(1) {
		return errQueueFull
	}
	defer g.room.Release(1)
	pair := subject{maphash.String(g.seed, login) | 1, network(source)}
	ctx, cancel := context.WithTimeout(ctx, maxQueue)
	defer cancel()
	for deadline := time.Now().Add(maxDelay); ; {
		var wait time.Duration
		var right bool
		// The pace is read and charged within the turn, so parallel guesses
		// overshoot it by no more than there are turns.
		err := g.hash(ctx, func() {
			if wait = g.delay(pair); wait <= 0 {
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
			g.sit(ctx, time.Second) // a refusal is no faster than a guess
		case g.sit(ctx, wait+rand.N(10*time.Millisecond)): // no waiter is always first
			continue
		}
		return fmt.Errorf("%w: wrong passwords keep coming from %s", provider.ErrThrottled, source)
	}
}

// sit waits for d, unless the bench is full.
func (g *gate) sit(ctx context.Context, d time.Duration) (waited bool) {
	if !g.bench.TryAcquire(1) {
		return false
	}
	defer g.bench.Release(1)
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

func (p pace) delay(h history) time.Duration {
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
	wait := pairPace.delay(h)
	if !h.known {
		wait = max(wait, sourcePace.delay(source))
	}
	if h.failures >= siegePace.burst && accountPace.delay(account) > 0 {
		wait = max(wait, time.Until(h.lastFailure.Add(siegePace.interval)))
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
	g.charge(pair, pairPace, pair.source)
	g.charge(subject{source: pair.source}, sourcePace, pair.source)
	// One source alone is held by its own pace, and its neighbours suffer less.
	if account, _ := g.history.Get(subject{login: pair.login}); account.lastSource != pair.source {
		g.charge(subject{login: pair.login}, accountPace, pair.source)
	}
}

// charge caps the debt, so that a past attack leaves no lasting delay.
func (g *gate) charge(s subject, p pace, source netip.Prefix) {
	h, _ := g.history.Get(s)
	debt := min(max(0, time.Until(h.clearAt))+p.interval, time.Duration(p.burst+1)*p.interval)
	h.clearAt, h.lastFailure, h.lastSource = time.Now().Add(debt), time.Now(), source
	h.failures++
	g.history.Add(s, h)
}

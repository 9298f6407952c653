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

	"github.com/mcxcore/mcxcore/oidc"
	"github.com/mcxcore/mcxcore/oidc/provider"
)

// A pace allows a burst of wrong passwords, and then one at each interval.
type pace struct {
	burst    int
	interval time.Duration
}

var (
	pairPace    = pace{5, 5 * time.Second} // one account from one source
	sourcePace  = pace{50, time.Second}
	accountPace = pace{20, 5 * time.Second}
)

const (
	// maxDelay is how long an attempt waits for its pace before it is refused.
	maxDelay = 12 * time.Second
	// maxQueue is how long it waits for a turn at hashing.
	maxQueue = 30 * time.Second
	// remembered bounds the accounts, sources and pairs that a gate knows.
	remembered = 200_000
)

// A gate bounds the passwords hashed at once, and slows guessing.
//
// It delays rather than locks, and only failures count. An account's pace
// binds only sources that have failed on it since their last success, and a
// source's pace spares the accounts that last succeeded from there. So guesses
// from elsewhere never hold up the account's owner.
type gate struct {
	slots chan struct{}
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
	clearAt time.Time
	// failed and succeeded tell a pair's last attempt.
	failed, succeeded bool
}

func newGate(hashing int) *gate {
	g := &gate{slots: make(chan struct{}, hashing), seed: maphash.MakeSeed()}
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
			return fmt.Errorf("%w: the queue for password hashing is too long (idms.max_hashing)", provider.ErrThrottled)
		case right:
			return nil
		case wait <= 0:
			return oidc.ErrWrongPassword
		case time.Until(deadline) < wait:
			return fmt.Errorf("%w: wrong passwords keep coming from %s", provider.ErrThrottled, source)
		}
		select {
		case <-time.After(wait + rand.N(10*time.Millisecond)): // no waiter is always first
		case <-ctx.Done():
		}
	}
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
	wait := pairPace.delay(h)
	if !h.succeeded {
		source, _ := g.history.Get(subject{source: pair.source})
		wait = max(wait, sourcePace.delay(source))
	}
	if h.failed {
		account, _ := g.history.Get(subject{login: pair.login})
		wait = max(wait, accountPace.delay(account))
	}
	return wait
}

func (g *gate) record(pair subject, right bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if right {
		g.history.Add(pair, history{succeeded: true})
		return
	}
	g.charge(pair, pairPace)
	g.charge(subject{source: pair.source}, sourcePace)
	g.charge(subject{login: pair.login}, accountPace)
}

// charge caps the debt at one burst, so that a delay is never over one
// interval and a past attack leaves no lasting lock.
func (g *gate) charge(s subject, p pace) {
	h, _ := g.history.Get(s)
	debt := min(max(0, time.Until(h.clearAt))+p.interval, time.Duration(p.burst)*p.interval)
	g.history.Add(s, history{clearAt: time.Now().Add(debt), failed: true})
}

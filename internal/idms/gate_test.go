package idms

import (
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/oidc/provider"
)

func address(i int) netip.Addr { return netip.AddrFrom4([4]byte{192, 0, 2, byte(i)}) }

// storm has each of n guessers try wrong passwords for ten minutes of the
// bubble's time. It calls during halfway, and returns how many were checked.
func storm(t *testing.T, g *gate, n int, guess func(guesser, try int) (string, netip.Addr), during func()) int {
	var checked atomic.Int64
	var guessers sync.WaitGroup
	end := time.Now().Add(10 * time.Minute)
	for i := range n {
		guessers.Go(func() {
			for try := 0; time.Now().Before(end); try++ {
				login, source := guess(i, try)
				_ = g.try(t.Context(), login, source, func() bool { checked.Add(1); return false })
			}
		})
	}
	time.Sleep(5 * time.Minute)
	during()
	guessers.Wait()
	return int(checked.Load())
}

func TestGuessingIsSlowAndLocksNobodyOut(t *testing.T) {
	for name, c := range map[string]struct {
		guessers int
		guess    func(guesser, try int) (string, netip.Addr)
		most     int
		owner    netip.Addr // alice has signed in from address 1 before
	}{
		"one account, one source":   {10, func(int, int) (string, netip.Addr) { return "alice", address(9) }, 130, address(2)},
		"one account, many sources": {50, func(i, _ int) (string, netip.Addr) { return "alice", address(10 + i) }, 700, address(2)},
		"many accounts, her source": {5, func(i, try int) (string, netip.Addr) { return fmt.Sprint(i, try), address(1) }, 665, address(1)},
		"one IPv6 network": {10, func(i, try int) (string, netip.Addr) {
			return "alice", netip.MustParseAddr(fmt.Sprintf("2001:db8::%x:%x", i, try))
		}, 130, address(2)},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				g, right := newGate(2, 100), func() bool { return true }
				must.Succeed(t, g.try(t.Context(), "alice", address(1), right))
				checked := storm(t, g, c.guessers, c.guess, func() {
					start := time.Now()
					_ = g.try(t.Context(), "alice", c.owner, func() bool { return false }) // a slip of her finger
					if err := g.try(t.Context(), "alice", c.owner, right); err != nil || time.Since(start) > 0 {
						t.Errorf("the owner waited %s: %v", time.Since(start), err)
					}
				})
				if checked > c.most || checked < 100 {
					t.Errorf("%d guesses in ten minutes, want 100 to %d", checked, c.most)
				}
			})
		})
	}
}

func TestOwnerBehindTheGuessersAddressOnlyWaits(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := newGate(1, 100)
		for range 100 {
			_ = g.try(t.Context(), "alice", address(1), func() bool { return false })
		}
		start := time.Now()
		must.Succeed(t, g.try(t.Context(), "alice", address(1), func() bool { return true }))
		if waited := time.Since(start); waited < time.Second || waited > pairLimit.interval+time.Second {
			t.Errorf("waited %s", waited)
		}
	})
}

func TestWaitingGuessesLeaveRoomForOthers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := newGate(1, 20)
		var guesses sync.WaitGroup
		for range 100 {
			guesses.Go(func() { _ = g.try(t.Context(), "bob", address(9), func() bool { return false }) })
			synctest.Wait()
		}
		if err := g.try(t.Context(), "alice", address(1), func() bool { return true }); err != nil {
			t.Errorf("another user, from another address: %v", err)
		}
		guesses.Wait()
	})
}

func TestLoginStormQueues(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := newGate(3, 900)
		var hashing, served, shed atomic.Int64
		var logins sync.WaitGroup
		for range 1000 {
			logins.Go(func() {
				err := g.try(t.Context(), "alice", address(1), func() bool {
					defer hashing.Add(-1)
					if n := hashing.Add(1); n > 3 {
						t.Errorf("%d hashes at once", n)
					}
					time.Sleep(110 * time.Millisecond)
					return true
				})
				if err == nil {
					served.Add(1)
				} else if errors.Is(err, provider.ErrThrottled) {
					shed.Add(1)
				}
			})
		}
		logins.Wait()
		if served.Load() < 800 || shed.Load() == 0 || served.Load()+shed.Load() != 1000 {
			t.Errorf("served %d, shed %d", served.Load(), shed.Load())
		}
	})
}

func TestSourceBelievesOnlyFrontEnds(t *testing.T) {
	s := &Service{frontEnds: []netip.Prefix{netip.MustParsePrefix("192.0.2.0/30")}}
	for _, c := range [][3]string{
		{"192.0.2.9:1", "198.51.100.1", "192.0.2.9"},
		{"192.0.2.1:1", "198.51.100.7, 198.51.100.1, 192.0.2.2", "198.51.100.1"},
		{"192.0.2.1:1", "junk", "192.0.2.1"},
	} {
		if got := s.source(&http.Request{RemoteAddr: c[0], Header: http.Header{"X-Forwarded-For": {c[1]}}}); got.String() != c[2] {
			t.Errorf("%q from %s: got %s, want %s", c[1], c[0], got, c[2])
		}
	}
}

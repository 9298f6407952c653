//go:build linux

package crashtest

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"net/http/httptrace"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/internal/tool/docedit"
	"github.com/mcxcore/mcxcore/xcap"
)

var (
	seed   = flag.Uint64("seed", 1, "picks the victims and the moments; the scheduler adds chance of its own")
	rounds = flag.Int("rounds", 4, "failures in each crash test")
)

func newRand() *rand.Rand { return rand.New(rand.NewPCG(*seed, 0)) }

func sleepUpTo(rng *rand.Rand, most time.Duration) {
	time.Sleep(time.Duration(rng.Int64N(int64(most))))
}

func TestCrashLosesNothing(t *testing.T) {
	onBothStores(t, func(_ *testing.T, c *core) {
		rng, l := newRand(), newLoad(c)
		for round := range *rounds {
			victims := c.processes()
			rng.Shuffle(len(victims), func(i, j int) { victims[i], victims[j] = victims[j], victims[i] })
			l.during(func() {
				sleepUpTo(rng, 100*time.Millisecond)
				switch round % 4 {
				case 1: // the others write on
					victims = victims[:1+rng.IntN(len(victims)-1)]
				case 3:
					c.failStore(rng)
				}
				for _, p := range victims {
					p.kill()
				}
			})
			c.start()
			l.audit()
		}
		l.finish()
	})
}

// failStore fails the store in the middle of writes, for a moment.
func (c *core) failStore(rng *rand.Rand) {
	if c.database != nil {
		c.database.Crash()
		c.database.Resume()
		return
	}
	// Some of a commit's pages lie below the limit, and are written.
	for _, p := range c.processes() {
		p.limitFiles(rng.Uint64N(128 << 10))
	}
	time.Sleep(10 * brief)
	for _, p := range c.processes() {
		p.limitFiles(unix.RLIM_INFINITY)
	}
	sleepUpTo(rng, 5*brief)
}

func TestCrashLeavesATemporaryGroupWholeOrAbsent(t *testing.T) {
	onBothStores(t, func(t *testing.T, c *core) {
		temporary, text := mcdoc.TemporaryGroup{ID: "sip:incident@mcx.example"}, "groups:\n"
		for i := range 20 {
			id := fmt.Sprintf("sip:part%d@mcx.example", i)
			temporary.Constituents = append(temporary.Constituents, id)
			text += fmt.Sprintf("  - {id: %q, members: [bob]}\n", id)
		}
		c.apply(text)
		start := time.Now()
		_, err := docedit.Regroup(t.Context(), c.admin, temporary)
		must.Succeed(t, err)
		took, rng, outcomes := time.Since(start), newRand(), map[bool]int{}
		for formed, round := c.formed(temporary), 0; round < 2**rounds; round++ {
			if formed {
				_, err := docedit.Dissolve(t.Context(), c.admin, temporary.ID)
				must.Succeed(t, err)
			}
			sent, answer := make(chan struct{}, 8), make(chan error, 1)
			ctx := httptrace.WithClientTrace(t.Context(), &httptrace.ClientTrace{
				WroteRequest: func(httptrace.WroteRequestInfo) { sent <- struct{}{} },
			})
			go func() {
				_, err := c.gms.Post(ctx, mcdoc.GroupPath(temporary.ID), mcdoc.GMOPMediaType, mcdoc.RegroupRequest(temporary))
				sent <- struct{}{}
				answer <- err
			}()
			<-sent
			sleepUpTo(rng, took*3/2)
			c.replicas[0].processes[admin.GMS].kill()
			err := <-answer
			c.start()
			formed = c.formed(temporary)
			if statusOf(err) != 0 || err == nil && !formed {
				t.Fatalf("the answer was %v, and the group exists: %t", err, formed)
			}
			outcomes[formed]++
		}
		t.Logf("formed %d times and not %d times", outcomes[true], outcomes[false])
	})
}

// formed reports whether a temporary group exists, and fails if only part does.
func (c *core) formed(temporary mcdoc.TemporaryGroup) bool {
	c.t.Helper()
	ctx := c.t.Context()
	g, err := c.admin.Group(ctx, temporary.ID)
	exists := !admin.IsNotFound(err)
	if exists && (err != nil || len(g.Keys) != 1) {
		c.t.Fatalf("the temporary group is %+v, %v", g, err)
	}
	if _, err := c.gms.Get(ctx, mcdoc.GroupPath(temporary.ID), xcap.Precondition{}); (err == nil) != exists {
		c.t.Fatalf("the temporary group exists: %t; its document gives %v", exists, err)
	}
	for _, id := range temporary.Constituents {
		g, err := c.admin.Group(ctx, id)
		must.Succeed(c.t, err)
		document, err := c.gms.Get(ctx, mcdoc.GroupPath(id), xcap.Precondition{})
		must.Succeed(c.t, err)
		if slices.Contains(g.RegroupedInto, temporary.ID) != exists || strings.Contains(string(document.Body), temporary.ID) != exists {
			c.t.Fatalf("the temporary group exists: %t, but %s is %+v", exists, id, g)
		}
	}
	return exists
}

func TestSIGTERMKeepsSubscriptions(t *testing.T) {
	onBothStores(t, func(t *testing.T, c *core) {
		l := newLoad(c)
		l.during(func() {
			for _, p := range c.processes() {
				p.terminate()
				if strings.Contains(p.log.String(), "still in progress") {
					t.Errorf("the %s used up its grace", p.service)
				}
			}
			c.start()
			l.awaitProgress()
		})
		l.audit()
		l.finish()
	})
}

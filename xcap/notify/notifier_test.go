package notify_test

import (
	"context"
	"fmt"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcxcore/mcxcore/xcap"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

// A diary collects what hooks were told.
type diary struct {
	mu    sync.Mutex
	lines []string
}

func (d *diary) add(words ...any) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.lines = append(d.lines, strings.TrimSpace(fmt.Sprintln(words...)))
}

func (d *diary) take() string {
	synctest.Wait()
	d.mu.Lock()
	defer d.mu.Unlock()
	text := strings.Join(d.lines, "; ")
	d.lines = nil
	return text
}

func TestHooksFollowASubscription(t *testing.T) {
	var d diary
	cfg := notify.Config{
		Intercept: func(ctx context.Context, x *notify.Exchange, next func(context.Context) *sip.Response) *sip.Response {
			res := next(ctx)
			d.add(x.Request.Method, x.Caller, x.Peer, res.StatusCode)
			return res
		},
		Report: func(_ context.Context, r notify.Report) { d.add(r.Refused, r.Rule) },
		Track:  func(s notify.Subscription, live bool) { d.add(len(s.Entries), live) },
	}
	simulate(t, cfg, func(t *testing.T, r *rig, p *phone) {
		p.subscribe(489, "", "Event: dialog")
		equal(t, "refusal", d.take(), "true RFC 6665 §4.2.1.1; SUBSCRIBE  127.0.0.2:5062 489")
		p.watch(docA, "no-such-usage/global/index")
		equal(t, "start", d.take(), "false RFC 5875 §4.7; 2 true; SUBSCRIBE alice 127.0.0.2:5062 200; NOTIFY alice 127.0.0.2:5062 200")
		equal(t, "listed", len(r.notifier.Subscriptions("")), 1)
		equal(t, "listed for bob", len(r.notifier.Subscriptions("bob")), 0)
		p.subscribe(200, "", "Expires: 0")
		p.notified()
		equal(t, "end", d.take(), "SUBSCRIBE alice 127.0.0.2:5062 200; 2 false; NOTIFY alice 127.0.0.2:5062 200")
		equal(t, "stats", r.notifier.Stats(), notify.Stats{})
	})
}

func TestInterceptCanRefuseOverruleAndPanic(t *testing.T) {
	intercept := func(ctx context.Context, x *notify.Exchange, next func(context.Context) *sip.Response) *sip.Response {
		switch strings.Join(notify.Header(x.Request, "Subject"), "") {
		case "refuse":
			return x.Respond(480, "Not Now")
		case "overrule":
			next(ctx)
			return x.Respond(504, "")
		case "panic":
			panic("in a hook")
		}
		return next(ctx)
	}
	simulate(t, notify.Config{Intercept: intercept}, func(_ *testing.T, r *rig, p *phone) {
		for subject, status := range map[string]int{"refuse": 480, "overrule": 504, "panic": 500} {
			p.subscribe(status, list(docA), "Subject: "+subject)
			r.wantActive(0)
		}
		p.silence(time.Minute)
		p.watch(docA)
	})
}

func TestOverloadIsShedWithRetryAfter(t *testing.T) {
	slow := func(ctx context.Context, r *notify.Request) (notify.Grant, error) {
		time.Sleep(100 * time.Millisecond)
		return admitByFrom(ctx, r)
	}
	simulate(t, notify.Config{Admit: slow, MaxPending: 1, MaxSubscriptions: 1}, func(t *testing.T, r *rig, p *phone) {
		bob := r.phone("bob", "127.0.0.3:5062")
		p.send(p.request("SUBSCRIBE", list(docA)))
		for _, why := range []string{"busy", "as many subscriptions as it can"} {
			res := bob.subscribe(503, list(docA))
			contains(t, "Warning", res.header("Warning"), why)
			equal(t, "has Retry-After", res.header("Retry-After") != "", true)
			time.Sleep(200 * time.Millisecond)
		}
		p.response(200)
	})
}

func TestStaleSubscriptionsDoNotLockACallerOut(t *testing.T) {
	simulate(t, notify.Config{MaxPerCaller: 2}, func(t *testing.T, r *rig, p *phone) {
		p.watch(docA)
		p.again().watch(docA)
		restarted := r.phone("alice", "127.0.0.3:5062")
		contains(t, "Warning", restarted.subscribe(403, list(docA)).header("Warning"), "alice already has 2")
		p.notified()
		p.answer(p.pending(), 481)
		r.wantActive(1)
		restarted.watch(docA)
		r.phone("bob", "127.0.0.4:5062").watch(docA)
	})
}

type countingStore struct {
	xcap.Store
	views atomic.Int32
}

func (s *countingStore) View(ctx context.Context, fn func(xcap.Reader) error) error {
	s.views.Add(1)
	return s.Store.View(ctx, fn)
}

func TestAChangeCostsOnlyItsSubscribers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		store := &countingStore{Store: xcap.NewMemoryStore()}
		r := newRig(t, notify.Config{XCAP: newServer(t, store)})
		p := r.phone("alice", "127.0.0.2:5062")
		for i := range 50 {
			p.again().watch(fmt.Sprint(home, i), fmt.Sprint("notes/users/", i, "/"))
		}
		synctest.Wait()
		store.views.Store(0)
		r.update(func(txn *xcap.Txn) {
			_, _ = txn.PutDocument(xcap.Key{AUID: "notes", XUI: "7", Path: "new"}, []byte(note(1)))
		})
		p.notified()
		p.silence(time.Minute)
		equal(t, "lookups", store.views.Load(), 1)
	})
}

func TestASubscriptionAtRestHoldsLittleMemoryAndNoGoroutine(t *testing.T) {
	const count = 2000
	rest := func() (bytes int64, goroutines int) {
		time.Sleep(2 * time.Minute) // until transactions are forgotten
		runtime.GC()
		var m runtime.MemStats
		runtime.ReadMemStats(&m)
		return int64(m.HeapAlloc), runtime.NumGoroutine()
	}
	simulate(t, notify.Config{}, func(t *testing.T, r *rig, p *phone) {
		r.put(docA, note(1))
		bytesBefore, goroutinesBefore := rest()
		for i := range count {
			p.user, p.callID, p.toTag = fmt.Sprint("user", i), fmt.Sprint("call", i, "@example.com"), ""
			p.watch(docA, "notes/users/sip:"+p.user+"@example.com/", "sealed/users/sip:"+p.user+"@example.com/index")
		}
		bytes, goroutines := rest()
		r.wantActive(count)
		if each := (bytes - bytesBefore) / count; each > 2048 || goroutines-goroutinesBefore > 20 {
			t.Errorf("%d bytes each, and %d goroutines in all", each, goroutines-goroutinesBefore)
		}
	})
}

func TestLifetimesFollowTheClockThatIsPassedIn(t *testing.T) {
	var ahead atomic.Int64
	now := func() time.Time { return time.Now().Add(time.Duration(ahead.Load())) }
	simulate(t, notify.Config{Now: now}, func(t *testing.T, _ *rig, p *phone) {
		p.watch(docA)
		ahead.Store(int64(time.Hour))
		equal(t, "state", p.notified().header("Subscription-State"), "terminated;reason=timeout")
	})
}

func TestABadConfigIsNamed(t *testing.T) {
	server := newServer(t, xcap.NewMemoryStore())
	for why, cfg := range map[string]notify.Config{
		"XCAP is nil": {},
		"no UDP":      {XCAP: server},
		"MinExpires":  {XCAP: server, MinExpires: time.Hour, MaxExpires: time.Minute},
		"negative":    {XCAP: server, MaxEntries: -1},
	} {
		_, err := notify.NewNotifier(cfg)
		contains(t, "error", fmt.Sprint(err), why)
	}
}

package notify

import (
	"cmp"
	"container/heap"
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mcxcore/mcxcore/internal/sipnet"
)

const (
	sweepInterval = 250 * time.Millisecond
	maxSaving     = 256
	// farewellTime is how long a stopping notifier waits for its last NOTIFYs.
	farewellTime = time.Second
)

// A Notifier serves xcap-diff subscriptions to the documents of an xcap.Server.
// It is safe for concurrent use.
type Notifier struct {
	cfg     Config
	net     *sipnet.Endpoint
	unwatch func()
	born    time.Time
	started atomic.Bool

	ctx    context.Context // of all work in progress; ends as Run returns
	stop   context.CancelFunc
	tasks  sync.WaitGroup
	work   chan struct{} // signals that queue has grown
	saving chan struct{} // a place for each NOTIFY that waits for the Store

	mu        sync.Mutex
	subs      map[string]*subscription
	byCaller  chains[subscription] // by terms.account
	index     index
	expiries  expiries
	queue     []*subscription
	anonymous int      // subscriptions whose caller has no ID
	pending   int      // SUBSCRIBEs being handled
	stopping  bool     // no SUBSCRIBE is accepted
	stopped   bool     // no task is started
	undeleted []string // records that could not be deleted yet
}

// NewNotifier returns a notifier, which answers nothing until Run.
func NewNotifier(cfg Config) (*Notifier, error) {
	if err := cfg.complete(); err != nil {
		return nil, fmt.Errorf("notify: %w", err)
	}
	n := &Notifier{
		cfg: cfg, born: time.Now(), work: make(chan struct{}, 1), saving: make(chan struct{}, maxSaving),
		subs: map[string]*subscription{}, byCaller: chains[subscription]{}, index: index{entries: chains[entry]{}},
	}
	var err error
	n.net, err = cfg.endpoint(sipnet.Config{
		MaxMessage: cfg.MaxMessage, Idle: cfg.MaxExpires + time.Minute, Handle: n.receive, Log: cfg.Log,
		Rejected: func(r sipnet.Rejection) { n.cfg.Unserved(Unserved(r)) },
	})
	if err != nil {
		return nil, fmt.Errorf("notify: %w", err)
	}
	n.ctx, n.stop = context.WithCancel(context.Background())
	n.unwatch = cfg.XCAP.Watch(n.changed)
	return n, nil
}

// Run serves until ctx ends, and then closes the sockets. Without a Store it
// first tells the subscribers to subscribe again. It can be called only once.
func (n *Notifier) Run(ctx context.Context) error {
	if n.started.Swap(true) {
		return errors.New("notify: Run was called twice")
	}
	n.net.Start()
	n.tasks.Go(n.dispatch)
	n.tasks.Go(n.sweep)
	<-ctx.Done()
	n.farewell()
	n.unwatch()
	n.mu.Lock()
	n.stopped = true
	n.mu.Unlock()
	n.stop()
	n.net.Close()
	n.tasks.Wait()
	return nil
}

// farewell lets the SUBSCRIBEs in progress finish, and ends the subscriptions
// that nobody could resume.
func (n *Notifier) farewell() {
	deadline := time.Now().Add(farewellTime)
	for done := false; !done && time.Now().Before(deadline); {
		n.mu.Lock()
		n.stopping = true
		done = n.pending == 0
		if n.cfg.Store == nil {
			for _, s := range n.subs {
				n.end(s, Deactivated)
				done = false
			}
		}
		n.mu.Unlock()
		if !done {
			time.Sleep(farewellTime / 100)
		}
	}
}

// spawn runs task unless the notifier has stopped. n.mu is held.
func (n *Notifier) spawn(task func()) {
	if !n.stopped {
		n.tasks.Go(func() {
			growStack()
			task()
		})
	}
}

// growStack gives a new goroutine the 16 KiB of stack that a SUBSCRIBE or NOTIFY
// needs. Otherwise the runtime would copy a deep stack at each doubling.
//
//go:noinline
func growStack() {
	var frame [12 << 10]byte
	runtime.KeepAlive(&frame)
}

// sweep ends the subscriptions that were not refreshed (RFC 6665 §4.2.1.4).
func (n *Notifier) sweep() {
	tick := time.NewTicker(sweepInterval)
	defer tick.Stop()
	for {
		select {
		case <-n.ctx.Done():
			return
		case <-tick.C:
		}
		now := n.cfg.Now()
		n.mu.Lock()
		for len(n.expiries) > 0 && !n.expiries[0].Expires.After(now) {
			n.end(heap.Pop(&n.expiries).(*subscription), Timeout)
		}
		n.retryDeletions()
		n.mu.Unlock()
	}
}

// changed hears of every write to the store; nil keys mean any.
func (n *Notifier) changed(keys []string) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.index.commit(slices.Clone(keys), func(e *entry, key string) {
		e.markStale(key)
		n.wake(e.sub)
	})
	if keys == nil {
		for _, s := range n.subs {
			n.recheck(s)
		}
	}
}

func (n *Notifier) recheck(s *subscription) {
	for _, e := range s.entries {
		e.markStale("")
	}
	n.wake(s)
}

// Recheck reads again what the caller of that ID subscribes to, or everybody if
// it is "". Only rights that are kept outside the XCAP store need this.
func (n *Notifier) Recheck(caller string) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, s := range n.subscriptionsOf(caller) {
		n.recheck(s)
	}
}

// End ends a subscription with a NOTIFY that has no body. It reports whether
// the subscription was live.
func (n *Notifier) End(id string, reason Reason) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	s := n.subs[id]
	return s != nil && n.end(s, reason)
}

func (n *Notifier) end(s *subscription, reason Reason) bool {
	if s.ending != "" {
		return false
	}
	s.ending = cmp.Or(reason, Deactivated)
	n.wake(s)
	return true
}

// Subscriptions lists, by ID, the live subscriptions of the caller of that ID,
// or everybody's if it is "".
func (n *Notifier) Subscriptions(caller string) []Subscription {
	n.mu.Lock()
	subs := n.subscriptionsOf(caller)
	n.mu.Unlock()
	list := make([]Subscription, len(subs))
	for i, s := range subs {
		n.mu.Lock() // one at a time: a long listing holds up no write
		list[i] = s.snapshot()
		n.mu.Unlock()
	}
	slices.SortFunc(list, func(a, b Subscription) int { return strings.Compare(a.ID, b.ID) })
	return list
}

func (n *Notifier) subscriptionsOf(caller string) (subs []*subscription) {
	if caller == "" {
		for _, s := range n.subs {
			if s.ending == "" {
				subs = append(subs, s)
			}
		}
		return subs
	}
	for s := range n.byCaller.owners(hashName(caller)) {
		if s.ending == "" && s.Caller.ID == caller {
			subs = append(subs, s)
		}
	}
	return subs
}

// Stats describes a Notifier's load.
type Stats struct {
	Active int // subscriptions
	Queued int // of those, waiting for a change to be rendered
}

// Stats returns the current figures.
func (n *Notifier) Stats() Stats {
	n.mu.Lock()
	defer n.mu.Unlock()
	return Stats{Active: len(n.subs), Queued: len(n.queue)}
}

// settle gives a subscription its terms and list, and files it under them. Only
// the large collections that stay in the list are still watched afterwards.
// s.work and n.mu are held.
func (n *Notifier) settle(s *subscription, t terms, entries []*entry) {
	n.unfile(s, entries)
	s.terms, s.entries = t, entries
	n.subs[s.id] = s
	if t.Caller.ID == "" {
		n.anonymous++
	}
	s.byCaller = link[subscription]{key: hashName(t.account()), owner: s}
	n.byCaller.add(&s.byCaller)
	heap.Push(&n.expiries, s)
}

// unfile takes a subscription out of every table, but for the large collections
// among kept. s.work and n.mu are held.
func (n *Notifier) unfile(s *subscription, kept []*entry) {
	if n.subs[s.id] != s {
		return
	}
	delete(n.subs, s.id)
	if s.Caller.ID == "" {
		n.anonymous--
	}
	n.byCaller.remove(&s.byCaller)
	if s.position >= 0 {
		heap.Remove(&n.expiries, s.position)
	}
	for _, e := range s.entries {
		if e.large == nil || !slices.Contains(kept, e) {
			n.unwatchAll(e)
		}
	}
}

// drop forgets a subscription without notifying its subscriber. s.work is held.
func (n *Notifier) drop(s *subscription) {
	n.mu.Lock()
	filed := n.subs[s.id] == s
	n.unfile(s, nil)
	s.gone = true
	n.mu.Unlock()
	if filed {
		n.track(s, false)
	}
}

// track is called with s.work held, which keeps the calls for s in order.
func (n *Notifier) track(s *subscription, live bool) {
	if n.cfg.Track != nil {
		n.cfg.Track(s.snapshot(), live)
	}
}

func (n *Notifier) report(ctx context.Context, r Report) {
	if n.cfg.Report != nil {
		n.cfg.Report(ctx, r)
	}
}

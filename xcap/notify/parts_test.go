package notify_test

import (
	"bytes"
	"context"
	"fmt"
	"maps"
	"strings"
	"testing"
	"time"

	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/xcap"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

// A mirror is what a subscriber believes: the ETag of each document.
type mirror map[string]string

// follow applies NOTIFYs until one announces no further part, and returns them.
// None may be larger than limit, or build on a version that was never reported.
func (m mirror) follow(p *phone, limit int) (parts []message) {
	p.t.Helper()
	for more := true; more; {
		n := p.notified()
		if len(n) > limit {
			p.t.Fatalf("a NOTIFY has %d bytes; the limit is %d", len(n), limit)
		}
		m.apply(p.t, n)
		parts, more = append(parts, n), strings.Contains(n.header("Xcap-Diff-Part"), "more")
	}
	return parts
}

// drain applies NOTIFYs until none comes. It is for simulated time.
func (m mirror) drain(p *phone) {
	for {
		select {
		case n := <-p.inbox:
			p.answer(n, 200)
			m.apply(p.t, n)
		case <-time.After(time.Minute):
			return
		}
	}
}

func (m mirror) apply(t testing.TB, n message) {
	t.Helper()
	for _, it := range n.items(t) {
		if it.Previous != "" && m[it.Sel] != it.Previous {
			t.Fatalf("%s changes from %s, but was last reported as %q", it.Sel, it.Previous, m[it.Sel])
		}
		m[it.Sel] = it.New
		if it.New == "" {
			delete(m, it.Sel)
		}
	}
}

func (m mirror) equals(t testing.TB, want mirror) {
	t.Helper()
	if !maps.Equal(m, want) {
		t.Fatalf("the subscriber knows %d documents, and not as the %d that there are", len(m), len(want))
	}
}

// fill stores count notes whose paths begin with prefix.
func (r *rig) fill(prefix string, count int) mirror {
	stored := mirror{}
	r.update(func(txn *xcap.Txn) {
		for i := range count {
			path := fmt.Sprintf("%s%06d", prefix, i)
			stored[path] = must.Get(txn.PutDocument(must.Get(xcap.ParseKey(path)), []byte(note(i)))).ETag
		}
	})
	return stored
}

func admitServer(ctx context.Context, r *notify.Request) (notify.Grant, error) {
	g, err := admitByFrom(ctx, r)
	g.Unlimited = true
	return g, err
}

func TestALargeStateComesInPartsWithoutWaiting(t *testing.T) {
	simulate(t, notify.Config{MaxMessage: 4000, Interval: 10 * time.Second}, func(t *testing.T, r *rig, p *phone) {
		stored, known, start := r.fill(home, 200), mirror{}, time.Now()
		p.subscribe(200, list(home))
		parts := known.follow(p, 4000)
		known.equals(t, stored)
		equal(t, "the first mark", parts[0].header("Xcap-Diff-Part"), "first, more")
		equal(t, "time taken", time.Since(start), 0)

		// The tag of the last part is that of the whole state (RFC 5839 §4).
		p.subscribe(204, "", "Suppress-If-Match: "+parts[len(parts)-1].header("SIP-ETag"))
		p.subscribe(200, "")
		again := mirror{}
		again.follow(p, 4000)
		again.equals(t, stored)

		r.update(func(txn *xcap.Txn) {
			for path := range stored {
				must.Succeed(t, txn.DeleteDocument(must.Get(xcap.ParseKey(path))))
			}
		})
		known.follow(p, 4000)
		known.equals(t, nil)
	})
}

func TestAStateThatIsCutShortIsNotCalledComplete(t *testing.T) {
	simulate(t, notify.Config{MaxMessage: 4000}, func(t *testing.T, r *rig, p *phone) {
		r.fill(home, 200)
		p.subscribe(200, list(home))
		first := p.pending()
		r.notifier.End(r.notifier.Subscriptions("")[0].ID, notify.Rejected)
		p.answer(first, 200)
		equal(t, "the last mark", p.notified().header("Xcap-Diff-Part"), "more")
	})
}

func TestAFetchGetsEveryPart(t *testing.T) {
	simulate(t, notify.Config{MaxMessage: 4000}, func(t *testing.T, r *rig, p *phone) {
		stored, known := r.fill(home, 200), mirror{}
		p.subscribe(200, list(home), "Expires: 0")
		parts := known.follow(p, 4000)
		known.equals(t, stored)
		contains(t, "the first state", parts[0].header("Subscription-State"), "active")
		contains(t, "the last state", parts[len(parts)-1].header("Subscription-State"), "terminated")
		r.put(docA, sampleNote)
		p.silence(time.Hour)
	})
}

func TestASubscriberThatTakesOnlyDatagramsGetsALargeState(t *testing.T) {
	simulate(t, notify.Config{}, func(t *testing.T, r *rig, p *phone) {
		stored, known := r.fill(home+strings.Repeat("&", 240), 300), mirror{}
		p.subscribe(200, list(home))
		known.follow(p, maxDatagram)
		known.equals(t, stored)
	})
}

func TestPartsAreSmallBehindAProxy(t *testing.T) {
	simulate(t, notify.Config{}, func(t *testing.T, r *rig, p *phone) {
		stored, known := r.fill(home, 730), mirror{} // a little over 60 kB, which a datagram would hold
		p.subscribe(200, list(home), "Record-Route: <sip:"+p.addr+";lr>")
		equal(t, "parts", len(known.follow(p, 60_000)), 2)
		known.equals(t, stored)
	})
}

func TestTheLimitHoldsAfterEncoding(t *testing.T) {
	triple := func(_ context.Context, _ notify.Subscription, diff []byte) (string, []byte, error) {
		return notify.DiffType, append(diff, bytes.Repeat([]byte(" "), 2*len(diff))...), nil
	}
	simulate(t, notify.Config{MaxMessage: 8000, Encode: triple}, func(t *testing.T, r *rig, p *phone) {
		stored, known := r.fill(home, 200), mirror{}
		p.subscribe(200, list(home))
		known.follow(p, 8000)
		known.equals(t, stored)
	})
}

func TestAnAttributeTooLargeToSendIsOnlyNamed(t *testing.T) {
	simulate(t, notify.Config{}, func(t *testing.T, r *rig, p *phone) {
		r.put(docA, `<note xmlns="urn:example:note" big="`+strings.Repeat("x", 1<<20)+`"/>`)
		var entries, want []string
		for i := range 150 {
			entries = append(entries, fmt.Sprintf("%s/~~/note/@big?xmlns(p%d=urn:x)", docA, i))
			want = append(want, holds("attribute", entries[i], ""))
		}
		p.watch(entries...).says(t, want...)
	})
}

func TestACollectionCountsOnceInAnySpelling(t *testing.T) {
	simulate(t, notify.Config{}, func(t *testing.T, r *rig, p *phone) {
		p.watch(home, "/"+home, "/xcap/"+home, "http://other/xcap/"+home, home+"?x", "%6Eotes"+home[5:], "notes/")
		equal(t, "entries", fmt.Sprint(r.notifier.Subscriptions("")[0].Entries), fmt.Sprint([]string{home, "notes/"}))
	})
}

func TestABusyEntryDoesNotKeepOutTheOthers(t *testing.T) {
	simulate(t, notify.Config{MaxMessage: 4000}, func(t *testing.T, r *rig, p *phone) {
		const busy, quiet = "sealed/global/", docA
		r.fill(busy, 100)
		r.put(quiet, sampleNote)
		p.subscribe(200, list(busy, quiet))
		p.notified()
		equal(t, "the second part begins with", p.notified().items(t)[0].Sel, quiet)
	})
}

func TestAnonymousSubscribersCountByOrigin(t *testing.T) {
	admit := func(ctx context.Context, r *notify.Request) (notify.Grant, error) {
		g, err := admitByFrom(ctx, r)
		if g.Caller.ID != "alice" {
			g.Origin, g.Caller = g.Caller.ID, xcap.Caller{}
		}
		return g, err
	}
	simulate(t, notify.Config{Admit: admit, MaxPerCaller: 2, MaxSubscriptions: 6}, func(t *testing.T, r *rig, alice *phone) {
		p := r.phone("one", "127.0.0.3:5062")
		p.watch(docA)
		p.again().watch(docA)
		contains(t, "Warning", r.phone("one", "127.0.0.4:5062").subscribe(403, list(docA)).header("Warning"), "anonymous sender one already has 2")
		p.notified()
		p.notified()
		r.phone("two", "127.0.0.5:5062").watch(docA)
		contains(t, "Warning", r.phone("three", "127.0.0.6:5062").subscribe(503, list(docA)).header("Warning"), "as many anonymous")
		alice.watch(docA)
	})
}

func TestACallersListsAreLimitedInBytes(t *testing.T) {
	simulate(t, notify.Config{MaxPerCaller: 100}, func(t *testing.T, r *rig, p *phone) {
		var entries []string
		for i := range 8 {
			entries = append(entries, fmt.Sprint(docA, i, "?", strings.Repeat("x", 7500)))
		}
		for range 68 {
			p.again().watch(entries...)
		}
		contains(t, "Warning", r.phone("alice", "127.0.0.4:5062").subscribe(403, list(entries...)).header("Warning"), "use shorter lists")
		r.phone("bob", "127.0.0.3:5062").watch(entries...)
	})
}

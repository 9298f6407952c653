package notify_test

import (
	"bytes"
	"context"
	"fmt"
	"iter"
	"maps"
	"math/rand/v2"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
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

// A meteredStore counts the records that are read.
type meteredStore struct {
	xcap.Store
	reads atomic.Int64
}

type meteredReader struct {
	xcap.Reader
	reads *atomic.Int64
}

func (s *meteredStore) View(ctx context.Context, fn func(xcap.Reader) error) error {
	return s.Store.View(ctx, func(r xcap.Reader) error { return fn(meteredReader{r, &s.reads}) })
}

func (r meteredReader) Get(key string) []byte {
	r.reads.Add(1)
	return r.Reader.Get(key)
}

func (r meteredReader) Scan(prefix, after string) iter.Seq2[string, []byte] {
	return func(yield func(string, []byte) bool) {
		for key, value := range r.Reader.Scan(prefix, after) {
			r.reads.Add(1)
			if !yield(key, value) {
				return
			}
		}
	}
}

func TestAChangeInALargeCollectionCostsWhatItChanges(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		store := &meteredStore{Store: xcap.NewMemoryStore()}
		r := newRig(t, notify.Config{XCAP: newServer(t, store), Admit: admitServer})
		p := r.phone("alice", "127.0.0.2:5062")
		stored, known := r.fill(home, 10_500), mirror{}
		p.subscribe(200, list("notes/users/"))
		known.follow(p, maxDatagram)
		known.equals(t, stored)

		synctest.Wait()
		store.reads.Store(0)
		const old, fresh = home + "000007", "notes/users/sip:bob@example.com/new"
		second := r.put(old, sampleNote)
		p.notified().says(t, changed(old, stored[old], second))
		etag := r.put(fresh, sampleNote)
		p.notified().says(t, present(fresh, etag))
		r.forbidAlice(old)
		p.notified().says(t, removed(old, second))
		r.allowAlice(old)
		p.notified().says(t, present(old, second))
		r.delete(fresh)
		last := p.notified()
		last.says(t, removed(fresh, etag))
		if store.reads.Load() > 100 {
			t.Errorf("five changes read %d records", store.reads.Load())
		}

		synctest.Wait()
		p.subscribe(204, "", "Suppress-If-Match: "+last.header("SIP-ETag"))
		p.silence(time.Minute)
		r.delete(old)
		p.notified().says(t, removed(old, second))
	})
}

func TestOnlyAnUnlimitedCallerMaySpanAVeryLargeCollection(t *testing.T) {
	simulate(t, notify.Config{}, func(t *testing.T, r *rig, p *phone) {
		r.fill(home, 10_001)
		contains(t, "Warning", p.subscribe(403, list(home)).header("Warning"), "may span 10000")
	})
}

// indexed serves each note that has a record "index/NAME" under an alias.
func indexed() *xcap.Usage {
	return &xcap.Usage{
		AUID: "indexed", MediaType: "application/xml",
		Authorize: func(txn *xcap.Txn, r *xcap.Request, _ *xcap.Document) error {
			if txn.Get("forbidden/alice/"+r.Asked.String()) != nil {
				return xcap.Forbidden("no")
			}
			return nil
		},
		Resolve: func(txn *xcap.Txn, r *xcap.Request) (xcap.Key, error) {
			if r.Asked.XUI == "" && txn.Get("index/"+r.Asked.Path) != nil {
				return xcap.Key{AUID: "indexed", XUI: "owner", Path: r.Asked.Path}, nil
			}
			return r.Asked, nil
		},
		List: func(txn *xcap.Txn, r *xcap.Request) (keys []xcap.Key, _ error) {
			if r.Asked.XUI != "" {
				return nil, nil
			}
			for key := range txn.Scan("index/", "") {
				keys = append(keys, xcap.Key{AUID: "indexed", Path: key[len("index/"):]})
			}
			return keys, nil
		},
		Changed: func(txn *xcap.Txn, c *xcap.Change) error {
			if c.New == nil {
				txn.Delete("index/" + c.Key.Path)
			} else if c.Old == nil {
				txn.Put("index/"+c.Key.Path, []byte{1})
			}
			return nil
		},
	}
}

// Writes, lost rights, refreshes and failed NOTIFYs fall between the parts at
// random, while the collection grows from small to large.
func TestASubscriberEndsUpWithTheTrueState(t *testing.T) {
	const stored = "indexed/users/owner/"
	for seed, collection := range []string{"indexed/global/", "indexed/global/", "indexed/users/", "indexed/"} {
		server := newServer(t, xcap.NewMemoryStore(), indexed())
		simulate(t, notify.Config{XCAP: server, Admit: admitServer, MaxMessage: 20_000}, func(t *testing.T, r *rig, p *phone) {
			random, known := rand.New(rand.NewPCG(uint64(seed), 0)), mirror{}
			r.fill(stored, 990)
			p.subscribe(200, list(collection), "Expires: 86400")
			for step := range 150 {
				n := p.pending()
				name := fmt.Sprintf("%06d", 950+random.IntN(150))
				r.update(func(txn *xcap.Txn) {
					must.Succeed(t, txn.DeleteDocument(must.Get(xcap.ParseKey(stored+name))))
				})
				r.put(fmt.Sprintf("%s%06d", stored, 950+random.IntN(150)), note(step))
				r.put(fmt.Sprint(stored, "new", step), sampleNote) // so that a NOTIFY is always due
				[]func(string){r.forbidAlice, r.allowAlice}[random.IntN(2)]("indexed/global/" + name)
				switch random.IntN(40) {
				case 0:
					p.answer(n, 500)
					continue
				case 1:
					p.subscribe(200, "", "Expires: 86400")
				}
				p.answer(n, 200)
				known.apply(t, n)
			}
			known.drain(p)
			want := mirror{}
			for _, member := range must.Get(server.Lookup(t.Context(), xcap.Caller{ID: "alice"}, collection))[0].Resources {
				want[member.Sel] = member.ETag
			}
			known.equals(t, want)
		})
	}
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

func TestALargeCollectionFollowsTheRightsOfASilentRefresh(t *testing.T) {
	caller := "bob"
	admit := func(ctx context.Context, r *notify.Request) (notify.Grant, error) {
		g, err := admitServer(ctx, r)
		g.Caller.ID = caller
		return g, err
	}
	simulate(t, notify.Config{Admit: admit}, func(t *testing.T, r *rig, p *phone) {
		const hidden = home + "000007"
		stored := r.fill(home, 1001)
		r.forbidAlice(hidden)
		p.subscribe(200, list(home))
		mirror{}.follow(p, maxDatagram)
		synctest.Wait()
		caller = "alice"
		p.subscribe(204, "", "Suppress-If-Match: *")
		p.notified().says(t, removed(hidden, stored[hidden]))
	})
}

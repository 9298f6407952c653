package notify_test

import (
	"context"
	"fmt"
	"iter"
	"math/rand/v2"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/xcap"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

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
	if testing.Short() {
		t.Skip("slow")
	}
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
	if testing.Short() {
		t.Skip("slow")
	}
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
	if testing.Short() {
		t.Skip("slow")
	}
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

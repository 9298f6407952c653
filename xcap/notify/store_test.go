package notify_test

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"net/netip"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/mcxcore/mcxcore/internal/service/docserver/substore"
	"github.com/mcxcore/mcxcore/internal/store"
	"github.com/mcxcore/mcxcore/internal/store/storetest"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/xcap"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

const otherAddr = "127.0.0.1:5070" // of a second replica, on the network in memory

// A line is one process's way to the store, which can be cut.
type line struct {
	store.Store
	cut    atomic.Bool
	writes atomic.Int32
}

func (l *line) View(ctx context.Context, fn func(store.Reader) error) error {
	if l.cut.Load() {
		return store.ErrUnavailable
	}
	return l.Store.View(ctx, fn)
}

func (l *line) Swap(ctx context.Context, c store.Change) error {
	if l.cut.Load() {
		return store.ErrUnavailable
	}
	l.writes.Add(1)
	return l.Store.Swap(ctx, c)
}

func (l *line) Update(ctx context.Context, fn func(store.Tx) error) error {
	if l.cut.Load() {
		return store.ErrUnavailable
	}
	l.writes.Add(1)
	return l.Store.Update(ctx, fn)
}

// A cluster is what the processes of one service share.
type cluster struct {
	*rig   // has no notifier
	db     store.Store
	shared bool
}

type process struct {
	*rig
	*line
	addr string
}

func simulateCluster(t *testing.T, shared bool, test func(*testing.T, *cluster, *phone)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		r := &rig{t: t, network: new(network), server: newServer(t, xcap.NewMemoryStore())}
		test(t, &cluster{r, storetest.Open(t), shared}, r.phone("alice", "127.0.0.2:5062"))
	})
}

func (c *cluster) spawn(addr string) *process {
	p := &process{&rig{t: c.t, network: c.network, server: c.server}, &line{Store: c.db}, addr}
	keeper := substore.New(p.line, c.shared, slog.New(slog.DiscardHandler))
	p.start(notify.Config{Sockets: notify.Sockets{UDP: c.network.listen(addr)}, Store: keeper})
	synctest.Wait()
	return p
}

// kill lets nothing more of the process reach the store or the network.
func (p *process) kill() {
	synctest.Wait()
	p.cut.Store(true)
	p.network.listen(p.addr)
	p.stop()
}

func (c *cluster) wantRecords(n int) {
	c.t.Helper()
	synctest.Wait()
	equal(c.t, "stored subscriptions", len(storetest.Dump(c.t, c.db, "notify/held/")), n)
}

// turnTo makes the phone send to another replica.
func (c *cluster) turnTo(p *phone, addr string) {
	own := c.network.ports[p.addr]
	p.write = func(b []byte) { _, _ = own.WriteTo(b, net.UDPAddrFromAddrPort(netip.MustParseAddrPort(addr))) }
}

func wantRising(t *testing.T, before, after message) {
	t.Helper()
	if after.cseq() <= before.cseq() || after.header("From") != before.header("From") {
		t.Fatalf("this does not carry on the dialog:\n%s\nafter:\n%s", after, before)
	}
}

func TestADialogSurvivesARestartAndLearnsWhatItMissed_RFC3261_12_2_2(t *testing.T) {
	for _, crash := range []bool{true, false} {
		simulateCluster(t, false, func(t *testing.T, c *cluster, p *phone) {
			first := c.spawn(notifierAddr)
			c.put(docA, note(1))
			p.watch(home, idOfA)
			b := c.put(docB, note(1)) // the stored record has to learn of this one
			last := p.notified()
			synctest.Wait()
			if crash {
				first.kill()
			}
			first.stop()
			a := c.put(docA, `<note xmlns="urn:example:note"/>`)
			c.delete(docB)

			start := time.Now()
			c.spawn(notifierAddr)
			resumed := p.notified()
			equal(t, "delay", time.Since(start), 0)
			wantRising(t, last, resumed)
			resumed.says(t, present(docA, a), removed(docB, b), vanished("attribute", idOfA))
			p.subscribe(200, "")
			wantRising(t, resumed, p.notified())
			p.subscribe(200, "", "Expires: 0")
			p.notified()
			c.wantRecords(0)
		})
	}
}

func TestWhatARestartCouldNotReadIsSentWhenItCan(t *testing.T) {
	simulateCluster(t, false, func(t *testing.T, c *cluster, p *phone) {
		var down atomic.Bool
		render := func(context.Context) ([]byte, error) {
			if down.Load() {
				return nil, errors.New("no keys")
			}
			return []byte(`<key id="1"/>`), nil
		}
		c.server = newServer(t, xcap.NewMemoryStore(), &xcap.Usage{
			AUID: "keys", MediaType: "application/xml",
			Generate: func(*xcap.Txn, *xcap.Request) (*xcap.Generated, error) {
				return &xcap.Generated{Version: "1", Render: render}, nil
			},
		})
		const entry = "keys/global/index/~~/key/@id"
		first := c.spawn(notifierAddr)
		p.watch(entry)
		first.kill()

		down.Store(true)
		c.spawn(notifierAddr)
		p.notified().says(t)
		down.Store(false)
		if got := p.notified().items(t); len(got) != 1 || got[0].Inner != "1" {
			t.Errorf("got %+v, want the attribute", got)
		}
		p.silence(time.Minute)
	})
}

func TestSequenceNumbersAreReservedInBlocks(t *testing.T) {
	simulateCluster(t, false, func(t *testing.T, c *cluster, p *phone) {
		first := c.spawn(notifierAddr)
		c.put(docA, note("first"))
		first.writes.Store(0)
		last := p.watch(docA)
		for i := range 1100 {
			c.put(docA, note(i))
			last = p.notified()
		}
		equal(t, "writes for 1,101 NOTIFYs", first.writes.Load(), 2)
		first.kill()
		c.spawn(notifierAddr)
		wantRising(t, last, p.notified())
	})
}

func TestWhatEndedMeanwhileIsNotResumed(t *testing.T) {
	simulateCluster(t, false, func(t *testing.T, c *cluster, p *phone) {
		first, bob := c.spawn(notifierAddr), c.phone("bob", "127.0.0.3:5062")
		c.put(docA, note(1))
		p.watch(lineOfA)
		bob.subscribe(200, list(docA), "Expires: 10")
		bob.notified()
		first.kill()
		storetest.Put(t, c.db, "notify/held/sole/damaged", "{")
		c.forbidAlice(docA)
		time.Sleep(time.Minute)

		c.spawn(notifierAddr)
		m := p.notified()
		m.says(t, vanished("element", lineOfA))
		equal(t, "alice", m.header("Subscription-State"), "terminated;reason=rejected")
		equal(t, "bob", bob.notified().header("Subscription-State"), "terminated;reason=timeout")
		c.wantRecords(0)
	})
}

func TestARejectionThatWasNotHeardIsRepeatedAfterACrash(t *testing.T) {
	simulateCluster(t, false, func(t *testing.T, c *cluster, p *phone) {
		first := c.spawn(notifierAddr)
		p.watch(docA)
		c.forbidAlice(docA)
		lost := p.pending()
		p.subscribe(481, "")
		first.kill()
		c.spawn(notifierAddr)
		m := p.notified()
		wantRising(t, lost, m)
		equal(t, "state", m.header("Subscription-State"), "terminated;reason=rejected")
		c.wantRecords(0)
	})
}

func TestAFailingStoreGives503AndLosesNothing(t *testing.T) {
	simulateCluster(t, false, func(t *testing.T, c *cluster, p *phone) {
		server, bob := c.spawn(notifierAddr), c.phone("bob", "127.0.0.3:5062")
		p.watch(docA)
		bob.watch(docB)
		server.cut.Store(true)
		c.phone("carol", "127.0.0.4:5062").subscribe(503, list(docA))
		p.subscribe(503, list(docB))
		bob.subscribe(200, "", "Expires: 0")
		bob.notified()
		server.wantActive(1)
		etag := c.put(docA, note(1))
		time.Sleep(10 * time.Second)

		server.cut.Store(false)
		p.notified().says(t, present(docA, etag))
		c.wantRecords(1)
	})
}

func TestAnotherReplicaTakesOver(t *testing.T) {
	for how, c := range map[string]struct {
		end    func(*process)
		within time.Duration
	}{
		"killed":  {(*process).kill, 6 * time.Second},
		"stopped": {func(p *process) { p.stop() }, time.Second},
	} {
		simulateCluster(t, true, func(t *testing.T, cluster *cluster, p *phone) {
			first, second := cluster.spawn(notifierAddr), cluster.spawn(otherAddr)
			last := p.watch(docA)
			p.silence(time.Minute)
			second.wantActive(0)
			c.end(first)
			start, etag := time.Now(), cluster.put(docA, note(1))
			cluster.turnTo(p, otherAddr)
			m := p.notified()
			if took := time.Since(start); took > c.within {
				t.Errorf("%s: taken over after %v", how, took)
			}
			wantRising(t, last, m)
			m.says(t, present(docA, etag))
			equal(t, "Contact", m.header("Contact"), "<sip:"+otherAddr+";gr>")
			synctest.Wait()
			equal(t, "keys left: a lease and a record", len(storetest.Dump(t, cluster.db, "notify/")), 2)
		})
	}
}

func TestARefreshMayArriveAtAnyReplica(t *testing.T) {
	for _, pause := range []time.Duration{time.Millisecond, 2 * time.Second} {
		simulateCluster(t, true, func(t *testing.T, c *cluster, p *phone) {
			replicas := []*process{c.spawn(notifierAddr), c.spawn(otherAddr)}
			last := p.watch(docA)
			for i := range 5 {
				c.turnTo(p, replicas[(i+1)%2].addr)
				p.subscribe(481, "", "Call-ID: a stranger's")
				p.subscribe(200, "")
				m := p.notified()
				wantRising(t, last, m)
				last = m
				p.silence(pause)
			}
			p.silence(2 * time.Second)
			replicas[0].wantActive(0)
			c.put(docA, note(1))
			wantRising(t, last, p.notified())
			p.silence(time.Minute)
			c.wantRecords(1)
		})
	}
}

func TestAReplicaThatWasTakenForDeadStepsBack(t *testing.T) {
	simulateCluster(t, true, func(_ *testing.T, c *cluster, p *phone) {
		first, second := c.spawn(notifierAddr), c.spawn(otherAddr)
		p.watch(docA)
		first.cut.Store(true)
		c.turnTo(p, otherAddr)
		p.notified()
		first.cut.Store(false)
		p.silence(2 * time.Second)
		first.wantActive(0)
		c.phone("bob", "127.0.0.3:5062").watch(docB)

		// An outage of the store for all moves nothing.
		first.cut.Store(true)
		second.cut.Store(true)
		p.silence(time.Minute)
		second.cut.Store(false)
		p.silence(time.Second)
		first.cut.Store(false)
		p.silence(time.Minute)
		first.wantActive(1)
		second.wantActive(1)
	})
}

// The record's format is kept for good.
func TestARecordOfTheFirstReleaseIsResumed(t *testing.T) {
	simulate(t, notify.Config{}, func(t *testing.T, r *rig, p *phone) {
		must.Succeed(t, r.notifier.Resume("ours", []byte(`{"call_id":"c","local":"<sip:x@y>;tag=ours","remote":"<sip:a@b>;tag=theirs",
			"target":"sip:127.0.0.9","routes":["<sip:127.0.0.8;lr>"],"event":"xcap-diff;id=1","mode":"aggregate","state":"AQ==",
			"caller":{"id":"alice"},"expires":"2000-01-01T00:10:00Z","peer":"127.0.0.2:5062","direct":true,
			"remote_cseq":7,"reserved_cseq":1000,"entries":[{"uri":"`+home+`","known":[{"member":"`+docA+`","etag":"e"}]}]}`)))
		m := p.notified()
		m.says(t, removed(docA, "e"))
		equal(t, "CSeq", m.cseq(), 1001)
		equal(t, "state", m.header("Subscription-State"), "active;expires=600")
		equal(t, "Route", m.header("Route"), "<sip:127.0.0.8;lr>")
		equal(t, "State", string(r.notifier.Subscriptions("alice")[0].State), "\x01")
	})
}

package gms

import (
	"fmt"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/mc/mcsip"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/xcap"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

var everyGroup = mcdoc.GroupDocument.GlobalDir() + mcdoc.ByGroupID

// storeGroups stores count groups of bob's, whose names end in suffix.
func (w *world) storeGroups(count int, suffix string) {
	const batch = 1000
	for first := 0; first < count; first += batch {
		must.Succeed(w.t, w.gms.XCAP.Update(w.t.Context(), func(t *xcap.Txn) error {
			for i := first; i < min(first+batch, count); i++ {
				name := fmt.Sprintf("g%06d%s", i, suffix)
				if _, err := t.PutDocument(w.gms.sharedHome(uri(name)), document(name, members("bob")+inClear)); err != nil {
					return err
				}
			}
			return nil
		}))
	}
}

// wholeState counts the documents and NOTIFYs until one announces no further part.
func wholeState(t testing.TB, d *notify.Dialog) (documents, parts int) {
	t.Helper()
	for more := true; more; parts++ {
		n := next(t, d)
		documents, more = documents+len(n.Diff.Documents), n.More
	}
	return documents, parts
}

// followEveryGroup stores count groups and subscribes an MC server to them all.
func (w *world) followEveryGroup(count int) *notify.Dialog {
	w.storeGroups(count, "")
	body := mcsip.Body{Token: w.idms.Server("sip:as@mcx.example"), Entries: []string{everyGroup}}
	request := mcsip.Request(w.Config.GMS.SIP.Address, w.Config.GMS.PSI, "sip:as@mcx.example", body)
	request.Transport = "tcp"
	return must.Get(w.sip.Subscribe(w.t.Context(), request))
}

func TestAServerFollowsALargeCollectionOfGroups(t *testing.T) {
	w := newWorld(t)
	d := w.followEveryGroup(1100)
	if n := next(t, d); !n.First || n.More || len(n.Diff.Documents) != 1100 {
		t.Fatalf("the state has %d groups; first: %v, more: %v", len(n.Diff.Documents), n.First, n.More)
	}
	hears := func(name string, existed, exists bool) {
		t.Helper()
		got := next(t, d).Diff.Documents
		if len(got) != 1 || got[0].Sel != path(name) || (got[0].PreviousETag != "") != existed || (got[0].NewETag != "") != exists {
			t.Fatalf("for %s the server hears %+v", name, got)
		}
	}
	w.add("g000007", "alice")
	hears("g000007", true, true)
	w.put("new", members("bob")+inClear)
	hears("new", false, true)
	must.Get(w.root().Delete(t.Context(), path("g000008"), always))
	hears("g000008", true, false)

	w.stop()
	w.start()
	n := next(t, d)
	if !n.First || len(n.Diff.Documents) != 1100 {
		t.Fatalf("after a restart the state has %d groups; first: %v", len(n.Diff.Documents), n.First)
	}
	w.add("new", "alice")
	hears("new", true, true)
}

func TestManyLongGroupIDsDoNotSilenceAHandsetOnUDP(t *testing.T) {
	w := newWorld(t)
	w.storeGroups(100, strings.Repeat("%41", 70))
	udp := must.Get(new(net.ListenConfig).ListenPacket(t.Context(), "udp", "127.0.0.1:0"))
	handset := must.Get(notify.NewSubscriber(notify.SubscriberConfig{Sockets: notify.Sockets{UDP: udp}}))
	defer handset.Close()
	body := mcsip.Body{Token: w.idms.User("bob"), Entries: []string{everyGroup, mcdoc.GroupDocument.GlobalDir() + byGroup}}
	d := must.Get(handset.Subscribe(t.Context(), mcsip.Request(w.Config.GMS.SIP.Address, w.Config.GMS.PSI, uri("bob"), body)))
	documents, parts := wholeState(t, d)
	if documents != 200 || parts < 2 {
		t.Errorf("%d documents came in %d NOTIFYs", documents, parts)
	}
}

// BenchmarkChangeInACollection times a write to one group until the server that
// follows them all has heard of it.
func BenchmarkChangeInACollection(b *testing.B) {
	for _, count := range []int{2000, 100_000} {
		b.Run(fmt.Sprint(count), func(b *testing.B) {
			w := newWorld(b)
			d := w.followEveryGroup(count)
			start := time.Now()
			documents, parts := wholeState(b, d)
			whole := time.Since(start)
			if documents != count {
				b.Fatalf("the state has %d groups", documents)
			}
			b.ReportAllocs()
			for i := 0; b.Loop(); i++ {
				w.add(fmt.Sprintf("g%06d", i%count), fmt.Sprint("user", i))
				next(b, d)
			}
			b.ReportMetric(float64(parts), "parts")
			b.ReportMetric(whole.Seconds(), "s/state")
		})
	}
}

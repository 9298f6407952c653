package ims_test

import (
	"fmt"
	"math"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/e2e/siptest"
	"github.com/mcxcore/mcxcore/internal/lab/labtest"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/mc/mcsip"
	"github.com/mcxcore/mcxcore/internal/testutil/yardstick"
)

// BenchmarkHandsets takes 10,000 handsets, on one UDP socket, to registered,
// subscribed to profile and group, authorised and affiliated. It reports the
// stand-ins' live heap for each, and how the process's CPU time for handsets 9,001
// to 10,000 compares with that for 1,001 to 2,000. Run it with -benchtime 1x.
func BenchmarkHandsets(b *testing.B) {
	const total, batch, groupSize = 10_000, 1000, 100
	roster := "login,groups\n"
	for i := range total {
		roster += fmt.Sprintf("u%d,sip:g%d@mcx.example\n", i, i/groupSize)
	}
	l := labtest.Start(b, labtest.Options{Roster: roster, Configure: func(c *config.Config) {
		c.Trace.Record, c.Log.Level, c.IdMS.Algorithm = config.RecordNever, "error", "ES256"
	}})
	p := siptest.Dial(b, "udp", l.Endpoints.IMS.SIP, "")
	runtime.MemProfileRate = 4096
	before := standInHeap()
	var costs []time.Duration
	for first := 0; first < total; first += batch {
		start := yardstick.CPU()
		for i := first; i < first+batch; i++ {
			switchOn(b, p, l.Token(fmt.Sprint("u", i)), fmt.Sprintf("sip:u%d@mcx.example", i), fmt.Sprintf("sip:g%d@mcx.example", i/groupSize))
		}
		costs = append(costs, yardstick.CPU()-start)
	}
	b.ReportMetric(float64(standInHeap()-before)/total, "B/handset-at-once")
	time.Sleep(65 * time.Second) // until no response is kept for a retransmission
	b.ReportMetric(float64(standInHeap()-before)/total, "B/handset")
	b.ReportMetric(float64(costs[len(costs)-1])/float64(costs[1]), "cost-10000/1000")
}

func switchOn(b *testing.B, p *siptest.Phone, token, user, group string) {
	p.IMPU = strings.Replace(user, "mcx.", "ims.", 1)
	client := "urn:uuid:00000000-0000-0000-0000-" + user[4:]
	want(b, p.Register(nil), 200)
	for _, entry := range []string{profileOf(user), mcdoc.GroupPath(group)} {
		want(b, subscribe(p, siptest.PSI, token, entry), 200)
		p.Await("xcap-diff")
	}
	want(b, p.Authorise(mcsip.Body{Token: token, ClientID: client}), 200)
	watch := want(b, p.Watch(mcsip.Body{RequestURI: user}), 200)
	want(b, p.Publish(mcsip.Presence{Entity: user, PublishID: "p"}, client, group), 200)
	p.Presence(watch, `status="affiliated"`)
	p.Unread()
}

// standInHeap adds up the live heap that the stand-ins allocated. All that the
// SIP transport's readers hold is counted too, that of the CMS and GMS included.
func standInHeap() (total int64) {
	runtime.GC()
	runtime.GC()
	n, _ := runtime.MemProfile(nil, false)
	records := make([]runtime.MemProfileRecord, 2*n)
	n, _ = runtime.MemProfile(records, false)
	for _, r := range records[:n] {
		if r.InUseObjects() > 0 && allocatedByStandIns(r.Stack()) {
			// An object is sampled with a probability that grows with its size.
			size := float64(r.InUseBytes()) / float64(r.InUseObjects())
			total += int64(float64(r.InUseBytes()) / (1 - math.Exp(-size/float64(runtime.MemProfileRate))))
		}
	}
	return total
}

func allocatedByStandIns(stack []uintptr) bool {
	frames := runtime.CallersFrames(stack)
	ours := false
	for more := true; more; {
		var frame runtime.Frame
		frame, more = frames.Next()
		if strings.Contains(frame.Function, "xcap/notify.(*Notifier)") {
			return false
		}
		for _, name := range []string{"/lab/ims.", "/lab/mcserver.", "/lab/sipserver.", "/sipnet."} {
			ours = ours || strings.Contains(frame.Function, name)
		}
	}
	return ours
}

//go:build linux

package crashtest

import (
	"flag"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
)

var subscribers = flag.Int("subscribers", 100_000, "subscriptions in BenchmarkRestart")

// BenchmarkRestart reports how long all subscribers of a group take to hear of a
// write: from a running GMS, and from the start of one after a kill. Run it with
// -benchtime 1x. The subscribers share the machine.
func BenchmarkRestart(b *testing.B) {
	c := startCore(b, nil, 1)
	c.apply(`servers: [{id: "sip:mcptt@mcx.example", client_id: mcptt-server, secret: the-secret-of-a-benchmark}]`)
	minted, err := c.admin.MintToken(b.Context(), admin.TokenRequest{Server: "mcptt-server"})
	must.Succeed(b, err)
	c.token = minted.AccessToken // a server's subscriptions are not limited
	a, only, group := emptyAudience(c), c.replicas[0], mcdoc.GroupPath(busy)
	var subscribing errgroup.Group
	subscribing.SetLimit(64)
	for i := range *subscribers {
		subscribing.Go(func() error { return a.subscribe(b.Context(), only, group, []string{"udp", "tcp"}[i%2]) })
	}
	must.Succeed(b, subscribing.Wait())
	a.awaitTopic(group)
	for n := 0; b.Loop(); n += 2 {
		start := time.Now()
		must.Succeed(b, c.members().write(b.Context(), n))
		a.awaitTopic(group)
		b.ReportMetric(time.Since(start).Seconds(), "change-s")

		must.Succeed(b, c.members().write(b.Context(), n+1))
		only.processes[admin.GMS].kill()
		start = time.Now()
		c.start()
		a.awaitTopic(group)
		b.ReportMetric(time.Since(start).Seconds(), "restart-s")
	}
	b.ReportMetric(0, "ns/op")
}

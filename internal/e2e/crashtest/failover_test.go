//go:build linux

package crashtest

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/mcxcore/mcxcore/internal/store/postgres/pgtest"
)

// maxFailover is how soon after a promotion every process must write again.
const maxFailover = 10 * time.Second

func TestFailoverToASynchronousStandbyLosesNothing(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct{ silent, oneAddress bool }{
		"the primary crashes, and the URL has both hosts":  {},
		"the primary vanishes, and the URL has both hosts": {silent: true},
		"the primary crashes, and its address moves":       {oneAddress: true},
	} {
		t.Run(name, func(t *testing.T) { testFailover(t, c.silent, c.oneAddress) })
	}
}

func testFailover(t *testing.T, silent, oneAddress bool) {
	primary := pgtest.Start(t)
	database, standby := primary.NewDatabase(), primary.StartStandby()
	toPrimary := primary.NewRelay(0)
	addresses := []string{toPrimary.Address()}
	if !oneAddress {
		addresses = append(addresses, standby.NewRelay(0).Address())
	}
	c := newCore(t, primary, pgtest.Via(database, addresses...), 2)
	c.start()
	c.provision()
	l := newLoad(c)
	l.during(func() {
		time.Sleep(time.Second) // so that there are many acknowledged writes to lose
		if silent {
			toPrimary.Silence()
		}
		primary.Crash()
		if oneAddress {
			toPrimary.PointAt(standby) // before the promotion, so the services meet a standby
			c.probes("/readyz").expect(t, http.StatusServiceUnavailable)
		}
		standby.Promote()
		promoted := time.Now()
		c.probes("/readyz").await(t) // each of which is a write
		ready := time.Since(promoted)
		l.awaitProgress()
		t.Logf("after the promotion, every process wrote within %v, and every client within %v", ready, time.Since(promoted))
		if ready > maxFailover {
			t.Errorf("writes were back only after %v", ready)
		}
	})
	l.audit()
	l.finish()
}

func TestServicesWaitForTheirDatabase(t *testing.T) {
	t.Parallel()
	database := pgtest.Start(t)
	c := newCore(t, database, database.NewDatabase(), 1)
	database.Crash()
	for _, p := range c.processes() {
		p.start()
	}
	c.probes("/healthz").await(t)
	c.probes("/readyz").expect(t, http.StatusServiceUnavailable)

	stopped := c.processes()[0]
	stopped.terminate()
	if !strings.Contains(stopped.log.String(), "waiting for the database") {
		t.Errorf("the %s logged only %q", stopped.service, stopped.log.String())
	}

	database.Resume()
	c.start()
	c.provision()
	c.switchOn(c.replicas[0])
}

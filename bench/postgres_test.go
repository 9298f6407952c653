//go:build linux

package main

import (
	"context"
	"errors"
	"flag"
	"io"
	"slices"

	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/lab/labdir"
	"github.com/mcxcore/mcxcore/internal/store/postgres/pgtest"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/internal/tool/load"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

// These benchmarks start a PostgreSQL of their own, which syncs its writes:
//
//	go test ./bench -run '^$' -bench PostgreSQL -benchtime 1x
var (
	postgresRounds = flag.Int("postgres.rounds", 4, "batches of each kind in the PostgreSQL benchmarks")
	replicaClients = flag.Int("postgres.clients", 2, "clients of each replica in BenchmarkPostgreSQLReplicas")
	profileFolder  = flag.String("postgres.profiles", "", "write the profiles of the services on PostgreSQL to this folder")
)

func newPostgresBench(tb *testing.B) (*bench, *pgtest.Server) {
	database := pgtest.Start(tb)
	database.Sync()
	b := &bench{options: options{Rounds: *postgresRounds, shrink: 1}, dir: tb.TempDir(), progress: func(string, int, int) {}}
	tb.Cleanup(func() { must.Succeed(tb, b.stopAll()) })
	return b, database
}

func (b *bench) startPopulated(tb *testing.B, users int) *core {
	c, err := b.startCore(tb.Context())
	must.Succeed(tb, err)
	must.Succeed(tb, b.populate(tb.Context(), c, users))
	return c
}

// A coreWithDatabase counts the CPU time of both. Its readings come in pairs,
// from which it also sums up the database's share.
type coreWithDatabase struct {
	core, database server
	readings       int
	total, share   time.Duration
}

func (c *coreWithDatabase) CPU() (time.Duration, error) {
	core, coreErr := c.core.CPU()
	database, databaseErr := c.database.CPU()
	sign := time.Duration(2*(c.readings%2) - 1)
	c.readings++
	c.total += sign * (core + database)
	c.share += sign * database
	return core + database, errors.Join(coreErr, databaseErr)
}

// BenchmarkPostgreSQLSwitchOn compares the CPU time of a switch-on on PostgreSQL,
// the database's included, with that on bbolt.
func BenchmarkPostgreSQLSwitchOn(tb *testing.B) {
	const inStorm, byLoad = 300, 100
	b, database := newPostgresBench(tb)
	users := (b.Rounds + 1) * (inStorm + byLoad)
	onBolt := b.startPopulated(tb, users)
	tb.Setenv("MCX_STORE", database.NewDatabase())
	onPostgres := b.startPopulated(tb, users)
	if *profileFolder != "" {
		must.Succeed(tb, onPostgres.profile(*profileFolder))
	}
	compare := func(tb *testing.B, newBatch func(c *core, measured server) batch) {
		both := &coreWithDatabase{core: onPostgres, database: database}
		means, err := b.inTurns(tb.Name(), newBatch(onBolt, onBolt), newBatch(onPostgres, both))
		must.Succeed(tb, err)
		tb.ReportMetric(float64(means[0].cpu)/float64(means[0].y), "bbolt-Y")
		tb.ReportMetric(float64(means[1].cpu)/float64(means[1].y), "postgres-Y")
		tb.ReportMetric(float64(means[1].cpu)/float64(means[0].cpu), "ratio")
		tb.ReportMetric(100*float64(both.share)/float64(both.total), "database-%")
		tb.ReportMetric(0, "ns/op")
	}
	tb.Run("storm", func(tb *testing.B) {
		compare(tb, func(c *core, measured server) batch { return b.stormBatch(tb, c, measured, inStorm) })
	})
	tb.Run("load", func(tb *testing.B) {
		compare(tb, func(c *core, measured server) batch { return loadBatch(tb.Context(), c, measured, byLoad) })
	})
}

// stormBatch takes its users from the end of the roster.
func (b *bench) stormBatch(tb *testing.B, c *core, measured server, handsets int) batch {
	ctx, waiting := tb.Context(), c.listed
	s := &storm{c, must.Get(b.cmsNotifier(ctx, c)), must.Get(b.gmsNotifier(ctx, c))}
	return func() (time.Duration, error) {
		users := slices.Clone(waiting[len(waiting)-handsets:])
		waiting = waiting[:len(waiting)-handsets]
		must.Succeed(tb, each(ctx, handsets, concurrency, func(i int) (err error) {
			users[i], err = c.withNewToken(ctx, users[i])
			return err
		}))
		dialogs := make([][]*notify.Dialog, handsets)
		cpu, err := spent(measured, handsets, func() error {
			return each(ctx, handsets, 4*concurrency, func(i int) (err error) {
				dialogs[i], err = s.switchOn(ctx, users[i])
				return err
			})
		})
		must.Succeed(tb, err)
		return cpu, unsubscribe(ctx, slices.Concat(dialogs...))
	}
}

// loadBatch takes its users from the start of the roster.
func loadBatch(ctx context.Context, c *core, measured server, handsets int) batch {
	done := 0
	return func() (time.Duration, error) {
		var before, after time.Duration
		result, err := load.SwitchOn(ctx, c.Folder, done, load.Options{
			Handsets: handsets, Concurrency: concurrency, Timeout: stepTimeout,
			Starting: func() { before = must.Get(measured.CPU()) },
			AllOn:    func() { after = must.Get(measured.CPU()) },
		})
		if err == nil && result.Failed > 0 {
			err = errors.New("a handset did not switch on")
		}
		done += handsets
		return (after - before) / time.Duration(handsets), err
	}
}

// BenchmarkPostgreSQLReplicas compares the SUBSCRIBEs a second of three replicas
// of the CMS with those of one. A round trip to the database takes 2 ms more.
func BenchmarkPostgreSQLReplicas(tb *testing.B) {
	b, database := newPostgresBench(tb)
	ctx, url := tb.Context(), database.NewDatabase()
	tb.Setenv("MCX_STORE", url)
	c := b.startPopulated(tb, 300)
	must.Succeed(tb, c.services[admin.CMS].Close())
	b.started = slices.DeleteFunc(b.started, func(started io.Closer) bool { return started == c.services[admin.CMS] })

	tb.Setenv("MCX_STORE", pgtest.Via(url, database.NewRelay(2*time.Millisecond).Address()))
	var replicas []*notifier
	for range 3 {
		listen, sip := must.Get(freeAddress()), must.Get(freeAddress())
		tb.Setenv("MCX_CMS_LISTEN", listen)
		tb.Setenv("MCX_CMS_SIP_LISTEN", sip)
		tb.Setenv("MCX_CMS_SIP_ADDRESS", sip)
		p := must.Get(b.startProcess(ctx, string(admin.CMS), "--config", c.Path(labdir.ConfigFile)))
		must.Succeed(tb, c.await(ctx, "https://"+listen+"/readyz"))
		replicas = append(replicas, must.Get(b.notifier(ctx, p, sip, c.Endpoints.CMS.PSI)))
	}
	means, err := b.inTurns("replicas", subscribeBatch(ctx, replicas[:1], c.users), subscribeBatch(ctx, replicas, c.users))
	must.Succeed(tb, err)
	tb.ReportMetric(float64(time.Second)/float64(means[0].cpu), "one-replica/s")
	tb.ReportMetric(float64(time.Second)/float64(means[1].cpu), "three-replicas/s")
	tb.ReportMetric(float64(means[0].cpu)/float64(means[1].cpu), "ratio")
	tb.ReportMetric(0, "ns/op")
}

// subscribeBatch subscribes each user once at each replica. It gives the elapsed
// time for each SUBSCRIBE and its NOTIFY, not the CPU time.
func subscribeBatch(ctx context.Context, replicas []*notifier, users []user) batch {
	return func() (time.Duration, error) {
		dialogs, start := make([]*notify.Dialog, len(replicas)*len(users)), time.Now()
		var running errgroup.Group
		for r, replica := range replicas {
			running.Go(func() error {
				return each(ctx, len(users), *replicaClients, func(i int) (err error) {
					dialogs[r*len(users)+i], err = replica.subscribe(ctx, users[i], users[i].profile())
					return err
				})
			})
		}
		if err := running.Wait(); err != nil {
			return 0, err
		}
		elapsed := time.Since(start)
		return elapsed / time.Duration(len(dialogs)), unsubscribe(ctx, dialogs)
	}
}

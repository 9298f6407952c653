package main

import (
	"context"
	"fmt"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/mcxcore/mcxcore/internal/testutil/yardstick"
)

// A server is one or more processes whose CPU time can be read.
type server interface {
	CPU() (time.Duration, error)
}

// spent returns the CPU time that s takes for each of the n operations in work.
func spent(s server, n int, work func() error) (time.Duration, error) {
	before, err := s.CPU()
	if err != nil {
		return 0, err
	}
	if err := work(); err != nil {
		return 0, err
	}
	after, err := s.CPU()
	return (after - before) / time.Duration(n), err
}

// A batch loads a server once, and returns its CPU time for each operation.
type batch func() (time.Duration, error)

// A comparison is one operation, at every core and at some peers.
type comparison struct {
	name  string
	limit float64 // in Y
	ours  func(*core) (batch, error)
	peers []peer
}

type peer struct {
	name  string
	ratio float64 // how many times its CPU time we may take
	batch batch
}

// sameCost is how much more an operation may cost at a larger core, and still
// count as costing the same.
const sameCost = 1.1

// A timing is the CPU time of an operation, and that of Y in the same moments.
type timing struct{ cpu, y time.Duration }

func (run batch) timed() (t timing, err error) {
	t.y, err = yardstick.During(func() (err error) {
		t.cpu, err = run()
		return err
	})
	return t, err
}

// compare measures an operation at every core and peer, and adds its rows.
func (b *bench) compare(c comparison) error {
	if !strings.HasSuffix(c.name, b.Only) {
		return nil
	}
	var batches []batch
	for _, core := range b.cores {
		ours, err := c.ours(core)
		if err != nil {
			return fmt.Errorf("%s: %w", c.name, err)
		}
		batches = append(batches, ours)
	}
	for _, p := range c.peers {
		batches = append(batches, p.batch)
	}
	means, err := b.inTurns(c.name, batches...)
	if err == nil {
		b.tabulate(c, means[:len(b.cores)], means[len(b.cores):])
	}
	return err
}

// inTurns runs the batches in turn, so that all meet the same noise, and returns
// their means. Each round starts with another one. A first round, not counted,
// warms the servers up.
func (b *bench) inTurns(name string, batches ...batch) ([]timing, error) {
	means := make([]timing, len(batches))
	for round := range b.Rounds + 1 {
		for turn := range batches {
			i := (round + turn) % len(batches)
			t, err := batches[i].timed()
			if err != nil {
				return nil, fmt.Errorf("%s: %w", name, err)
			}
			if round > 0 {
				means[i].cpu += t.cpu / time.Duration(b.Rounds)
				means[i].y += t.y / time.Duration(b.Rounds)
			}
		}
		b.progress(name, round, b.Rounds)
	}
	return means, nil
}

func (b *bench) tabulate(c comparison, ours, theirs []timing) {
	for i, core := range b.cores {
		r := row{name: c.name, users: len(core.users), timing: ours[i], limit: c.limit}
		if len(c.peers) == 0 {
			b.rows = append(b.rows, r)
		}
		for j, p := range c.peers {
			r.peer, r.peerCPU, r.ratio = p.name, theirs[j].cpu, p.ratio
			b.rows = append(b.rows, r)
		}
		if i > 0 {
			r.limit, r.peer, r.peerCPU, r.ratio = 0, fmt.Sprintf("ours at %d", len(b.cores[i-1].users)), ours[i-1].cpu, sameCost
			b.rows = append(b.rows, r)
		}
	}
}

// each calls fn for 0 to n-1, atOnce at a time, until one fails.
func each(ctx context.Context, n, atOnce int, fn func(i int) error) error {
	g, running := errgroup.WithContext(ctx)
	g.SetLimit(atOnce)
	for i := 0; i < n && running.Err() == nil; i++ {
		g.Go(func() error { return fn(i) })
	}
	if err := g.Wait(); err != nil {
		return err
	}
	return ctx.Err()
}

// forAll is each for preparations, which show their progress.
func (b *bench) forAll(ctx context.Context, step string, n int, fn func(i int) error) error {
	return each(ctx, n, concurrency, func(i int) error {
		b.progress(step, i+1, n)
		return fn(i)
	})
}

// concurrency is how many clients are busy at once, unless a row says otherwise.
const concurrency = 32

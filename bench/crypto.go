package main

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"time"

	"github.com/mcxcore/mcxcore/internal/testutil/wolfssl"
	"github.com/mcxcore/mcxcore/internal/testutil/yardstick"
)

// An operation is one call of a library, with the best times seen for it.
type operation struct {
	name  string
	limit float64 // in Y; zero if there is none
	batch int
	op    func() error

	peerOp   string // empty if wolfSSL has no counterpart
	peerArgs [][]byte

	ours, theirs time.Duration
}

// crypto times SAKKE and ECCSI in this process, on one core. Like Y, each figure
// is the best of several batches of some 5 ms.
func (b *bench) crypto(ctx context.Context) error {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	peer, err := wolfssl.Start(ctx, b.dir)
	switch {
	case errors.Is(err, wolfssl.ErrUnavailable):
		b.notes = append(b.notes, fmt.Sprintf("wolfSSL is left out. It %v.", wolfssl.ErrUnavailable))
	case err != nil:
		return err
	default:
		defer peer.Close()
		version, err := peer.Do("version")
		if err != nil {
			return err
		}
		b.notes = append(b.notes, fmt.Sprintf("wolfSSL is the system's %s. Debian's build is slower than one with wolfSSL's own assembly.", version[0]))
	}

	f, tables := newFixture()
	operations, rounds := f.operations(), 3*b.Rounds
	for round := range rounds { // in turns, so that a busy moment does not cost one row all its batches
		keepBest(&b.bestY, yardstick.Sample())
		for _, o := range operations {
			if err := o.runBatch(peer); err != nil {
				return fmt.Errorf("%s: %w", o.name, err)
			}
		}
		b.progress("cryptography", round+1, rounds)
	}
	for _, o := range operations {
		r := row{name: o.name, timing: timing{o.ours, b.bestY}, limit: o.limit, peerCPU: o.theirs}
		if o.theirs != 0 {
			r.peer = "wolfSSL"
		}
		b.rows = append(b.rows, r)
	}
	b.add(figure{"Tables of P, g and one domain", 0, float64(tables.bytes) / megabyte, 16, "MB"},
		figure{"  built in", 0, tables.cpu.Seconds() * 1000, 300, "ms"})
	return nil
}

func (o *operation) runBatch(peer *wolfssl.Peer) error {
	start := yardstick.CPU()
	for range o.batch {
		if err := o.op(); err != nil {
			return err
		}
	}
	keepBest(&o.ours, (yardstick.CPU()-start)/time.Duration(o.batch))
	if peer == nil || o.peerOp == "" {
		return nil
	}
	batch := max(o.batch/8, 1) // it is slower, and its batches should be no longer
	cpu, err := peer.Time(o.peerOp, batch, o.peerArgs...)
	keepBest(&o.theirs, cpu/time.Duration(batch))
	return err
}

func keepBest(best *time.Duration, d time.Duration) {
	if *best == 0 || d < *best {
		*best = d
	}
}

// Command crypto times this project's SAKKE and ECCSI, the system's wolfSSL and
// the yardstick Y in one run, on one core:
//
//	go run ./bench/crypto
//	go run -tags purego ./bench/crypto
//
// Each figure is CPU time, the best of several short batches. Without wolfSSL
// it prints our figures alone.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"runtime"
	"text/tabwriter"
	"time"

	"github.com/mcxcore/mcxcore/internal/wolfssl"
	"github.com/mcxcore/mcxcore/internal/yardstick"
)

func main() {
	batches := flag.Int("batches", 15, "batches to take the best of")
	flag.Parse()
	runtime.GOMAXPROCS(1)
	if err := run(context.Background(), os.Stdout, max(*batches, 1)); err != nil {
		fmt.Fprintln(os.Stderr, "crypto:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, w io.Writer, batches int) error {
	dir, err := os.MkdirTemp("", "mcx-bench-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	peer, err := wolfssl.Start(ctx, dir)
	switch {
	case errors.Is(err, wolfssl.ErrUnavailable):
		fmt.Fprintln(os.Stderr, "crypto: the comparison", err)
	case err != nil:
		return err
	default:
		defer peer.Close()
	}

	f, tables := newFixture()
	rows := f.rows()
	var y time.Duration
	for range batches { // in turns, so that a busy moment does not cost one row all its batches
		keepBest(&y, yardstick.Sample())
		for _, r := range rows {
			if err := r.runBatch(peer); err != nil {
				return fmt.Errorf("%s: %w", r.name, err)
			}
		}
	}
	fmt.Fprintf(w, "Y = %s µs (%s, %s/%s)\n", micro(y), runtime.Version(), runtime.GOOS, runtime.GOARCH)
	fmt.Fprintf(w, "Tables of P, g and one domain: %.1f MB, built in %d ms\n\n", float64(tables.bytes)/1e6, tables.cpu.Milliseconds())
	return report(w, rows, y, peer)
}

// A row is one operation, with the best times seen for it.
type row struct {
	name   string
	target float64 // in Y; zero if there is none
	batch  int
	op     func() error

	peerOp   string // empty if wolfSSL has no counterpart
	peerArgs [][]byte

	ours, theirs time.Duration
}

func (r *row) runBatch(peer *wolfssl.Peer) error {
	start := yardstick.CPU()
	for range r.batch {
		if err := r.op(); err != nil {
			return err
		}
	}
	keepBest(&r.ours, (yardstick.CPU()-start)/time.Duration(r.batch))
	if peer == nil || r.peerOp == "" {
		return nil
	}
	cpu, err := peer.Time(r.peerOp, r.batch, r.peerArgs...)
	keepBest(&r.theirs, cpu/time.Duration(r.batch))
	return err
}

func keepBest(best *time.Duration, d time.Duration) {
	if *best == 0 || d < *best {
		*best = d
	}
}

func report(w io.Writer, rows []*row, y time.Duration, peer *wolfssl.Peer) error {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "Operation\tµs\tY\tTarget Y\twolfSSL µs\twolfSSL ÷ ours")
	for _, r := range rows {
		target, theirs := "-", "-\t-"
		if r.target != 0 {
			target = fmt.Sprintf("%.1f", r.target)
		}
		if r.theirs != 0 {
			theirs = fmt.Sprintf("%s\t%.1f", micro(r.theirs), float64(r.theirs)/float64(r.ours))
		}
		fmt.Fprintf(table, "%s\t%s\t%.2f\t%s\t%s\n", r.name, micro(r.ours), float64(r.ours)/float64(y), target, theirs)
	}
	if err := table.Flush(); err != nil || peer == nil {
		return err
	}
	version, err := peer.Do("version")
	if err != nil {
		return err
	}
	_, err = fmt.Fprintf(w, "\nwolfSSL is the system's %s. Debian's build is slower than one with wolfSSL's own assembly.\n", version[0])
	return err
}

func micro(d time.Duration) string { return fmt.Sprint(d.Round(time.Microsecond).Microseconds()) }

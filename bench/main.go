// Command bench measures this project beside Kamailio, a bare net/http handler
// and wolfSSL, and says which targets are met:
//
//	go run ./bench
//	go run ./bench get put --plain
//	go run ./bench hold get subscribe heap --users 10000,100000
//
// Every server is a process of its own on loopback, and the figures are its CPU
// time. A peer that is not installed is left out. docs/performance.md explains
// the parts and holds the results.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/alecthomas/kong"

	"github.com/mcxcore/mcxcore/internal/cli"
	"github.com/mcxcore/mcxcore/internal/cli/progress"
	"github.com/mcxcore/mcxcore/internal/testutil/yardstick"
)

type options struct {
	Parts    []string      `arg:"" optional:"" enum:"${parts}" help:"Which of ${parts} to run. Default: all."`
	Users    []int         `default:"10000" help:"Start a core with this many users. Several cores are measured in turn, and compared."`
	Rounds   int           `default:"10" help:"How many batches each server gets."`
	Only     string        `placeholder:"TEXT" help:"Of the rows that are measured in batches, run only those whose name ends in this."`
	Plain    bool          `help:"Serve HTTP without TLS, as Kamailio always does here."`
	Rest     time.Duration `default:"65s" help:"How long subscriptions rest before their heap is measured. SIP keeps its answers for up to 64 s."`
	Profiles string        `type:"existingdir" placeholder:"DIR" help:"Write each service's CPU and heap profile there, from the end of provisioning on."`

	// shrink divides the size of every batch, so that a test is quick.
	shrink int
}

// A part is one group of figures. They run in this order, so that the
// subscriptions of hold are live under all that follow.
type part struct {
	name       string
	needsCores bool
	run        func(*bench, context.Context) error
}

var parts = []part{
	{"crypto", false, (*bench).crypto},
	{"timing", false, (*bench).constantTime},
	{"start", false, (*bench).firstStart},
	{"apply", false, (*bench).apply},
	{"lab", false, (*bench).labKeyProv},
	{"hold", true, (*bench).hold},
	{"get", true, (*bench).get},
	{"put", true, (*bench).put},
	{"subscribe", true, (*bench).subscribe},
	{"keyprov", true, (*bench).keyProv},
	{"switch-on", true, (*bench).switchOn},
	{"heap", true, (*bench).heap},
	{"group", true, (*bench).group},
	{"member", true, (*bench).member},
}

func main() {
	role := os.Getenv(roleVariable)
	if role != "" {
		os.Exit(runRole(role))
	}
	var names []string
	for _, p := range parts {
		names = append(names, p.name)
	}
	os.Exit(cli.Run(cli.NewParser("bench", "Measures the core beside its peers, on loopback.",
		&options{shrink: 1}, kong.Vars{"parts": strings.Join(names, ", ")})))
}

func (o *options) Run(ctx context.Context) error {
	if o.Rounds < 1 || len(o.Users) == 0 || slices.Min(o.Users) < 2*(o.Rounds+1) {
		return cli.UsageError("--rounds must be at least 1, and --users at least 2 × (rounds + 1)")
	}
	bar := progress.New(os.Stderr)
	r, err := measure(ctx, *o, bar.Set)
	bar.Close()
	return errors.Join(err, r.print(os.Stdout), errors.Join(r.failures...)) // what was measured before a failure still counts
}

// A bench is one run.
type bench struct {
	options
	report
	dir      string
	progress func(step string, done, total int)
	cores    []*core
	kamailio *kamailioPeer // nil if it is not installed
	started  []io.Closer
}

func measure(ctx context.Context, o options, progress func(string, int, int)) (r *report, err error) {
	b := &bench{options: o, progress: progress}
	b.dir, err = os.MkdirTemp("", "mcx-bench-")
	if err != nil {
		return &b.report, err
	}
	defer func() { err = errors.Join(err, b.stopAll(), os.RemoveAll(b.dir)) }()
	for _, p := range parts {
		if len(o.Parts) > 0 && !slices.Contains(o.Parts, p.name) {
			continue
		}
		if p.needsCores && b.cores == nil {
			if err := b.startServers(ctx); err != nil {
				return &b.report, err
			}
		}
		for range 5 {
			keepBest(&b.bestY, yardstick.Sample())
		}
		if err := p.run(b, ctx); err != nil {
			return &b.report, fmt.Errorf("%s: %w", p.name, err)
		}
	}
	return &b.report, nil
}

func (b *bench) startServers(ctx context.Context) error {
	for _, users := range b.Users {
		c, err := b.startCore(ctx)
		if err == nil {
			err = b.populate(ctx, c, users)
		}
		if err != nil {
			return fmt.Errorf("the core of %d users: %w", users, err)
		}
		b.cores = append(b.cores, c)
	}
	if b.Profiles != "" {
		for _, c := range b.cores {
			if err := c.profile(b.Profiles); err != nil {
				return err
			}
		}
	}
	return b.startKamailio(ctx)
}

// stopAll stops what has been started so far, the latest first.
func (b *bench) stopAll() (err error) {
	for _, c := range slices.Backward(b.started) {
		err = errors.Join(err, c.Close())
	}
	b.started = nil
	return err
}

// size returns how many operations a batch of nominally n has.
func (b *bench) size(n int) int { return max(n/b.shrink, 1) }

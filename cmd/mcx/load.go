package main

import (
	"context"
	"os"
	"time"

	"github.com/mcxcore/mcxcore/internal/cli"
	"github.com/mcxcore/mcxcore/internal/cli/progress"
	"github.com/mcxcore/mcxcore/internal/tool/load"
)

type loadCommand struct {
	Handsets    int           `arg:"" name:"n" default:"100" help:"How many handsets to switch on. Each gets a user of its own, named mcx-load-NUMBER."`
	Concurrency int           `default:"16" help:"How many switch on at once."`
	GroupSize   int           `default:"50" help:"Members of each group. Each user is in three."`
	Login       bool          `help:"Log each handset in with a password. Default: it starts with a token in hand."`
	Hold        time.Duration `help:"Keep all subscriptions for this long before switching off."`
	Keep        bool          `help:"Leave the users and groups in the core, which makes the next run start sooner."`
	Timeout     time.Duration `default:"30s" help:"How long one step may take."`
	JSON        bool          `help:"Print the report as JSON."`
}

func (c *loadCommand) Run(ctx context.Context, g *globals) error {
	if min(c.Handsets, c.Concurrency, c.GroupSize) < 1 {
		return cli.UsageError("the number of handsets, --concurrency and --group-size must be at least 1")
	}
	f, err := g.folder()
	if err != nil {
		return err
	}
	bar := progress.New(os.Stderr)
	report, err := load.Run(ctx, f, load.Options{
		Handsets: c.Handsets, Concurrency: c.Concurrency, GroupSize: c.GroupSize,
		Login: c.Login, Keep: c.Keep, Timeout: c.Timeout, Progress: bar.Set,
		AllOn: func() {
			select {
			case <-time.After(c.Hold):
			case <-ctx.Done():
			}
		},
	})
	bar.Close()
	if err != nil {
		return err
	}
	if c.JSON {
		err = printJSON(report)
	} else {
		err = report.Print(os.Stdout)
	}
	if err == nil && report.Failed > 0 {
		return cli.ErrReported
	}
	return err
}

package main

import (
	"context"
	"fmt"
	"os"

	"github.com/mcxcore/mcxcore/internal/cli"
	"github.com/mcxcore/mcxcore/internal/cli/progress"
	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/lab"
	"github.com/mcxcore/mcxcore/internal/lab/labdir"
	"github.com/mcxcore/mcxcore/internal/tool/roster"
)

// planFlags are those that mcx init and mcx lab share.
type planFlags struct {
	Host     string `help:"The name or address by which clients reach this machine. Default: loopback only." placeholder:"NAME"`
	Domain   string `help:"The MC domain. Default: mcx.example." placeholder:"D"`
	BasePort *int   `help:"The first port; the others count up from it. 0 picks free ones and keeps them. Default: 8440." placeholder:"N"`
	Store    string `help:"Keep the state in PostgreSQL instead of in the lab folder." placeholder:"URL"`
}

func (f *planFlags) plan(dir string) (lab.Plan, error) {
	plan := lab.Plan{Dir: dir, Domain: f.Domain, Store: f.Store, Site: config.Site{Host: f.Host}}
	if f.BasePort != nil {
		plan.Site.BasePort, plan.FreePorts = *f.BasePort, *f.BasePort == 0
	}
	if err := plan.Site.Check(); err != nil {
		return plan, cli.UsageError(err.Error())
	}
	return plan, nil
}

type initCommand struct {
	planFlags
}

func (c *initCommand) Run(ctx context.Context, g *globals) error {
	plan, err := c.plan(g.Dir)
	if err != nil {
		return err
	}
	cfg, err := lab.Init(ctx, plan)
	if err != nil {
		return err
	}
	fmt.Printf("Prepared %s. Start it all with mcx lab, or run idms, kms, cms and gms with\n--config %s and then mcx apply %s.\n",
		g.Dir, cfg.Path(labdir.ConfigFile), cfg.Path(labdir.RosterFile))
	return nil
}

type labCommand struct {
	planFlags
	Roster string `help:"Apply this roster. Default: the sample, on first use." placeholder:"FILE"`
}

func (c *labCommand) Run(ctx context.Context, g *globals) (err error) {
	bar := progress.New(os.Stderr)
	opts := lab.Options{Log: os.Stderr, Progress: bar.Set}
	opts.Plan, err = c.plan(g.Dir)
	if err != nil {
		return err
	}
	if c.Roster != "" {
		opts.Roster, err = cli.Await(ctx, func() (*roster.Roster, error) { return roster.ReadFile(c.Roster) })
		if err != nil {
			return err
		}
	}
	if path := os.Getenv("SSLKEYLOGFILE"); path != "" {
		keyLog, err := os.OpenFile(path, os.O_WRONLY|os.O_APPEND|os.O_CREATE, labdir.Private)
		if err != nil {
			return fmt.Errorf("SSLKEYLOGFILE: %w", err)
		}
		defer keyLog.Close()
		opts.KeyLog = keyLog
	}
	l, err := lab.Start(ctx, opts)
	bar.Close()
	if err != nil {
		return err
	}
	l.Welcome(ctx, os.Stdout, opts.Roster)
	select {
	case <-ctx.Done():
	case <-l.Done():
	}
	return l.Close()
}

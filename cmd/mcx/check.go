package main

import (
	"fmt"
	"os"

	"github.com/mcxcore/mcxcore/internal/cli"
	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/lab/labdir"
	"github.com/mcxcore/mcxcore/internal/service"
	"github.com/mcxcore/mcxcore/internal/tool/roster"
)

type checkCommand struct {
	Compact bool `help:"If nothing is damaged, also rewrite each store file without its free space."`
}

func (c *checkCommand) Run(g *globals) error {
	cfg, damage, err := labdir.Check(g.Dir)
	if err != nil {
		return err
	}
	if _, err := os.Stat(cfg.Path(labdir.RosterFile)); err == nil {
		if _, err := roster.ReadFile(cfg.Path(labdir.RosterFile)); err != nil {
			fmt.Fprintf(os.Stderr, "warning: %s cannot be read, so mcx ue finds no passwords in it\n", cfg.Path(labdir.RosterFile))
		}
	}
	for _, err := range damage {
		fmt.Println(err)
	}
	if len(damage) > 0 {
		return cli.ErrReported
	}
	fmt.Printf("Found no damage in %s.\n", g.Dir)
	if cfg.Store != "" {
		fmt.Println("Its stores are in PostgreSQL, which checks and vacuums its own files.")
		return nil
	}
	if c.Compact {
		return compact(cfg)
	}
	return nil
}

func compact(cfg *config.Config) error {
	for _, name := range labdir.StoreOwners(cfg) {
		path := service.File(cfg, name, service.StoreFile)
		before, err := os.Stat(path)
		if err != nil {
			continue // the service has not run yet
		}
		if err := service.CompactStore(cfg, name); err != nil {
			return err
		}
		after, err := os.Stat(path)
		if err != nil {
			return err
		}
		fmt.Printf("Compacted %s from %d to %d KiB.\n", path, before.Size()>>10, after.Size()>>10)
	}
	return nil
}

package main

import (
	"context"
	"fmt"
	"os"
	"slices"

	"github.com/mcxcore/mcxcore/internal/lab/labdir"
	"github.com/mcxcore/mcxcore/internal/tool/backup"
)

type backupCommand struct {
	File string `arg:"" help:"The file to write."`
}

func (c *backupCommand) Run(ctx context.Context, g *globals) error {
	f, err := g.folder()
	if err != nil {
		return err
	}
	if err := backup.Take(ctx, f, c.File); err != nil {
		return err
	}
	fmt.Printf("Wrote %s.\n", c.File)
	if slices.Contains(labdir.StoreOwners(f.Config), "ims") && !f.RunsIMS(ctx) {
		fmt.Fprintln(os.Stderr, "The stand-in IMS is not running, so the backup lacks its SIP credentials.")
	}
	if f.Has(labdir.RecoveryKeyFile) {
		fmt.Fprintf(os.Stderr, "Only %s opens it. Move that file to a safe place off this machine.\n", f.Path(labdir.RecoveryKeyFile))
	}
	return nil
}

type restoreCommand struct {
	File  string `arg:"" help:"The backup."`
	Key   string `help:"The recovery.key of the lab that the backup was taken from." required:"" placeholder:"FILE"`
	Store string `help:"Fill this PostgreSQL database. Default: bbolt files in the folder, or the store that mcx init named." placeholder:"URL"`
}

func (c *restoreCommand) Run(ctx context.Context, g *globals) error {
	b, err := backup.Open(c.File, c.Key)
	if err != nil {
		return err
	}
	cfg, err := b.Restore(ctx, g.Dir, c.Store)
	if err != nil {
		return err
	}
	fmt.Printf("Restored %d records of %s. Start it with mcx lab --dir %s\n", b.Records, cfg.Domain, g.Dir)
	return nil
}

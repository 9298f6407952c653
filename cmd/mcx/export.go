package main

import (
	"context"
	"os"
	"path/filepath"
	"strings"

	"github.com/mcxcore/mcxcore/internal/cli"
	"github.com/mcxcore/mcxcore/internal/cli/progress"
	"github.com/mcxcore/mcxcore/internal/lab/labdir"
	"github.com/mcxcore/mcxcore/internal/tool/roster"
)

type exportCommand struct {
	Format *string `help:"yaml or csv. The default follows the name given to --out, and is otherwise yaml." enum:"yaml,csv" placeholder:"FORMAT"`
	Out    string  `short:"o" help:"Write to this file, readable only by you, instead of standard output." placeholder:"FILE"`
}

func (c *exportCommand) Run(ctx context.Context, g *globals) error {
	client, err := g.admin()
	if err != nil {
		return err
	}
	bar := progress.New(os.Stderr)
	r, err := roster.NewCore(client).Export(ctx, bar.Set)
	bar.Close()
	if err != nil {
		return err
	}
	warn(r.Warnings())
	write := r.WriteYAML
	if c.Format != nil && *c.Format == "csv" || c.Format == nil && strings.EqualFold(filepath.Ext(c.Out), ".csv") {
		write = r.WriteCSV
	}
	if c.Out == "" || c.Out == "-" {
		return write(cli.Document())
	}
	return labdir.WriteStream(c.Out, 0o600, write)
}

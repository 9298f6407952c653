package main

import (
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/mcxcore/mcxcore/internal/cli"
	"github.com/mcxcore/mcxcore/internal/cli/progress"
	"github.com/mcxcore/mcxcore/internal/tool/roster"
)

type applyCommand struct {
	File      string `arg:"" help:"A roster in YAML or a user list in CSV or .xlsx; - reads standard input."`
	Encoding  string `help:"The code page of a file that is not Unicode, such as windows-1250." placeholder:"NAME"`
	DryRun    bool   `help:"Show what would change, and change nothing."`
	Prune     bool   `help:"Also delete what the file does not list, and reset the settings it leaves out."`
	Readdress bool   `help:"Also put the core's present addresses in the UE initial configuration."`
	Reprotect bool   `help:"Also put the signalling protection of mcx.yaml in the initial and service configurations."`
	TakeOver  bool   `help:"Take over each group that a user created and the file names, and give it a new key."`
	Quiet     bool   `short:"q" help:"Print only the summary."`
	JSON      bool   `help:"Print the changes, or the file's errors, as JSON."`
	MaxSize   int64  `help:"Refuse a file that is larger, or a workbook that is larger once unpacked." default:"268435456" env:"MCX_ROSTER_MAX_SIZE" placeholder:"BYTES"`
}

func (c *applyCommand) Run(ctx context.Context, g *globals) error {
	report, err := c.apply(ctx, g)
	if problems, ok := errors.AsType[roster.Problems](err); ok {
		return c.refuse(problems)
	} else if err != nil {
		return err
	}
	warn(report.Warnings)
	if c.JSON {
		return printJSON(report)
	}
	return report.Print(os.Stdout, !c.Quiet)
}

func (c *applyCommand) apply(ctx context.Context, g *globals) (*roster.Report, error) {
	reader := roster.Reader{Encoding: c.Encoding, MaxSize: c.MaxSize}
	// A roster with errors goes on to the core, which may show more of them.
	r, fileErr := cli.Await(ctx, func() (*roster.Roster, error) { return reader.ReadFile(c.File) })
	if r == nil {
		return nil, fileErr
	}
	client, err := g.admin()
	var report *roster.Report
	if err == nil {
		bar := progress.New(os.Stderr)
		defer bar.Close()
		report, err = roster.NewCore(client).Apply(ctx, r, roster.Options{
			DryRun: c.DryRun, Prune: c.Prune, Readdress: c.Readdress, Reprotect: c.Reprotect, TakeOver: c.TakeOver, Progress: bar.Set,
		})
	}
	_, listed := errors.AsType[roster.Problems](err)
	if fileErr != nil && !listed {
		return nil, fileErr
	}
	return report, err
}

func (c *applyCommand) refuse(problems roster.Problems) error {
	fmt.Fprintf(os.Stderr, "%v\nmcx: nothing was changed\n", problems)
	if c.JSON {
		if err := printJSON(map[string]roster.Problems{"errors": problems}); err != nil {
			return err
		}
	}
	return cli.ErrReported
}

func warn(warnings roster.Problems) {
	for _, w := range warnings {
		fmt.Fprintln(os.Stderr, "warning:", w)
	}
}

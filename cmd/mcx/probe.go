package main

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/mcxcore/mcxcore/internal/cli"
	"github.com/mcxcore/mcxcore/internal/lab/labdir"
	"github.com/mcxcore/mcxcore/internal/tool/probe"
	"github.com/mcxcore/mcxcore/internal/tool/roster"
)

type probeCommand struct {
	Cases     []string      `arg:"" optional:"" name:"case" help:"Run only the cases whose identifier holds one of these, such as GMS or SEC/KEYDIST/GMK/01."`
	List      bool          `help:"List the cases, and run none."`
	Endpoints string        `help:"Test the core that this file describes, in the format of endpoints.json, over its public interfaces only." placeholder:"FILE"`
	Roster    string        `help:"The credentials, in the roster's format. Default: roster.yaml in the lab folder, or beside the endpoints." placeholder:"FILE"`
	User      string        `help:"Play the handset as this user. MCX_PASSWORD overrides the roster's password." placeholder:"LOGIN"`
	Write     *bool         `negatable:"" help:"Run the case that creates groups and deletes them again. Default: in a lab, but not with --endpoints."`
	Timeout   time.Duration `help:"How long one case may take." default:"10s"`
	Verbose   bool          `short:"v" help:"Show every step and message."`
	JSON      bool          `help:"Print the results as JSON."`
	JUnit     string        `name:"junit" help:"Also write the results to this file as JUnit XML." placeholder:"FILE"`
}

func (c *probeCommand) Run(ctx context.Context, g *globals) error {
	cases, err := probe.Select(c.Cases)
	if err != nil {
		return cli.UsageError(err.Error())
	}
	if c.List {
		return listCases(cases, c.JSON)
	}
	opts, err := c.options(g)
	if err != nil {
		return err
	}
	report, err := probe.Run(ctx, opts)
	if err != nil {
		return err
	}
	return cmp.Or(writeReport(report, c.JSON, c.JUnit), failedCases(report))
}

// writeReport prints the end of a probe or an exam, and writes its JUnit file if
// one is named.
func writeReport(report *probe.Report, asJSON bool, junit string) error {
	if asJSON {
		if err := printJSON(report); err != nil {
			return err
		}
	} else {
		fmt.Println(strings.TrimSpace(report.Summary() + "\n" + report.Notice))
	}
	if junit == "" {
		return nil
	}
	return labdir.WriteStream(junit, labdir.Public, report.WriteJUnit)
}

func failedCases(report *probe.Report) error {
	if report.Failed > 0 {
		return cli.ErrReported
	}
	return nil
}

func (c *probeCommand) options(g *globals) (probe.Options, error) {
	opts := probe.Options{Cases: c.Cases, User: c.User, Password: os.Getenv("MCX_PASSWORD"), Timeout: c.Timeout}
	var err error
	opts.Folder, err = g.core(c.Endpoints)
	if err != nil {
		return opts, err
	}
	if c.Endpoints == "" && opts.Folder.Has(labdir.AdminSecretFile) {
		opts.Admin, opts.Write = opts.Folder.Admin(), true
	}
	if c.Write != nil {
		opts.Write = *c.Write
	}
	if !c.JSON {
		opts.Progress = func(r probe.Result) { r.Print(os.Stdout, c.Verbose) }
	}
	if c.Roster != "" {
		opts.Roster, err = roster.ReadFile(c.Roster)
	}
	return opts, err
}

func listCases(cases []probe.Case, asJSON bool) error {
	if asJSON {
		return printJSON(map[string][]probe.Case{"cases": cases})
	}
	for _, each := range cases {
		fmt.Printf("%-30s  %-27s  %s\n", each.ID, each.Clause, each.Title)
	}
	return nil
}

package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"time"

	"github.com/mcxcore/mcxcore/internal/cli"
	"github.com/mcxcore/mcxcore/internal/lab/labdir"
	"github.com/mcxcore/mcxcore/internal/tool/exam"
	"github.com/mcxcore/mcxcore/internal/tool/probe"
)

type examCommand struct {
	Login   string        `arg:"" optional:"" help:"The user who logs in on the handset."`
	Cases   []string      `arg:"" optional:"" name:"case" help:"Run only the cases whose identifier holds one of these, such as TLS or SEC/KMS/RSK."`
	List    bool          `help:"List the cases, and run none."`
	Trigger string        `help:"Run this shell command in place of each prompt, such as 'mcx ue alice'. It finds what to do in MCX_EXAM_ACTION." placeholder:"COMMAND"`
	Timeout time.Duration `help:"How long one prompt or one run of the trigger may take." default:"2m"`
	Wait    time.Duration `help:"How long the handset has to react to a change." default:"10s"`
	Verbose bool          `short:"v" help:"Show the messages that decided each case."`
	JSON    bool          `help:"Print the results as JSON."`
	JUnit   string        `name:"junit" help:"Also write the results to this file as JUnit XML." placeholder:"FILE"`
	HTML    string        `name:"html" help:"Also write the report to this file as one web page, with each case's ladder." placeholder:"FILE"`
}

func (c *examCommand) Run(ctx context.Context, g *globals) error {
	cases, err := probe.SelectFrom(exam.Cases(), c.Cases)
	switch {
	case err != nil:
		return cli.UsageError(err.Error())
	case c.List:
		return listCases(cases, c.JSON)
	case c.Login == "":
		return cli.UsageError("name the user who logs in on the handset: mcx exam LOGIN")
	case c.Timeout <= 0 || c.Wait <= 0:
		return cli.UsageError("--timeout and --wait must be above zero")
	}
	// A wrong path is found now, and not after a tester's half hour.
	for _, file := range []string{c.JUnit, c.HTML} {
		if _, err := os.Stat(filepath.Dir(file)); err != nil {
			return fmt.Errorf("%s cannot be written: %w", file, err)
		}
	}
	report, err := c.examine(ctx, g)
	if report == nil || len(report.Cases) == 0 {
		return err
	}
	return cmp.Or(c.write(report), err, failedCases(report))
}

func (c *examCommand) examine(ctx context.Context, g *globals) (*probe.Report, error) {
	f, err := g.folder()
	if err != nil {
		return nil, err
	}
	opts := exam.Options{Folder: f, Login: c.Login, Cases: c.Cases, Timeout: c.Timeout, Wait: c.Wait}
	if !c.JSON {
		opts.Progress = func(r probe.Result) { r.Print(os.Stdout, c.Verbose) }
	}
	if c.Trigger == "" {
		opts.Tester = exam.NewPrompt(os.Stdin, os.Stderr)
		return exam.Run(ctx, opts)
	}
	// A trigger that runs mcx then finds the same lab.
	dir, err := filepath.Abs(f.Dir)
	if err != nil {
		return nil, err
	}
	trigger, err := exam.NewTrigger(c.Trigger, "MCX_DIR="+dir)
	if err != nil {
		return nil, err
	}
	defer trigger.Close()
	opts.Tester = trigger
	report, err := exam.Run(ctx, opts)
	if errors.Is(err, exam.ErrNoHandset) && trigger.Output() != "" {
		err = fmt.Errorf("%w; the trigger printed:\n%s", err, trigger.Output())
	}
	return report, err
}

// write gives out the results, also those of an exam that was interrupted.
func (c *examCommand) write(report *probe.Report) error {
	err := writeReport(report, c.JSON, c.JUnit)
	if err == nil && c.HTML != "" {
		err = labdir.WriteStream(c.HTML, labdir.Public, func(w io.Writer) error { return exam.WriteHTML(w, report) })
	}
	return err
}

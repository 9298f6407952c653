package main

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"time"

	"github.com/mcxcore/mcxcore/internal/tool/trace"
)

type traceCommand struct {
	User     string        `help:"Show only this user's handset: a login or a service ID." placeholder:"LOGIN"`
	Follow   bool          `short:"f" help:"Stay, and show exchanges as they happen."`
	Since    time.Duration `help:"Leave out what is older than this, such as 5m." placeholder:"DURATION"`
	Messages bool          `help:"Show each request and response, with secrets redacted."`
	Internal bool          `help:"Also show administration and the services' calls to each other."`
	JSON     bool          `help:"Print JSON; with --follow, one object a line."`

	shown string // the handset whose heading stands last
}

func (c *traceCommand) Run(ctx context.Context, g *globals) error {
	client, err := g.admin()
	if err != nil {
		return err
	}
	filter := trace.Filter{Internal: c.Internal}
	if c.Since > 0 {
		filter.Since = time.Now().Add(-c.Since)
	}
	if c.User != "" {
		filter.Names, err = client.Names(ctx, c.User)
		if err != nil {
			return err
		}
	}
	reader := trace.NewReader(client)
	if c.Follow {
		return reader.Follow(ctx, filter, c.printUpdate)
	}
	if err := reader.Poll(ctx); err != nil {
		return err
	}
	for _, warning := range reader.Warnings() {
		fmt.Fprintln(os.Stderr, "mcx:", warning)
	}
	return c.print(reader.Timelines(filter))
}

func (c *traceCommand) printer() trace.Printer {
	return trace.Printer{Out: os.Stdout, Messages: c.Messages}
}

func (c *traceCommand) print(timelines []trace.Timeline) error {
	if c.JSON {
		for _, t := range timelines {
			for i := range t.Entries {
				c.trim(&t.Entries[i])
			}
		}
		return printJSON(struct {
			Timelines []trace.Timeline `json:"timelines"`
		}{timelines})
	}
	for i, t := range timelines {
		if i > 0 {
			fmt.Println()
		}
		c.printer().Timeline(t)
	}
	if len(timelines) == 0 && c.User != "" {
		fmt.Fprintf(os.Stderr, "The trace holds nothing of %s. A handset that has not logged in shows without --user.\n", c.User)
	} else if len(timelines) == 0 {
		fmt.Fprintln(os.Stderr, "The trace holds no handset's exchanges. mcx ue LOGIN switches one on.")
	}
	return nil
}

func (c *traceCommand) trim(e *trace.Entry) {
	if e != nil && !c.Messages {
		*e = e.Bare()
	}
}

func (c *traceCommand) printUpdate(u trace.Update) {
	c.trim(u.Entry)
	switch {
	case u.Warning != "":
		fmt.Fprintln(os.Stderr, "mcx:", u.Warning)
		return
	case c.JSON:
		_ = json.NewEncoder(os.Stdout).Encode(u) // It fails only if the reader has gone.
		return
	case u.Handset != "" && u.Handset != c.shown:
		c.shown = u.Handset
		c.printer().Timeline(trace.Timeline{Handset: u.Handset})
	}
	if u.Entry != nil {
		c.printer().Entry(*u.Entry)
	} else {
		c.printer().Diagnosis(*u.Diagnosis)
	}
}

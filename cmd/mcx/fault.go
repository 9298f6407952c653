package main

import (
	"context"
	"fmt"
	"os"
	"text/tabwriter"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/cli"
	"github.com/mcxcore/mcxcore/internal/lab/fault"
)

type faultCommand struct {
	List  faultList  `cmd:"" default:"1" help:"Print the faults that are set, and how often each has struck."`
	Kinds faultKinds `cmd:"" help:"Print the kinds of fault."`
	Set   faultSet   `cmd:"" help:"Make the lab misbehave for one user or handset."`
	Clear faultClear `cmd:"" help:"Remove one fault, a user's, or all."`

	JSON bool `help:"Print JSON."`
}

type faultKinds struct{}

func (*faultKinds) Run(c *faultCommand) error {
	if c.JSON {
		return printJSON(fault.Kinds())
	}
	table := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	for _, k := range fault.Kinds() {
		if k.Option != "" {
			k.Description += fmt.Sprintf(" (--%s %s)", k.Option, k.Default)
		}
		fmt.Fprintf(table, "%s\t%s\n", k.Name, k.Description)
	}
	return table.Flush()
}

type faultSet struct {
	Kind    string        `arg:"" help:"One of those that mcx fault kinds prints."`
	User    string        `help:"A login or a service ID." placeholder:"LOGIN"`
	Source  string        `help:"Strike the handset at this address or prefix, also before its login." placeholder:"ADDRESS"`
	UEID    string        `name:"ue-id" help:"Strike the handset with this UE ID, also before its login." placeholder:"URN"`
	Times   int           `default:"1" help:"How often it strikes. 0: until it is cleared."`
	Service admin.Service `help:"Strike only at the idms, kms, cms or gms." placeholder:"NAME"`
	Match   string        `help:"Strike only if the path, or an entry of the subscription, holds this text." placeholder:"TEXT"`
	Status  int           `help:"The status of http-error and sip-error. Default: 503." placeholder:"N"`
	Delay   string        `help:"How long delay holds an answer back. Default: 15s." placeholder:"DURATION"`
	Reason  string        `help:"The reason that end-subscription gives. Default: deactivated." placeholder:"WORD"`
}

func (s *faultSet) Run(ctx context.Context, g *globals, c *faultCommand) error {
	if s.User == "" && s.Source == "" && s.UEID == "" {
		return cli.UsageError("say whom the fault strikes, with --user, --source or --ue-id")
	}
	client, err := g.admin()
	if err != nil {
		return err
	}
	set, err := client.SetFault(ctx, admin.FaultRequest{
		Kind: s.Kind, User: s.User, Source: s.Source, UEID: s.UEID, Times: s.Times,
		Service: s.Service, Match: s.Match, Status: s.Status, Delay: s.Delay, Reason: s.Reason,
	})
	switch {
	case err != nil:
		return err
	case c.JSON:
		return printJSON(set)
	}
	fmt.Printf("Fault %d is set: %s.\n", set.ID, cli.Line(fault.Describe(set)))
	return nil
}

type faultList struct{}

func (*faultList) Run(ctx context.Context, g *globals, c *faultCommand) error {
	client, err := g.admin()
	if err != nil {
		return err
	}
	faults, err := client.Faults(ctx)
	if err != nil {
		return err
	}
	return c.print(faults, "")
}

type faultClear struct {
	ID   int    `arg:"" optional:"" help:"The fault's number. Default: all."`
	User string `help:"Only this user's." placeholder:"LOGIN"`
}

func (f *faultClear) Run(ctx context.Context, g *globals, c *faultCommand) error {
	client, err := g.admin()
	if err != nil {
		return err
	}
	cleared, err := client.ClearFaults(ctx, admin.FaultFilter(*f))
	if err != nil {
		return err
	}
	return c.print(cleared, ", cleared")
}

func (c *faultCommand) print(faults []admin.Fault, suffix string) error {
	if c.JSON {
		return printJSON(faults)
	}
	if len(faults) == 0 {
		fmt.Fprintln(os.Stderr, "There are none. mcx fault set KIND --user LOGIN sets one; mcx fault kinds lists the kinds.")
	}
	for _, f := range faults {
		state := suffix
		if suffix == "" && f.Spent() {
			state = ", spent"
		}
		fmt.Printf("%d  %s (struck %d%s)\n", f.ID, cli.Line(fault.Describe(f)), f.Struck, state)
	}
	return nil
}

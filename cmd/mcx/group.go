package main

import (
	"context"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/cli"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/tool/docedit"
)

type groupCommand struct {
	JSON bool `help:"Print JSON."`

	List     groupList     `cmd:"" help:"List groups."`
	Show     groupShow     `cmd:"" help:"Show one group and the state of its keys."`
	Rekey    groupRekey    `cmd:"" help:"Give a group a new key."`
	Regroup  groupRegroup  `cmd:"" help:"Form a temporary group from two or more groups."`
	Dissolve groupDissolve `cmd:"" help:"Tear down a temporary group."`
	TakeOver groupTakeOver `cmd:"" help:"Make a user's group the administrators' and give it a new key. Its members stay."`
	Delete   groupDelete   `cmd:"" help:"Delete a group."`
}

// run prints the group that do returns, as JSON or with write.
func (c *groupCommand) run(g *globals, write func(io.Writer, admin.Group) error, do func(*admin.Client) (admin.Group, error)) error {
	client, err := g.admin()
	if err != nil {
		return err
	}
	group, err := do(client)
	if err != nil {
		return err
	}
	if c.JSON {
		return printJSON(group)
	}
	return write(os.Stdout, group)
}

// writeOutcome writes one line, for a group that no longer exists.
func writeOutcome(verb string) func(io.Writer, admin.Group) error {
	return func(w io.Writer, group admin.Group) error {
		_, err := fmt.Fprintln(w, verb, cli.Line(group.ID))
		return err
	}
}

type groupArgument struct {
	Group string `arg:"" help:"A group ID. NAME stands for sip:NAME@DOMAIN."`
}

type groupList struct {
	Search string `arg:"" optional:"" help:"Only groups with this in their ID or name."`
	Member string `help:"Only groups that list this user." placeholder:"ID"`
}

func (c *groupList) Run(ctx context.Context, g *globals, parent *groupCommand) error {
	client, err := g.admin()
	if err != nil {
		return err
	}
	groups, err := client.AllGroups(ctx, admin.GroupQuery{Search: c.Search, Member: docedit.FullID(client, c.Member)})
	if err != nil {
		return err
	}
	if parent.JSON {
		return printJSON(admin.GroupPage{Groups: groups})
	}
	return docedit.WriteTable(os.Stdout, groups)
}

type groupShow struct{ groupArgument }

func (c *groupShow) Run(ctx context.Context, g *globals, parent *groupCommand) error {
	return parent.run(g, docedit.WriteGroup, func(client *admin.Client) (admin.Group, error) {
		return client.Group(ctx, docedit.FullID(client, c.Group))
	})
}

type groupRekey struct {
	groupArgument
	In time.Duration `xor:"when" help:"Send the key now and activate it after this long, such as 10m." placeholder:"DURATION"`
	At time.Time     `xor:"when" help:"Send the key now and activate it at this time (RFC 3339)." placeholder:"TIME"`
}

func (c *groupRekey) Run(ctx context.Context, g *globals, parent *groupCommand) error {
	return parent.run(g, docedit.WriteGroup, func(client *admin.Client) (admin.Group, error) {
		return client.Rekey(ctx, docedit.FullID(client, c.Group), admin.Rekey{Activation: c.At, DelaySeconds: int64(c.In.Seconds())})
	})
}

type groupRegroup struct {
	groupArgument
	Constituents []string `arg:"" help:"The groups to join, of this core or of a partner."`
	Name         string   `help:"The name to display."`
	Encrypted    bool     `default:"true" negatable:"" help:"Give it a group key."`
}

func (c *groupRegroup) Run(ctx context.Context, g *globals, parent *groupCommand) error {
	return parent.run(g, docedit.WriteGroup, func(client *admin.Client) (admin.Group, error) {
		return docedit.Regroup(ctx, client, mcdoc.TemporaryGroup{ID: c.Group, Name: c.Name, Constituents: c.Constituents, Clear: !c.Encrypted})
	})
}

type groupDissolve struct{ groupArgument }

func (c *groupDissolve) Run(ctx context.Context, g *globals, parent *groupCommand) error {
	return parent.run(g, writeOutcome("Dissolved"), func(client *admin.Client) (admin.Group, error) {
		return docedit.Dissolve(ctx, client, c.Group)
	})
}

type groupTakeOver struct{ groupArgument }

func (c *groupTakeOver) Run(ctx context.Context, g *globals, parent *groupCommand) error {
	return parent.run(g, docedit.WriteGroup, func(client *admin.Client) (admin.Group, error) {
		return client.TakeOverGroup(ctx, docedit.FullID(client, c.Group))
	})
}

type groupDelete struct{ groupArgument }

func (c *groupDelete) Run(ctx context.Context, g *globals, parent *groupCommand) error {
	return parent.run(g, writeOutcome("Deleted"), func(client *admin.Client) (admin.Group, error) {
		return client.DeleteGroup(ctx, docedit.FullID(client, c.Group))
	})
}

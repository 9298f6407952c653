package main

import (
	"context"
	"fmt"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/cli"
	"github.com/mcxcore/mcxcore/internal/lab/fault"
)

type clockCommand struct {
	Show       clockShow       `cmd:"" default:"1" help:"Print the lab's time and key period."`
	Forward    clockForward    `cmd:"" help:"Move the clock forward."`
	Back       clockBack       `cmd:"" help:"Move the clock back."`
	Set        clockSet        `cmd:"" help:"Move the clock to a time."`
	NextPeriod clockNextPeriod `cmd:"" help:"Move the clock to the start of the next key period."`
	Reset      clockReset      `cmd:"" help:"Return to the true time."`

	JSON bool `help:"Print JSON."`
}

type (
	clockShow    struct{}
	clockForward struct {
		Duration string `arg:"" help:"Such as 90s, 2h or 30d."`
	}
	clockBack clockForward
	clockSet  struct {
		Time string `arg:"" help:"Such as 2030-01-31 or 2030-01-31T23:59:00Z. Without a zone: UTC."`
	}
	clockNextPeriod struct{}
	clockReset      struct{}
)

func (*clockShow) Run(ctx context.Context, g *globals, c *clockCommand) error {
	client, err := g.admin()
	if err != nil {
		return err
	}
	return c.print(client.Clock(ctx))
}

func (m *clockForward) Run(ctx context.Context, g *globals, c *clockCommand) error {
	return c.moveBy(ctx, g, m.Duration, 1)
}

func (m *clockBack) Run(ctx context.Context, g *globals, c *clockCommand) error {
	return c.moveBy(ctx, g, m.Duration, -1)
}

func (m *clockSet) Run(ctx context.Context, g *globals, c *clockCommand) error {
	to, err := fault.ParseTime(m.Time)
	if err != nil {
		return cli.UsageError(err.Error())
	}
	return c.move(ctx, g, admin.ClockMove{To: to})
}

func (*clockNextPeriod) Run(ctx context.Context, g *globals, c *clockCommand) error {
	return c.move(ctx, g, admin.ClockMove{NextPeriod: true})
}

func (*clockReset) Run(ctx context.Context, g *globals, c *clockCommand) error {
	return c.move(ctx, g, admin.ClockMove{Reset: true})
}

func (c *clockCommand) moveBy(ctx context.Context, g *globals, duration string, sign int64) error {
	d, err := fault.ParseDistance(duration)
	if err != nil {
		return cli.UsageError(err.Error())
	}
	return c.move(ctx, g, admin.ClockMove{By: sign * int64(d/time.Second)})
}

func (c *clockCommand) move(ctx context.Context, g *globals, move admin.ClockMove) error {
	client, err := g.admin()
	if err != nil {
		return err
	}
	return c.print(client.MoveClock(ctx, move))
}

func (c *clockCommand) print(now admin.Clock, err error) error {
	switch {
	case err != nil:
		return err
	case c.JSON:
		return printJSON(now)
	}
	fmt.Println(fault.DescribeClock(now))
	return nil
}

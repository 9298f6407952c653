package main

import (
	"context"
	"os"

	"github.com/mcxcore/mcxcore/internal/lab/console"
	"github.com/mcxcore/mcxcore/internal/service"
)

type consoleCommand struct{}

func (consoleCommand) Run(ctx context.Context, g *globals) error {
	f, listeners, err := g.listen(ctx, "console")
	if err != nil {
		return err
	}
	defer listeners.Close()
	c, err := console.New(service.NewProcess(f.Config, os.Stderr), f)
	if err != nil {
		return err
	}
	c.Welcome(os.Stdout, "a user who has admin: true in the roster")
	return c.Serve(ctx, listeners.HTTP)
}

// Package command is the command line of a service that runs on its own.
package command

import (
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/alecthomas/kong"

	"github.com/mcxcore/mcxcore/internal/cli"
	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/service"
)

// serveCommand is the command line of one service.
type serveCommand struct {
	Config  string           `help:"The settings file, which mcx init writes." env:"MCX_CONFIG" default:"mcx-lab/mcx.yaml" placeholder:"FILE"`
	Version kong.VersionFlag `help:"Print the version."`

	name      string
	construct service.Constructor
}

// Serve is the whole command of the service of that name. It returns the exit
// status.
func Serve(name, description string, construct service.Constructor) int {
	return cli.Run(cli.NewParser(name, description, &serveCommand{name: name, construct: construct}))
}

func (c *serveCommand) Run(ctx context.Context) error {
	cfg, err := config.Load(c.Config)
	if errors.Is(err, os.ErrNotExist) {
		return fmt.Errorf("%s does not exist; make it with mcx init, or name yours with --config", c.Config)
	}
	if err != nil {
		return err
	}
	listeners, err := service.Listen(ctx, cfg, c.name)
	if err != nil {
		return err
	}
	in, err := service.NewProcess(cfg, os.Stderr).Open(ctx, c.name, listeners, c.construct)
	if errors.Is(err, context.Canceled) {
		return nil // stopped while waiting for the database
	}
	if err != nil {
		return err
	}
	in.Env.Log.Info("serving", "url", cfg.Server(c.name).URL, "listen", listeners.HTTP.Addr().String(), "version", cli.Version())
	return in.Serve(ctx)
}

package main

import (
	"context"
	"errors"
	"os"

	"github.com/mcxcore/mcxcore/internal/lab"
	"github.com/mcxcore/mcxcore/internal/service"
)

type imsCommand struct{}

func (imsCommand) Run(ctx context.Context, g *globals) error {
	cfg, err := lab.PrepareIMS(g.Dir)
	if err != nil {
		return err
	}
	listeners, err := service.Listen(ctx, cfg, "ims")
	if err != nil {
		return err
	}
	in, err := service.NewProcess(cfg, os.Stderr).Open(ctx, "ims", listeners, lab.IMS)
	if errors.Is(err, context.Canceled) {
		return nil // stopped while waiting for the database
	}
	if err != nil {
		return err
	}
	in.Env.Log.Info("serving", "sip", cfg.IMS.SIP.Address, "url", cfg.IMS.URL)
	return in.Serve(ctx)
}

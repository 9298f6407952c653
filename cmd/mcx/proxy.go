package main

import (
	"context"
	"fmt"
	"os"

	"github.com/mcxcore/mcxcore/internal/lab/labdir"
	"github.com/mcxcore/mcxcore/internal/lab/proxy"
	"github.com/mcxcore/mcxcore/internal/service"
)

type proxyCommand struct{}

func (proxyCommand) Run(ctx context.Context, g *globals) error {
	f, listeners, err := g.listen(ctx, "proxy")
	if err != nil {
		return err
	}
	defer listeners.Close()
	process := service.NewProcess(f.Config, os.Stderr)
	p, err := proxy.New(process)
	if err != nil {
		return err
	}
	process.Log.Info("serving", "service", "proxy", "url", f.Config.Proxy.URL, "listen", listeners.HTTP.Addr().String())
	return p.Serve(ctx, listeners.HTTP)
}

// listen opens the lab folder, and binds the sockets of one section of its settings.
func (g *globals) listen(ctx context.Context, section string) (*labdir.Folder, *service.Listeners, error) {
	f, err := g.folder()
	if err != nil {
		return nil, nil, err
	}
	if f.Config == nil {
		return nil, nil, fmt.Errorf("%s has no %s; make one with mcx init", f.Dir, labdir.ConfigFile)
	}
	listeners, err := service.Listen(ctx, f.Config, section)
	return f, listeners, err
}

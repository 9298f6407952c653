package lab

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"

	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/config/endpoints"
	"github.com/mcxcore/mcxcore/internal/lab/ims"
	"github.com/mcxcore/mcxcore/internal/lab/labdir"
	"github.com/mcxcore/mcxcore/internal/service"
)

const imsName = "ims"

// IMS makes the stand-in IMS and MC server.
var IMS = service.Of(ims.New)

// PrepareIMS returns the settings with which the stand-ins run beside separate
// services.
func PrepareIMS(dir string) (*config.Config, error) {
	cfg, err := config.Load(filepath.Join(dir, labdir.ConfigFile))
	switch {
	case errors.Is(err, os.ErrNotExist):
		return nil, fmt.Errorf("%s has no %s; make one with mcx init", dir, labdir.ConfigFile)
	case err != nil:
		return nil, err
	case cfg.IMS.Off:
		return nil, fmt.Errorf("ims.disabled is set in %s", cfg.Path(labdir.ConfigFile))
	case cfg.Trust.OwnIdMS && !labdir.ListsIMS(cfg):
		return nil, fmt.Errorf("the IdMS of %s does not know the stand-ins yet; run mcx init there once, and restart the IdMS", dir)
	}
	if err := addIMS(cfg); err != nil {
		return nil, err
	}
	// The tools look there for stand-ins that a lab has moved to other ports.
	last := labdir.LastEndpoints(cfg).IMS
	if last.URL != "" && last != cfg.Endpoints().IMS {
		return cfg, labdir.WriteEndpoints(cfg)
	}
	return cfg, nil
}

// addIMS gives the stand-ins what a folder from before them lacks. It changes
// cfg, but leaves mcx.yaml as it is.
func addIMS(cfg *config.Config) error {
	if cfg.IMS.Off {
		return nil
	}
	return labdir.AddIMS(cfg)
}

// listenIMS binds the stand-ins' ports. If those are taken it binds the ones of
// the last start, or else free ones: a lab must start all the same.
func listenIMS(ctx context.Context, cfg *config.Config, log *slog.Logger) (*service.Listeners, error) {
	l, err := service.Listen(ctx, cfg, imsName)
	taken, ok := errors.AsType[*service.PortInUseError](err)
	if !ok {
		return l, err
	}
	for _, ports := range []endpoints.IMS{labdir.LastEndpoints(cfg).IMS, {}} {
		cfg.IMS.TakePorts(ports)
		if l, err = service.Listen(ctx, cfg, imsName); err == nil {
			log.Warn(taken.Address+" is in use, so handsets register at "+cfg.IMS.SIP.Address, "setting", taken.Key)
			break
		}
	}
	return l, err
}

// Package lab runs the whole core in one process, from one folder. The services
// are the same as those of the separate commands, and talk over real sockets.
package lab

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/mcxcore/mcxcore/internal/cms"
	"github.com/mcxcore/mcxcore/internal/gms"
	"github.com/mcxcore/mcxcore/internal/idms"
	"github.com/mcxcore/mcxcore/internal/kms"
	"github.com/mcxcore/mcxcore/internal/lab/console"
	"github.com/mcxcore/mcxcore/internal/lab/fault"
	"github.com/mcxcore/mcxcore/internal/lab/labdir"
	"github.com/mcxcore/mcxcore/internal/lab/proxy"
	"github.com/mcxcore/mcxcore/internal/service"
	"github.com/mcxcore/mcxcore/internal/tool/roster"
)

// Constructors make the four services, by name.
var Constructors = map[string]service.Constructor{
	"idms": service.Of(idms.New),
	"kms":  service.Of(kms.New),
	"cms":  service.Of(cms.New),
	"gms":  service.Of(gms.New),
}

// Options say how to start a lab.
type Options struct {
	Plan
	// Roster is applied at this start. Without one, the sample roster is
	// applied to a lab that has nothing yet.
	Roster *roster.Roster
	// Progress follows the applying of a roster.
	Progress func(step string, done, total int)
	// Log receives the services' logs.
	Log io.Writer
	// KeyLog, if set, receives TLS secrets in the SSLKEYLOGFILE format.
	KeyLog io.Writer
}

// A Lab is a running core.
type Lab struct {
	*labdir.Folder
	Process *service.Process

	faults  *fault.Injector
	console *console.Console
	lock    io.Closer
	parts   *errgroup.Group
	running context.Context
	stop    context.CancelFunc
}

// Start returns once the lab is ready and endpoints.json is written. ctx bounds
// only the start; the lab runs until Close.
func Start(ctx context.Context, opts Options) (*Lab, error) {
	lock, err := labdir.Lock(opts.Dir)
	if err != nil {
		return nil, err
	}
	l := &Lab{lock: lock}
	l.running, l.stop = context.WithCancel(context.WithoutCancel(ctx))
	l.parts, l.running = errgroup.WithContext(l.running)
	if err := l.start(ctx, opts); err != nil {
		return nil, errors.Join(err, l.Close())
	}
	return l, nil
}

func (l *Lab) start(ctx context.Context, opts Options) error {
	if err := labdir.CheckStart(opts.Dir); err != nil {
		return err
	}
	cfg, err := opts.prepare(ctx, true)
	if err != nil {
		return err
	}
	bound, err := listenAll(ctx, cfg, essentialListeners())
	if err != nil {
		return err
	}
	l.Process = service.NewProcess(cfg, opts.Log)
	l.Process.KeyLog, l.Process.Lab = opts.KeyLog, true
	if err := l.open(ctx, bound); err != nil {
		bound.close()
		return err
	}

	l.parts.Go(func() error {
		labdir.RenewCertificates(l.running, l.Process)
		return nil
	})
	l.parts.Go(func() error { return l.console.Serve(l.running, bound["console"].HTTP) })
	l.parts.Go(func() error { return l.serveProxy(bound["proxy"]) })
	if err := l.startServices(ctx, bound); err != nil {
		return err
	}
	if err := l.provision(ctx, opts); err != nil {
		return err
	}
	return labdir.WriteEndpoints(cfg)
}

// open makes the parts that come before the services, and adds the stand-ins'
// sockets to bound.
func (l *Lab) open(ctx context.Context, bound listeners) (err error) {
	cfg := l.Process.Config
	if !cfg.IMS.Off {
		sockets, err := listenIMS(ctx, cfg, l.Process.Log)
		if err != nil {
			return err
		}
		bound[imsName] = sockets
	}
	l.Folder, err = labdir.Of(cfg)
	if err != nil {
		return err
	}
	if err := remove(cfg.Path(labdir.EndpointsFile)); err != nil {
		return err
	}
	l.faults, err = fault.New(l.running, l.Folder, l.Process.Clock)
	if err != nil {
		return err
	}
	l.console, err = console.New(l.Process, l.Folder)
	return err
}

func (l *Lab) serveProxy(bound *service.Listeners) error {
	defer bound.Close()
	p, err := proxy.New(l.Process)
	if err != nil {
		return err
	}
	return p.Serve(l.running, bound.HTTP)
}

// startServices opens the four and the stand-ins at once, and waits until each is ready.
func (l *Lab) startServices(ctx context.Context, bound listeners) error {
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	instances, err := l.openServices(ctx, bound)
	if err != nil {
		return err
	}
	starting, ctx := errgroup.WithContext(ctx)
	for _, in := range instances {
		l.faults.Attach(in)
		l.parts.Go(func() error { return in.Serve(l.running) })
		starting.Go(func() error { return awaitReady(ctx, in) })
	}
	return starting.Wait()
}

// openServices opens all services or none. So when one store is damaged, its
// refusal is the only output.
func (l *Lab) openServices(ctx context.Context, bound listeners) ([]*service.Instance, error) {
	constructors := maps.Clone(Constructors)
	if bound[imsName] != nil {
		constructors[imsName] = IMS
	}
	names := slices.Collect(maps.Keys(constructors))
	instances := make([]*service.Instance, len(names))
	opening, ctx := errgroup.WithContext(ctx)
	for i, name := range names {
		opening.Go(func() (err error) {
			instances[i], err = l.Process.Open(ctx, name, bound[name], constructors[name])
			return err
		})
	}
	err := opening.Wait()
	if err == nil {
		return instances, nil
	}
	for _, in := range instances {
		if in != nil {
			err = errors.Join(err, in.Close())
		}
	}
	return nil, err
}

func awaitReady(ctx context.Context, in *service.Instance) error {
	for {
		err := in.Ready(ctx)
		if err == nil {
			return nil
		}
		select {
		case <-time.After(5 * time.Millisecond):
		case <-ctx.Done():
			if errors.Is(ctx.Err(), context.Canceled) {
				return ctx.Err()
			}
			return fmt.Errorf("the %s did not become ready: %w", in.Env.Name, err)
		}
	}
}

// Done is closed when the lab stops, which it does by itself if a part fails.
func (l *Lab) Done() <-chan struct{} { return l.running.Done() }

// Close stops the lab, and returns the failure of a part, if there was one.
func (l *Lab) Close() error {
	if l.Folder != nil {
		l.Transport.CloseIdleConnections()
	}
	l.stop()
	return errors.Join(l.parts.Wait(), l.lock.Close())
}

func remove(path string) error {
	if err := os.Remove(path); !errors.Is(err, os.ErrNotExist) {
		return err
	}
	return nil
}

// Package service is what every process shares: listeners, TLS, the store and
// its sealing key, health, metrics, logs and shutdown. A service brings only
// its routes and its background work.
package service

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"sync"
	"time"

	"github.com/go-chi/chi/v5"
	"github.com/prometheus/client_golang/prometheus"
	"golang.org/x/sync/errgroup"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/service/adminhttp"
	"github.com/mcxcore/mcxcore/internal/service/clock"
	"github.com/mcxcore/mcxcore/internal/service/exchange"
	"github.com/mcxcore/mcxcore/internal/service/recorder"
	"github.com/mcxcore/mcxcore/internal/service/redact"
	"github.com/mcxcore/mcxcore/internal/store"
)

// A Service is the IdMS, the KMS, the CMS or the GMS.
type Service interface {
	// Routes adds the public routes.
	Routes(r chi.Router)
	// AdminRoutes adds the routes below /admin/v1, all behind AdminOnly.
	AdminRoutes(r chi.Router)
	// AdminOnly refuses requests that lack the admin scope.
	AdminOnly(next http.Handler) http.Handler
	// Run does the background work until ctx ends.
	Run(ctx context.Context) error
	// Ready says why the service cannot answer yet, or returns nil.
	Ready() error
}

// A Constructor makes a service. It must not need any other to be up.
type Constructor func(context.Context, *Env) (Service, error)

// Of adapts a service package's New.
func Of[S Service](newService func(context.Context, *Env) (S, error)) Constructor {
	return func(ctx context.Context, env *Env) (Service, error) { return newService(ctx, env) }
}

// A Process is what the services in one process have in common.
type Process struct {
	Config *config.Config
	Clock  *clock.Clock
	Log    *slog.Logger
	// KeyLog, if set, receives TLS secrets in the SSLKEYLOGFILE format.
	KeyLog io.Writer
	// Lab is set under mcx lab, where the trace is on by default.
	Lab bool

	recorders sync.Map // by service
}

// NewProcess returns a process on the true time that logs to w.
func NewProcess(cfg *config.Config, w io.Writer) *Process {
	var level slog.Level
	_ = level.UnmarshalText([]byte(cfg.Log.Level)) // Check has seen it
	options := &slog.HandlerOptions{Level: level, ReplaceAttr: redact.Attr}
	var handler slog.Handler = slog.NewTextHandler(w, options)
	if cfg.Log.Format == "json" {
		handler = slog.NewJSONHandler(w, options)
	}
	return &Process{Config: cfg, Clock: new(clock.Clock), Log: slog.New(handler)}
}

// An Instance is a service with its store and listeners, about to serve.
type Instance struct {
	Env     *Env
	Service Service
	// A lab sets these before Serve. LabRoutes adds the admin routes of faults
	// and the clock, and Intercept wraps the public routes.
	LabRoutes func(chi.Router)
	Intercept func(http.Handler) http.Handler
	// Handshake sees each ClientHello at the HTTP listener. A certificate that it
	// returns replaces the service's own for that connection.
	Handshake func(*tls.ClientHelloInfo) *tls.Certificate

	front     *Frontend
	metrics   *prometheus.Registry // the service's own
	listeners *Listeners
}

// Open makes the service of that name. The instance takes over the listeners,
// which are closed on failure too. While PostgreSQL is unavailable, Open waits
// until ctx ends.
func (p *Process) Open(ctx context.Context, name string, listeners *Listeners, construct Constructor) (*Instance, error) {
	in := &Instance{listeners: listeners}
	in.LabRoutes = in.refuseLabRoutes
	var err error
	in.front, err = p.NewFrontend(name)
	if err == nil {
		err = in.open(ctx, construct)
	}
	if p.Config.Store != "" && errors.Is(err, store.ErrUnavailable) {
		err = in.front.awaitDatabase(ctx, listeners.HTTP, err, func() error { return in.open(ctx, construct) })
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("%s: %w", name, err), in.Close())
	}
	return in, nil
}

// open makes one attempt to open the store and construct the service.
func (in *Instance) open(ctx context.Context, construct Constructor) error {
	metrics := prometheus.NewRegistry()
	env, err := in.front.process.openEnv(ctx, in.front, in.listeners, metrics)
	if err != nil {
		return err
	}
	in.Service, err = construct(ctx, env)
	if err == nil {
		err = env.markStore(ctx)
	}
	if err != nil {
		return errors.Join(err, env.Store.Close())
	}
	in.Env, in.metrics = env, metrics
	return nil
}

// Close releases the store and the listeners. Serve does so itself.
func (in *Instance) Close() error {
	in.listeners.Close()
	if in.Env == nil {
		return nil
	}
	in.Env.HTTP.CloseIdleConnections()
	return in.Env.Store.Close()
}

// Handler returns the service's public and admin routes.
func (in *Instance) Handler() http.Handler {
	r := chi.NewRouter()
	r.Route(admin.Prefix, func(r chi.Router) {
		r.Use(in.Service.AdminOnly)
		r.Get("/backup", in.Env.serveBackup)
		r.Get(recorder.Route, adminhttp.JSON(in.Env.Trace.Serve))
		in.LabRoutes(r)
		in.Service.AdminRoutes(r)
	})
	r.Group(func(r chi.Router) {
		if in.Intercept != nil {
			r.Use(in.Intercept)
		}
		in.Service.Routes(r)
	})
	r.NotFound(unknownRoute)
	return r
}

// unknownRoute explains the commonest mistake in a handset's settings.
func unknownRoute(w http.ResponseWriter, r *http.Request) {
	const why = "nothing is served at this path; compare the client's URL with endpoints.json"
	exchange.Refusal(r.Context(), "RFC 9110 15.5.5", why)
	http.Error(w, why, http.StatusNotFound)
}

// Ready says why the instance cannot answer now, or returns nil.
func (in *Instance) Ready(ctx context.Context) error {
	if err := in.Service.Ready(); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, 2*time.Second)
	defer cancel()
	return in.Env.Store.Ready(ctx)
}

// Serve answers until ctx ends, lets requests in progress finish, and closes
// the instance.
func (in *Instance) Serve(ctx context.Context) error {
	in.front.handshake = in.Handshake
	in.front.gatherers = append(in.front.gatherers, in.metrics)
	// Background work outlives the last request, which may depend on it.
	work, stopWork := context.WithCancel(context.WithoutCancel(ctx))
	defer stopWork()
	g, ctx := errgroup.WithContext(ctx)
	g.Go(func() error {
		defer stopWork()
		return in.front.Serve(ctx, in.listeners.HTTP, in.Handler(), in.Ready)
	})
	g.Go(func() error {
		if err := in.Service.Run(work); !errors.Is(err, context.Canceled) {
			return err
		}
		return nil
	})
	if err := errors.Join(g.Wait(), in.Close()); err != nil {
		return fmt.Errorf("%s: %w", in.Env.Name, err)
	}
	return nil
}

package service

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"runtime/debug"
	"sync/atomic"
	"time"

	"github.com/go-chi/chi/v5/middleware"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/service/exchange"
	"github.com/mcxcore/mcxcore/internal/service/pki"
	"github.com/mcxcore/mcxcore/internal/service/recorder"
)

// A Frontend is the HTTP side of a service, the proxy or the console: TLS,
// deadlines, load shedding, the journal, and the routes for health and metrics.
type Frontend struct {
	Log     *slog.Logger
	Metrics *prometheus.Registry
	Journal *exchange.Journal
	// Transport reaches the other parts of the core and partners.
	Transport *http.Transport

	name      string
	process   *Process
	trace     *recorder.Recorder // nil while the trace is off
	active    atomic.Int64
	gatherers prometheus.Gatherers // what /metrics serves

	tls          *tls.Config  // nil for plain HTTP
	identity     *pki.KeyPair // nil for plain HTTP
	clientCAs    atomic.Pointer[x509.CertPool]
	handshake    func(*tls.ClientHelloInfo) *tls.Certificate // see Instance.Handshake
	sipClientTLS *tls.Config
}

// NewFrontend prepares the frontend of the section of that name.
func (p *Process) NewFrontend(name string) (*Frontend, error) {
	f := &Frontend{name: name, process: p, trace: p.recorder(name), Log: p.Log.With("service", name), Metrics: prometheus.NewRegistry()}
	f.Metrics.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	f.Journal = exchange.NewJournal(f.Log, f.Metrics)

	f.gatherers = prometheus.Gatherers{f.Metrics}

	if !p.Config.Server(name).TLS.Off {
		if err := f.loadTLS(); err != nil {
			return nil, err
		}
	}
	var err error
	f.Transport, err = NewTransport(p.Config, f.identity)
	if err != nil {
		return nil, err
	}
	f.sipClientTLS = f.Transport.TLSClientConfig.Clone()
	f.sipClientTLS.NextProtos = nil
	f.Metrics.MustRegister(prometheus.CollectorFunc(f.collectExpiry))
	return f, nil
}

// Serve answers on ln until ctx ends, and then lets requests in progress
// finish. ready backs the route /readyz.
func (f *Frontend) Serve(ctx context.Context, ln net.Listener, h http.Handler, ready func(context.Context) error) error {
	limits := f.process.Config.HTTP
	server := &http.Server{
		Handler:           f.withOperations(f.wrap(h), ready),
		ReadHeaderTimeout: limits.HeaderTimeout,
		ReadTimeout:       limits.BodyTimeout,
		WriteTimeout:      2 * limits.BodyTimeout,
		IdleTimeout:       limits.IdleTimeout,
		MaxHeaderBytes:    64 << 10,
		ErrorLog:          slog.NewLogLogger(f.Log.Handler(), slog.LevelDebug),
		ConnState:         trackUse,
		ConnContext:       withConn,
	}
	ln = holdingListener{ln}
	if f.tls != nil {
		ln = f.listenHTTPS(ln)
	}
	stopWatching := f.watchCertificates(ctx)
	defer stopWatching()
	failed, closed := make(chan error, 1), make(chan struct{})
	go func() {
		defer close(closed)
		failed <- server.Serve(ln)
	}()
	select {
	case err := <-failed:
		return err
	case <-ctx.Done():
	}
	defer func() { <-closed }() // the caller may use ln's socket again
	f.Transport.CloseIdleConnections()
	grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), limits.ShutdownGrace)
	defer cancel()
	if server.Shutdown(grace) != nil {
		f.Log.Warn("requests were still in progress at shutdown", "grace", limits.ShutdownGrace)
		return server.Close()
	}
	return nil
}

// withOperations answers the operator's routes, which are never shed.
func (f *Frontend) withOperations(next http.Handler, ready func(context.Context) error) http.Handler {
	metrics := promhttp.HandlerFor(f.gatherers, promhttp.HandlerOpts{})
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		// Clients of a lab learn its time from this header.
		if f.process.Clock.Offset() != 0 {
			w.Header().Set("Date", f.process.Clock.Now().UTC().Format(http.TimeFormat))
		}
		switch r.URL.Path {
		case "/healthz":
			fmt.Fprintln(w, "ok")
		case "/readyz":
			if err := ready(r.Context()); err != nil {
				unavailable(w, err.Error())
				return
			}
			fmt.Fprintln(w, "ready")
		case "/metrics":
			metrics.ServeHTTP(w, r)
		default:
			next.ServeHTTP(w, r)
		}
	})
}

// wrap makes each request an exchange, and sheds those over the limit.
func (f *Frontend) wrap(next http.Handler) http.Handler {
	limit := int64(f.process.Config.HTTP.MaxRequests)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		start := time.Now()
		ctx, e := exchange.Begin(r.Context())
		answer := middleware.NewWrapResponseWriter(w, r.ProtoMajor)
		r = r.WithContext(ctx)
		if f.trace != nil {
			defer f.trace.Watch(admin.Service(f.name), r, answer)()
		}
		defer func() {
			f.active.Add(-1)
			f.recovered(recover(), answer)
			e.ConcealCredentials(r, answer.Status())
			f.Journal.Record(e, exchange.Outcome{
				Protocol: "http", Method: r.Method, Target: r.URL.Path,
				Status: max(answer.Status(), http.StatusOK), Took: time.Since(start),
			})
		}()
		if f.active.Add(1) > limit {
			const why = "too many requests are in progress (http.max_requests)"
			exchange.Refusal(ctx, "RFC 9110 15.6.4", why)
			unavailable(answer, why)
			return
		}
		next.ServeHTTP(answer, r)
	})
}

// recovered turns a handler's panic into a 500, or aborts a begun answer.
func (f *Frontend) recovered(value any, answer middleware.WrapResponseWriter) {
	if value == nil {
		return
	}
	if err, ok := value.(error); !ok || !errors.Is(err, http.ErrAbortHandler) {
		f.Log.Error("a handler panicked", "panic", value, "stack", string(debug.Stack()))
		if answer.Status() == 0 {
			http.Error(answer, "internal error", http.StatusInternalServerError)
			return
		}
	}
	panic(http.ErrAbortHandler)
}

func unavailable(w http.ResponseWriter, why string) {
	w.Header().Set("Retry-After", "1")
	http.Error(w, why, http.StatusServiceUnavailable)
}

// Package servicetest runs services for their tests as they run in production:
// from a lab folder, on TLS, but on free loopback ports.
package servicetest

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net/http"
	"runtime"
	"sync"
	"testing"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/lab/labdir"
	"github.com/mcxcore/mcxcore/internal/service"
)

// A Core is a lab folder in which a test starts the services that it needs.
// Change Config before Start.
type Core struct {
	*service.Process
	// HTTP trusts the core's certificates and adds no token.
	HTTP *http.Client

	t testing.TB
}

// New makes the folder of a core for mcx.example.
func New(t testing.TB) *Core {
	t.Helper()
	cfg := config.Default(config.DefaultDomain, config.DefaultSite())
	cfg.Dir = t.TempDir()
	cfg.Place(config.Site{Host: Host()})
	cfg.FreePorts()
	c := &Core{Process: service.NewProcess(cfg, t.Output()), t: t}
	// Until its service starts, a port refuses connections as a stopped one does.
	for _, name := range config.ServerNames() {
		defer c.listen(name).Close()
	}
	c.check(labdir.CreateSecrets(cfg))
	c.check(labdir.IssueCertificates(cfg))
	f, err := labdir.Of(cfg)
	c.check(err)
	c.HTTP = f.HTTP()
	return c
}

// Host returns a loopback address for one core. Where the system has many it
// is a random one, so that a port that is closed for a while cannot be taken by
// another test or by an outgoing connection.
func Host() string {
	if runtime.GOOS != "linux" {
		return config.DefaultHost
	}
	return fmt.Sprintf("127.%d.%d.%d", 1+rand.N(250), rand.N(250), 1+rand.N(250))
}

// Admin returns a client that sends token to the core's admin routes.
func (c *Core) Admin(token string) *admin.Client {
	return admin.NewClient(c.Config.Endpoints(), c.HTTP.Transport, func(context.Context) (string, error) { return token, nil })
}

// Start serves the service of that name until the test ends or stop is called.
// Starting it again after stop is a restart: same store, same ports. To prepare
// the Env or keep it, wrap the service's New.
func Start[S service.Service](c *Core, name string, newService func(context.Context, *service.Env) (S, error)) (s S, stop func()) {
	c.t.Helper()
	in, err := c.Open(c.t.Context(), name, c.listen(name), func(ctx context.Context, env *service.Env) (service.Service, error) {
		var err error
		s, err = newService(ctx, env)
		return s, err
	})
	c.check(err)
	ctx, cancel := context.WithCancel(context.WithoutCancel(c.t.Context()))
	done := make(chan error, 1)
	go func() { done <- in.Serve(ctx) }()
	stop = sync.OnceFunc(func() {
		c.HTTP.CloseIdleConnections()
		cancel()
		if err := <-done; err != nil {
			c.t.Errorf("serving: %v", err)
		}
	})
	c.t.Cleanup(stop)
	return s, stop
}

// Env returns the surroundings of the service of that name, for a test that
// calls its parts directly. Nothing answers on its HTTP port.
func (c *Core) Env(name string) *service.Env {
	c.t.Helper()
	in, err := c.Open(c.t.Context(), name, c.listen(name), func(context.Context, *service.Env) (service.Service, error) {
		return struct{ service.Service }{}, nil
	})
	c.check(err)
	c.t.Cleanup(func() { c.check(in.Close()) })
	return in.Env
}

func (c *Core) listen(name string) *service.Listeners {
	c.t.Helper()
	l, err := service.Listen(c.t.Context(), c.Config, name)
	// A child process of a parallel test holds closed sockets until its exec.
	for tries := 0; err != nil && tries < 100; tries++ {
		time.Sleep(20 * time.Millisecond)
		l, err = service.Listen(c.t.Context(), c.Config, name)
	}
	c.check(err)
	return l
}

func (c *Core) check(err error) {
	c.t.Helper()
	if err != nil {
		c.t.Fatal(err)
	}
}

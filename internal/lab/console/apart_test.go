package console_test

import (
	"context"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/lab/console"
	"github.com/mcxcore/mcxcore/internal/lab/labdir"
	"github.com/mcxcore/mcxcore/internal/lab/labtest"
	"github.com/mcxcore/mcxcore/internal/service"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
)

// As mcx console runs: in a process of its own, with none of the core's secrets.
func TestApartFromTheServices(t *testing.T) {
	var ln net.Listener
	lab := labtest.Start(t, labtest.Options{Roster: smallRoster, Configure: func(cfg *config.Config) {
		host, _, _ := net.SplitHostPort(cfg.Console.Listen)
		ln = must.Get(net.Listen("tcp", net.JoinHostPort(host, "0")))
		cfg.Console.URL = "https://" + ln.Addr().String()
	}})
	cfg := *lab.Config
	cfg.Dir, cfg.Console.Listen = t.TempDir(), ln.Addr().String()
	if err := os.CopyFS(filepath.Join(cfg.Dir, "console"), os.DirFS(lab.Path("console"))); err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile(cfg.Path(labdir.CAFile), must.Get(os.ReadFile(lab.Path(labdir.CAFile))), 0o600); err != nil {
		t.Fatal(err)
	}
	f := must.Get(labdir.Of(&cfg))
	c := must.Get(console.New(service.NewProcess(&cfg, t.Output()), f))
	ctx, stop := context.WithCancel(t.Context())
	done := make(chan error)
	go func() { done <- c.Serve(ctx, ln) }()
	defer func() {
		f.Transport.CloseIdleConnections()
		if stop(); <-done != nil {
			t.Error("the console did not stop cleanly")
		}
	}()

	a := newAgent(t, lab)
	a.client.Transport = f.Transport
	a.signIn("root", "/users/new").submit("Create user", "login", "carol", "groups", "fire").
		submit("Switch on a simulated handset").shows("took every step", "NOTIFY key of")

	lab.Stop()
	if down := strings.Count(a.get("/").is(http.StatusOK).text(), "Not ready"); down != 5 {
		t.Errorf("%d services are shown as down, want 5", down)
	}
	a.get("/users").is(http.StatusBadGateway).shows("No answer from")
	lab.Restart(nil)
	a.get("/users").shows("carol")
}

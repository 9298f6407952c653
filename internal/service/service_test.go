package service_test

import (
	"context"
	"errors"
	"io"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/go-chi/chi/v5"

	"github.com/mcxcore/mcxcore/internal/service"
	"github.com/mcxcore/mcxcore/internal/testutil/servicetest"
)

// A toy is a service with a route that blocks and one that panics.
type toy struct {
	env              *service.Env
	entered, release chan struct{}
}

func newToy(_ context.Context, env *service.Env) (*toy, error) {
	return &toy{env, make(chan struct{}), make(chan struct{})}, nil
}

func (s *toy) Routes(r chi.Router) {
	r.Get("/panic", func(http.ResponseWriter, *http.Request) { panic("on purpose") })
	r.Get("/block", func(http.ResponseWriter, *http.Request) {
		close(s.entered)
		<-s.release
	})
}

func (*toy) AdminRoutes(r chi.Router) { r.Get("/open", func(http.ResponseWriter, *http.Request) {}) }
func (*toy) Ready() error             { return nil }

func (*toy) AdminOnly(http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusForbidden) })
}

func (*toy) Run(ctx context.Context) error {
	<-ctx.Done()
	return ctx.Err()
}

// expect gets a path of the KMS's listener, and returns the answer.
func expect(t *testing.T, core *servicetest.Core, path string, status int) (http.Header, string) {
	t.Helper()
	resp, err := core.HTTP.Get(core.Config.KMS.URL + path)
	if err != nil {
		t.Error(err)
		return nil, ""
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	if err != nil || resp.StatusCode != status {
		t.Errorf("GET %s gave %d %s, %v; want %d", path, resp.StatusCode, body, err, status)
	}
	return resp.Header, string(body)
}

func TestOperationsRoutes(t *testing.T) {
	core := servicetest.New(t)
	s, _ := servicetest.Start(core, "kms", newToy)
	expect(t, core, "/admin/v1/open", http.StatusForbidden)
	expect(t, core, "/panic", http.StatusInternalServerError)
	expect(t, core, "/readyz", http.StatusOK)
	_, body := expect(t, core, "/metrics", http.StatusOK)
	if !strings.Contains(body, `mcx_request_duration_seconds_count{code="500",protocol="http"} 1`) {
		t.Errorf("the metrics lack the failed request:\n%s", body)
	}

	core.Clock.Advance(48 * time.Hour)
	header, _ := expect(t, core, "/healthz", http.StatusOK)
	date, err := http.ParseTime(header.Get("Date"))
	if err != nil || time.Until(date) < 47*time.Hour {
		t.Errorf("Date is %v, %v; want the moved clock's", date, err)
	}

	if err := s.env.Store.Close(); err != nil {
		t.Fatal(err)
	}
	expect(t, core, "/readyz", http.StatusServiceUnavailable)
	expect(t, core, "/healthz", http.StatusOK)
}

func TestOverloadIsShedAndShutdownWaits(t *testing.T) {
	core := servicetest.New(t)
	core.Config.HTTP.MaxRequests = 1
	s, stop := servicetest.Start(core, "kms", newToy)
	var wg sync.WaitGroup
	defer wg.Wait()
	defer close(s.release)
	wg.Go(func() { expect(t, core, "/block", http.StatusOK) })
	<-s.entered

	header, _ := expect(t, core, "/other", http.StatusServiceUnavailable)
	if header.Get("Retry-After") == "" {
		t.Error("no Retry-After")
	}
	expect(t, core, "/healthz", http.StatusOK)

	wg.Go(stop)
	for listening := true; listening; {
		resp, err := core.HTTP.Get(core.Config.KMS.URL + "/healthz")
		listening = err == nil
		if listening {
			resp.Body.Close()
		}
	}
}

func TestATakenPortNamesItsSetting(t *testing.T) {
	core := servicetest.New(t)
	servicetest.Start(core, "cms", newToy)
	core.Config.CMS.Listen = "127.0.0.1:0"
	_, err := service.Listen(t.Context(), core.Config, "cms")
	if taken, ok := errors.AsType[*service.PortInUseError](err); !ok || taken.Key != "cms.sip.listen" {
		t.Errorf("got %v", err)
	}
}

func TestASealOpensOnlyWithItsKeyAndLabel(t *testing.T) {
	core := servicetest.New(t)
	own, other := core.Env("kms").Vault, core.Env("gms").Vault
	sealed := own.Seal("master", []byte("secret"))
	plain, err := own.Open("master", sealed)
	if err != nil || string(plain) != "secret" || strings.Contains(string(sealed), "secret") {
		t.Errorf("%q opened as %q, %v", sealed, plain, err)
	}
	_, wrongKey := other.Open("master", sealed)
	_, wrongLabel := own.Open("other", sealed)
	_, cut := own.Open("master", sealed[:10])
	if wrongKey == nil || wrongLabel == nil || cut == nil {
		t.Errorf("got %v, %v and %v; want three refusals", wrongKey, wrongLabel, cut)
	}
}

package servicetest

import (
	"bufio"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strings"
	"testing"

	"github.com/go-chi/chi/v5"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/service"
	"github.com/mcxcore/mcxcore/internal/service/clock"
	"github.com/mcxcore/mcxcore/internal/store/bolt"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
)

// FreshEnv returns a copy of env with its own settings, clock and empty store,
// and no log. With it, each input of a fuzz target starts from the same state.
func FreshEnv(t testing.TB, env *service.Env) *service.Env {
	fresh := *env
	fresh.Config, fresh.Clock, fresh.Log = new(*env.Config), new(clock.Clock), slog.New(slog.DiscardHandler)
	fresh.Store = must.Get(bolt.Open(t.Context(), filepath.Join(t.TempDir(), service.StoreFile)))
	t.Cleanup(func() { must.Succeed(t, fresh.Store.Close()) })
	return &fresh
}

// Router returns the routes of s itself, public and admin, with no socket.
func Router(s service.Service) chi.Router {
	r := chi.NewRouter()
	s.Routes(r)
	r.Route(admin.Prefix, func(r chi.Router) {
		r.Use(s.AdminOnly)
		s.AdminRoutes(r)
	})
	return r
}

// RawRequest reads a request as a server would. head is the method and target,
// and then a header on each line. It returns nil if a server would refuse that.
func RawRequest(t testing.TB, head, body string) *http.Request {
	line, headers, _ := strings.Cut(head, "\n")
	r, err := http.ReadRequest(bufio.NewReader(strings.NewReader(line + " HTTP/1.1\nHost: core.example\n" + headers + "\n\n")))
	if err != nil {
		return nil
	}
	withBody := httptest.NewRequestWithContext(t.Context(), http.MethodPost, "/", strings.NewReader(body))
	withBody.Method, withBody.URL, withBody.RequestURI, withBody.Header = r.Method, r.URL, r.RequestURI, r.Header
	return withBody
}

// RequireEveryRoute fails unless each route of the router matches one of the
// heads, as RawRequest takes them. A route for any method needs only one.
func RequireEveryRoute(t testing.TB, router chi.Router, heads []string) {
	t.Helper()
	reached, methods := map[string]map[string]bool{}, map[string][]string{}
	for _, head := range heads {
		r := RawRequest(t, head, "")
		pattern := router.Find(chi.NewRouteContext(), r.Method, r.URL.Path)
		if reached[pattern] == nil {
			reached[pattern] = map[string]bool{}
		}
		reached[pattern][r.Method] = true
	}
	must.Succeed(t, chi.Walk(router, func(method, pattern string, _ http.Handler, _ ...func(http.Handler) http.Handler) error {
		methods[pattern] = append(methods[pattern], method)
		return nil
	}))
	for pattern, all := range methods {
		const fewerThanAny = 5
		for _, method := range all {
			if reached[pattern] == nil || len(all) < fewerThanAny && !reached[pattern][method] {
				t.Fatalf("no seed reaches %s %s", method, pattern)
			}
		}
	}
}

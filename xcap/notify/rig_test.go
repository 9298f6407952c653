package notify_test

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/mcxcore/mcxcore/internal/service/docserver/substore"
	"github.com/mcxcore/mcxcore/xcap"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

const (
	root         = "https://xdms.example/xcap"
	notifierAddr = "127.0.0.1:5060" // on a network in memory
	home         = "notes/users/sip:alice@example.com/"
	docA, docB   = home + "a", home + "b"
	sampleNote   = `<note xmlns="urn:example:note" xmlns:x="urn:example:x"><line id="1">one</line><x:mark/></note>`
)

// A rig is an XCAP server with a notifier. Its usage "notes" lets anybody read
// a document until forbidAlice is called; "sealed" is the same without patches.
type rig struct {
	t        testing.TB
	network  *network
	server   *xcap.Server
	notifier *notify.Notifier
	stop     func()
}

func newServer(t testing.TB, store xcap.Store, more ...*xcap.Usage) *xcap.Server {
	t.Helper()
	authorize := func(txn *xcap.Txn, r *xcap.Request, _ *xcap.Document) error {
		if txn.Get("forbidden/"+r.Caller.ID+"/"+r.Key.String()) != nil {
			return xcap.Forbidden("%s may not read this", r.Caller.ID)
		}
		return nil
	}
	server, err := xcap.NewServer(xcap.Config{
		Root: root, Store: store,
		Authenticate: func(*http.Request) (xcap.Caller, error) { return xcap.Caller{ID: "writer", Trusted: true}, nil },
		Usages: append(more,
			&xcap.Usage{AUID: "notes", MediaType: "application/xml", Namespace: "urn:example:note", Authorize: authorize},
			&xcap.Usage{AUID: "sealed", MediaType: "application/xml", Namespace: "urn:example:note", Authorize: authorize, NoPatches: true},
		),
	})
	if err != nil {
		t.Fatal(err)
	}
	return server
}

// admitByFrom believes the user part of From.
func admitByFrom(_ context.Context, r *notify.Request) (notify.Grant, error) {
	entries, err := r.List()
	return notify.Grant{Caller: xcap.Caller{ID: strings.Clone(r.Message.From().Address.User)}, Entries: entries}, err
}

// newRig serves on the network in memory unless cfg has sockets. The interval
// is off unless cfg sets one.
func newRig(t testing.TB, cfg notify.Config) *rig {
	t.Helper()
	r := &rig{t: t, server: cfg.XCAP, network: new(network)}
	if r.server == nil {
		r.server = newServer(t, xcap.NewMemoryStore())
	}
	r.start(cfg)
	return r
}

func (r *rig) start(cfg notify.Config) {
	r.t.Helper()
	cfg.XCAP = r.server
	if cfg.UDP == nil && cfg.TCP == nil && cfg.TLS == nil {
		cfg.UDP = r.network.listen(notifierAddr)
	}
	if cfg.Admit == nil {
		cfg.Admit = admitByFrom
	}
	if cfg.Interval == 0 {
		cfg.Interval = -1
	}
	n, err := notify.NewNotifier(cfg)
	if err != nil {
		r.t.Fatal(err)
	}
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan struct{})
	go func() {
		defer close(done)
		run := n.Run
		if keeper, ok := cfg.Store.(*substore.Keeper); ok {
			run = func(ctx context.Context) error { return keeper.Run(ctx, n) }
		}
		if err := run(ctx); err != nil {
			r.t.Error(err)
		}
	}()
	r.notifier, r.stop = n, func() { cancel(); <-done }
	r.t.Cleanup(r.stop)
}

// simulate runs a test in simulated time, with a rig and alice's phone.
func simulate(t *testing.T, cfg notify.Config, test func(*testing.T, *rig, *phone)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, cfg)
		test(t, r, r.phone("alice", "127.0.0.2:5062"))
	})
}

// do makes an XCAP request, and returns its response if that is a success.
func (r *rig) do(method, path, body string) *httptest.ResponseRecorder {
	r.t.Helper()
	req := httptest.NewRequest(method, "/xcap/"+strings.NewReplacer(`"`, "%22", "[", "%5B", "]", "%5D").Replace(path), strings.NewReader(body))
	selector, _, _ := strings.Cut(path, "?")
	switch last := selector[strings.LastIndex(selector, "/")+1:]; {
	case !strings.Contains(path, "/~~/"):
		req.Header.Set("Content-Type", "application/xml")
	case strings.HasPrefix(last, "@"):
		req.Header.Set("Content-Type", xcap.AttributeType)
	default:
		req.Header.Set("Content-Type", xcap.ElementType)
	}
	w := httptest.NewRecorder()
	r.server.ServeHTTP(w, req)
	if w.Code >= 300 {
		r.t.Fatalf("%s %s: %d %s", method, path, w.Code, w.Body)
	}
	return w
}

// put writes a document or node and returns the new ETag.
func (r *rig) put(path, body string) string {
	r.t.Helper()
	return strings.Trim(r.do(http.MethodPut, path, body).Header().Get("ETag"), `"`)
}

func (r *rig) delete(path string) {
	r.t.Helper()
	r.do(http.MethodDelete, path, "")
}

func (r *rig) update(fn func(*xcap.Txn)) {
	r.t.Helper()
	if err := r.server.Update(context.Background(), func(txn *xcap.Txn) error { fn(txn); return nil }); err != nil {
		r.t.Fatal(err)
	}
}

func (r *rig) forbidAlice(path string) {
	r.update(func(txn *xcap.Txn) { txn.Put("forbidden/alice/"+path, []byte{1}) })
}

func (r *rig) allowAlice(path string) {
	r.update(func(txn *xcap.Txn) { txn.Delete("forbidden/alice/" + path) })
}

func (r *rig) wantActive(n int) {
	r.t.Helper()
	synctest.Wait()
	equal(r.t, "live subscriptions", r.notifier.Stats().Active, n)
}

func note(text any) string {
	return fmt.Sprintf(`<note xmlns="urn:example:note"><line id="1">%v</line></note>`, text)
}

func equal[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s: got %v, want %v", what, got, want)
	}
}

func contains(t testing.TB, what, text, part string) {
	t.Helper()
	if !strings.Contains(text, part) {
		t.Fatalf("%s: %q lacks %q", what, text, part)
	}
}

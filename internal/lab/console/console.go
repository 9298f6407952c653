// Package console is the web console. It is a client of the admin API and of
// package roster, and acts with the token of the administrator who has signed
// in, so it needs no secret of any service and keeps nothing on disk.
package console

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"sync"
	"sync/atomic"

	"github.com/go-chi/chi/v5"
	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/lab/labdir"
	"github.com/mcxcore/mcxcore/internal/service"
	"github.com/mcxcore/mcxcore/internal/tool/trace"
)

// A Console serves the pages of one core.
type Console struct {
	process *service.Process
	folder  *labdir.Folder
	front   *service.Frontend
	url     *url.URL
	http    *http.Client // adds no token

	formKey  string // keys the tokens in forms
	sessions *lru.Cache[string, *session]
	trace    *trace.Reader // shared, because its window is large
	groups   *lru.Cache[string, groupVersion]

	exam atomic.Pointer[examRun]

	running context.Context // ends jobs
	jobs    sync.WaitGroup
}

// New returns the console of the core that a process and its folder describe.
func New(p *service.Process, f *labdir.Folder) (*Console, error) {
	front, err := p.NewFrontend("console")
	if err != nil {
		return nil, fmt.Errorf("console: %w", err)
	}
	c := &Console{process: p, folder: f, front: front, http: &http.Client{Transport: front.Transport}, formKey: rand.Text()}
	c.url, err = url.Parse(p.Config.Console.URL)
	if err != nil || c.url.Path != "" {
		return nil, fmt.Errorf("console.url: %q must be a scheme, a host and a port, with no path", p.Config.Console.URL)
	}
	c.sessions, _ = lru.New[string, *session](maxSessions) // fails only for a size below 1
	c.groups, _ = lru.New[string, groupVersion](cachedGroups)
	c.trace = trace.NewReader(&admin.Client{Endpoints: f.Endpoints, HTTP: &http.Client{Transport: asVisitor{}}})
	return c, nil
}

// Serve answers on ln until ctx ends.
func (c *Console) Serve(ctx context.Context, ln net.Listener) error {
	defer c.jobs.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	c.running = ctx
	return c.front.Serve(ctx, ln, c.routes(), func(context.Context) error { return nil })
}

func (c *Console) routes() http.Handler {
	r := chi.NewRouter()
	r.Use(protect)
	r.Get("/static/{file}", serveStatic)
	r.Get("/ca.pem", c.public((*visit).downloadCA))
	r.Get("/signin", c.public((*visit).showSignIn))
	r.Get("/auth/start", c.public((*visit).startSignIn))
	r.Get(config.ConsoleCallback, c.public((*visit).finishSignIn))
	r.NotFound(c.private(func(*visit) error {
		return admin.Errorf(http.StatusNotFound, "the console has no page at this address")
	}))
	for pattern, h := range privateRoutes() {
		r.Handle(pattern, c.private(h))
	}
	return r
}

// privateRoutes are those that only an administrator may use.
func privateRoutes() map[string]handler {
	return map[string]handler{
		"GET /":              (*visit).showOverview,
		"GET /subscriptions": (*visit).listSubscriptions,
		"GET /qr.png":        (*visit).showQR,
		"GET /job":           (*visit).showJob,
		"POST /signout":      (*visit).signOut,

		"GET /users":        (*visit).listUsers,
		"GET /users/new":    (*visit).newUser,
		"POST /users/new":   (*visit).createUser,
		"GET /user":         (*visit).showUser,
		"POST /user":        (*visit).saveUser,
		"POST /user/state":  (*visit).setUserState,
		"POST /user/revoke": (*visit).revokeUser,
		"POST /user/delete": (*visit).deleteUser,

		"GET /groups":           (*visit).listGroups,
		"GET /groups/new":       (*visit).newGroup,
		"POST /groups/new":      (*visit).createGroup,
		"GET /groups/regroup":   (*visit).newTemporaryGroup,
		"POST /groups/regroup":  (*visit).regroup,
		"GET /group":            (*visit).showGroup,
		"GET /group/settings":   (*visit).editGroup,
		"POST /group/settings":  (*visit).saveGroup,
		"POST /group/add":       (*visit).addMembers,
		"POST /group/member":    (*visit).saveMember,
		"POST /group/remove":    (*visit).removeMember,
		"POST /group/rekey":     (*visit).rekey,
		"POST /group/take-over": (*visit).takeOverGroup,
		"POST /group/dissolve":  (*visit).dissolve,
		"POST /group/delete":    (*visit).deleteGroup,

		"GET /import":        (*visit).showImport,
		"POST /import":       (*visit).previewImport,
		"POST /import/apply": (*visit).applyImport,
		"POST /export":       (*visit).export,

		"GET /documents":         (*visit).listDocuments,
		"GET /document":          (*visit).showDocument,
		"GET /document/download": (*visit).downloadDocument,
		"POST /document":         (*visit).saveDocument,
		"POST /document/delete":  (*visit).deleteDocument,

		"GET /handsets":             (*visit).listHandsets,
		"POST /handsets/deregister": (*visit).deregister,

		"GET /trace":      (*visit).showTrace,
		"POST /switch-on": (*visit).switchOn,

		"GET /tests":         (*visit).showProbe,
		"POST /tests":        (*visit).runProbe,
		"GET /exam":          (*visit).showExam,
		"POST /exam":         (*visit).startExam,
		"POST /exam/answer":  (*visit).answerExam,
		"POST /exam/stop":    (*visit).stopExam,
		"GET /faults":        (*visit).showFaults,
		"POST /faults":       (*visit).setFault,
		"POST /faults/clear": (*visit).clearFaults,
		"POST /clock":        (*visit).moveClock,
	}
}

type sessionKey struct{}

// asVisitor sends a request with the token of the session in its context.
type asVisitor struct{}

func (asVisitor) RoundTrip(req *http.Request) (*http.Response, error) {
	s, ok := req.Context().Value(sessionKey{}).(*session)
	if !ok {
		return nil, errors.New("nobody is signed in")
	}
	return s.admin.HTTP.Transport.RoundTrip(req)
}

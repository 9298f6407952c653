// Package fault makes a lab misbehave on purpose, and moves its clock. Only a
// lab plugs it into the services, which know nothing of it.
//
// A fault changes one answer on its way out, after every cache. Nothing that it
// spoils is stored, so clearing it is all the repair there is.
package fault

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/go-chi/chi/v5"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/cms"
	"github.com/mcxcore/mcxcore/internal/gms"
	"github.com/mcxcore/mcxcore/internal/idms"
	"github.com/mcxcore/mcxcore/internal/kms"
	"github.com/mcxcore/mcxcore/internal/lab/labdir"
	"github.com/mcxcore/mcxcore/internal/service"
	"github.com/mcxcore/mcxcore/internal/service/adminhttp"
	"github.com/mcxcore/mcxcore/internal/service/clock"
	"github.com/mcxcore/mcxcore/internal/service/docserver"
	"github.com/mcxcore/mcxcore/internal/service/exchange"
)

// maxFaults bounds the list. Spent faults make way for new ones.
const maxFaults = 256

// A Bench holds one lab's faults and its clock. It is safe for concurrent use.
type Bench struct {
	core      *admin.Client
	stopping  <-chan struct{}
	clock     *clock.Clock
	clockFile string
	moving    sync.Mutex

	armed atomic.Bool // whether any fault is not spent

	mu        sync.Mutex
	faults    []*fault
	lastID    int
	notifiers []*notifier
}

type fault struct {
	admin.Fault // Struck is guarded by Bench.mu
	kind        admin.FaultKind
	names       []string // the user's
	wait        time.Duration
}

// New returns the bench of the lab in f, which runs until ctx ends. It sets c to
// where the lab's last run left it.
func New(ctx context.Context, f *labdir.Folder, c *clock.Clock) (*Bench, error) {
	b := &Bench{core: f.Admin(), stopping: ctx.Done(), clock: c, clockFile: f.Path(clockFile)}
	return b, b.restoreClock()
}

// Attach plugs the bench into a service that is not serving yet.
func (b *Bench) Attach(in *service.Instance) {
	web := &webFaults{Bench: b, service: admin.Service(in.Env.Name)}
	in.Intercept, in.LabRoutes = web.wrap, (&api{b, in.Env}).routes
	switch s := in.Service.(type) {
	case *idms.Service:
		web.issue = s.Issue
	case *kms.Service:
		s.Amend = b.spoilKeys
	case *cms.Service:
		b.attachNotifier(admin.CMS, s.Server)
	case *gms.Service:
		b.attachNotifier(admin.GMS, s.Server)
	}
}

func (b *Bench) attachNotifier(name admin.Service, s *docserver.Server) {
	n := &notifier{Bench: b, service: name, subscriptions: s.Notifier}
	s.Interceptor = n
	b.mu.Lock()
	defer b.mu.Unlock()
	b.notifiers = append(b.notifiers, n)
}

// An occasion is an exchange that a fault might strike.
type occasion struct {
	service admin.Service
	who     string
	subject string // what FaultRequest.Match looks in
}

// next returns the oldest fault of a kind that fits o, or nil. b.mu is held.
func (b *Bench) next(kind string, o occasion) *fault {
	for _, f := range b.faults {
		if f.Kind == kind && !f.Spent() && slices.Contains(f.names, o.who) &&
			(f.Service == "" || f.Service == o.service) && strings.Contains(o.subject, f.Match) {
			return f
		}
	}
	return nil
}

// due reports whether take would return a fault.
func (b *Bench) due(kind string, o occasion) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.next(kind, o) != nil
}

// take uses up one strike of a fault that fits, or returns nil.
func (b *Bench) take(kind string, o occasion) *fault {
	b.mu.Lock()
	defer b.mu.Unlock()
	f := b.next(kind, o)
	if f != nil {
		f.Struck++
		b.rearm()
	}
	return f
}

// strike is take, with a note on the exchange in ctx.
func (b *Bench) strike(ctx context.Context, kind string, o occasion) *fault {
	f := b.take(kind, o)
	if f != nil {
		exchange.Identify(ctx, o.who)
		f.note(ctx)
	}
	return f
}

func (f *fault) note(ctx context.Context) { exchange.Fault(ctx, f.Kind+": "+f.kind.Description) }

// excuse is what an injected error says to the client.
func (f *fault) excuse() string {
	return fmt.Sprintf("this lab was told to fail (fault %d, %s)", f.ID, f.Kind)
}

// rearm is called with b.mu held.
func (b *Bench) rearm() {
	b.armed.Store(slices.ContainsFunc(b.faults, func(f *fault) bool { return !f.Spent() }))
}

// linger waits out a delay fault, if one is due.
func (b *Bench) linger(ctx context.Context, o occasion) {
	if f := b.strike(ctx, delay, o); f != nil {
		select {
		case <-time.After(f.wait):
		case <-ctx.Done():
		case <-b.stopping:
		}
	}
}

func (b *Bench) add(f *fault) ([]*notifier, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if len(b.faults) == maxFaults {
		spent := slices.IndexFunc(b.faults, func(f *fault) bool { return f.Spent() })
		if spent < 0 {
			return nil, admin.Errorf(http.StatusConflict, "%d faults are set already; clear some with mcx fault clear", maxFaults)
		}
		b.faults = slices.Delete(b.faults, spent, spent+1)
	}
	b.lastID++
	f.ID, b.faults = b.lastID, append(b.faults, f)
	b.rearm()
	return b.notifiers, nil
}

// remove returns the faults that it has removed.
func (b *Bench) remove(id int, user string) (removed []fault) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.faults = slices.DeleteFunc(b.faults, func(f *fault) bool {
		picked := (id == 0 || id == f.ID) && (user == "" || slices.Contains(f.names, user))
		if picked {
			removed = append(removed, *f)
		}
		return picked
	})
	b.rearm()
	return removed
}

// An api is the bench as one service's admin routes offer it.
type api struct {
	*Bench
	env *service.Env
}

func (a *api) routes(r chi.Router) {
	r.Get("/faults/kinds", adminhttp.JSON(func(*http.Request, admin.None) ([]admin.FaultKind, error) { return Kinds(), nil }))
	r.Get("/faults", adminhttp.JSON(a.list))
	r.Post("/faults", adminhttp.JSON(a.set))
	r.Delete("/faults", adminhttp.JSON(a.clear))
	r.Get("/clock", adminhttp.JSON(a.readClock))
	r.Post("/clock", adminhttp.JSON(a.moveClock))
}

func (a *api) list(*http.Request, admin.None) ([]admin.Fault, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	faults := make([]admin.Fault, len(a.faults))
	for i, f := range a.faults {
		faults[i] = f.Fault
	}
	return faults, nil
}

func (a *api) set(r *http.Request, request admin.FaultRequest) (admin.Fault, error) {
	f, err := newFault(request)
	if err != nil {
		return admin.Fault{}, err
	}
	if f.names, err = a.core.Names(r.Context(), f.User); err != nil {
		return admin.Fault{}, err
	}
	// Struck changes as soon as the fault is added.
	text := "fault set: " + Describe(f.Fault)
	notifiers, err := a.add(f)
	if err != nil {
		return admin.Fault{}, err
	}
	a.announce(f.names[0], text)
	if f.Kind == endSubscription {
		for _, n := range notifiers {
			n.endLive(f.names)
		}
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	return f.Fault, nil
}

func (a *api) clear(r *http.Request, _ admin.None) ([]admin.Fault, error) {
	var id int
	if text := r.FormValue("id"); text != "" {
		var err error
		if id, err = strconv.Atoi(text); err != nil {
			return nil, badRequest("%.40q is not the number of a fault", text)
		}
	}
	cleared := []admin.Fault{}
	for _, f := range a.remove(id, r.FormValue("user")) {
		cleared = append(cleared, f.Fault)
		a.announce(f.names[0], "fault cleared: "+Describe(f.Fault))
	}
	if id != 0 && len(cleared) == 0 {
		return nil, admin.Errorf(http.StatusNotFound, "there is no fault %d; mcx fault list shows them", id)
	}
	return cleared, nil
}

// announce puts an event in the log, and in the trace of one user or of all.
func (a *api) announce(who, text string) {
	a.env.Log.Info(text)
	if a.env.Trace != nil {
		a.env.Trace.Event(admin.TraceEntry{Service: admin.Service(a.env.Name), Protocol: admin.ProtocolLab, Who: who, Target: text})
	}
}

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

// An Injector holds one lab's faults and its clock. It is safe for concurrent use.
type Injector struct {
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
	admin.Fault // Struck is guarded by Injector.mu
	kind        admin.FaultKind
	names       []string // the user's
	wait        time.Duration
}

// New returns the injector of the lab in f, which runs until ctx ends. It sets c to
// where the lab's last run left it.
func New(ctx context.Context, f *labdir.Folder, c *clock.Clock) (*Injector, error) {
	in := &Injector{core: f.Admin(), stopping: ctx.Done(), clock: c, clockFile: f.Path(clockFile)}
	return in, in.restoreClock()
}

// Attach plugs the injector into a service that is not serving yet.
func (in *Injector) Attach(instance *service.Instance) {
	web := &httpInjector{Injector: in, service: admin.Service(instance.Env.Name)}
	instance.Intercept, instance.LabRoutes = web.wrap, (&api{in, instance.Env}).routes
	switch s := instance.Service.(type) {
	case *idms.Service:
		web.issue = s.Issue
	case *kms.Service:
		s.Amend = in.spoilKeys
	case *cms.Service:
		in.attachNotifier(admin.CMS, s.Server)
	case *gms.Service:
		in.attachNotifier(admin.GMS, s.Server)
	}
}

func (in *Injector) attachNotifier(name admin.Service, s *docserver.Server) {
	n := &notifier{Injector: in, service: name, subscriptions: s.Notifier}
	s.Interceptor = n
	in.mu.Lock()
	defer in.mu.Unlock()
	in.notifiers = append(in.notifiers, n)
}

// A target is an exchange that a fault might strike.
type target struct {
	service admin.Service
	who     string
	subject string // what FaultRequest.Match looks in
}

// next returns the oldest fault of a kind that fits o, or nil. in.mu is held.
func (in *Injector) next(kind string, o target) *fault {
	for _, f := range in.faults {
		if f.Kind == kind && !f.Spent() && slices.Contains(f.names, o.who) &&
			(f.Service == "" || f.Service == o.service) && strings.Contains(o.subject, f.Match) {
			return f
		}
	}
	return nil
}

// due reports whether take would return a fault.
func (in *Injector) due(kind string, o target) bool {
	in.mu.Lock()
	defer in.mu.Unlock()
	return in.next(kind, o) != nil
}

// take uses up one strike of a fault that fits, or returns nil.
func (in *Injector) take(kind string, o target) *fault {
	in.mu.Lock()
	defer in.mu.Unlock()
	f := in.next(kind, o)
	if f != nil {
		f.Struck++
		in.rearm()
	}
	return f
}

// strike is take, with a note on the exchange in ctx.
func (in *Injector) strike(ctx context.Context, kind string, o target) *fault {
	f := in.take(kind, o)
	if f != nil {
		exchange.Identify(ctx, o.who)
		f.note(ctx)
	}
	return f
}

func (f *fault) note(ctx context.Context) { exchange.Fault(ctx, f.Kind+": "+f.kind.Description) }

// message is what an injected error says to the client.
func (f *fault) message() string {
	return fmt.Sprintf("this lab was told to fail (fault %d, %s)", f.ID, f.Kind)
}

// rearm is called with in.mu held.
func (in *Injector) rearm() {
	in.armed.Store(slices.ContainsFunc(in.faults, func(f *fault) bool { return !f.Spent() }))
}

// applyDelay waits out a delay fault, if one is due.
func (in *Injector) applyDelay(ctx context.Context, o target) {
	if f := in.strike(ctx, delay, o); f != nil {
		select {
		case <-time.After(f.wait):
		case <-ctx.Done():
		case <-in.stopping:
		}
	}
}

func (in *Injector) add(f *fault) ([]*notifier, error) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if len(in.faults) == maxFaults {
		spent := slices.IndexFunc(in.faults, func(f *fault) bool { return f.Spent() })
		if spent < 0 {
			return nil, admin.Errorf(http.StatusConflict, "%d faults are set already; clear some with mcx fault clear", maxFaults)
		}
		in.faults = slices.Delete(in.faults, spent, spent+1)
	}
	in.lastID++
	f.ID, in.faults = in.lastID, append(in.faults, f)
	in.rearm()
	return in.notifiers, nil
}

// remove returns the faults that it has removed.
func (in *Injector) remove(id int, user string) (removed []fault) {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.faults = slices.DeleteFunc(in.faults, func(f *fault) bool {
		picked := (id == 0 || id == f.ID) && (user == "" || slices.Contains(f.names, user))
		if picked {
			removed = append(removed, *f)
		}
		return picked
	})
	in.rearm()
	return removed
}

// An api is the injector as one service's admin routes offer it.
type api struct {
	*Injector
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

// Bench is the former name of Injector.
type Bench = Injector

// Package fault makes a lab misbehave on purpose, and moves its clock. Only a
// lab plugs it into the services, which know nothing of it.
//
// A fault changes one answer on its way out, after every cache, and leaves all
// else right. Nothing that it spoils is stored, so clearing it is enough to undo it.
package fault

import (
	"context"
	"fmt"
	"net/http"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/cms"
	"github.com/mcxcore/mcxcore/internal/gms"
	"github.com/mcxcore/mcxcore/internal/idms"
	"github.com/mcxcore/mcxcore/internal/kms"
	"github.com/mcxcore/mcxcore/internal/lab/labdir"
	"github.com/mcxcore/mcxcore/internal/service"
	"github.com/mcxcore/mcxcore/internal/service/clock"
	"github.com/mcxcore/mcxcore/internal/service/docserver"
	"github.com/mcxcore/mcxcore/internal/service/exchange"
)

// maxFaults bounds the list. Spent faults make way for new ones.
const maxFaults = 256

// An Injector holds one lab's faults, leases and clock. It is safe for concurrent use.
type Injector struct {
	folder    *labdir.Folder
	core      *admin.Client
	running   context.Context // ends when the lab stops
	clock     *clock.Clock
	clockFile string
	moving    sync.Mutex
	kms       atomic.Pointer[kms.Service]
	journal   *journal
	seen      *observations

	armed    atomic.Bool // at least one fault is not spent
	watching atomic.Bool // there is a fault, spent or not, or a lease

	mu        sync.Mutex
	faults    []*fault
	lastID    int
	leases    []*lease
	notifiers []*notifier
}

type fault struct {
	admin.Fault
	kind   admin.FaultKind
	names  []string // the user's
	source netip.Prefix
	wait   time.Duration

	// Injector.mu guards Struck and these.
	ueAddress netip.Addr // where the UE ID was last seen
	tokenID   string     // the token that RefusedToken refuses
	plain     *plainListener
}

// New returns the injector of the lab in f, which runs until ctx ends. It sets c
// to where the lab's last run left it, and restores the documents of any lease
// that was open when that run ended.
func New(ctx context.Context, f *labdir.Folder, c *clock.Clock) (*Injector, error) {
	in := &Injector{folder: f, core: f.Admin(), running: ctx, clock: c, clockFile: f.Path(clockFile), seen: newObservations()}
	var err error
	in.journal, err = openJournal(ctx, in.core, f.Path(journalFile))
	if err != nil {
		return nil, err
	}
	return in, in.restoreClock()
}

// Attach plugs the injector into a service that is not serving yet.
func (in *Injector) Attach(instance *service.Instance) {
	web := &httpInjector{Injector: in, service: admin.Service(instance.Env.Name), env: instance.Env}
	instance.Intercept, instance.Handshake = web.wrap, web.handshake
	instance.LabRoutes = (&api{in, instance.Env}).routes
	switch s := instance.Service.(type) {
	case *idms.Service:
		web.idms = s
	case *kms.Service:
		in.kms.Store(s)
		s.Amend = in.spoilKeys
	case *cms.Service:
		in.attachNotifier(admin.CMS, s.Server)
	case *gms.Service:
		in.attachNotifier(admin.GMS, s.Server)
	}
}

func (in *Injector) attachNotifier(name admin.Service, s *docserver.Server) {
	n := newNotifier(in, name, s.Notifier)
	s.Interceptor = n
	in.mu.Lock()
	defer in.mu.Unlock()
	in.notifiers = append(in.notifiers, n)
}

// next returns the oldest fault of a kind that fits t, or nil. in.mu is held.
func (in *Injector) next(kind string, t target) *fault {
	for _, f := range in.faults {
		if f.Kind == kind && !f.Spent() && f.fits(t) {
			return f
		}
	}
	return nil
}

// due reports whether take would return a fault.
func (in *Injector) due(kind string, t target) bool {
	in.mu.Lock()
	defer in.mu.Unlock()
	return in.next(kind, t) != nil
}

// take uses up one strike of a fault that fits, or returns nil.
func (in *Injector) take(kind string, t target) *fault {
	in.mu.Lock()
	defer in.mu.Unlock()
	f := in.next(kind, t)
	if f == nil {
		return nil
	}
	f.Struck++
	if kind == RefusedToken {
		f.tokenID = t.tokenID
	}
	in.updateFlags()
	return f
}

// strike is take, with a note on the exchange in ctx.
func (in *Injector) strike(ctx context.Context, kind string, t target) *fault {
	f := in.take(kind, t)
	if f != nil {
		exchange.Identify(ctx, t.who)
		f.note(ctx)
	}
	return f
}

func (f *fault) note(ctx context.Context) { exchange.Fault(ctx, f.summary()) }

func (f *fault) summary() string { return f.Kind + ": " + f.kind.Description }

// message is what an injected error says to the client.
func (f *fault) message() string {
	return fmt.Sprintf("this lab was told to fail (fault %d, %s)", f.ID, f.Kind)
}

// updateFlags is called with in.mu held, after any change to the faults or leases.
func (in *Injector) updateFlags() {
	in.armed.Store(slices.ContainsFunc(in.faults, func(f *fault) bool { return !f.Spent() }))
	watching := len(in.faults) > 0 || len(in.leases) > 0
	in.watching.Store(watching)
	if !watching {
		in.seen.forget()
	}
}

// applyDelay waits out a delay fault, if one is due.
func (in *Injector) applyDelay(ctx context.Context, t target) {
	f := in.strike(ctx, Delay, t)
	if f == nil {
		return
	}
	select {
	case <-time.After(f.wait):
	case <-ctx.Done():
	case <-in.running.Done():
	}
}

func (in *Injector) add(f *fault) ([]*notifier, error) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if f.Lease != "" && in.lease(f.Lease) == nil {
		return nil, errNoLease
	}
	if len(in.faults) == maxFaults {
		spent := slices.IndexFunc(in.faults, func(f *fault) bool { return f.Spent() })
		if spent < 0 {
			return nil, admin.Errorf(http.StatusConflict, "%d faults are set already; clear some with mcx fault clear", maxFaults)
		}
		in.faults[spent].plain.close()
		in.faults = slices.Delete(in.faults, spent, spent+1)
	}
	in.lastID++
	f.ID = in.lastID
	in.faults = append(in.faults, f)
	in.updateFlags()
	return in.notifiers, nil
}

// remove removes the faults that picked accepts, and returns copies of them.
func (in *Injector) remove(picked func(*fault) bool) (removed []fault) {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.faults = slices.DeleteFunc(in.faults, func(f *fault) bool {
		if !picked(f) {
			return false
		}
		f.plain.close()
		removed = append(removed, *f)
		return true
	})
	in.updateFlags()
	return removed
}

package fault

import (
	"crypto/rand"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/go-chi/chi/v5"

	"github.com/mcxcore/mcxcore/internal/admin"
)

const (
	// holdTime is how long one request to hold a lease lasts. A holder that is
	// killed is nearly always inside one, and its closed connection ends the lease.
	holdTime = time.Second
	// leaseTime ends the lease of a holder that is suspended or cut off.
	leaseTime = 15 * time.Second
)

var errNoLease = admin.Errorf(http.StatusNotFound, "the lease has ended, and its changes have been undone")

type lease struct {
	id    string
	names []string // the user's
	lapse *time.Timer
	// changing keeps a write from slipping in while the lease ends.
	changing sync.Mutex
}

// lease returns the lease with an ID, or nil. in.mu is held.
func (in *Injector) lease(id string) *lease {
	i := slices.IndexFunc(in.leases, func(l *lease) bool { return l.id == id })
	if i < 0 {
		return nil
	}
	return in.leases[i]
}

func (a *api) leaseOf(r *http.Request) (*lease, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	l := a.lease(chi.URLParam(r, "id"))
	if l == nil {
		return nil, errNoLease
	}
	return l, nil
}

func (a *api) openLease(r *http.Request, request admin.Lease) (admin.Lease, error) {
	if request.User == "" {
		return admin.Lease{}, badRequest("a lease needs a user: a login or a service ID")
	}
	names, err := a.core.Names(r.Context(), request.User)
	if err != nil {
		return admin.Lease{}, err
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	if slices.ContainsFunc(a.leases, func(l *lease) bool { return l.names[0] == names[0] }) {
		return admin.Lease{}, admin.Errorf(http.StatusConflict, "an exam of %s is running already", request.User)
	}
	if slices.ContainsFunc(a.faults, func(f *fault) bool { return !f.Spent() && slices.Contains(f.names, names[0]) }) {
		return admin.Lease{}, admin.Errorf(http.StatusConflict,
			"a fault is set for %s, and would falsify the results; mcx fault clear --user %[1]s removes it", request.User)
	}
	l := &lease{id: rand.Text(), names: names}
	l.lapse = time.AfterFunc(leaseTime, func() { a.abandon(l) })
	a.leases = append(a.leases, l)
	a.updateFlags()
	return admin.Lease{ID: l.id, User: request.User}, nil
}

func (a *api) holdLease(r *http.Request, _ admin.None) (admin.None, error) {
	l, err := a.leaseOf(r)
	if err != nil {
		return admin.None{}, err
	}
	l.lapse.Reset(leaseTime)
	select {
	case <-time.After(holdTime):
	case <-a.running.Done():
	case <-r.Context().Done():
		a.abandon(l)
	}
	return admin.None{}, nil
}

func (a *api) putLeased(r *http.Request, d admin.LeasedDocument) (admin.None, error) {
	l, err := a.leaseOf(r)
	if err != nil {
		return admin.None{}, err
	}
	l.changing.Lock()
	defer l.changing.Unlock()
	if _, err := a.leaseOf(r); err != nil {
		return admin.None{}, err
	}
	// The write is not cut short by the caller's death, or it might land after the undo.
	return admin.None{}, a.journal.put(a.running, l.id, d)
}

func (a *api) undoLease(r *http.Request, _ admin.None) (admin.None, error) {
	l, err := a.leaseOf(r)
	if err != nil {
		return admin.None{}, err
	}
	return admin.None{}, a.undo(l)
}

func (a *api) closeLease(r *http.Request, _ admin.None) (admin.None, error) {
	l, err := a.leaseOf(r)
	if err != nil {
		return admin.None{}, err
	}
	return admin.None{}, a.end(l)
}

func (a *api) undo(l *lease) error {
	a.clearWhere(func(f *fault) bool { return f.Lease == l.id })
	l.changing.Lock()
	defer l.changing.Unlock()
	return a.journal.undo(a.running, l.id)
}

// end removes a lease and undoes its changes. If that fails, it goes on trying.
func (a *api) end(l *lease) error {
	l.lapse.Stop()
	a.mu.Lock()
	a.leases = slices.DeleteFunc(a.leases, func(other *lease) bool { return other == l })
	a.mu.Unlock()
	err := a.undo(l)
	if err != nil {
		go a.journal.undoPatiently(a.running, l.id)
	}
	return err
}

// abandon ends a lease whose holder has gone.
func (a *api) abandon(l *lease) {
	if a.running.Err() != nil {
		return // The next start reads the journal.
	}
	if err := a.end(l); err != nil {
		a.env.Log.Warn("the documents of an abandoned exam are not restored yet", "error", err)
	}
}

package fault

import (
	"net/http"
	"slices"
	"strconv"

	"github.com/go-chi/chi/v5"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/service"
	"github.com/mcxcore/mcxcore/internal/service/adminhttp"
)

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
	r.Post("/faults/leases", adminhttp.JSON(a.openLease))
	r.Post("/faults/leases/{id}/hold", adminhttp.JSON(a.holdLease))
	r.Post("/faults/leases/{id}/documents", adminhttp.JSON(a.putLeased))
	r.Post("/faults/leases/{id}/undo", adminhttp.JSON(a.undoLease))
	r.Delete("/faults/leases/{id}", adminhttp.JSON(a.closeLease))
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
	if err == nil && IsTLS(f.Kind) {
		err = a.checkTLS(f)
	}
	if err == nil && f.User != "" {
		f.names, err = a.core.Names(r.Context(), f.User)
	}
	if err != nil {
		return admin.Fault{}, err
	}
	// The description is taken first, because Struck changes once the fault is added.
	text := "fault set: " + Describe(f.Fault)
	notifiers, err := a.add(f)
	if err != nil {
		return admin.Fault{}, err
	}
	announce(a.env, f.handset(), text)
	if f.Kind == EndSubscription {
		for _, n := range notifiers {
			n.endLive()
		}
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	return f.Fault, nil
}

func (a *api) clear(r *http.Request, _ admin.None) ([]admin.Fault, error) {
	text, user := r.FormValue("id"), r.FormValue("user")
	id, err := strconv.Atoi(text)
	if err != nil && text != "" {
		return nil, badRequest("%.40q is not the number of a fault", text)
	}
	cleared := a.clearWhere(func(f *fault) bool {
		return (id == 0 || id == f.ID) && (user == "" || slices.Contains(f.names, user))
	})
	if id != 0 && len(cleared) == 0 {
		return nil, admin.Errorf(http.StatusNotFound, "there is no fault %d; mcx fault list shows them", id)
	}
	return cleared, nil
}

func (a *api) clearWhere(picked func(*fault) bool) []admin.Fault {
	cleared := []admin.Fault{}
	for _, f := range a.remove(picked) {
		cleared = append(cleared, f.Fault)
		announce(a.env, f.handset(), "fault cleared: "+Describe(f.Fault))
	}
	return cleared
}

// announce puts an event in the log, and in the trace of one handset or of all.
func announce(env *service.Env, who, text string) {
	env.Log.Info(text)
	record(env, admin.TraceEntry{Protocol: admin.ProtocolLab, Who: who, Target: text})
}

func record(env *service.Env, e admin.TraceEntry) {
	if env.Trace != nil {
		e.Service = admin.Service(env.Name)
		env.Trace.Event(e)
	}
}

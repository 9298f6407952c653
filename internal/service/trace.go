package service

import (
	"net/http"
	"slices"

	"github.com/go-chi/chi/v5"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/service/adminhttp"
	"github.com/mcxcore/mcxcore/internal/service/recorder"
)

// recorder returns the trace of the section of that name, or nil if it has none.
// The proxy has no admin API, so in a lab it writes into the IdMS's.
func (p *Process) recorder(name string) *recorder.Recorder {
	if name == string(recorder.Proxy) && p.Lab {
		name = string(admin.IdMS)
	}
	mode := p.Config.Trace.Record
	if !slices.Contains(append(admin.Services(), admin.IMS), admin.Service(name)) || mode == config.RecordNever || mode == config.RecordInLab && !p.Lab {
		return nil
	}
	shared, _ := p.recorders.LoadOrStore(name, recorder.New(p.Config, p.Clock))
	return shared.(*recorder.Recorder)
}

// refuseLabRoutes stands in for Instance.LabRoutes outside a lab.
func (in *Instance) refuseLabRoutes(r chi.Router) {
	refuse := func(w http.ResponseWriter, r *http.Request) {
		adminhttp.WriteError(w, r, admin.Errorf(http.StatusConflict,
			"faults and the movable clock exist only under mcx lab, and this %s runs as a separate service", in.Env.Name))
	}
	for _, route := range []string{"/faults", "/faults/*", "/clock"} {
		r.HandleFunc(route, refuse)
	}
}

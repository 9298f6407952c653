package console

import (
	"cmp"
	"net/http"
	"slices"
	"strconv"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
)

type faultsPage struct {
	Unavailable string // why, outside a lab
	Kinds       []admin.FaultKind
	Faults      []admin.Fault
	Clock       admin.Clock
	Form        faultForm
}

func (faultsPage) Services() []admin.Service { return append(admin.Services(), admin.IMS) }

type faultForm struct{ Kind, User, Source, UEID, Times, Service, Match, Option string }

func (v *visit) showFaults() error { return v.faultsPage(faultForm{Times: "1"}, nil) }

func (v *visit) faultsPage(form faultForm, problem error) (err error) {
	page := faultsPage{Form: form}
	page.Kinds, err = v.admin.FaultKinds(v.ctx)
	if statusOf(err) == http.StatusConflict {
		page.Unavailable = err.Error()
		return render(v, "faults", page, problem)
	} else if err != nil {
		return err
	}
	page.Faults, err = v.admin.Faults(v.ctx)
	if err != nil {
		return err
	}
	page.Clock, err = v.admin.Clock(v.ctx)
	if err != nil {
		return err
	}
	return render(v, "faults", page, problem)
}

func (v *visit) setFault() error {
	form := faultForm{
		Kind: v.field("kind"), User: v.field("user"), Source: v.field("source"), UEID: v.field("ue_id"),
		Times: v.field("times"), Service: v.field("service"), Match: v.field("match"),
	}
	form.Option = v.field("option-" + form.Kind)
	kinds, err := v.admin.FaultKinds(v.ctx)
	if err != nil {
		return err
	}
	request, err := form.request(kinds)
	if err == nil {
		_, err = v.admin.SetFault(v.ctx, request)
	}
	if err != nil {
		return v.faultsPage(form, err)
	}
	return v.conclude("/faults", "Set "+form.Kind+" for "+cmp.Or(form.User, form.Source, form.UEID), nil)
}

func (f faultForm) request(kinds []admin.FaultKind) (r admin.FaultRequest, err error) {
	r = admin.FaultRequest{Kind: f.Kind, User: f.User, Source: f.Source, UEID: f.UEID, Service: admin.Service(f.Service), Match: f.Match}
	r.Times, err = strconv.Atoi(cmp.Or(f.Times, "0"))
	if err != nil {
		return r, badInput("%q is not a number of times", f.Times)
	}
	i := slices.IndexFunc(kinds, func(k admin.FaultKind) bool { return k.Name == f.Kind })
	if i < 0 || f.Option == "" {
		return r, nil
	}
	switch kinds[i].Option {
	case "delay":
		r.Delay = f.Option
	case "reason":
		r.Reason = f.Option
	case "status":
		r.Status, err = strconv.Atoi(f.Option)
		if err != nil {
			return r, badInput("%q is not a status code", f.Option)
		}
	}
	return r, nil
}

func (v *visit) clearFaults() error {
	id, err := strconv.Atoi(cmp.Or(v.field("id"), "0"))
	if err != nil {
		return badInput("%q is not the number of a fault", v.field("id"))
	}
	cleared, err := v.admin.ClearFaults(v.ctx, admin.FaultFilter{ID: id})
	return v.conclude("/faults", "Cleared "+count(len(cleared), "fault"), err)
}

func (v *visit) moveClock() error {
	var move admin.ClockMove
	to := v.field("to")
	switch to {
	case "period":
		move.NextPeriod = true
	case "now":
		move.Reset = true
	default:
		by, err := time.ParseDuration(to)
		if err != nil {
			return badInput("%q is not a duration, such as 1h", to)
		}
		move.By = int64(by.Seconds())
	}
	_, err := v.admin.MoveClock(v.ctx, move)
	return v.conclude("/faults", "Moved the lab's clock", err)
}

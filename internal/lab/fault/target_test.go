package fault_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/lab/labtest"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/internal/tool/ue"
)

// stopsAt returns the step at which a user's handset fails, or "".
func stopsAt(t *testing.T, l *labtest.Lab, login string) ue.Step {
	handset := ue.New(l.Handset(login).OwnConnections())
	defer handset.Close()
	failed, ok := errors.AsType[*ue.StepError](handset.SwitchOn(t.Context()))
	if !ok {
		return ""
	}
	return failed.Step
}

func TestFaultsStrikeBeforeTheLogin(t *testing.T) {
	t.Parallel()
	l := labtest.Start(t, labtest.Options{Roster: users})
	const here, elsewhere = "127.0.0.0/8", "192.0.2.7"
	alicesUE := ue.InstanceID("alice")
	for _, c := range []struct {
		request
		alice, erin ue.Step
	}{
		{request{Kind: "http-error", Source: here}, ue.StepInitialConfig, ue.StepInitialConfig},
		{request{Kind: "http-error", Source: elsewhere}, "", ""},
		{request{Kind: "malformed-document", UEID: alicesUE}, ue.StepInitialConfig, ""},
		{request{Kind: "wrong-state", UEID: strings.ToUpper(alicesUE)}, ue.StepLogin, ""},
		{request{Kind: "sip-error", Source: here, Service: admin.GMS}, ue.StepGroups, ""}, // Erin is in no group.
		{request{Kind: "untrusted-tls", Source: here}, ue.StepInitialConfig, ue.StepInitialConfig},
		{request{Kind: "untrusted-tls", Source: here, User: "alice"}, ue.StepInitialConfig, ""},
		{request{Kind: "expired-tls", UEID: alicesUE, Service: admin.IdMS}, ue.StepLogin, ""},
	} {
		must.Get(l.Admin().SetFault(t.Context(), c.request))
		alice, erin := stopsAt(t, l, "alice"), stopsAt(t, l, "erin")
		if alice != c.alice || erin != c.erin {
			t.Errorf("%+v stops Alice at %q and Erin at %q", c.request, alice, erin)
		}
		// An administrator who comes anew from the same address can still clear it.
		l.Transport.CloseIdleConnections()
		must.Get(l.Folder.Admin().ClearFaults(t.Context(), admin.FaultFilter{}))
	}
}

func TestAGroupKeyOfTheNextPeriodOpensWithThatPeriodsKeys(t *testing.T) {
	t.Parallel()
	l := labtest.Start(t, labtest.Options{Roster: users})
	must.Get(l.Admin().SetFault(t.Context(), request{Kind: "next-period", User: "alice", Times: 1}))
	alices, _ := l.SwitchOn(l.Handset("alice")).GroupKey(fire)
	bobs, _ := l.SwitchOn(l.Handset("bob")).GroupKey(fire)
	next := must.Get(l.Admin().KeyDomain(t.Context())).Period + 1
	last := must.Get(l.Admin().KeyAudit(t.Context(), admin.AuditQuery{URI: "sip:alice@mcx.example"})).Records[0]
	if alices.Secret != bobs.Secret || *last.Period != next {
		t.Errorf("Alice holds %s and Bob %s; her last keys are of period %d, want %d", alices.ID, bobs.ID, *last.Period, next)
	}
}

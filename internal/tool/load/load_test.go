package load

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/lab/labdir"
	"github.com/mcxcore/mcxcore/internal/lab/labtest"
	"github.com/mcxcore/mcxcore/internal/tool/ue"
)

func TestARunSwitchesAllOnAndLeavesNothing(t *testing.T) {
	l := labtest.Start(t, labtest.Options{Roster: "users: [{login: alice}]"})
	for _, login := range []bool{false, true} {
		opts := Options{Handsets: 3, Concurrency: 2, GroupSize: 2, Login: login, Timeout: labtest.Patience}
		var live admin.SubscriptionPage
		opts.AllOn = func() { live, _ = l.Admin().Subscriptions(t.Context(), admin.GMS, admin.SubscriptionQuery{}) }
		report, err := Run(t.Context(), l.Folder, opts)
		if err != nil {
			t.Fatal(err)
		}
		first, last := report.Steps[0], report.Steps[len(report.Steps)-1]
		if report.Failed != 0 || last.Passed != 3 || live.Total != 6 || (first.Name == ue.StepInitialConfig) != login || (first.Name == ue.StepIdentityKeys) == login {
			t.Errorf("with %d subscriptions at the GMS: %+v", live.Total, report)
		}
	}
	accounts, err1 := l.Admin().AllAccounts(t.Context())
	groups, err2 := l.Admin().Groups(t.Context(), admin.GroupQuery{})
	if err := errors.Join(err1, err2); err != nil || len(accounts) != 1 || len(groups.Groups) != 0 {
		t.Errorf("%d accounts and %d groups are left: %v", len(accounts), len(groups.Groups), err)
	}
}

func TestACoreElsewhereIsRefused(t *testing.T) {
	cfg := config.Default(config.DefaultDomain, config.DefaultSite())
	cfg.KMS.Listen, cfg.KMS.URL = "kms.invalid:1", "https://kms.invalid:1"
	if _, err := onLoopback(&labdir.Folder{Config: cfg}); err == nil || !strings.Contains(err.Error(), "loopback only") {
		t.Errorf("got %v", err)
	}
}

func TestPercentilesAndFailures(t *testing.T) {
	var seen samples
	for ms := 200; ms > 0; ms-- {
		seen.add(ue.Event{Step: ue.StepGroups, Took: time.Duration(ms) * time.Millisecond})
	}
	seen.add(ue.Event{Step: ue.StepGroups, Err: errors.New("refused"), Took: time.Hour})
	want := StepReport{Name: ue.StepGroups, Passed: 200, Failed: 1, P50: 100, P90: 180, P99: 198, Max: 200, FirstError: "refused"}
	r := seen.report(201, time.Second)
	if r.Failed != 1 || len(r.Steps) != 1 || r.Steps[0] != want {
		t.Errorf("got %+v", r)
	}
}

package fault_test

import (
	"context"
	"fmt"
	"math"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/lab/fault"
	"github.com/mcxcore/mcxcore/internal/lab/labtest"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/internal/tool/ue"
	"github.com/mcxcore/mcxcore/sakke/mikey"
	"github.com/mcxcore/mcxcore/xcap"
)

const day = 24 * 60 * 60

// A holding is what a watching handset has after a change.
type holding struct {
	keys *mikey.KeySet
	gmk  mikey.Key
}

func watch(t *testing.T, l *labtest.Lab, opts ue.Options) <-chan holding {
	holdings := make(chan holding, 256)
	var handset *ue.Handset
	opts.Report = func(e ue.Event) {
		t.Log(opts.Login, e)
		if e.Change {
			gmk, _ := handset.GroupKey(fire)
			holdings <- holding{handset.KeySet(), gmk}
		}
	}
	handset = l.SwitchOn(opts)
	ctx, stop := context.WithCancel(t.Context())
	done := make(chan error)
	go func() { done <- handset.Watch(ctx) }()
	t.Cleanup(func() {
		stop()
		if err := <-done; err != nil {
			t.Error(err)
		}
	})
	return holdings
}

func await(t *testing.T, holdings <-chan holding, what string, wanted func(holding) bool) holding {
	t.Helper()
	for deadline := time.After(labtest.Patience); ; {
		select {
		case h := <-holdings:
			if wanted(h) {
				return h
			}
		case <-deadline:
			t.Fatal("the handset never held", what)
		}
	}
}

func TestWatchingHandsetsHaveWorkingKeysAfterEveryJump(t *testing.T) {
	if testing.Short() {
		t.Skip("it waits for the handsets' timers")
	}
	t.Parallel()
	l := labtest.Start(t, labtest.Options{Roster: users, Configure: func(c *config.Config) { c.GMS.Subscriptions.NotifyInterval = 0 }})
	protected := l.Handset("trk")
	protected.Protected = true
	// Erin is in no group, so no NOTIFY tells her of the jump.
	alice, trk, erin := watch(t, l, l.Handset("alice")), watch(t, l, protected), watch(t, l, l.Handset("erin"))
	before := must.Get(l.Admin().Clock(t.Context()))
	for _, move := range []admin.ClockMove{{NextPeriod: true}, {By: 400 * day}, {By: -800 * day}, {Reset: true}} {
		now := must.Get(l.Admin().MoveClock(t.Context(), move))
		if move.NextPeriod && now.Period != before.Period+1 || move.Reset && now.Offset != 0 {
			t.Fatalf("%+v led from %+v to %+v", move, before, now)
		}
		// What the GMS sends from now on must get through too.
		rekeyed := must.Get(l.Admin().Rekey(t.Context(), fire, admin.Rekey{}))
		current := func(h holding) bool { return h.keys.Period == now.Period }
		member := func(h holding) bool { return current(h) && h.gmk.ID.String() == rekeyed.Keys[0].ID }
		what := fmt.Sprintf("keys of period %d after %+v", now.Period, move)
		a, b, e := await(t, alice, what, member), await(t, trk, what, member), await(t, erin, what, current)
		if a.gmk.Secret != b.gmk.Secret {
			t.Error("the members hold different keys")
		}
		message := must.Get(mikey.Build(a.gmk, a.keys, mikey.Party{URI: e.keys.URI}, mikey.BuildOptions{Time: now.Now}))
		opened := must.Get(must.Get(mikey.Parse(message)).Open(e.keys, mikey.Party{URI: a.keys.URI}))
		if opened.Secret != a.gmk.Secret {
			t.Error("Erin does not get the key that Alice sent")
		}
	}
}

func TestAMovedClockExpiresTokensAndSurvivesARestart(t *testing.T) {
	t.Parallel()
	l := labtest.Start(t, labtest.Options{Roster: users})
	old, target := l.GMS(l.Token("bob")), time.Now().AddDate(3, 0, 0).Truncate(time.Second)
	must.Get(l.Admin().MoveClock(t.Context(), admin.ClockMove{To: target}))
	if _, err := old.Get(t.Context(), mcdoc.GroupPath(fire), xcap.Precondition{}); xcap.StatusOf(err) != http.StatusUnauthorized {
		t.Errorf("a token from before the jump: %v", err)
	}
	for _, move := range []admin.ClockMove{{}, {By: 1, Reset: true}, {By: math.MaxInt64}, {By: math.MinInt64}, {To: time.Unix(1, 0)}} {
		if _, err := l.Admin().MoveClock(t.Context(), move); status(err) != http.StatusBadRequest {
			t.Errorf("%+v: %v", move, err)
		}
	}
	l.Restart(nil)
	now := must.Get(l.Admin().Clock(t.Context())).Now
	if now.Before(target) || now.After(target.Add(time.Hour)) {
		t.Errorf("after a restart it is %v, not %v", now, target)
	}
	l.SwitchOn(l.Handset("bob")).Close()
	must.Get(l.Admin().MoveClock(t.Context(), admin.ClockMove{Reset: true}))
	l.Restart(nil)
	offset := must.Get(l.Admin().Clock(t.Context())).Offset
	if offset != 0 {
		t.Errorf("after a reset and a restart the offset is %d", offset)
	}
}

var distances = map[string]time.Duration{
	"90s": 90 * time.Second, "2h": 2 * time.Hour, "30d": 720 * time.Hour, "1d12h": 36 * time.Hour,
	"": 0, "d": 0, "5": 0, "-1h": 0, "1d-1h": 0, "10ms": 0, "1w": 0, "99999d2562047h": 0,
}

func TestParsing(t *testing.T) {
	for text, want := range distances {
		got, err := fault.ParseDistance(text)
		if got != want || (err == nil) != (want != 0) {
			t.Errorf("%q: %v, %v", text, got, err)
		}
	}
	for text, want := range map[string]int64{"2030-01-01": 1893456000, "2030-01-01 00:01": 1893456060, "2030-01-01T01:00:00+01:00": 1893456000} {
		got, err := fault.ParseTime(text)
		if err != nil || got.Unix() != want {
			t.Errorf("%q: %v, %v", text, got, err)
		}
	}
}

func FuzzDistance(f *testing.F) {
	for text := range distances {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		d, err := fault.ParseDistance(text)
		if err != nil || d > 200*365*24*time.Hour {
			return
		}
		again, err := fault.ParseDistance(strings.TrimPrefix(fault.FormatDistance(d), "+"))
		if err != nil || again != d.Round(time.Second) {
			t.Errorf("%q is %v, but comes back as %v, %v", text, d, again, err)
		}
	})
}

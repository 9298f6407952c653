package mikeytool

import (
	"testing"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/lab/labtest"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/sakke/mikey"
)

func TestWithALab(t *testing.T) {
	l := labtest.Start(t, labtest.Options{Roster: "users: [{login: alice}, {login: bob}]"})
	ctx, source := t.Context(), Lab(l.Folder)

	// Hidden identities are found among the users and servers, at the lab's time.
	l.Process.Clock.Advance(100 * 24 * time.Hour)
	made := must.Get(Make(ctx, source, Order{Kind: mikey.GMK, From: l.Endpoints.GMS.Signer, To: "bob", Options: mikey.BuildOptions{HideIdentities: true}}))
	report := must.Get(Show(ctx, source, made.Message, Query{}))
	checkVerdict(t, report, "oooo+", `signed by "`+l.Endpoints.GMS.Signer)
	if report.Responder.URI != bob || time.Until(report.Time) < 99*24*time.Hour {
		t.Errorf("the message is to %q at %s", report.Responder.URI, report.Time)
	}

	must.Get(l.Admin().RotateMasterKey(ctx, admin.Rotation{}))
	checkVerdict(t, must.Get(Show(ctx, source, made.Message, Query{})), "ofof", "valid with a revoked certificate")

	l.Stop()
	report, err := Show(ctx, source, made.Message, Query{})
	if checkVerdict(t, report, "osss", "GMK message"); err == nil {
		t.Error("a stopped lab gave no error")
	}
}

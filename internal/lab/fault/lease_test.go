package fault_test

import (
	"context"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/lab/labtest"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc/build"
	"github.com/mcxcore/mcxcore/internal/mc/mcid"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/xcap"
)

const leasedGroup = "sip:leased@mcx.example"

var alicesProfile = mcdoc.MCPTT.ProfilePath("sip:alice@mcx.example", 0)

func profile(t *testing.T, l *labtest.Lab) string {
	return string(must.Get(l.CMS(l.Token("alice")).Get(t.Context(), alicesProfile, xcap.Precondition{})).Body)
}

// changeUnderLease sets a fault, changes a profile twice and creates a group.
func changeUnderLease(t *testing.T, l *labtest.Lab) (lease string) {
	api, ctx := l.Admin(), t.Context()
	lease = must.Get(api.OpenLease(ctx, "alice")).ID
	must.Get(api.SetFault(ctx, request{Kind: "wrong-state", User: "alice", Lease: lease}))
	for range 2 {
		must.Succeed(t, api.PutLeased(ctx, lease, admin.LeasedDocument{
			Service: admin.CMS, Path: alicesProfile, MediaType: mcdoc.MCPTTUserProfile.MediaType, Body: profile(t, l) + "\n",
		}))
	}
	must.Succeed(t, api.PutLeased(ctx, lease, admin.LeasedDocument{
		Service: admin.GMS, Path: mcdoc.GroupHomePath(mcid.GroupCreationXUI("mcx.example"), leasedGroup),
		MediaType: mcdoc.GroupMediaType, Body: string(build.NewGroup(build.Group{ID: leasedGroup, Name: "Leased"})),
	}))
	must.Get(api.Group(ctx, leasedGroup))
	return lease
}

func awaitClean(t *testing.T, l *labtest.Lab, want string) {
	t.Helper()
	for deadline := time.Now().Add(labtest.Patience); time.Now().Before(deadline); time.Sleep(10 * time.Millisecond) {
		_, err := l.Admin().Group(t.Context(), leasedGroup)
		if admin.IsNotFound(err) && profile(t, l) == want && len(must.Get(l.Admin().Faults(t.Context()))) == 0 && !l.Has("exam.undo") {
			return
		}
	}
	t.Fatal("the lease has left something behind")
}

func TestALeaseLeavesNothingBehind(t *testing.T) {
	t.Parallel()
	l := labtest.Start(t, labtest.Options{Roster: users})
	before := profile(t, l)

	t.Run("when it is closed", func(t *testing.T) {
		lease := changeUnderLease(t, l)
		if _, err := l.Admin().OpenLease(t.Context(), "sip:alice@mcx.example"); status(err) != http.StatusConflict {
			t.Errorf("a second lease: %v", err)
		}
		must.Succeed(t, l.Admin().CloseLease(t.Context(), lease))
		awaitClean(t, l, before)
	})
	t.Run("when its holder's connection closes", func(t *testing.T) {
		lease := changeUnderLease(t, l)
		for err := error(nil); !admin.IsNotFound(err); {
			ctx, cancel := context.WithTimeout(t.Context(), 200*time.Millisecond)
			err = l.Admin().HoldLease(ctx, lease)
			cancel()
		}
		awaitClean(t, l, before)
	})
	t.Run("when nobody holds it", func(t *testing.T) {
		if testing.Short() {
			t.Skip("it waits for the lease to lapse")
		}
		changeUnderLease(t, l)
		awaitClean(t, l, before)
	})
	t.Run("when the lab stops", func(t *testing.T) {
		changeUnderLease(t, l)
		l.Restart(nil)
		awaitClean(t, l, before)
	})
	t.Run("but what someone else has written since", func(t *testing.T) {
		lease := changeUnderLease(t, l)
		l.Apply("users: [{login: alice, name: Alice Other}]")
		must.Succeed(t, l.Admin().CloseLease(t.Context(), lease))
		if !strings.Contains(profile(t, l), "Alice Other") {
			t.Error("the administrator's change is lost")
		}
	})
}

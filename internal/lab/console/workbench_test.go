package console_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
)

func TestOverview(t *testing.T) {
	a := signedIn(t)
	a.get("/subscriptions").shows("Nobody is subscribed")
	a.lab.SwitchOn(a.lab.Handset("alice"))
	home := a.get("/").shows("3 users", "1 subscription", a.lab.Endpoints.GMS.Root, "mcptt_client")
	home.shows("IdMSReady", "KMSReady", "CMSReady", "GMSReady", "SIP server (P-CSCF)"+a.lab.Endpoints.IMS.SIP, "sip:mcvideo@mcx.example")
	home.follow("1 subscription").shows("sip:alice@mcx.example", "user-profile")
	a.get("/subscriptions?user=bob").shows("Nobody is subscribed")
}

func TestFaultsShowInTheLadder(t *testing.T) {
	a := signedIn(t)
	faults := a.get("/faults").shows("No faults are set")
	faults.submit("Set the fault", "kind", "http-error", "user", "alice", "option-http-error", "x").is(http.StatusUnprocessableEntity)
	faults = faults.submit("Set the fault", "kind", "http-error", "user", "alice", "option-http-error", "502", "service", "kms", "times", "")
	faults.shows("0, until cleared")

	trace := a.get("/trace")
	trace.submit("Switch on", "login", "alice").shows("step 3 (identity keys) failed", "Stopped at identity keys", "502", "1 refusal")
	faults.submit("Clear all").shows("Cleared 1 fault", "No faults are set")
	trace.submit("Switch on", "login", "alice").shows("took every step", "Switched on")
	trace.submit("Switch on", "login", "nobody").shows("nobody")
	a.get("/trace?user=bob").shows("Waiting for the handset of bob")

	before := must.Get(a.lab.Admin().Clock(t.Context())).Period
	moved := faults.submit("Next key period").shows("Moved")
	if now := must.Get(a.lab.Admin().Clock(t.Context())).Period; now != before+1 {
		t.Errorf("the period went from %d to %d", before, now)
	}
	moved.submit("Back to the true time").shows("The true time.")
}

func TestProbe(t *testing.T) {
	a := newAgent(t, sampleLab(t))
	idle := a.signIn("admin", "/tests").shows("not run yet")
	passed := idle.submit("Run the probe").shows(" 0 failed", "Received")
	if report := passed.follow("JUnit XML").source; !strings.Contains(report, "<testcase") {
		t.Errorf("the report is %s", report)
	}
	must.Get(a.lab.Admin().SetFault(t.Context(), admin.FaultRequest{Kind: "corrupt-rsk", User: "alice"}))
	idle.submit("Run the probe", "user", "alice").lacks(" 0 failed").shows("RSK")
}

package console_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/internal/tool/roster"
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

func TestHandsetsAndTheirSIPCredentials(t *testing.T) {
	a := signedIn(t)
	a.get("/handsets").shows("Nobody is registered")
	form := a.get("/user?login=alice").shows("SIP credentialsNone")
	form.submit("Save", "sip_k", "12").is(http.StatusUnprocessableEntity).shows("32 hex digits")
	saved := form.submit("Save", "sip_password", "hunter2", "implicit_groups", "fire", "aliases", "chief").shows("SIP credentialsDigest")
	if strings.Contains(saved.source, "hunter2") || !strings.Contains(saved.source, "sip:chief@mcx.example") {
		t.Errorf("the saved page is\n%s", saved.source)
	}

	alice := a.lab.Handset("alice").As(roster.User{Login: "alice", SIP: &roster.SIP{Password: "hunter2"}})
	a.lab.SwitchOn(alice.ThroughIMS())
	a.lab.SwitchOn(a.lab.Handset("bob").ThroughIMS())
	a.get("/").shows("2 registrations")
	a.get("/handsets?q=bob").shows("Unchallenged", "sip:bob@mcx.example").lacks("alice")
	list := saved.follow("Registrations").shows("sip:alice@ims.mcx.example Digest", "MCPTT sip:alice@mcx.example", fire)
	list.submit("De-register sip:alice@ims.mcx.example").shows("Ended the registration").lacks("alice")
	a.get("/trace").submit("Switch on", "login", "alice").shows("took every step")
	saved.submit("Save", "sip_remove", "on").shows("SIP credentialsNone")
}

func TestProbe(t *testing.T) {
	if testing.Short() {
		t.Skip("it runs the whole probe twice")
	}
	a := newAgent(t, sampleLab(t))
	idle := a.signIn("admin", "/tests").shows("not run yet")
	passed := idle.submit("Run the probe").shows(" 0 failed", "Received")
	if report := passed.follow("JUnit XML").source; !strings.Contains(report, "<testcase") {
		t.Errorf("the report is %s", report)
	}
	must.Get(a.lab.Admin().SetFault(t.Context(), admin.FaultRequest{Kind: "corrupt-rsk", User: "alice"}))
	idle.submit("Run the probe", "user", "alice").lacks(" 0 failed").shows("RSK")
}

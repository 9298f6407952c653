package fault_test

import (
	"errors"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/idms"
	"github.com/mcxcore/mcxcore/internal/lab/fault"
	"github.com/mcxcore/mcxcore/internal/lab/labdir"
	"github.com/mcxcore/mcxcore/internal/lab/labtest"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/internal/testutil/servicetest"
	"github.com/mcxcore/mcxcore/internal/tool/trace"
	"github.com/mcxcore/mcxcore/internal/tool/ue"
	"github.com/mcxcore/mcxcore/xcap"
)

const (
	fire  = "sip:fire@mcx.example"
	users = `
users:
  - {login: alice, password: alice-password}
  - {login: bob}
  - {login: erin, password: erin-password}
  - login: trk
    password: trk-password
    transport_key: {id: 1, key: 000102030405060708090a0b0c0d0e0f101112131415161718191a1b1c1d1e1f}
groups:
  - {id: "sip:fire@mcx.example", members: [alice, bob, trk]}
`
)

func status(err error) int {
	if e, ok := errors.AsType[*admin.Error](err); ok {
		return e.Status
	}
	return 0
}

// A faultCase is a fault with the step at which the handset must fail, and words
// that its error must hold.
type faultCase struct {
	admin.FaultRequest
	step  ue.Step
	cause string
	csk   bool
}

type request = admin.FaultRequest

var cases = []faultCase{
	{request{Kind: "untrusted-tls", Source: "0.0.0.0/0", Service: admin.KMS}, ue.StepIdentityKeys, "unknown authority", false},
	{request{Kind: "expired-tls", UEID: ue.InstanceID("alice"), Service: admin.KMS}, ue.StepIdentityKeys, "expired", false},
	{request{Kind: "wrong-name-tls", Source: "127.0.0.0/8", Service: admin.GMS}, ue.StepGroups, "x509", false},
	{request{Kind: "plain-redirect"}, ue.StepIdentityKeys, "plain HTTP", false},
	{request{Kind: "wrong-state"}, ue.StepLogin, "state", false},
	{request{Kind: "wrong-issuer"}, ue.StepLogin, "its issuer is", false},
	{request{Kind: "wrong-audience"}, ue.StepLogin, "its audience", false},
	{request{Kind: "wrong-nonce"}, ue.StepLogin, "its nonce", false},
	{request{Kind: "refused-token", Service: admin.CMS}, ue.StepConfiguration, "401", false},
	{request{Kind: "off-curve-rsk"}, ue.StepIdentityKeys, "curve", false},
	{request{Kind: "replayed-keys"}, ue.StepIdentityKeys, "replay", false},
	{request{Kind: "replayed-keys", User: "trk"}, ue.StepIdentityKeys, "its Time is", false},
	{request{Kind: "bad-key-wrap", User: "trk"}, ue.StepIdentityKeys, "wrap", false},
	{request{Kind: "wrong-user"}, ue.StepIdentityKeys, "no key set for", false},
	{request{Kind: "wrong-kms"}, ue.StepIdentityKeys, "that of KMS", false},
	{request{Kind: "forged-notify"}, ue.StepConfiguration, "SignatureValue does not match", true},
	{request{Kind: "unprotected-notify"}, ue.StepConfiguration, "no signature", true},
	{request{Kind: "expired-token"}, ue.StepIdentityKeys, "expired", false},
	{request{Kind: "missigned-token"}, ue.StepIdentityKeys, "signature does not verify", false},
	{request{Kind: "expired-id-token"}, ue.StepLogin, "expired", false},
	{request{Kind: "missigned-id-token"}, ue.StepLogin, "signature does not verify", false},
	{request{Kind: "corrupt-rsk"}, ue.StepIdentityKeys, "RSK", false},
	{request{Kind: "corrupt-ssk"}, ue.StepIdentityKeys, "SSK", false},
	{request{Kind: "corrupt-rsk", User: "trk"}, ue.StepIdentityKeys, "RSK", false},
	{request{Kind: "wrong-period"}, ue.StepIdentityKeys, "are for period", false},
	{request{Kind: "revoked-certificate"}, ue.StepIdentityKeys, "revoked", false},
	{request{Kind: "bad-xml-signature", User: "trk"}, ue.StepIdentityKeys, "signature", false},
	{request{Kind: "bad-xml-signature"}, ue.StepConfiguration, "SignatureValue does not match", true},
	{request{Kind: "bad-mikey-signature"}, ue.StepGroupKeys, "signature", false},
	{request{Kind: "bad-mikey-signature"}, ue.StepGroupKeys, "the key of " + fire, true},
	{request{Kind: "malformed-document", Match: "user-profile"}, ue.StepConfiguration, "profile-0.xml is malformed", false},
	{request{Kind: "malformed-document", Service: admin.GMS}, ue.StepGroups, "is malformed", false},
	{request{Kind: "http-error", Match: "/token"}, ue.StepLogin, "503", false},
	{request{Kind: "http-error", Service: admin.KMS, Status: 500}, ue.StepIdentityKeys, "500", false},
	{request{Kind: "http-error", Service: admin.GMS, Status: 404}, ue.StepGroups, "404", false},
	{request{Kind: "sip-error"}, ue.StepConfiguration, "SIP 503: this lab was told to fail", false},
	{request{Kind: "sip-error", Match: "GKTP", Status: 403}, ue.StepGroupKeys, "SIP 403", false},
	{request{Kind: "delay", Service: admin.KMS}, ue.StepIdentityKeys, "gave up after", false},
	{request{Kind: "drop-notify", Service: admin.GMS}, ue.StepGroups, "no NOTIFY came", false},
	{request{Kind: "end-subscription", Reason: "noresource"}, ue.StepConfiguration, "ended the subscription (reason noresource)", false},
}

// A key of the next period is valid, so that kind has a test of its own.
func TestEveryKindHasACase(t *testing.T) {
	for _, kind := range fault.Kinds() {
		if kind.Name != fault.NextPeriod && !slices.ContainsFunc(cases, func(c faultCase) bool { return c.Kind == kind.Name }) {
			t.Errorf("%s has no case", kind.Name)
		}
	}
}

func TestAHandsetFailsAtTheExpectedStepUntilTheFaultIsCleared(t *testing.T) {
	t.Parallel()
	l := labtest.Start(t, labtest.Options{Roster: users})
	reader := trace.NewReader(l.Admin())
	for _, c := range cases {
		if c.User == "" {
			c.User = "alice"
		}
		t.Run(c.Kind+" "+c.User+" "+string(c.step), func(t *testing.T) {
			if testing.Short() && (c.Kind == fault.Delay || c.Kind == fault.DropNotify) {
				t.Skip("it waits for a time-out")
			}
			opts := l.Handset(c.User).OwnConnections()
			opts.Protected = c.csk
			must.Get(l.Admin().SetFault(t.Context(), c.FaultRequest))
			defer func() {
				must.Get(l.Admin().ClearFaults(t.Context(), admin.FaultFilter{}))
				l.SwitchOn(opts).Close()
			}()
			c.fails(t, opts)
			if !fault.IsTLS(c.Kind) { // A handshake shows as an event, which the exam's tests read.
				c.showsInTrace(t, reader)
			}
		})
	}
}

func (c faultCase) fails(t *testing.T, opts ue.Options) {
	if c.Kind == "delay" || c.Kind == "drop-notify" {
		opts.Timeout = 2 * time.Second
	}
	// On a loaded machine, an earlier step may run out of so little time.
	for range 10 {
		handset := ue.New(opts)
		err := handset.SwitchOn(t.Context())
		handset.Close()
		failed, ok := errors.AsType[*ue.StepError](err)
		if ok && failed.Step.Number() < c.step.Number() && strings.Contains(err.Error(), "gave up after") {
			continue
		}
		if !ok || failed.Step != c.step || !strings.Contains(err.Error(), c.cause) {
			t.Fatalf("got %v, want a failure of %s with %q", err, c.step, c.cause)
		}
		t.Log(err)
		return
	}
	t.Fatal("the handset never got to", c.step)
}

// showsInTrace waits, because an exchange is recorded after its answer has left.
func (c faultCase) showsInTrace(t *testing.T, reader *trace.Reader) {
	var last trace.Timeline
	for deadline := time.Now().Add(labtest.Patience / 4); time.Now().Before(deadline); time.Sleep(10 * time.Millisecond) {
		if err := reader.Poll(t.Context()); err != nil {
			t.Fatal(err)
		}
		last = reader.Timelines(trace.Filter{Names: []string{"sip:" + c.User + "@mcx.example"}})[0]
		noted := slices.ContainsFunc(last.Entries, func(e trace.Entry) bool {
			return slices.ContainsFunc(e.Notes, func(n admin.Note) bool { return n.Kind == admin.KindFault && strings.HasPrefix(n.Text, c.Kind) })
		})
		d := last.Diagnosis
		if noted && !d.Complete && d.Step == c.step && strings.Contains(d.Text, c.Kind) {
			t.Log(d.Text)
			return
		}
	}
	t.Errorf("the diagnosis is %+v", last.Diagnosis)
}

func TestFaultsAreExact(t *testing.T) {
	t.Parallel()
	l := labtest.Start(t, labtest.Options{Roster: users})
	api, ctx := l.Admin(), t.Context()
	alice, bob, group := l.GMS(l.Token("alice")), l.GMS(l.Token("bob")), mcdoc.GroupPath(fire)
	whole := must.Get(alice.Get(ctx, group, xcap.Precondition{}))

	t.Run("for one user, a set number of times", func(t *testing.T) {
		set := must.Get(api.SetFault(ctx, request{Kind: "http-error", User: "sip:alice@mcx.example", Times: 2, Status: 502}))
		for i, try := range []struct {
			client *xcap.Client
			want   int
		}{{bob, 0}, {alice, 502}, {bob, 0}, {alice, 502}, {alice, 0}} {
			if _, err := try.client.Get(ctx, group, xcap.Precondition{}); xcap.StatusOf(err) != try.want {
				t.Errorf("GET %d: %v, want %d", i, err, try.want)
			}
		}
		list := must.Get(api.Faults(ctx))
		if len(list) != 1 || list[0].ID != set.ID || list[0].Struck != 2 || !list[0].Spent() {
			t.Errorf("the list is %+v", list)
		}
		if cleared := must.Get(api.ClearFaults(ctx, admin.FaultFilter{User: "bob"})); len(cleared) != 0 {
			t.Errorf("clearing Bob's removed %+v", cleared)
		}
		if cleared := must.Get(api.ClearFaults(ctx, admin.FaultFilter{User: "alice"})); len(cleared) != 1 {
			t.Errorf("clearing Alice's removed %+v", cleared)
		}
	})
	t.Run("a client's cache neither hides nor keeps the damage", func(t *testing.T) {
		must.Get(api.SetFault(ctx, request{Kind: "malformed-document", User: "alice", Times: 1}))
		cut := must.Get(alice.Get(ctx, group, xcap.Precondition{IfNoneMatch: whole.ETag}))
		again := must.Get(alice.Get(ctx, group, xcap.Precondition{IfNoneMatch: cut.ETag}))
		if cut.Status != http.StatusOK || len(cut.Body) >= len(whole.Body) || string(again.Body) != string(whole.Body) {
			t.Errorf("got %d with %d bytes, then %d with %d bytes", cut.Status, len(cut.Body), again.Status, len(again.Body))
		}
	})
	t.Run("a live subscription is ended at once", func(t *testing.T) {
		watcher := l.Watch(l.Handset("bob"))
		set := must.Get(api.SetFault(ctx, request{Kind: "end-subscription", User: "bob", Times: 1, Match: "GKTP"}))
		if !set.Spent() {
			t.Errorf("%+v has not struck", set)
		}
		watcher.Await(ue.StepGroupKeys, "ended the subscription (reason deactivated)")
	})
	t.Run("mistakes are named", func(t *testing.T) {
		for words, r := range map[string]request{
			"no kind of fault":    {Kind: "rain", User: "alice"},
			"needs a user":        {Kind: "delay"},
			"needs a source":      {Kind: "expired-tls", User: "alice"},
			"no IP address":       {Kind: "delay", Source: "handset.example"},
			"lease has ended":     {Kind: "delay", User: "alice", Lease: "gone"},
			"alcie":               {Kind: "delay", User: "alcie"},
			"times":               {Kind: "delay", User: "alice", Times: -1},
			"at most 1m":          {Kind: "delay", User: "alice", Delay: "1h"},
			"takes no status":     {Kind: "delay", User: "alice", Status: 500},
			"between 400 and 599": {Kind: "http-error", User: "alice", Status: 200},
			"cannot strike at":    {Kind: "corrupt-rsk", User: "alice", Service: admin.CMS},
			"one of":              {Kind: "end-subscription", User: "alice", Reason: "x\r\nEvil: 1"},
		} {
			if _, err := api.SetFault(ctx, r); status(err)/100 != 4 || !strings.Contains(err.Error(), words) {
				t.Errorf("%+v: %v, want %q", r, err, words)
			}
		}
		if _, err := api.ClearFaults(ctx, admin.FaultFilter{ID: 99}); !admin.IsNotFound(err) {
			t.Errorf("clearing an unknown fault: %v", err)
		}
	})
	t.Run("only for administrators", func(t *testing.T) {
		for _, route := range []string{"GET /trace", "GET /faults", "POST /faults", "DELETE /faults", "POST /clock"} {
			method, path, _ := strings.Cut(route, " ")
			req := must.Get(http.NewRequestWithContext(ctx, method, api.URL(admin.IdMS)+admin.Prefix+path, nil))
			req.Header.Set("Authorization", "Bearer "+l.Token("alice"))
			resp, err := l.HTTP().Do(req)
			if err != nil {
				t.Fatal(err)
			}
			resp.Body.Close()
			if resp.StatusCode != http.StatusForbidden {
				t.Errorf("%s: %d", route, resp.StatusCode)
			}
		}
	})
}

func TestASeparateServiceRefuses(t *testing.T) {
	t.Parallel()
	core := servicetest.New(t)
	servicetest.Start(core, "idms", idms.New)
	api := must.Get(labdir.Of(core.Config)).Admin()
	_, setting := api.SetFault(t.Context(), request{Kind: "delay", User: "alice"})
	_, listing := api.FaultKinds(t.Context())
	_, moving := api.MoveClock(t.Context(), admin.ClockMove{By: 3600})
	for _, err := range []error{setting, listing, moving} {
		if status(err) != http.StatusConflict || !strings.Contains(err.Error(), "only under mcx lab") {
			t.Errorf("got %v", err)
		}
	}
	if core.Clock.Offset() != 0 {
		t.Error("the clock has moved")
	}
}

package lab_test

import (
	"bytes"
	"cmp"
	"errors"
	"io"
	"net/http"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/lab/labtest"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/mc/mcsip"
	"github.com/mcxcore/mcxcore/internal/testutil/outside"
	"github.com/mcxcore/mcxcore/internal/tool/roster"
	"github.com/mcxcore/mcxcore/internal/tool/ue"
	"github.com/mcxcore/mcxcore/oidc"
	"github.com/mcxcore/mcxcore/sakke/kmsapi"
	"github.com/mcxcore/mcxcore/sakke/mikey"
	"github.com/mcxcore/mcxcore/xcap"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

const (
	fire  = "sip:fire@mcx.example"
	alice = "sip:alice@mcx.example"

	smallRoster = `
users:
  - {login: alice, password: a-secret}
  - {login: bob}
  - {login: mallory, password: m-secret}
groups:
  - {id: sip:fire@mcx.example, members: [alice, bob]}
`
)

func fireKey(t *testing.T, h *ue.Handset) mikey.Key {
	t.Helper()
	key, ok := h.GroupKey(fire)
	if !ok || key.Secret == [16]byte{} || len(key.Rand) != 16 || key.ID.Purpose() != mikey.GMK {
		t.Fatalf("%s holds no usable GMK", h.ID())
	}
	return key
}

func etags(t *testing.T, l *labtest.Lab) (all []string) {
	t.Helper()
	token := l.Token("alice")
	for path, server := range map[string]*xcap.Client{mcdoc.MCPTT.ProfilePath(alice, 0): l.CMS(token), mcdoc.GroupPath(fire): l.GMS(token)} {
		resp, err := server.Get(t.Context(), path, xcap.Precondition{})
		if err != nil {
			t.Fatal(err)
		}
		all = append(all, path+" "+resp.ETag)
	}
	slices.Sort(all)
	return all
}

func TestMembersShareOneKeyAndARestartKeepsEverything(t *testing.T) {
	l := labtest.Start(t, labtest.Options{})
	first, second := l.SwitchOn(l.Handset("alice")), l.SwitchOn(l.Handset("bob"))
	key, tags, token := fireKey(t, first), etags(t, l), l.Token("alice")
	if !reflect.DeepEqual(key, fireKey(t, second)) {
		t.Error("two members hold different GMKs, GMK-IDs or RANDs")
	}

	l.Restart(nil)
	opts := l.Handset("alice")
	opts.Token = token
	again := l.SwitchOn(opts)
	if !reflect.DeepEqual(key, fireKey(t, again)) {
		t.Error("the GMK changed")
	}
	before, after := first.KeySet().Domain, again.KeySet().Domain
	if !before.PubEncKey.Equal(after.PubEncKey) || !before.PubAuthKey.Equal(after.PubAuthKey) {
		t.Error("the master keys changed")
	}
	if now := etags(t, l); !slices.Equal(now, tags) {
		t.Errorf("the ETags went from %q to %q", tags, now)
	}
}

// A recorder keeps the XML that a handset is sent over HTTP.
type recorder struct {
	next   http.RoundTripper
	bodies map[string][]byte
}

func (r *recorder) RoundTrip(req *http.Request) (*http.Response, error) {
	resp, err := r.next.RoundTrip(req)
	if err == nil && strings.Contains(resp.Header.Get("Content-Type"), "xml") {
		defer resp.Body.Close()
		r.bodies[req.URL.Path], err = io.ReadAll(resp.Body)
		resp.Body = io.NopCloser(bytes.NewReader(r.bodies[req.URL.Path]))
	}
	return resp, err
}

func TestEverythingAHandsetIsSentIsValid(t *testing.T) {
	outside.Tool(t, "xmllint")
	l := labtest.Start(t, labtest.Options{})
	sent := &recorder{l.Transport, map[string][]byte{}}
	for _, service := range mcdoc.Services {
		opts := l.Handset("alice")
		opts.Transport, opts.Service = sent, service
		l.SwitchOn(opts)
	}
	if len(sent.bodies) < 15 {
		t.Errorf("only %d documents and KMS messages were recorded", len(sent.bodies))
	}
	for path, body := range sent.bodies {
		switch {
		case strings.Contains(path, "/keymanagement/"):
			outside.ValidXML(t, "kms-data/xsd/all.xsd", body)
		case !strings.Contains(path, mcdoc.MCData.UEConfig().AUID): // no schema is to be had for it
			outside.ValidXML(t, "xsd/all.xsd", body)
		}
	}
	for _, entry := range []string{mcdoc.GroupPath(fire), mcdoc.GKTPEntry(fire)} {
		n, err := subscribe(t, l, l.Token("alice"), entry)
		if err != nil {
			t.Fatal(err)
		}
		outside.ValidXML(t, "xsd/all.xsd", n.Message.Body())
	}
}

// subscribe returns the first NOTIFY of a subscription to the GMS.
func subscribe(t *testing.T, l *labtest.Lab, token, entry string) (*notify.Notification, error) {
	t.Helper()
	gms := l.Endpoints.GMS
	sockets, err := notify.ListenFor(t.Context(), gms.SIP)
	if err != nil {
		t.Fatal(err)
	}
	subscriber, err := notify.NewSubscriber(notify.SubscriberConfig{Sockets: sockets})
	if err != nil {
		t.Fatal(err)
	}
	defer subscriber.Close()
	dialog, err := subscriber.Subscribe(t.Context(), mcsip.Request(gms.SIP, gms.PSI, alice, mcsip.Body{Token: token, Entries: []string{entry}}))
	if err != nil {
		return nil, err
	}
	return dialog.Next(t.Context())
}

// status returns the code with which any of the protocols refused, or 200.
func status(t *testing.T, err error) int {
	t.Helper()
	if kms, ok := errors.AsType[*kmsapi.Error](err); ok {
		return kms.Code
	}
	if sip, ok := errors.AsType[*notify.Error](err); ok {
		return sip.Status
	}
	if err != nil && xcap.StatusOf(err) == 0 {
		t.Fatal(err)
	}
	return cmp.Or(xcap.StatusOf(err), http.StatusOK)
}

func TestAccessControl(t *testing.T) {
	l := labtest.Start(t, labtest.Options{Roster: smallRoster})
	ctx := t.Context()
	idms := &oidc.Client{Issuer: l.Endpoints.IdMS.Issuer, ID: roster.DefaultClientID, RedirectURI: roster.DefaultRedirectURI, HTTPClient: l.HTTP()}
	login, err := idms.Login(ctx, "alice", "a-secret", nil)
	if err != nil {
		t.Fatal(err)
	}
	only := func(r oidc.Resource) string {
		return l.Mint(admin.TokenRequest{Login: "alice", Scopes: []string{oidc.Scope(oidc.MCPTT, r)}})
	}
	// Alice's keys, her profile, her group, its subscription and its key.
	for name, c := range map[string]struct {
		token string
		want  [5]int
	}{
		"her own token":    {login.AccessToken, [5]int{200, 200, 200, 200, 200}},
		"another user":     {l.Token("mallory"), [5]int{403, 403, 403, 403, 403}},
		"another member":   {l.Token("bob"), [5]int{403, 403, 200, 200, 200}},
		"no token":         {"", [5]int{403, 403, 403, 403, 403}},
		"her ID token":     {login.IDToken, [5]int{401, 401, 401, 403, 403}},
		"the key scope":    {only(oidc.KeyManagement), [5]int{200, 403, 403, 403, 403}},
		"the config scope": {only(oidc.ConfigManagement), [5]int{403, 200, 403, 403, 403}},
		"the group scope":  {only(oidc.GroupManagement), [5]int{403, 403, 200, 200, 200}},
	} {
		var errs [5]error
		kms := &kmsapi.Client{URL: l.Endpoints.KMS.URL, HTTPClient: l.HTTP(), Token: l.CMS(c.token).Token}
		_, errs[0] = kms.KeySet(ctx, alice, time.Time{})
		_, errs[1] = l.CMS(c.token).Get(ctx, mcdoc.MCPTT.ProfilePath(alice, 0), xcap.Precondition{})
		_, errs[2] = l.GMS(c.token).Get(ctx, mcdoc.GroupPath(fire), xcap.Precondition{})
		_, errs[3] = subscribe(t, l, c.token, mcdoc.GroupPath(fire))
		_, errs[4] = subscribe(t, l, c.token, mcdoc.GKTPEntry(fire))
		var got [5]int
		for i, err := range errs {
			got[i] = status(t, err)
		}
		if got != c.want {
			t.Errorf("%s: got %v, want %v", name, got, c.want)
		}
	}
}

func TestAWatchingHandsetFollowsItsGroups(t *testing.T) {
	l := labtest.Start(t, labtest.Options{Roster: smallRoster})
	member, newcomer := l.Watch(l.Handset("alice")), l.Watch(l.Handset("mallory"))

	l.Apply("groups: [{id: sip:fire@mcx.example, members: [alice, mallory]}]")
	member.Await(ue.StepGroups, "GET "+fire)
	newcomer.Await(ue.StepConfiguration, "GET user-profile")
	rekeyed := "holds GMK " + fireKey(t, l.SwitchOn(l.Handset("alice"))).ID.String()
	newcomer.Await(ue.StepGroupKeys, rekeyed)

	l.Apply("users: [{login: mallory, disabled: true}]")
	newcomer.Await(ue.StepConfiguration, "can no longer log in")
}

func TestAHandsetAnswersItsLastNotify(t *testing.T) {
	t.Parallel()
	l := labtest.Start(t, labtest.Options{Roster: smallRoster})
	for range 20 {
		l.SwitchOn(l.Handset("bob")).Close()
	}
	// The GMS records a NOTIFY only once the answer has reached it.
	for deadline := time.Now().Add(labtest.Patience); ; time.Sleep(5 * time.Millisecond) {
		page, err := l.Admin().Trace(t.Context(), admin.GMS, 0)
		if err != nil {
			t.Fatal(err)
		}
		accepted := map[string]int{}
		for _, e := range page.Entries {
			if e.Status == http.StatusOK {
				accepted[e.Method]++
			}
		}
		if accepted["SUBSCRIBE"] > 0 && accepted["NOTIFY"] >= accepted["SUBSCRIBE"] {
			return
		}
		if time.Now().After(deadline) {
			t.Fatalf("each SUBSCRIBE brings a NOTIFY, but those accepted are %v", accepted)
		}
	}
}

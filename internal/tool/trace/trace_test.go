package trace_test

import (
	"bytes"
	"context"
	"crypto/tls"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/lab/labtest"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/internal/tool/trace"
	"github.com/mcxcore/mcxcore/internal/tool/ue"
)

const (
	aliceID = "sip:alice@mcx.example"
	users   = `
users:
  - {login: alice, password: alice-password}
  - {login: bob, password: bob-password}
  - {login: carol}
  - {login: erin}
  - login: trk
    password: trk-password
    transport_key: {id: 1, key: 000102030405060708090a0b0c0d0e0f101112131415161718191a1b1c1d1e1f}
groups:
  - {id: "sip:fire@mcx.example", members: [alice, bob, trk]}
  - {id: "sip:open@mcx.example", members: [carol], encrypted: false}
`
)

type fixture struct {
	*labtest.Lab
	reader *trace.Reader
}

func start(t *testing.T) fixture {
	t.Parallel()
	l := labtest.Start(t, labtest.Options{Roster: users})
	return fixture{l, trace.NewReader(l.Admin())}
}

// handset has connections of its own, as a real one does.
func (r fixture) handset(t *testing.T, login string) ue.Options {
	opts, transport := r.Handset(login), r.Transport.Clone()
	t.Cleanup(transport.CloseIdleConnections)
	opts.Transport = transport
	return opts
}

// await waits, because an exchange is recorded after its answer has left.
func (r fixture) await(t *testing.T, f trace.Filter, wanted func(trace.Timeline) bool) trace.Timeline {
	t.Helper()
	var all []trace.Timeline
	for deadline := time.Now().Add(labtest.Patience / 4); time.Now().Before(deadline); time.Sleep(10 * time.Millisecond) {
		must.Succeed(t, r.reader.Poll(t.Context()))
		all = r.reader.Timelines(f)
		i := slices.IndexFunc(all, wanted)
		if i >= 0 {
			return all[i]
		}
	}
	for _, timeline := range all {
		trace.Printer{Out: t.Output()}.Timeline(timeline)
	}
	t.Fatal("the trace never showed what was wanted")
	return trace.Timeline{}
}

func (r fixture) diagnosed(t *testing.T, login, words string) trace.Timeline {
	t.Helper()
	names, err := r.Admin().Names(t.Context(), login)
	must.Succeed(t, err)
	return r.await(t, trace.Filter{Names: names}, func(tl trace.Timeline) bool { return strings.Contains(tl.Diagnosis.Text, words) })
}

func summaries(tl trace.Timeline) string {
	var lines []string
	for _, e := range tl.Entries {
		lines = append(lines, e.Summary)
	}
	return strings.Join(lines, "\n")
}

func TestHandsetsThatSwitchOnTogetherGetATimelineEach(t *testing.T) {
	r := start(t)
	logins := []string{"alice", "bob", "trk"}
	var together sync.WaitGroup
	for _, login := range logins {
		handset := ue.New(r.handset(t, login))
		t.Cleanup(handset.Close)
		together.Go(func() {
			if err := handset.SwitchOn(t.Context()); err != nil {
				t.Error(err)
			}
		})
	}
	together.Wait()
	const beginning = "GET mcptt.ue-init-config\nGET default profile\ndiscovery\nauthentication request\nuser name and password\ntoken request (authorization_code)\n"
	for _, login := range logins {
		tl := r.diagnosed(t, login, "complete: the handset was sent its group keys")
		got := summaries(tl)
		if !strings.HasPrefix(got, beginning) || strings.Count(got, "ue-init-config") != 1 {
			t.Errorf("the timeline of %s is\n%s", login, got)
		}
		if e, ok := r.reader.Entry(tl.Entries[0].ID); !ok || !strings.Contains(e.Response.Body, "mcptt-UE-initial-configuration") {
			t.Errorf("the first entry of %s is %+v", login, e)
		}
	}
	if all := r.reader.Timelines(trace.Filter{}); len(all) != len(logins) {
		t.Errorf("there are %d timelines, the first of %s:\n%s", len(all), all[0].Handset, summaries(all[0]))
	}
	r.await(t, trace.Filter{Internal: true}, func(tl trace.Timeline) bool {
		return tl.Handset == trace.Internal && strings.Contains(summaries(tl), "keyprov")
	})
	if recent := r.reader.Timelines(trace.Filter{Since: time.Now().Add(time.Hour)}); len(recent) != 0 {
		t.Errorf("%d timelines lie in the future", len(recent))
	}
}

// A failingTransport is a handset's transport that gives up at one request.
type failingTransport struct {
	next http.RoundTripper
	at   string
}

func (s failingTransport) RoundTrip(req *http.Request) (*http.Response, error) {
	if strings.Contains(req.URL.Path, s.at) {
		return nil, io.ErrClosedPipe
	}
	return s.next.RoundTrip(req)
}

func TestTheDiagnosisSaysWhereAHandsetStopped(t *testing.T) {
	r := start(t)
	for _, c := range []struct {
		steps     int
		at, words string
	}{
		{6, "/userauth", "(login): the handset was sent the login form and never submitted it"},
		{6, "/token", "(login): the handset was given a code and never redeemed it"},
		{2, "", "(login): the handset was given its tokens and never came to the KMS"},
		{6, "/keyprov", "(identity keys): the handset fetched the KMS's certificate and never asked for its keys"},
		{3, "", "(identity keys): the handset was given its identity keys and never came to the CMS"},
		{6, "service-config", "(configuration): the handset was notified of the mcptt.service-config document and never fetched it"},
		{4, "", "(configuration): the handset fetched a profile that lists groups and never came to the GMS"},
		{6, mcdoc.GroupAUID, "(groups): the handset was notified of the group sip:fire@mcx.example document and never fetched it"},
		{5, "", "(groups): the handset fetched an encrypted group's document and never subscribed to its key"},
		{1, "", "(initial config): the handset fetched its initial configuration and never came to the IdMS"},
	} {
		opts := r.handset(t, "alice")
		opts.Protected = c.at == mcdoc.GroupAUID
		if c.at != "" {
			opts.Transport = failingTransport{opts.Transport, c.at}
		}
		handset := ue.New(opts)
		if err := handset.Take(t.Context(), ue.Steps()[:c.steps]...); (err != nil) != (c.at != "") {
			t.Fatal(c, err)
		}
		handset.Close()
		tl := r.await(t, trace.Filter{}, func(tl trace.Timeline) bool { return strings.Contains(tl.Diagnosis.Text, c.words) })
		if tl.Diagnosis.Complete || tl.Handset != aliceID && c.at != "/userauth" {
			t.Errorf("%s: %+v", tl.Handset, tl.Diagnosis)
		}
	}
	r.SwitchOn(r.handset(t, "carol"))
	r.diagnosed(t, "carol", "complete: the handset has its groups, of which none is encrypted")
	r.SwitchOn(r.handset(t, "erin"))
	r.diagnosed(t, "sip:erin@mcx.example", "complete: the handset has its configuration, which lists no group")

	wrong := r.handset(t, "bob")
	wrong.Password = "wrong"
	if ue.New(wrong).SwitchOn(t.Context()) == nil {
		t.Fatal("a wrong password was accepted")
	}
	r.diagnosed(t, "bob", "wrong user name or password [TS 24.482 5.2]")
}

// A recordingTransport keeps all that a handset sends and receives over HTTP.
type recordingTransport struct {
	next http.RoundTripper
	seen bytes.Buffer
}

func (w *recordingTransport) RoundTrip(req *http.Request) (*http.Response, error) {
	if req.GetBody != nil {
		body, _ := req.GetBody()
		_, _ = w.seen.ReadFrom(body)
	}
	resp, err := w.next.RoundTrip(req)
	if err != nil {
		return nil, err
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	fmt.Fprintf(&w.seen, "\n%s\n%s\n", resp.Header.Get("Location"), body)
	resp.Body = io.NopCloser(bytes.NewReader(body))
	return resp, err
}

func TestNoRealSecretIsInTheTrace(t *testing.T) {
	r := start(t)
	tap := &recordingTransport{next: r.Transport}
	for _, login := range []string{"alice", "trk"} {
		opts := r.Handset(login)
		opts.Transport, opts.Protected = tap, login == "trk"
		r.SwitchOn(opts)
		r.diagnosed(t, login, "complete")
	}
	mistaken := r.Handset("alice")
	mistaken.Login, mistaken.Password = "alice-password", "alice"
	if ue.New(mistaken).SwitchOn(t.Context()) == nil {
		t.Fatal("a password was accepted as a login")
	}
	r.await(t, trace.Filter{}, func(tl trace.Timeline) bool { return strings.Contains(tl.Diagnosis.Text, "wrong user name") })
	encoded, err := json.Marshal(r.reader.Timelines(trace.Filter{Internal: true}))
	must.Succeed(t, err)
	kept := string(encoded)

	for _, place := range []string{
		`password=([^&\s]+)`, `\bcode=([^&\s]+)`, `code_verifier=([^&\s]+)`, `"access_token":"[^"]+\.([^"]+)`, `"id_token":"[^"]+\.([^"]+)`,
		`"refresh_token":"([^"]+)`, `<UserDecryptKey[^>]*>(\w{64})`, `<UserSigningKeySSK[^>]*>(\w{64})`, `CipherValue>([^<]{16,})`,
	} {
		found := regexp.MustCompile(place).FindAllStringSubmatch(tap.seen.String(), -1)
		if len(found) == 0 {
			t.Errorf("nothing like %s was on the wire", place)
		}
		for _, m := range found {
			if strings.Contains(kept, m[1]) {
				t.Errorf("the trace holds the value of %.40s", m[0])
			}
		}
	}
	// An I_MESSAGE is by far the longest run of hex digits in any message.
	if m := regexp.MustCompile(`eyJ[\w-]+\.|[0-9A-Fa-f]{600}|Basic \w`).FindString(kept); m != "" {
		t.Errorf("the trace holds %.60s", m)
	}
	for _, public := range []string{"UserPubTokenPVT", "grant_type=authorization_code", "application/mikey", "mgktp:GKTP id="} {
		if !strings.Contains(kept, public) {
			t.Errorf("the trace lacks %s", public)
		}
	}
}

func TestEveryRefusalHasWordsAndAClause(t *testing.T) {
	r := start(t)
	e, token := r.Endpoints, r.Token("erin")
	keys, profile := e.KMS.URL+"/keymanagement/identity/v1/", e.CMS.Root+"/"+mcdoc.MCPTT.ProfilePath(aliceID, 0)
	requests := [][3]string{
		{"GET", e.IdMS.Issuer + "/idms/authorize?client_id=unknown"}, {"POST", e.IdMS.Issuer + "/idms/token"},
		{"GET", e.IdMS.Issuer + "/idms/token"}, {"GET", e.IdMS.Issuer + "/idms/userinfo", "junk"}, {"GET", e.IdMS.Issuer + "/idms/oauth"},
		{"POST", keys + "init"}, {"GET", keys + "init", token}, {"POST", keys + "keyprov/" + aliceID, token}, {"POST", keys + "other", token},
		{"POST", e.KMS.URL + "/init", token}, {"GET", profile}, {"GET", profile, "junk"}, {"GET", profile, token}, {"PATCH", profile, token},
		{"GET", e.CMS.Root + "/no.such.auid/global/index", token}, {"PUT", profile, token},
		{"GET", e.GMS.Root + "/" + mcdoc.GroupPath("sip:fire@mcx.example"), token}, {"GET", e.GMS.Root + "/" + mcdoc.GroupPath("sip:no@x"), token},
		{"GET", e.Proxy + "/elsewhere"},
	}
	for _, request := range requests {
		req, err := http.NewRequestWithContext(t.Context(), request[0], request[1], nil)
		must.Succeed(t, err)
		if request[2] != "" {
			req.Header.Set("Authorization", "Bearer "+request[2])
		}
		resp, err := r.HTTP().Do(req)
		must.Succeed(t, err)
		resp.Body.Close()
	}
	distrustful := &tls.Dialer{}
	if _, err := distrustful.DialContext(t.Context(), "tcp", strings.TrimPrefix(e.KMS.URL, "https://")); err == nil {
		t.Fatal("the lab's certificate is trusted by the system")
	}
	refusals := map[string]trace.Entry{}
	r.await(t, trace.Filter{}, func(tl trace.Timeline) bool {
		for _, e := range tl.Entries {
			if e.Failed() {
				refusals[e.ID] = e
			}
		}
		return len(refusals) == len(requests)+1
	})
	clause := regexp.MustCompile(`^(RFC \d+|TS \d\d\.\d+|OpenID Connect Core) \S`)
	for _, e := range refusals {
		if !slices.ContainsFunc(e.Notes, func(n admin.Note) bool {
			return n.Kind == admin.KindRefusal && clause.MatchString(n.Rule) && !strings.Contains(n.Text, "may say more")
		}) {
			t.Errorf("%s %s: %d %+v", e.Service, e.Summary, e.Status, e.Notes)
		}
	}
}

func TestFollowTellsEachEntryOnceAndThenTheDiagnosis(t *testing.T) {
	r := start(t)
	ctx, stop := context.WithTimeout(t.Context(), labtest.Patience)
	defer stop()
	var told []string
	var diagnosis trace.Diagnosis
	done := make(chan error)
	go func() {
		done <- r.reader.Follow(ctx, trace.Filter{Names: []string{"sip:erin@mcx.example"}}, func(u trace.Update) {
			if u.Entry != nil {
				told = append(told, u.Entry.Summary)
			} else if u.Diagnosis != nil && u.Diagnosis.Complete {
				diagnosis = *u.Diagnosis
			}
			if diagnosis.Complete && strings.Contains(strings.Join(told, " "), "clock moved") {
				stop()
			}
		})
	}()
	r.SwitchOn(r.handset(t, "carol"))
	r.SwitchOn(r.handset(t, "erin"))
	_, err := r.Admin().MoveClock(t.Context(), admin.ClockMove{By: 90})
	must.Succeed(t, err)
	must.Succeed(t, <-done)
	got := strings.Join(told, "\n")
	if !diagnosis.Complete || strings.Count(got, "keyprov") != 1 || strings.Count(got, "ue-init-config") != 1 || !strings.Contains(got, "clock moved by +1m30s") {
		t.Errorf("told of\n%s\nand %+v", got, diagnosis)
	}
}

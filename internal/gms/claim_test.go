package gms

import (
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/service/auth"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/internal/testutil/outside"
	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
	"github.com/mcxcore/mcxcore/xcap"
)

func theirs(name string) string { return "sip:" + name + "@" + partnerDomain }

// A fakePartner is another vendor's GMS that does as a test says.
type fakePartner struct {
	*httptest.Server

	mu     sync.Mutex
	marked map[string]bool
	bodies [][]byte
	last   *http.Request
	// answer gives the status for a step: a GMOP request's name or a method.
	// With 0 the step takes effect and the connection breaks.
	answer func(step, group string) int
}

func newFakePartner(t *testing.T, options ...func(*config.Config)) (*fakePartner, *world) {
	t.Helper()
	t.Parallel()
	p := &fakePartner{marked: map[string]bool{}}
	p.comply()
	p.Server = httptest.NewServer(p)
	t.Cleanup(p.Close)
	w := newWorld(t, slices.Insert(options, 0, withPartner(p.URL+"/root"))...)
	w.put("fire", members("alice"))
	return p, w
}

func (p *fakePartner) behave(answer func(step, group string) int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.answer = answer
}

func (p *fakePartner) comply() { p.behave(func(string, string) int { return http.StatusOK }) }

// fail answers one step for one group, or for any, with status.
func (p *fakePartner) fail(step, group string, status int) {
	p.behave(func(s, g string) int {
		if s == step && (group == "" || g == theirs(group)) {
			return status
		}
		return http.StatusOK
	})
}

func (p *fakePartner) marks() int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return len(p.marked)
}

func (p *fakePartner) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	p.mu.Lock()
	defer p.mu.Unlock()
	key, _ := xcap.ParseKey(strings.TrimPrefix(r.RequestURI, "/root/"))
	group, _ := addressedID(key)
	body, _ := io.ReadAll(r.Body)
	step := r.Method
	if doc, err := xmldoc.Parse(body); err == nil {
		step, p.bodies = doc.Root().FirstChild().FirstChild().Local(), append(p.bodies, body)
	}
	p.last = r
	status := p.answer(step, group)
	if status <= http.StatusOK && step == mcdoc.RegroupNotification {
		p.marked[group] = true
	} else if status <= http.StatusOK && step == http.MethodDelete {
		delete(p.marked, group)
	}
	if status == 0 {
		panic(http.ErrAbortHandler)
	}
	w.WriteHeader(status)
}

func (w *world) formAcross() int {
	return status(w.regroup(w.root(), "groups", "storm", "fire", theirs("one"), theirs("two")))
}

// settlesUndone waits until nothing is left of the temporary group anywhere.
func (w *world) settlesUndone(p *fakePartner) {
	w.t.Helper()
	if status(w.root().Get(w.t.Context(), path("storm"), always)) != http.StatusNotFound || len(w.summary("fire").RegroupedInto) > 0 {
		w.t.Error("the temporary group is half there")
	}
	p.comply()
	w.Clock.Advance(claimLease)
	eventually(w.t, "the partner's groups are free", func() bool { return p.marks() == 0 })
	eventually(w.t, "the same group can be formed", func() bool { return w.formAcross() == http.StatusOK })
}

func TestAPartnerThatRefusesOrFailsLeavesNothing(t *testing.T) {
	for name, c := range map[string]struct {
		step   string
		status int
	}{
		"refused check":           {mcdoc.RegroupCheck, 403},
		"unanswered check":        {mcdoc.RegroupCheck, 0},
		"refused notification":    {mcdoc.RegroupNotification, 403},
		"unanswered notification": {mcdoc.RegroupNotification, 0},
	} {
		t.Run(name, func(t *testing.T) {
			p, w := newFakePartner(t)
			p.fail(c.step, "two", c.status)
			if got := w.formAcross(); got != http.StatusForbidden || p.marks() != 0 {
				t.Errorf("got %d, with %d groups marked", got, p.marks())
			}
			w.settlesUndone(p)
		})
	}
}

func TestTearDownOutlastsAPartnersOutageAndARestart(t *testing.T) {
	p, w := newFakePartner(t)
	if got := w.formAcross(); got != http.StatusOK || p.marks() != 2 {
		t.Fatalf("got %d, with %d groups marked", got, p.marks())
	}
	p.fail(http.MethodDelete, "one", http.StatusServiceUnavailable)
	must.Get(w.root().Delete(t.Context(), path("storm"), always))
	if got := w.formAcross(); p.marks() != 1 || got != http.StatusConflict {
		t.Errorf("%d groups are marked, and the ID of a group not yet torn down got %d", p.marks(), got)
	}
	w.stop()
	w.start()
	w.settlesUndone(p)
	for _, body := range p.bodies[:4] {
		outside.ValidXML(t, "xsd/group.xsd", body)
	}
}

// The store as it is on disk during the last notification is what a kill at
// that moment would leave.
func TestACrashDuringFormationIsUndone(t *testing.T) {
	p, w := newFakePartner(t)
	file := must.Get(filepath.Glob(w.Config.Path("gms/*.db")))[0]
	snapshots := make(chan []byte, 1)
	p.behave(func(step, group string) int {
		if step == mcdoc.RegroupNotification && group == theirs("two") {
			data, _ := os.ReadFile(file) // the restart fails without it
			snapshots <- data
		}
		return http.StatusOK
	})
	if got := w.formAcross(); got != http.StatusOK || p.marks() != 2 {
		t.Fatalf("got %d, with %d groups marked", got, p.marks())
	}
	w.stop()
	if err := os.WriteFile(file, <-snapshots, 0o600); err != nil {
		t.Fatal(err)
	}
	w.start()
	w.settlesUndone(p)
}

func TestForwardedReadsCarryTheSenderAndNoToken(t *testing.T) {
	p, w := newFakePartner(t)
	target := mcdoc.RegroupedPath(theirs("one"), theirs("a/b"))
	p.fail(http.MethodGet, "", http.StatusNotModified)
	got := status(w.user("alice").Get(t.Context(), target, xcap.Precondition{IfNoneMatch: "e"}))
	p.comply()
	if h := p.last.Header; got != http.StatusNotModified || p.last.RequestURI != "/root/"+target ||
		h.Get(auth.AssertedIdentity) != `"`+uri("alice")+`"` || h.Get("Authorization") != "" || h.Get("If-None-Match") != `"e"` {
		t.Errorf("got %d; the partner got %s with %v", got, p.last.RequestURI, h)
	}
	p.fail(http.MethodGet, "", 0)
	check := mcdoc.GMOPRequest(mcdoc.RegroupNotification, mcdoc.Regrouping{TemporaryID: uri("t"), Requestor: uri("r")}.Element(xmldoc.Element{}))
	for _, c := range []struct {
		what      string
		got, want int
	}{
		{"a failing partner", status(w.user("alice").Get(t.Context(), target, always)), 502},
		{"no token", status(w.client("").Get(t.Context(), target, always)), 403},
		{"a request from the partner", status(w.asserting(partnerPSI).Get(t.Context(), target, always)), 403},
		{"a delete", status(w.root().Delete(t.Context(), path(theirs("one")), always)), 404},
		{"a notification", status(w.root().Post(t.Context(), target, mcdoc.GMOPMediaType, check)), 403},
	} {
		if c.got != c.want {
			t.Errorf("%s: got %d, want %d", c.what, c.got, c.want)
		}
	}
}

func TestAPartnerTouchesOnlyItsOwnMark(t *testing.T) {
	_, w := newFakePartner(t)
	w.put("a", "")
	w.put("b", "")
	must.Get(w.regroup(w.root(), "groups", "ours", "a", "b"))
	before, partner := w.get(w.root(), path("fire")), w.asserting(partnerPSI)
	element := func(group, temporary string) string {
		return mcdoc.Regrouping{TemporaryID: temporary, Requestor: theirs("r"), Constituents: []string{uri(group)}}.Element(xmldoc.Element{})
	}
	ask := func(c *xcap.Client, request, group, temporary string) int {
		return status(c.Post(t.Context(), mcdoc.RegroupedPath(uri(group), temporary), mcdoc.GMOPMediaType, mcdoc.GMOPRequest(request, element(group, temporary))))
	}
	remove := func(c *xcap.Client, group, temporary string) int {
		return status(c.Delete(t.Context(), mcdoc.RegroupedPath(uri(group), temporary), always))
	}
	put := func(temporary string) int {
		return status(partner.Put(t.Context(), mcdoc.RegroupedPath(uri("fire"), temporary), "", []byte(element("fire", temporary)), always))
	}
	for _, c := range []struct {
		what      string
		got, want int
	}{
		{"a check", ask(partner, mcdoc.RegroupCheck, "fire", theirs("t")), 200},
		{"removing what a check left", remove(partner, "fire", theirs("t")), 404},
		{"a check of a regrouped group", ask(partner, mcdoc.RegroupCheck, "a", theirs("t")), 403},
		{"an unlisted GMS", ask(w.asserting("sip:gms@other.example"), mcdoc.RegroupNotification, "fire", theirs("t")), 403},
		{"an ID of our domain", ask(partner, mcdoc.RegroupNotification, "fire", uri("t")), 403},
		{"putting an ID of our domain", put(uri("t")), 403},
		{"removing our mark", remove(partner, "a", uri("ours")), 403},
		{"a notification", ask(partner, mcdoc.RegroupNotification, "fire", theirs("t")), 200},
		{"its repeat", ask(partner, mcdoc.RegroupNotification, "fire", theirs("t")), 200},
		{"a second temporary group", ask(partner, mcdoc.RegroupNotification, "fire", theirs("u")), 403},
		{"putting a second", put(theirs("u")), 403},
		{"removing the mark", remove(partner, "fire", theirs("t")), 200},
		{"putting it", put(theirs("t")), 201},
		{"an administrator removing it", remove(w.root(), "fire", theirs("t")), 200},
	} {
		if c.got != c.want {
			t.Errorf("%s: got %d, want %d", c.what, c.got, c.want)
		}
	}
	if after := w.get(w.root(), path("fire")); after != before {
		t.Errorf("got %s", after)
	}
}

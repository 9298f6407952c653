package gms

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/kms"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/mc/mcsip"
	"github.com/mcxcore/mcxcore/internal/service"
	"github.com/mcxcore/mcxcore/internal/service/auth"
	"github.com/mcxcore/mcxcore/internal/service/auth/authtest"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/internal/testutil/servicetest"
	"github.com/mcxcore/mcxcore/sakke/kmsapi"
	"github.com/mcxcore/mcxcore/sakke/mikey"
	"github.com/mcxcore/mcxcore/xcap"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

// patience is how long a test waits for what must happen.
const patience = 30 * time.Second

var always = xcap.Precondition{}

// A world is a GMS on real sockets, with a stand-in IdMS and, if asked, a KMS.
type world struct {
	*servicetest.Core
	t       testing.TB
	idms    *authtest.IdMS
	gms     *Service
	stop    func()
	stopKMS func()
	sip     *notify.Subscriber
}

func newWorld(t testing.TB, options ...func(*config.Config)) *world {
	t.Helper()
	w := &world{Core: servicetest.New(t), t: t}
	w.Config.GMS.Subscriptions.NotifyInterval = 0
	for _, option := range options {
		option(w.Config)
	}
	w.start()
	return w
}

func (w *world) start() {
	w.t.Helper()
	w.gms, w.stop = servicetest.Start(w.Core, "gms", func(ctx context.Context, env *service.Env) (*Service, error) {
		if w.idms == nil {
			w.idms = authtest.New(w.t, env)
		}
		return New(ctx, env)
	})
	eventually(w.t, "the GMS is ready", func() bool { return w.gms.Ready() == nil })
	w.sip = subscriber(w.t, w.Config.GMS.SIP.Address)
}

func subscriber(t testing.TB, server string) *notify.Subscriber {
	t.Helper()
	sockets := must.Get(notify.ListenFor(t.Context(), server))
	s := must.Get(notify.NewSubscriber(notify.SubscriberConfig{Sockets: sockets}))
	t.Cleanup(func() { _ = s.Close() })
	return s
}

func (w *world) withKMS() *world {
	w.t.Helper()
	var k *kms.Service
	k, w.stopKMS = servicetest.Start(w.Core, "kms", kms.New)
	eventually(w.t, "the KMS is ready", func() bool { return k.Ready() == nil })
	return w
}

func eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	tick, deadline := time.Tick(5*time.Millisecond), time.After(patience)
	for !holds() {
		select {
		case <-tick:
		case <-deadline:
			t.Fatal("waited in vain until " + what)
		}
	}
}

func uri(name string) string {
	if strings.Contains(name, ":") {
		return name
	}
	return "sip:" + name + "@" + config.DefaultDomain
}

func entry(name string) string { return `<entry uri="` + uri(name) + `"/>` }

const (
	namespaces = `xmlns="` + mcdoc.NSListService + `" xmlns:gi="` + mcdoc.NSGroupInfo + `" xmlns:cp="` + mcdoc.NSCommonPolicy +
		`" xmlns:ocp="` + mcdoc.NSOMAPolicy + `" xmlns:oxe="` + mcdoc.NSOMAExtensions + `" xmlns:rl="` + mcdoc.NSResourceLists + `"`
	inClear = `<gi:protect-media>false</gi:protect-media><gi:protect-floor-control-signalling>false</gi:protect-floor-control-signalling>`
	inList  = "/~~/group/list-service"
)

// listingRule lets those who meet the conditions see the member list.
func listingRule(conditions string) string {
	return `<cp:rule id="r"><cp:conditions>` + conditions + `</cp:conditions><cp:actions>` +
		`<gi:on-network-allow-getting-member-list>true</gi:on-network-allow-getting-member-list></cp:actions></cp:rule>`
}

func ruleset(rules string) string { return "<cp:ruleset>" + rules + "</cp:ruleset>" }

func document(name, content string) []byte {
	return fmt.Appendf(nil, `<group %s><list-service uri="%s">%s</list-service></group>`, namespaces, uri(name), content)
}

func members(names ...string) string {
	var b strings.Builder
	for _, name := range names {
		b.WriteString(entry(name))
	}
	return "<list>" + b.String() + "</list>"
}

func path(name string) string { return mcdoc.GroupPath(uri(name)) }

func (w *world) client(token string) *xcap.Client {
	c := &xcap.Client{Root: w.Config.GMS.XCAPRoot(), HTTPClient: w.HTTP}
	if token != "" {
		c.Token = func(context.Context) (string, error) { return token, nil }
	}
	return c
}

// asserting sends as a network entity does.
func (w *world) asserting(id string) *xcap.Client {
	c := w.client("")
	c.Header = http.Header{}
	c.Header.Set(auth.AssertedIdentity, `"`+id+`"`)
	return c
}

func (w *world) user(login string) *xcap.Client { return w.client(w.idms.User(login)) }
func (w *world) root() *xcap.Client             { return w.client(w.idms.Admin()) }
func (w *world) admin() *admin.Client           { return w.Admin(w.idms.Admin()) }

// put creates or replaces a group as the administrator.
func (w *world) put(name, content string) {
	w.t.Helper()
	must.Get(w.root().Put(w.t.Context(), path(name), mcdoc.GroupMediaType, document(name, content), always))
}

func (w *world) get(c *xcap.Client, path string) string {
	w.t.Helper()
	return string(must.Get(c.Get(w.t.Context(), path, always)).Body)
}

func (w *world) add(group, member string) {
	w.t.Helper()
	must.Get(w.root().Put(w.t.Context(), mcdoc.GroupMemberPath(uri(group), uri(member)), "", []byte(entry(member)), always))
}

func (w *world) remove(group, member string) {
	w.t.Helper()
	must.Get(w.root().Delete(w.t.Context(), mcdoc.GroupMemberPath(uri(group), uri(member)), always))
}

func (w *world) summary(name string) admin.Group {
	w.t.Helper()
	return must.Get(w.admin().Group(w.t.Context(), uri(name)))
}

func (w *world) regroup(c *xcap.Client, xui, name string, constituents ...string) (*xcap.Response, error) {
	t := mcdoc.TemporaryGroup{ID: uri(name)}
	for _, name := range constituents {
		t.Constituents = append(t.Constituents, uri(name))
	}
	return c.Post(w.t.Context(), mcdoc.GroupHomePath(uri(xui), t.ID), mcdoc.GMOPMediaType, mcdoc.RegroupRequest(t))
}

// status returns the status of an XCAP exchange, or -1 if there was none.
func status(r *xcap.Response, err error) int {
	if err == nil {
		return r.Status
	}
	if s := xcap.StatusOf(err); s != 0 {
		return s
	}
	return -1
}

// trySubscribe returns the dialog, or the status of the refusal.
func (w *world) trySubscribe(body mcsip.Body, asserted string) (*notify.Dialog, int) {
	w.t.Helper()
	r := mcsip.Request(w.Config.GMS.SIP.Address, w.Config.GMS.PSI, uri("handset"), body)
	if asserted != "" {
		r.Header = append(r.Header, mcsip.AssertedIdentity(asserted)...)
	}
	d, err := w.sip.Subscribe(w.t.Context(), r)
	if refusal, ok := errors.AsType[*notify.Error](err); ok {
		return nil, refusal.Status
	}
	return must.Get(d, err), http.StatusOK
}

func (w *world) subscribe(login string, entries ...string) *notify.Dialog {
	w.t.Helper()
	d, status := w.trySubscribe(mcsip.Body{Token: w.idms.User(login), Entries: append([]string{}, entries...)}, "")
	if d == nil {
		w.t.Fatalf("the SUBSCRIBE of %s got %d", login, status)
	}
	return d
}

func next(t testing.TB, d *notify.Dialog) *notify.Notification {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	return must.Get(d.Next(ctx))
}

// A handset follows the keys of one group.
type handset struct {
	t      testing.TB
	dialog *notify.Dialog
	kms    *kmsapi.Client
	signer mikey.Party
}

func (w *world) handset(login, group string) *handset {
	w.t.Helper()
	token := func(context.Context) (string, error) { return w.idms.User(login), nil }
	return &handset{
		t: w.t, dialog: w.subscribe(login, mcdoc.GKTPEntry(uri(group))), signer: mikey.Party{URI: w.Config.GMS.SignerURI()},
		kms: &kmsapi.Client{URL: w.Config.KMS.URL, HTTPClient: w.HTTP, Token: token, UserURI: uri(login), Now: w.Clock.Now},
	}
}

// A received key is a GKTP that its handset has verified and opened.
type received struct {
	mcdoc.GKTP
	*mikey.Opened
	sent time.Time
}

// keys waits for the next NOTIFY that has the GKTPs element.
func (h *handset) keys() []received {
	h.t.Helper()
	n := next(h.t, h.dialog)
	for len(n.Diff.Nodes) == 0 {
		n = next(h.t, h.dialog)
	}
	var keys []received
	for _, p := range must.Get(mcdoc.ReadGKTPs(n.Diff.Nodes[0].Content)) {
		m := must.Get(mikey.Parse(p.Message))
		own := must.Get(h.kms.KeySet(h.t.Context(), h.kms.UserURI, m.Time))
		keys = append(keys, received{p, must.Get(m.Open(own, h.signer)), m.Time})
	}
	return keys
}

// key is keys where there must be just one.
func (h *handset) key() received {
	h.t.Helper()
	keys := h.keys()
	if len(keys) != 1 {
		h.t.Fatalf("got %d keys, want 1", len(keys))
	}
	return keys[0]
}

// endsWithoutKey requires that the GMS ends the subscription and sends nothing more.
func (h *handset) endsWithoutKey() {
	h.t.Helper()
	for {
		n := next(h.t, h.dialog)
		if n.Message != nil && strings.Contains(string(n.Message.Body()), "GMK-GKTPs") {
			h.t.Fatalf("a key was sent: %s", n.Message.Body())
		}
		if n.Terminated {
			if n.Reason != notify.Rejected {
				h.t.Errorf("ended as %q, want rejected", n.Reason)
			}
			return
		}
	}
}

func same(a, b received) bool {
	return a.Key.ID == b.Key.ID && a.Secret == b.Secret && string(a.Rand) == string(b.Rand)
}

package cms

import (
	"context"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc/build"
	"github.com/mcxcore/mcxcore/internal/service"
	"github.com/mcxcore/mcxcore/internal/service/auth/authtest"
	"github.com/mcxcore/mcxcore/internal/service/exchange"
	"github.com/mcxcore/mcxcore/internal/testutil/servicetest"
	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
	"github.com/mcxcore/mcxcore/xcap"
)

const (
	alice     = "sip:alice@mcx.example"
	bob       = "sip:bob@mcx.example"
	serverPSI = "sip:mcptt@mcx.example"
	handset   = "urn:uuid:6ba7b810-9dad-41d1-80b4-00c04fd430c8"

	locationConfig = `<location-user-configuration-data xmlns="urn:3gpp:mcs:location-user-config:1.0" domain="mcx.example">
<anyExt><allow-to-share-location-information>true</allow-to-share-location-information></anyExt>
</location-user-configuration-data>`
	contacts = `<resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list name="a"><entry uri="sip:b@c"/></list></resource-lists>`
)

var site = build.Site{
	Domain: "mcx.example", AuthorizationEndpoint: "https://idms.mcx.example/auth", TokenEndpoint: "https://idms.mcx.example/token",
	KMSURL: "https://kms.mcx.example", KMSURI: "kms.mcx.example",
	CMSRoot: "https://cms.mcx.example/xcap", CMSPSI: "sip:cms@mcx.example",
	GMSRoot: "https://gms.mcx.example/xcap", GMSPSI: "sip:gms@mcx.example",
}

// fixture is a CMS with the site's documents and those of alice and bob.
type fixture struct {
	*Service
	t            testing.TB
	core         *servicetest.Core
	idp          *authtest.IdMS
	admin, alice string // tokens
}

func newFixture(t testing.TB) *fixture {
	t.Helper()
	f := &fixture{t: t, core: servicetest.New(t)}
	f.core.Config.Log.Level = "warn"
	f.core.Config.CMS.Subscriptions.NotifyInterval = 0
	f.core.Config.Trust.Servers = []string{serverPSI}
	f.Service, _ = servicetest.Start(f.core, "cms", func(ctx context.Context, env *service.Env) (*Service, error) {
		f.idp = authtest.New(t, env)
		return New(ctx, env)
	})
	f.admin, f.alice = f.idp.Admin(), f.idp.User("alice")
	for _, doc := range site.Documents() {
		f.store(doc.Path, string(doc.Body))
	}
	for _, user := range []string{alice, bob} {
		for _, svc := range mcdoc.Services {
			f.store(svc.ProfilePath(user, 0), profileOf(svc, user))
		}
		f.store(mcdoc.LocationConfigPath(user, 0), locationConfig)
	}
	return f
}

// in returns the same CMS, reporting to a subtest.
func (f *fixture) in(t testing.TB) *fixture {
	inner := *f
	inner.t = t
	return &inner
}

func profileOf(svc mcdoc.Service, user string) string {
	return string(site.NewProfile(build.Profile{
		Service: svc, ID: user, Name: "Someone",
		Groups: []build.Entry{{ID: "sip:fire@mcx.example", Name: "Fire"}}, Contacts: []build.Entry{{ID: bob, Name: "Bob"}},
	}))
}

type answer struct {
	status     int
	header     http.Header
	body, etag string
	findings   []string
}

// do passes one request to the handler, which lets it see the findings.
func (f *fixture) do(token, method, path, body string) answer {
	ctx, notes := exchange.Begin(f.t.Context())
	r := httptest.NewRequestWithContext(ctx, method, "/xcap/"+path, strings.NewReader(body))
	auid, _, _ := strings.Cut(path, "/")
	kind, _ := mcdoc.CMSKind(auid)
	if r.Header.Set("Content-Type", kind.MediaType); strings.Contains(path, "/~~/") {
		r.Header.Set("Content-Type", xcap.ElementType)
	}
	if token != "" {
		r.Header.Set("Authorization", "Bearer "+token)
	}
	w := httptest.NewRecorder()
	f.XCAP.ServeHTTP(w, r)
	a := answer{status: w.Code, header: w.Header(), body: w.Body.String(), etag: strings.Trim(w.Header().Get("ETag"), `"`)}
	for _, note := range notes.Notes() {
		if note.Kind == admin.KindFinding {
			a.findings = append(a.findings, note.Text)
		}
	}
	return a
}

// must is a request that has to succeed.
func (f *fixture) must(token, method, path, body string) answer {
	f.t.Helper()
	a := f.do(token, method, path, body)
	if a.status/100 != 2 {
		f.t.Fatalf("%s %s: %d %s", method, path, a.status, a.body)
	}
	return a
}

func (f *fixture) get(token, path string) answer {
	f.t.Helper()
	return f.must(token, http.MethodGet, path, "")
}

// store puts a document that has to be faultless.
func (f *fixture) store(path, body string) {
	f.t.Helper()
	if a := f.must(f.admin, http.MethodPut, path, body); a.findings != nil {
		f.t.Fatalf("%s: findings %q", path, a.findings)
	}
}

func parse(t testing.TB, text string) xmldoc.Element {
	t.Helper()
	doc, err := xmldoc.Parse([]byte(text))
	if err != nil {
		t.Fatalf("%v in:\n%s", err, text)
	}
	return doc.Root()
}

// A change describes an edit of the element with some local name.
type change struct {
	name string // empty: the root
	edit func(xmldoc.Element) xmldoc.Edit
}

func setInner(name, xml string) change {
	return change{name, func(e xmldoc.Element) xmldoc.Edit { return e.SetInner(xml) }}
}

func setAttr(name, attr, value string) change {
	return change{name, func(e xmldoc.Element) xmldoc.Edit { return e.SetAttr(attr, value) }}
}

func prepend(name, xml string) change {
	return change{name, func(e xmldoc.Element) xmldoc.Edit { return e.Prepend(xml) }}
}

func replace(name, xml string) change {
	return change{name, func(e xmldoc.Element) xmldoc.Edit { return e.Replace(xml) }}
}

func edited(t testing.TB, text string, changes ...change) string {
	t.Helper()
	for _, c := range changes {
		e := parse(t, text)
		if c.name != "" {
			e = e.Find(xmldoc.Any, c.name)
			if !e.Exists() {
				t.Fatalf("no <%s> in:\n%s", c.name, text)
			}
		}
		text = string(e.Document().Apply(c.edit(e)))
	}
	return text
}

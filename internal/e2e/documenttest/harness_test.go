package documenttest

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/cms"
	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/gms"
	"github.com/mcxcore/mcxcore/internal/kms"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc/build"
	"github.com/mcxcore/mcxcore/internal/mc/mcsip"
	"github.com/mcxcore/mcxcore/internal/service"
	"github.com/mcxcore/mcxcore/internal/service/auth/authtest"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/internal/testutil/servicetest"
	"github.com/mcxcore/mcxcore/xcap"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

const (
	patience = time.Minute
	ueID     = "urn:gsma:imei:35000000-000001-0"
)

func uri(name string) string { return "sip:" + name + "@" + config.DefaultDomain }

var site = build.Site{
	Domain: config.DefaultDomain, AuthorizationEndpoint: "https://idms.example/auth", TokenEndpoint: "https://idms.example/token",
	KMSURL: "https://kms.example", KMSURI: "kms.example",
	CMSRoot: "https://cms.example/xcap", CMSPSI: uri("cms"), GMSRoot: "https://gms.example/xcap", GMSPSI: uri("gms"),
}

// A server is a CMS or a GMS on real sockets, with a KMS and a stand-in IdMS.
type server struct {
	*servicetest.Core
	name     admin.Service
	settings *config.Documents
	idms     *authtest.IdMS
	root     string // the administrator's token
	sip      *notify.Subscriber
}

func start(t testing.TB, name admin.Service, configure func(*config.Config)) *server {
	t.Helper()
	s := &server{Core: servicetest.New(t), name: name}
	s.Config.Log.Level = "error"
	s.settings = &s.Config.CMS.Documents
	if name == admin.GMS {
		s.settings = &s.Config.GMS.Documents
	}
	s.settings.Subscriptions.NotifyInterval = 0
	s.settings.XCAP.MaxUserWrites = 1 << 30
	configure(s.Config)
	must.Succeed(t, s.Config.Check())

	started, _ := servicetest.Start(s.Core, string(name), func(ctx context.Context, env *service.Env) (service.Service, error) {
		s.idms = authtest.New(t, env)
		if name == admin.GMS {
			return gms.New(ctx, env)
		}
		return cms.New(ctx, env)
	})
	keys, _ := servicetest.Start(s.Core, "kms", kms.New)
	s.root = s.idms.Admin()
	deadline := time.Now().Add(patience)
	for started.Ready() != nil || keys.Ready() != nil || s.Admin(s.root).RefreshKeyring(t.Context(), name) != nil {
		if time.Now().After(deadline) {
			t.Fatal("the server did not become ready")
		}
		time.Sleep(5 * time.Millisecond)
	}
	sockets := must.Get(notify.ListenFor(t.Context(), s.settings.SIP.Address))
	s.sip = must.Get(notify.NewSubscriber(notify.SubscriberConfig{Sockets: sockets}))
	t.Cleanup(func() { _ = s.sip.Close() })
	return s
}

// A request is sent to the server whatever its target says.
type request struct{ token, method, target, body string }

func xcapRequest(token, method, path, body string) request {
	return request{token, method, "/xcap/" + path, body}
}

// mediaType returns the type that the body would have if it were right.
func (r request) mediaType() string {
	auid, _, _ := strings.Cut(strings.TrimPrefix(r.target, "/xcap/"), "/")
	kind, atCMS := mcdoc.CMSKind(auid)
	switch {
	case strings.HasPrefix(r.target, admin.Prefix):
		return "application/json"
	case r.method == http.MethodPost:
		return mcdoc.GMOPMediaType
	case strings.Contains(r.target, "/~~/") && strings.Contains(r.target, "/@"):
		return xcap.AttributeType
	case strings.Contains(r.target, "/~~/"):
		return xcap.ElementType
	case atCMS:
		return kind.MediaType
	}
	return mcdoc.GroupMediaType
}

// send returns the status 0 if the target cannot be written in a request.
func (s *server) send(t testing.TB, r request) (status int, body string) {
	t.Helper()
	target, err := url.ParseRequestURI(r.target)
	if err != nil || !strings.HasPrefix(r.target, "/") || strings.Contains(target.RawQuery, " ") || len(r.target) > 8000 {
		return 0, ""
	}
	req := must.Get(http.NewRequestWithContext(t.Context(), r.method, s.settings.URL, strings.NewReader(r.body)))
	req.URL.Path, req.URL.RawPath, req.URL.RawQuery = target.Path, target.RawPath, target.RawQuery
	req.Header.Set("Content-Type", r.mediaType())
	if r.token != "" {
		req.Header.Set("Authorization", "Bearer "+r.token)
	}
	resp, err := s.HTTP.Transport.RoundTrip(req)
	must.Succeed(t, err)
	defer resp.Body.Close()
	answer, err := io.ReadAll(resp.Body)
	must.Succeed(t, err)
	return resp.StatusCode, string(answer)
}

// do sends a request that has to succeed.
func (s *server) do(t testing.TB, token, method, path, body string) string {
	t.Helper()
	status, answer := s.send(t, xcapRequest(token, method, path, body))
	if status/100 != 2 {
		t.Fatalf("%s %s: %d %.500s", method, path, status, answer)
	}
	return answer
}

func (s *server) put(t testing.TB, path, body string) {
	t.Helper()
	s.do(t, s.root, http.MethodPut, path, body)
}

func (s *server) subscription(body mcsip.Body) notify.SubscribeRequest {
	r := mcsip.Request(s.settings.SIP.Address, s.settings.PSI, uri("handset"), body)
	r.Transport = "tcp"
	return r
}

// firstNotify subscribes, returns the body of the first NOTIFY and unsubscribes.
// The error is a refusal.
func (s *server) firstNotify(t testing.TB, r notify.SubscribeRequest) (string, error) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	dialog, err := s.sip.Subscribe(ctx, r)
	if err != nil {
		return "", err
	}
	n, err := dialog.Next(ctx)
	must.Succeed(t, err)
	must.Succeed(t, n.Err)
	_ = dialog.Unsubscribe(ctx) // the notifier may have ended it first
	return string(n.Message.Body()), nil
}

const groupNamespaces = `xmlns="` + mcdoc.NSListService + `" xmlns:gi="` + mcdoc.NSGroupInfo + `" xmlns:cp="` + mcdoc.NSCommonPolicy +
	`" xmlns:ocp="` + mcdoc.NSOMAPolicy + `" xmlns:oxe="` + mcdoc.NSOMAExtensions + `"`

func group(id, content string) string {
	return fmt.Sprintf(`<group %s><list-service uri="%s">%s</list-service></group>`, groupNamespaces, id, content)
}

func entry(name string) string { return `<entry uri="` + uri(name) + `"/>` }

// listingRule lets those who meet the conditions see the member list.
func listingRule(id, conditions string) string {
	return `<cp:rule id="` + id + `"><cp:conditions>` + conditions + `</cp:conditions><cp:actions>` +
		`<gi:on-network-allow-getting-member-list>true</gi:on-network-allow-getting-member-list></cp:actions></cp:rule>`
}

func profile(s mcdoc.Service, login, name string) string {
	return string(site.NewProfile(build.Profile{Service: s, ID: uri(login), Name: name, Groups: []build.Entry{{ID: uri("fire"), Name: "Fire"}}}))
}

func resourceLists(content string) string {
	return `<resource-lists xmlns="` + mcdoc.NSResourceLists + `">` + content + `</resource-lists>`
}

package lab_test

import (
	"crypto/tls"
	"net/http"
	"os/exec"
	"strings"
	"sync"
	"testing"

	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/lab/labtest"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/service/auth"
	"github.com/mcxcore/mcxcore/internal/testutil/outside"
	"github.com/mcxcore/mcxcore/xcap"
)

// dialled notes the hosts that requests are really sent to.
type dialled struct {
	next  http.RoundTripper
	hosts sync.Map
}

func (d *dialled) RoundTrip(req *http.Request) (*http.Response, error) {
	d.hosts.Store(req.URL.Scheme+"://"+req.URL.Host, true)
	return d.next.RoundTrip(req)
}

func switchOnThroughProxy(t *testing.T, l *labtest.Lab) {
	t.Helper()
	opts := l.Handset("alice")
	wire := &dialled{next: opts.Transport}
	opts.Transport = wire
	fireKey(t, l.SwitchOn(succeeds(opts.ThroughProxy())))
	for host := range wire.hosts.Range {
		if host != l.Endpoints.Proxy && host != l.Endpoints.IdMS.Issuer {
			t.Errorf("the handset went straight to %s", host)
		}
	}
	initial := succeeds(l.CMS("").Get(t.Context(), mcdoc.UEInitConfigPath("any"), xcap.Precondition{}))
	if !strings.Contains(string(initial.Body), "<http-proxy>"+l.Endpoints.Proxy+"<") {
		t.Errorf("the initial configuration does not name %s:\n%s", l.Endpoints.Proxy, initial.Body)
	}
}

func everyListener(change func(*config.TLS)) func(*config.Config) {
	return func(c *config.Config) {
		quickKeys(c)
		for _, name := range config.ServerNames() {
			change(&c.Server(name).TLS)
		}
	}
}

func TestSwitchOnThroughTheProxyAndInPlainHTTP(t *testing.T) {
	l := labtest.Start(t, labtest.Options{Roster: smallRoster, Configure: quickKeys})
	switchOnThroughProxy(t, l)
	l.Restart(everyListener(func(s *config.TLS) { s.Off = true }))
	if e := l.Endpoints; !strings.HasPrefix(e.IdMS.Issuer, "http://") || !strings.HasPrefix(e.Proxy, "http://") {
		t.Fatalf("endpoints: %+v", e)
	}
	switchOnThroughProxy(t, l)
}

func TestMutualTLS(t *testing.T) {
	l := labtest.Start(t, labtest.Options{Roster: smallRoster, Configure: func(c *config.Config) {
		everyListener(func(s *config.TLS) { s.ClientCA, s.RequireClientCert = "ca.pem", true })(c)
		c.Trust.HTTPPeerNames = []string{"client.mcx.example"}
	}})
	switchOnThroughProxy(t, l)

	anonymous := &http.Client{Transport: &http.Transport{TLSClientConfig: &tls.Config{RootCAs: l.Transport.TLSClientConfig.RootCAs}}}
	for _, url := range []string{l.Endpoints.IdMS.Issuer, l.Endpoints.KMS.URL, l.Endpoints.CMS.Root, l.Endpoints.GMS.Root, l.Endpoints.Proxy} {
		if resp, err := anonymous.Get(url); err == nil {
			resp.Body.Close()
			t.Errorf("%s answers a client with no certificate", url)
		}
	}

	for want, transport := range map[int]http.RoundTripper{
		http.StatusOK: l.Transport, http.StatusForbidden: succeeds(l.Handset("alice").ThroughProxy()).Transport,
	} {
		req := succeeds(http.NewRequestWithContext(t.Context(), http.MethodGet, l.Endpoints.GMS.Root+"/"+mcdoc.GroupPath(fire), nil))
		req.Header.Set(auth.AssertedIdentity, `"`+alice+`"`)
		resp := succeeds(transport.RoundTrip(req)) //nolint:bodyclose // closed below
		if resp.Body.Close(); resp.StatusCode != want {
			t.Errorf("an asserted identity: got %s, want %d", resp.Status, want)
		}
	}
}

func TestLegacySuitesAreOfferedOnlyOnRequest(t *testing.T) {
	openssl := outside.Tool(t, "openssl")
	l := labtest.Start(t, labtest.Options{Roster: "users: [{login: bob}]", Configure: quickKeys})
	accepted := func() (suites []string) {
		for _, suite := range []string{"ECDHE-ECDSA-AES128-GCM-SHA256", "ECDHE-RSA-AES128-GCM-SHA256", "ECDHE-ECDSA-AES128-SHA", "AES128-SHA"} {
			if exec.CommandContext(t.Context(), openssl, "s_client", "-connect", l.Process.Config.IdMS.Address(),
				"-CAfile", l.Endpoints.CA, "-verify_return_error", "-tls1_2", "-cipher", suite).Run() == nil {
				suites = append(suites, suite)
			}
		}
		return suites
	}
	if got := strings.Join(accepted(), " "); got != "ECDHE-ECDSA-AES128-GCM-SHA256" {
		t.Errorf("by default: %s", got)
	}
	l.Restart(func(c *config.Config) { c.IdMS.TLS.LegacySuites = true })
	if got := strings.Join(accepted(), " "); got != "ECDHE-RSA-AES128-GCM-SHA256 AES128-SHA" {
		t.Errorf("with legacy_suites: %s", got)
	}
}

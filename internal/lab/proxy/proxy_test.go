package proxy

import (
	"bufio"
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os/exec"
	"strings"
	"sync"
	"testing"

	"github.com/go-chi/chi/v5"

	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/service"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/internal/testutil/outside"
	"github.com/mcxcore/mcxcore/internal/testutil/servicetest"
)

// echo stands in for the CMS, and answers with what it was sent.
type echo struct{}

func (echo) AdminRoutes(chi.Router)                   {}
func (echo) AdminOnly(next http.Handler) http.Handler { return next }
func (echo) Run(context.Context) error                { return nil }
func (echo) Ready() error                             { return nil }

func (echo) Routes(r chi.Router) {
	r.HandleFunc("/*", func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		fmt.Fprintf(w, "%s %s?%s|%s|%s|%s", r.Method, rawPath(r.RequestURI), r.URL.RawQuery, r.Header.Get("Authorization"), r.Header.Get("X-Forwarded-For"), body)
	})
}

type fixture struct {
	*servicetest.Core
	t *testing.T
}

func start(t *testing.T, configure ...func(*config.Config)) fixture {
	f := fixture{servicetest.New(t), t}
	for _, fn := range configure {
		fn(f.Config)
	}
	servicetest.Start(f.Core, "cms", func(context.Context, *service.Env) (echo, error) { return echo{}, nil })
	listeners, p := must.Get(service.Listen(t.Context(), f.Config, "proxy")), must.Get(New(f.Process))
	var serving sync.WaitGroup
	serving.Go(func() {
		if err := p.Serve(t.Context(), listeners.HTTP); err != nil {
			t.Error(err)
		}
	})
	t.Cleanup(serving.Wait)
	return f
}

func (f fixture) transport() *http.Transport {
	transport := must.Get(service.NewTransport(f.Config, nil))
	f.t.Cleanup(transport.CloseIdleConnections)
	return transport
}

// raw writes a request to the proxy, and returns the status and the body.
func (f fixture) raw(line string, headers ...string) string {
	conn := must.Get(tls.Dial("tcp", f.Config.Proxy.Address(), f.transport().TLSClientConfig))
	defer conn.Close()
	fmt.Fprintf(conn, "%s HTTP/1.1\r\n%s\r\n\r\n", line, strings.Join(headers, "\r\n"))
	return f.read(http.ReadResponse(bufio.NewReader(conn), nil))
}

func (f fixture) read(resp *http.Response, err error) string {
	if err != nil {
		f.t.Fatal(err)
	}
	defer resp.Body.Close()
	return fmt.Sprint(resp.StatusCode, " ", string(must.Get(io.ReadAll(resp.Body))))
}

func TestForwardsOctetForOctet(t *testing.T) {
	f := start(t)
	const target = `/xcap/a/users/sip%3Aa@b/../doc/~~/list%5b@name="a%2Fb"%5d//x?xmlns(p=urn:a;b)`
	cms := f.Config.CMS.Address()
	for _, prefix := range []string{"https://" + cms, "http://" + cms, ""} {
		got := f.raw("GET "+prefix+target, "Host: "+cms, "Authorization: Bearer t", "X-Forwarded-For: 192.0.2.1")
		want := "200 GET " + target + "|Bearer t|127.0.0.1|"
		if got != want {
			t.Errorf("got %s\nwant %s", got, want)
		}
	}
}

func TestTransport(t *testing.T) {
	f := start(t)
	for _, http2 := range []bool{false, true} {
		next := f.transport()
		next.ForceAttemptHTTP2 = http2
		client := http.Client{Transport: &Transport{Proxy: must.Get(url.Parse(f.Config.Proxy.URL)), Next: next}}
		got := f.read(client.Post(f.Config.CMS.URL+"/a%2Fb?c", "text/plain", strings.NewReader("body")))
		if got != "200 POST /a%2Fb?c||127.0.0.1|body" {
			t.Errorf("HTTP/2 %t: got %s", http2, got)
		}
	}
}

func TestRefusals(t *testing.T) {
	f := start(t)
	stranger := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { t.Error("a request reached another host") }))
	defer stranger.Close()
	cms, other := f.Config.CMS.Address(), stranger.Listener.Addr().String()
	for _, request := range [][]string{
		{"GET http://" + other + "/", "Host: " + cms},
		{"GET http://" + cms + "@" + other + "/", "Host: " + cms},
		{"GET /", "Host: " + other},
		{"GET /", "Host: " + f.Config.Proxy.Address()},
		{"GET " + f.Config.Console.URL + "/", "Host: " + cms},
		{"CONNECT " + other, "Host: " + cms},
		{"GET https://" + cms + "/", "Host: " + cms, `x-3gpp-asserted-identity: "sip:mcptt@mcx.example"`},
		{"GET https://" + cms + "/", "Host: " + cms, "X-XCAP-Asserted-Identity: sip:a@b", "Authorization: Bearer t"},
	} {
		if got := f.raw(request[0], request[1:]...); !strings.HasPrefix(got, "403 ") {
			t.Errorf("%q: got %s", request, got)
		}
	}
	if got := f.raw("GET //"+other+"/", "Host: "+cms); !strings.HasPrefix(got, "200 GET //"+other) {
		t.Errorf("a path that looks like a host: %s", got)
	}
	if got := f.raw("GET "+f.Config.KMS.URL+"/", "Host: x"); !strings.HasPrefix(got, "502 ") {
		t.Errorf("a service that is down: %s", got)
	}
}

func TestNoTunnelWhereItsAddressIsTrusted(t *testing.T) {
	f := start(t, func(c *config.Config) { c.Trust.HTTPPeers = []string{"127.0.0.1"} })
	if got := f.raw("CONNECT "+f.Config.CMS.Address(), "Host: x"); !strings.HasPrefix(got, "403 CONNECT is off") {
		t.Errorf("got %s", got)
	}
	f = start(t, func(c *config.Config) { c.IdMS.FrontEnds = []string{"127.0.0.1"} })
	if got := f.raw("CONNECT "+f.Config.IdMS.Address(), "Host: x"); !strings.HasPrefix(got, "403 CONNECT to the IdMS is off") {
		t.Errorf("got %s", got)
	}
}

func TestCurlTunnels(t *testing.T) {
	curl, f := outside.Tool(t, "curl"), start(t)
	ca := f.Config.Path("ca.pem")
	out, err := exec.CommandContext(t.Context(), curl, "-q", "-sS", "--noproxy", "", "--proxy", f.Config.Proxy.URL,
		"--proxy-cacert", ca, "--cacert", ca, "-d", "body", f.Config.CMS.URL+"/a?b").CombinedOutput()
	if string(out) != "POST /a?b|||body" {
		t.Errorf("got %s, %v", out, err)
	}
}

func FuzzRawPath(f *testing.F) {
	f.Add("https://a:1/b//c?d=/e")
	f.Add("*")
	f.Fuzz(func(t *testing.T, target string) {
		path := rawPath(target)
		if path[0] != '/' || strings.Contains(path, "?") || !strings.Contains(target, path[1:]) {
			t.Errorf("%q has the path %q", target, path)
		}
	})
}

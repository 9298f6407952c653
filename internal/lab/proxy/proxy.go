// Package proxy is the HTTP proxy of TS 24.482 annex A, through which a handset
// reaches the core's services, and a client's transport for using one.
package proxy

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"net/http"
	"net/http/httputil"
	"net/url"
	"strings"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/service"
	"github.com/mcxcore/mcxcore/internal/service/auth"
	"github.com/mcxcore/mcxcore/internal/service/exchange"
)

const rule = "TS 24.482 A.2.2.2"

// A Proxy forwards to the four services and to nothing else.
type Proxy struct {
	front   *service.Frontend
	config  *config.Config
	targets map[string]*url.URL // by host and port, in lower case
}

// New returns the proxy of a process's core.
func New(p *service.Process) (*Proxy, error) {
	front, err := p.NewFrontend("proxy")
	if err != nil {
		return nil, fmt.Errorf("proxy: %w", err)
	}
	front.Transport.ResponseHeaderTimeout = p.Config.HTTP.BodyTimeout
	proxy := &Proxy{front: front, config: p.Config, targets: map[string]*url.URL{}}
	for _, name := range admin.Services() {
		server := p.Config.Server(string(name))
		target, err := url.Parse(server.URL)
		if err != nil {
			return nil, err
		}
		proxy.targets[strings.ToLower(server.Address())] = target
	}
	return proxy, nil
}

// Serve answers on ln until ctx ends.
func (p *Proxy) Serve(ctx context.Context, ln net.Listener) error {
	return p.front.Serve(ctx, ln, p.handler(ctx), func(context.Context) error { return nil })
}

// handler returns the proxy's one route. Tunnels end when serving does.
func (p *Proxy) handler(serving context.Context) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		address := p.addressOf(r)
		target := p.targets[address]
		switch {
		case target == nil:
			refuse(w, r, http.StatusForbidden, fmt.Sprintf("this proxy forwards only to the core's services, and %.100q is none of them", address))
		case auth.Asserts(r.Header):
			refuse(w, r, http.StatusForbidden, "a handset may not assert an identity; send the access token instead")
		case r.Method == http.MethodConnect:
			p.tunnel(serving, w, r, address)
		default:
			p.forward(w, r, target)
		}
	}
}

func refuse(w http.ResponseWriter, r *http.Request, status int, why string) {
	exchange.Refusal(r.Context(), rule, why)
	http.Error(w, why, status)
}

// addressOf returns the host and port that a request is for: that of its
// absolute URI, or else of its Host header or :authority.
func (p *Proxy) addressOf(r *http.Request) string {
	host := url.URL{Host: strings.ToLower(r.Host)}
	if host.Port() != "" {
		return net.JoinHostPort(host.Hostname(), host.Port())
	}
	// Inside the proxy's TLS a handset may write http for an https service.
	plain, secure := net.JoinHostPort(host.Hostname(), "80"), net.JoinHostPort(host.Hostname(), "443")
	if p.targets[plain] != nil && (r.URL.Scheme == "http" || p.targets[secure] == nil) {
		return plain
	}
	return secure
}

func (p *Proxy) forward(w http.ResponseWriter, r *http.Request, target *url.URL) {
	forwarder := httputil.ReverseProxy{
		Transport: p.front.Transport,
		Rewrite: func(pr *httputil.ProxyRequest) {
			// An XCAP selector must arrive as it was sent, escape for escape.
			pr.Out.URL = &url.URL{Scheme: target.Scheme, Host: target.Host, Opaque: rawPath(r.RequestURI), RawQuery: r.URL.RawQuery}
			if strings.HasPrefix(pr.Out.URL.Opaque, "//") { // net/url would read that as a host
				pr.Out.URL.Opaque = "//" + target.Host + pr.Out.URL.Opaque
			}
			pr.Out.Host = target.Host
			pr.SetXForwarded()
			pr.Out.Header.Add("Via", strings.TrimPrefix(r.Proto, "HTTP/")+" mcx-proxy")
		},
		ErrorHandler: func(w http.ResponseWriter, _ *http.Request, err error) { unreachable(w, r, target.Host, err) },
	}
	// The service's Date takes the place of ours.
	w.Header().Del("Date")
	forwarder.ServeHTTP(w, r)
}

func unreachable(w http.ResponseWriter, r *http.Request, address string, err error) {
	refuse(w, r, http.StatusBadGateway, fmt.Sprintf("the proxy got no answer from %s: %v", address, err))
}

// rawPath returns the path of a request target in origin or absolute form.
func rawPath(target string) string {
	path, _, _ := strings.Cut(target, "?")
	if !strings.HasPrefix(path, "/") {
		_, rest, _ := strings.Cut(path, "://")
		_, rest, _ = strings.Cut(rest, "/")
		path = "/" + rest
	}
	return path
}

// Transport sends requests through an HTTP proxy as a handset does: in absolute
// form, inside the connection to the proxy.
type Transport struct {
	// Proxy is the proxy's URL.
	Proxy *url.URL
	// Direct is the host and port of the IdMS, which a handset reaches itself
	// (TS 24.482 A.2.1.2).
	Direct string
	Next   http.RoundTripper
}

// RoundTrip implements [http.RoundTripper].
func (t *Transport) RoundTrip(req *http.Request) (*http.Response, error) {
	if req.URL.Host == t.Direct {
		return t.Next.RoundTrip(req)
	}
	out := req.Clone(req.Context())
	out.Host = cmp.Or(req.Host, req.URL.Host)
	out.URL = &url.URL{Scheme: t.Proxy.Scheme, Host: t.Proxy.Host, Opaque: "//" + out.Host + rawPath(req.URL.RequestURI()), RawQuery: req.URL.RawQuery}
	resp, err := t.Next.RoundTrip(out)
	if err != nil {
		return nil, fmt.Errorf("through the proxy %s: %w", t.Proxy.Host, err)
	}
	resp.Request = req
	return resp, nil
}

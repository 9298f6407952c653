package proxy

import (
	"bufio"
	"context"
	"errors"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/mcxcore/mcxcore/internal/service/auth"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/internal/testutil/servicetest"
)

// Whatever is sent, the proxy answers, dials nothing but a service, and passes
// on no asserted identity. Every dial leads to one local server.
func FuzzHandler(f *testing.F) {
	for _, seed := range []string{
		"GET https://cms.test/a%2Fb/~~/c%5b1%5d?xmlns(p=urn:a;b) HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer t\r\n\r\n",
		"PUT //other.test/ HTTP/1.1\r\nHost: KMS.test:80\r\nTransfer-Encoding: chunked\r\nTrailer: A\r\n\r\n1\r\nx\r\n0\r\nA: b\r\n\r\n",
		"GET http://gms.test@other.test/ HTTP/1.0\r\n\r\n",
		"GET / HTTP/1.1\r\nHost: gms.test\r\nConnection: upgrade\r\nUpgrade: h2c\r\nX-3GPP-Asserted-Identity: a\r\n\r\n",
		"CONNECT idms.test:80 HTTP/1.1\r\nHost: [::1]\r\n\r\n",
		"OPTIONS * HTTP/1.1\r\nHost: cms.test\r\nExpect: 100-continue\r\n\r\n",
	} {
		f.Add(seed, false)
		f.Add(seed, true)
	}
	const statusAsserted = 299
	upstream := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if auth.Asserts(r.Header) {
			w.WriteHeader(statusAsserted)
		}
	}))
	defer upstream.Close()
	core := servicetest.New(f)
	for _, name := range []string{"idms", "kms", "cms", "gms"} {
		core.Config.Server(name).URL = "http://" + name + ".test"
	}
	p := must.Get(New(core.Process))
	errStranger := errors.New("dialled a stranger")
	p.front.Transport.DialContext = func(ctx context.Context, network, address string) (net.Conn, error) {
		if p.targets[address] == nil {
			return nil, errStranger
		}
		return new(net.Dialer).DialContext(ctx, network, upstream.Listener.Addr().String())
	}

	f.Fuzz(func(t *testing.T, wire string, trusted bool) {
		r, err := http.ReadRequest(bufio.NewReader(strings.NewReader(wire)))
		if err != nil {
			return
		}
		core.Config.Trust.HTTPPeers = nil
		if trusted {
			core.Config.Trust.HTTPPeers = []string{"127.0.0.1"}
		}
		r.RemoteAddr = "127.0.0.1:1"
		w := httptest.NewRecorder()
		p.handler(t.Context())(w, r)
		if w.Code == statusAsserted || strings.Contains(w.Body.String(), "got no answer") && strings.Contains(w.Body.String(), errStranger.Error()) {
			t.Errorf("%q got %d %s", wire, w.Code, w.Body)
		}
	})
}

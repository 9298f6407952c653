package service_test

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os/exec"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/service"
	"github.com/mcxcore/mcxcore/internal/service/pki"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/internal/testutil/outside"
	"github.com/mcxcore/mcxcore/internal/testutil/servicetest"
)

// An observed core keeps its log and its trace.
type observed struct {
	*servicetest.Core
	t   *testing.T
	env *service.Env

	mu  sync.Mutex
	log bytes.Buffer
}

func observe(t *testing.T) *observed {
	o := &observed{Core: servicetest.New(t), t: t}
	o.Config.Trace.Record = config.RecordAlways
	o.Log = service.NewProcess(o.Config, o).Log
	return o
}

func (o *observed) start() *observed {
	s, _ := servicetest.Start(o.Core, "kms", newToy)
	o.env = s.env
	return o
}

func (o *observed) Write(p []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.log.Write(p)
}

func (o *observed) logged() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.log.String()
}

func (o *observed) traced() string {
	return fmt.Sprint(must.Get(o.env.Trace.Serve(httptest.NewRequestWithContext(o.t.Context(), http.MethodGet, "/", nil), admin.None{})))
}

// await waits until each source holds text.
func (o *observed) await(text string, sources ...func() string) {
	o.t.Helper()
	deadline := time.Now().Add(time.Minute)
	for _, source := range sources {
		for !strings.Contains(source(), text) {
			if time.Now().After(deadline) {
				o.t.Fatalf("%q is not in:\n%s", text, source())
			}
			time.Sleep(5 * time.Millisecond)
		}
	}
}

// trusting returns the settings of a client that has ca.pem.
func (o *observed) trusting() *tls.Config {
	return must.Get(pki.NewTransport(nil, o.Config.Path("ca.pem"))).TLSClientConfig
}

// dial connects to the KMS, and reads until it closes or a request has been answered.
func (o *observed) dial(c *tls.Config) (*x509.Certificate, error) {
	conn, err := tls.Dial("tcp", o.Config.KMS.Address(), c)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	fmt.Fprint(conn, "GET /healthz HTTP/1.0\r\n\r\n")
	_, err = io.ReadAll(conn)
	return conn.ConnectionState().PeerCertificates[0], err
}

func TestFailedHandshakesAreExplained(t *testing.T) {
	for want, change := range map[string]func(*tls.Config){
		"install ca.pem":            func(c *tls.Config) { c.RootCAs = x509.NewCertPool() },
		"certificate is not for":    func(c *tls.Config) { c.ServerName = "other.example" },
		"versions before 1.2":       func(c *tls.Config) { c.MinVersion, c.MaxVersion = tls.VersionTLS10, tls.VersionTLS11 },
		"neither http/1.1 nor h2":   func(c *tls.Config) { c.NextProtos = []string{"sip/2"} },
		"client has no certificate": func(*tls.Config) {},
		"tls.legacy_suites": func(c *tls.Config) {
			c.MaxVersion, c.CipherSuites = tls.VersionTLS12, []uint16{tls.TLS_RSA_WITH_AES_128_CBC_SHA}
		},
	} {
		o := observe(t)
		o.Config.KMS.TLS.ClientCA, o.Config.KMS.TLS.RequireClientCert = "ca.pem", true
		client := o.start().trusting()
		change(client)
		if must.Err(o.dial(client)) == nil {
			t.Errorf("%s: the handshake succeeded", want)
		}
		o.await(want, o.logged, o.traced)
	}
}

func TestWhatIsNotTLSIsExplained(t *testing.T) {
	for sent, want := range map[string]string{
		"GET / HTTP/1.1\r\n\r\n":                                 "plain HTTP;",
		"DELETE /a HTTP/1.1\r\nAuthorization: Bearer t\r\n\r\n":  "plain HTTP, with an Authorization header",
		"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n":                       "plain HTTP;",
		"REGISTER sip:mcx.example SIP/2.0\r\n\r\n":               "does not speak TLS",
		"\x16\x03\x01\x02\x00\x01":                               "hung up",
		"\x16\x03\x01\x00\x08\x01\x00\x00\x04\xde\xad\xbe\xef\n": "the TLS handshake failed",
	} {
		o := observe(t).start()
		must.Get(net.Dial("tcp", o.Config.KMS.Address())).Close() // a port check is no handshake
		conn := must.Get(net.Dial("tcp", o.Config.KMS.Address()))
		fmt.Fprint(conn, sent)
		conn.Close()
		o.await(want, o.logged, o.traced)
		if strings.Count(o.logged(), "refusal") != 1 {
			t.Errorf("logged:\n%s", o.logged())
		}
	}
}

func TestCurlsMistakesAreExplained(t *testing.T) {
	curl := outside.Tool(t, "curl")
	for _, version := range []string{"1.2", "1.3"} {
		o := observe(t).start()
		fail := func(args ...string) {
			args = append([]string{"-q", "-sS", "--noproxy", "*", "--tls-max", version}, args...)
			out, err := exec.CommandContext(t.Context(), curl, args...).CombinedOutput()
			if err == nil {
				t.Errorf("curl %q succeeded: %s", args, out)
			}
		}
		fail(o.Config.KMS.URL)
		o.await("--cacert ca.pem", o.logged, o.traced)
		fail("--cacert", o.Config.Path("ca.pem"), "--connect-to", "::"+o.Config.KMS.Address(), "https://other.example")
		o.await("the certificate is not for", o.logged, o.traced)
	}
}

func TestAFailedHandshakeOfSIPIsExplained(t *testing.T) {
	o := observe(t)
	o.Config.CMS.SIP.TLSListen = "127.0.0.1:0"
	o.env = o.Env("cms")
	client := must.Get(net.Dial("tcp", o.env.SIP.TLS.Addr().String()))
	defer client.Close()
	fmt.Fprint(client, "SUBSCRIBE sip:cms@mcx.example SIP/2.0\r\n\r\n")
	server := must.Get(o.env.SIP.TLS.Accept())
	_, _ = server.Read(make([]byte, 1))
	server.Close()
	o.await("does not speak TLS", o.logged, o.traced)
}

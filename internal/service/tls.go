package service

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"log"
	"net"
	"net/http"
	"strings"
	"time"

	"golang.org/x/time/rate"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/service/pki"
)

// modernSuites are the TLS 1.2 suites of TS 33.210 6.2: ECDHE and AEAD only.
var modernSuites = []uint16{
	tls.TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256, tls.TLS_ECDHE_RSA_WITH_AES_128_GCM_SHA256,
	tls.TLS_ECDHE_ECDSA_WITH_AES_256_GCM_SHA384, tls.TLS_ECDHE_RSA_WITH_AES_256_GCM_SHA384,
	tls.TLS_ECDHE_ECDSA_WITH_CHACHA20_POLY1305_SHA256, tls.TLS_ECDHE_RSA_WITH_CHACHA20_POLY1305_SHA256,
}

// legacySuites are what conformance testers and older handsets offer.
var legacySuites = []uint16{
	tls.TLS_ECDHE_ECDSA_WITH_AES_128_CBC_SHA, tls.TLS_ECDHE_RSA_WITH_AES_128_CBC_SHA,
	tls.TLS_ECDHE_ECDSA_WITH_AES_256_CBC_SHA, tls.TLS_ECDHE_RSA_WITH_AES_256_CBC_SHA,
	tls.TLS_ECDHE_ECDSA_WITH_AES_128_CBC_SHA256, tls.TLS_ECDHE_RSA_WITH_AES_128_CBC_SHA256,
	tls.TLS_RSA_WITH_AES_128_GCM_SHA256, tls.TLS_RSA_WITH_AES_256_GCM_SHA384,
	tls.TLS_RSA_WITH_AES_128_CBC_SHA256, tls.TLS_RSA_WITH_AES_128_CBC_SHA, tls.TLS_RSA_WITH_AES_256_CBC_SHA,
}

func (p *Process) serverTLS(settings config.TLS, identity *pki.KeyPair) (*tls.Config, error) {
	c := &tls.Config{
		MinVersion:     tls.VersionTLS12,
		CipherSuites:   modernSuites,
		KeyLogWriter:   p.KeyLog,
		GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return identity.Certificate(), nil },
	}
	if settings.LegacySuites {
		c.CipherSuites = append(append([]uint16{}, modernSuites...), legacySuites...)
	}
	if settings.ClientCA == "" {
		return c, nil
	}
	c.ClientCAs, c.ClientAuth = x509.NewCertPool(), tls.VerifyClientCertIfGiven
	if settings.RequireClientCert {
		c.ClientAuth = tls.RequireAndVerifyClientCert
	}
	return c, pki.AddAuthorities(c.ClientCAs, p.Config.Path(settings.ClientCA))
}

// NewTransport returns a transport to the core that cfg describes, and to its
// partners. identity, if not nil, is offered to servers that ask for one.
func NewTransport(cfg *config.Config, identity *pki.KeyPair) (*http.Transport, error) {
	authorities := make([]string, len(cfg.CA))
	for i, name := range cfg.CA {
		authorities[i] = cfg.Path(name)
	}
	transport, err := pki.NewTransport(identity, authorities...)
	if err != nil {
		return nil, err
	}
	// An advertised name need not resolve on the core's own machine, nor an
	// address beyond NAT be reachable from it, so a local listener goes first.
	routes, dial := cfg.LocalRoutes(), transport.DialContext
	transport.DialContext = func(ctx context.Context, network, address string) (net.Conn, error) {
		if local, ok := routes[address]; ok {
			if conn, err := dial(ctx, network, local); err == nil {
				return conn, nil
			}
		}
		return dial(ctx, network, address)
	}
	return transport, nil
}

// connectionLog passes on net/http's complaints about connections, with advice
// for the handshake failures that new users meet.
func (f *Frontend) connectionLog() *log.Logger {
	return log.New(&complaints{f, rate.NewLimiter(rate.Every(time.Second), 20)}, "", 0)
}

type complaints struct {
	front *Frontend
	limit *rate.Limiter
}

var handshakeAdvice = []struct{ symptom, advice string }{
	{"unknown certificate", "the client does not trust this server; install ca.pem on it"},
	{"bad certificate", "the client refuses this certificate; install ca.pem on it, and use the host name in this service's url"},
	{"HTTP request to an HTTPS server", "the client speaks plain HTTP; use https, or set tls.disabled"},
	{"no cipher suite supported", "the client offers only old cipher suites; set tls.legacy_suites"},
	{"didn't provide a certificate", "tls.require_client_cert is set, and the client has no certificate"},
}

func (c *complaints) Write(line []byte) (int, error) {
	text := strings.TrimSpace(string(line))
	for _, h := range handshakeAdvice {
		if strings.Contains(text, h.symptom) && c.limit.Allow() {
			c.front.Log.Info("refusal", "why", h.advice, "error", text)
			c.trace(text, h.advice)
			return len(line), nil
		}
	}
	c.front.Log.Debug(text)
	return len(line), nil
}

// trace records a complaint of the form "… handshake error from PEER: CAUSE".
func (c *complaints) trace(complaint, advice string) {
	if c.front.trace == nil {
		return
	}
	_, rest, _ := strings.Cut(complaint, " from ")
	peer, cause, _ := strings.Cut(rest, ": ")
	c.front.trace.Event(admin.TraceEntry{
		Service: admin.Service(c.front.name), Protocol: admin.ProtocolTLS, Peer: peer,
		Notes: []admin.Note{{Kind: admin.KindRefusal, Rule: "RFC 8446 6.2", Text: advice + " (" + cause + ")"}},
	})
}

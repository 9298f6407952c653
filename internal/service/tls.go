package service

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"golang.org/x/net/http/httpproxy"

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

// loadTLS reads the listener's certificate and its clients' authorities.
func (f *Frontend) loadTLS() (err error) {
	cfg := f.process.Config
	settings := cfg.Server(f.name).TLS
	f.identity, err = LoadKeyPair(cfg.Path(settings.Cert), cfg.Path(settings.Key), f.Log)
	if err != nil {
		return err
	}
	f.tls = &tls.Config{
		MinVersion:     tls.VersionTLS12,
		CipherSuites:   modernSuites,
		KeyLogWriter:   f.process.KeyLog,
		GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return f.identity.Certificate(), nil },
	}
	if settings.LegacySuites {
		f.tls.CipherSuites = slices.Concat(modernSuites, legacySuites)
	}
	switch {
	case settings.RequireClientCert:
		f.tls.ClientAuth = tls.RequireAndVerifyClientCert
	case settings.ClientCA != "":
		f.tls.ClientAuth = tls.VerifyClientCertIfGiven
	}
	return f.loadClientCAs()
}

func (f *Frontend) loadClientCAs() error {
	cfg, pool := f.process.Config, x509.NewCertPool()
	name := cfg.Server(f.name).TLS.ClientCA
	if name != "" {
		if err := pki.AddAuthorities(pool, cfg.Path(name)); err != nil {
			return err
		}
	}
	f.clientCAs.Store(pool)
	return nil
}

// LoadKeyPair is [pki.LoadKeyPair], with the way back from a damaged file.
func LoadKeyPair(certFile, keyFile string, log *slog.Logger) (*pki.KeyPair, error) {
	pair, err := pki.LoadKeyPair(certFile, keyFile, log)
	if err != nil {
		return nil, fmt.Errorf("%w; %s", err, RemedyReissue)
	}
	return pair, nil
}

// RemedyReissue is the way back from damage to a certificate or its key.
const RemedyReissue = "put back a copy, or delete both the certificate and its key and run mcx init, which issues new ones"

// NewTransport returns a transport to the core that cfg describes, and to its
// partners, which it reaches through the proxy in HTTPS_PROXY or HTTP_PROXY.
// identity, if not nil, is offered to servers that ask for one.
func NewTransport(cfg *config.Config, identity *pki.KeyPair) (*http.Transport, error) {
	authorities := make([]string, len(cfg.CA))
	for i, name := range cfg.CA {
		authorities[i] = cfg.Path(name)
	}
	transport, err := pki.NewTransport(identity, authorities...)
	if err != nil {
		return nil, fmt.Errorf("%w; put back a copy of it, or correct ca in mcx.yaml", err)
	}
	transport.TLSClientConfig.NextProtos = []string{"http/1.1", admin.CoreALPN}
	transport.Proxy = proxyForOthers(cfg)
	// An advertised name need not resolve on the core's own machine, nor an
	// address beyond NAT be reachable from it, so a local listener goes first.
	routes, dial := cfg.LocalRoutes(), transport.DialContext
	transport.DialContext = func(ctx context.Context, network, address string) (net.Conn, error) {
		if local, ok := routes[address]; ok {
			conn, err := dial(ctx, network, local)
			if err == nil {
				return conn, nil
			}
		}
		return dial(ctx, network, address)
	}
	return transport, nil
}

// proxyForOthers applies the environment's proxy to all but the core's own parts.
func proxyForOthers(cfg *config.Config) func(*http.Request) (*url.URL, error) {
	own := map[string]bool{}
	for _, name := range config.ServerNames() {
		own[strings.ToLower(cfg.Server(name).Address())] = true
	}
	proxyFor := httpproxy.FromEnvironment().ProxyFunc()
	return func(r *http.Request) (*url.URL, error) {
		target := config.Server{URL: r.URL.Scheme + "://" + r.URL.Host}
		if own[strings.ToLower(target.Address())] {
			return nil, nil //nolint:nilnil // net/http takes that as "no proxy"
		}
		return proxyFor(r.URL)
	}
}

package pki

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net"
	"net/http"
	"os"
	"time"
)

// AddAuthorities adds the certificates in PEM files to pool.
func AddAuthorities(pool *x509.CertPool, files ...string) error {
	for _, name := range files {
		data, err := os.ReadFile(name)
		if err != nil {
			return err
		}
		if !pool.AppendCertsFromPEM(data) {
			return fmt.Errorf("%s holds no PEM certificate", name)
		}
	}
	return nil
}

// NewTransport returns a transport that trusts the system's authorities and
// those in the PEM files. identity, if not nil, is offered to servers that ask
// for one.
func NewTransport(identity *KeyPair, authorities ...string) (*http.Transport, error) {
	roots, err := x509.SystemCertPool()
	if err != nil {
		roots = x509.NewCertPool() // a bare container has none
	}
	if err := AddAuthorities(roots, authorities...); err != nil {
		return nil, err
	}
	config := &tls.Config{RootCAs: roots, MinVersion: tls.VersionTLS12}
	if identity != nil {
		config.GetClientCertificate = func(request *tls.CertificateRequestInfo) (*tls.Certificate, error) {
			if cert := identity.Certificate(); request.SupportsCertificate(cert) == nil {
				return cert, nil
			}
			return new(tls.Certificate), nil // none, which the server may accept
		}
	}
	return &http.Transport{
		TLSClientConfig:     config,
		DialContext:         (&net.Dialer{Timeout: 10 * time.Second}).DialContext,
		TLSHandshakeTimeout: 10 * time.Second,
		IdleConnTimeout:     time.Minute,
		MaxIdleConnsPerHost: 64,
		DisableCompression:  true,
	}, nil
}

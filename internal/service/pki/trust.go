package pki

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"time"
)

// AddAuthorities adds the certificates in PEM files to pool.
func AddAuthorities(pool *x509.CertPool, files ...string) error {
	for _, name := range files {
		certs, err := ReadCertificates(name)
		if err != nil {
			return err
		}
		for _, cert := range certs {
			pool.AddCert(cert)
		}
	}
	return nil
}

// ReadCertificates returns the certificates in a PEM file, of which there must
// be at least one. It passes over whatever else the file holds.
func ReadCertificates(name string) ([]*x509.Certificate, error) {
	data, err := os.ReadFile(name)
	if errors.Is(err, os.ErrNotExist) {
		return nil, fmt.Errorf("%s is missing", name)
	}
	if err != nil {
		return nil, err
	}
	var certs []*x509.Certificate
	for block, rest := pem.Decode(data); block != nil; block, rest = pem.Decode(rest) {
		cert, err := x509.ParseCertificate(block.Bytes)
		if err == nil && block.Type == "CERTIFICATE" {
			certs = append(certs, cert)
		}
	}
	if certs == nil {
		return nil, fmt.Errorf("%s holds no PEM certificate", name)
	}
	return certs, nil
}

// ExpiresSoon reports whether cert is in its last 30 days. For a short-lived
// one the limit is a quarter of its lifetime, since such a one is usually
// renewed when a third is left.
func ExpiresSoon(cert *x509.Certificate) bool {
	lifetime, left := cert.NotAfter.Sub(cert.NotBefore), time.Until(cert.NotAfter)
	return left < min(30*day, max(lifetime/4, day))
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
			cert := identity.Certificate()
			if request.SupportsCertificate(cert) == nil {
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

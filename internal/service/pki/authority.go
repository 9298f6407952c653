package pki

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"fmt"
	"net"
	"strings"
	"time"
)

const (
	day               = 24 * time.Hour
	authorityLifetime = 3650 * day
	// leafLifetime is the longest that Apple's systems accept.
	leafLifetime = 824 * day
	renewBefore  = 90 * day
)

// authorityName begins the common name of every lab's authority.
const authorityName = "mcxcore lab CA "

// IsFromLab reports whether cert names a lab's authority as its issuer.
func IsFromLab(cert *x509.Certificate) bool {
	return strings.HasPrefix(cert.Issuer.CommonName, authorityName)
}

// PEM is a certificate and its private key, ready to be written to files.
type PEM struct {
	Cert, Key []byte
}

// An Authority is a lab's own certificate authority.
type Authority struct {
	cert *x509.Certificate
	key  crypto.Signer
}

// NewAuthority makes the files of an authority for domain.
func NewAuthority(domain string) (PEM, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return PEM{}, err
	}
	// The suffix keeps two labs of one domain apart in a client's trust store.
	cert := template(authorityName+rand.Text()[:6], authorityLifetime)
	cert.Subject.Organization = []string{domain}
	cert.IsCA, cert.MaxPathLenZero = true, true
	cert.KeyUsage = x509.KeyUsageCertSign | x509.KeyUsageCRLSign
	return (&Authority{cert, key}).sign(cert, key)
}

// LoadAuthority reads the files that NewAuthority made.
func LoadAuthority(certFile, keyFile string) (*Authority, error) {
	pair, err := loadPair(certFile, keyFile)
	if err != nil {
		return nil, err
	}
	key, ok := pair.PrivateKey.(crypto.Signer)
	if !ok {
		return nil, fmt.Errorf("the key in %s cannot sign", keyFile)
	}
	return &Authority{pair.Leaf, key}, nil
}

// A Subject is what a certificate is issued for. It serves both as a server's
// and as a client's.
type Subject struct {
	Name  string
	Hosts []string // names and IP addresses
	RSA   bool     // for the legacy cipher suites; otherwise P-256
	// Key is the subject's present key in PEM, if it has one. A renewal that keeps
	// the key changes one file, so no crash can leave a pair that does not match.
	Key []byte
}

// Issue makes a certificate, and a key unless the subject has one.
func (a *Authority) Issue(s Subject) (PEM, error) {
	cert := template(s.Name, leafLifetime)
	cert.KeyUsage = x509.KeyUsageDigitalSignature
	cert.ExtKeyUsage = []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth}
	for _, host := range s.Hosts {
		ip := net.ParseIP(host)
		if ip != nil {
			cert.IPAddresses = append(cert.IPAddresses, ip)
		} else {
			cert.DNSNames = append(cert.DNSNames, host)
		}
	}
	if s.RSA {
		cert.KeyUsage |= x509.KeyUsageKeyEncipherment
	}
	key, err := s.key()
	if err != nil {
		return PEM{}, err
	}
	return a.sign(cert, key)
}

// key returns the subject's present key if that is of the right kind, or else a new one.
func (s Subject) key() (crypto.Signer, error) {
	block, _ := pem.Decode(s.Key)
	if block != nil {
		parsed, _ := x509.ParsePKCS8PrivateKey(block.Bytes)
		_, isRSA := parsed.(*rsa.PrivateKey)
		if key, ok := parsed.(crypto.Signer); ok && isRSA == s.RSA {
			return key, nil
		}
	}
	if s.RSA {
		return rsa.GenerateKey(rand.Reader, 2048)
	}
	return ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
}

// Outdated reports whether cert is one of this authority's that will soon
// expire or does not fit s. Another authority's is never outdated: it is the
// operator's own.
func (a *Authority) Outdated(cert *x509.Certificate, s Subject) bool {
	if cert.CheckSignatureFrom(a.cert) != nil {
		return false
	}
	for _, host := range s.Hosts {
		if cert.VerifyHostname(host) != nil {
			return true
		}
	}
	return time.Until(cert.NotAfter) < renewBefore || s.RSA && cert.PublicKeyAlgorithm != x509.RSA
}

func template(name string, lifetime time.Duration) *x509.Certificate {
	start := time.Now().Add(-day) // for handsets whose clock is behind
	return &x509.Certificate{
		Subject:   pkix.Name{CommonName: name},
		NotBefore: start, NotAfter: start.Add(lifetime),
		BasicConstraintsValid: true,
	}
}

func (a *Authority) sign(cert *x509.Certificate, key crypto.Signer) (PEM, error) {
	certDER, err := x509.CreateCertificate(rand.Reader, cert, a.cert, key.Public(), a.key)
	if err != nil {
		return PEM{}, err
	}
	keyDER, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		return PEM{}, err
	}
	return PEM{
		Cert: pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certDER}),
		Key:  pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: keyDER}),
	}, nil
}

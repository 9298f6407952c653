package fault

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"errors"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/lab/labdir"
)

var tlsKinds = []string{UntrustedTLS, ExpiredTLS, WrongNameTLS}

// IsTLS reports whether a kind of fault strikes the TLS handshake.
func IsTLS(kind string) bool { return slices.Contains(tlsKinds, kind) }

// checkTLS refuses a TLS fault that this lab cannot make.
func (in *Injector) checkTLS(f *fault) error {
	for _, s := range f.kind.Services {
		if f.Service != "" && f.Service != s {
			continue
		}
		if _, err := in.badCertificate(f.Kind, s); err != nil {
			return admin.Errorf(http.StatusConflict, "%s cannot strike at the %s: %v", f.Kind, s, err)
		}
	}
	return nil
}

// handshake returns a bad certificate if a TLS fault is due for the client.
func (in *httpInjector) handshake(hello *tls.ClientHelloInfo) *tls.Certificate {
	if !in.watching.Load() {
		return nil
	}
	conn := connection{in.service, hello.Conn.RemoteAddr().String()}
	// An earlier connection may have had the same port.
	in.seen.badConnections.Remove(conn)
	in.seen.offers.Remove(conn)
	if slices.Contains(hello.SupportedProtos, admin.CoreALPN) {
		return nil
	}
	t := target{service: in.service, subject: hello.ServerName, address: addressOf(conn.peer)}
	for _, label := range hello.SupportedProtos {
		if id, ok := strings.CutPrefix(label, admin.HandsetALPN); ok {
			t.ueID, t.simulated = id, true
		}
	}
	in.locate(t)
	in.seen.offers.Add(conn, describeOffer(hello))
	for _, kind := range tlsKinds {
		if !in.due(kind, t) {
			continue
		}
		cert, err := in.badCertificate(kind, in.service)
		if err != nil {
			in.env.Log.Warn("a TLS fault could not strike", "kind", kind, "error", err)
			continue
		}
		f := in.take(kind, t)
		if f == nil {
			continue
		}
		in.seen.badConnections.Add(conn, kind)
		record(in.env, admin.TraceEntry{
			Protocol: admin.ProtocolLab, Who: f.handset(), Peer: conn.peer,
			Target: "fault struck a TLS handshake with the " + string(in.service) + ": " + kind,
			Notes:  []admin.Note{{Kind: admin.KindFault, Text: f.summary()}},
		})
		return cert
	}
	return nil
}

// badCertificate returns a copy of a service's certificate with one thing wrong.
func (in *Injector) badCertificate(kind string, s admin.Service) (*tls.Certificate, error) {
	cfg := in.folder.Config
	settings := cfg.Server(string(s)).TLS
	if settings.Off {
		return nil, errors.New("it has no TLS")
	}
	own, err := tls.LoadX509KeyPair(cfg.Path(settings.Cert), cfg.Path(settings.Key))
	if err != nil {
		return nil, err
	}
	leaf := &x509.Certificate{
		Subject: own.Leaf.Subject, DNSNames: own.Leaf.DNSNames, IPAddresses: own.Leaf.IPAddresses,
		NotBefore: own.Leaf.NotBefore, NotAfter: own.Leaf.NotAfter,
		KeyUsage: own.Leaf.KeyUsage, ExtKeyUsage: own.Leaf.ExtKeyUsage, BasicConstraintsValid: true,
	}
	switch kind {
	case ExpiredTLS:
		leaf.NotBefore, leaf.NotAfter = time.Now().Add(-90*day), time.Now().Add(-2*day)
	case WrongNameTLS:
		const other = "other.invalid"
		leaf.Subject, leaf.DNSNames, leaf.IPAddresses = pkix.Name{CommonName: other}, []string{other}, nil
	}
	issuer, key, err := in.issuer(kind, own.Leaf)
	if err != nil {
		return nil, err
	}
	der, err := x509.CreateCertificate(rand.Reader, leaf, issuer, own.Leaf.PublicKey, key)
	return &tls.Certificate{Certificate: [][]byte{der}, PrivateKey: own.PrivateKey}, err
}

// issuer returns the authority that signs the bad certificate of a kind.
func (in *Injector) issuer(kind string, own *x509.Certificate) (*x509.Certificate, crypto.PrivateKey, error) {
	if kind == UntrustedTLS {
		key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
		return &x509.Certificate{Subject: pkix.Name{CommonName: "mcxcore untrusted CA"}}, key, err
	}
	authority, err := tls.LoadX509KeyPair(in.folder.Path(labdir.CAFile), in.folder.Path(labdir.CAKeyFile))
	if err != nil || own.CheckSignatureFrom(authority.Leaf) != nil {
		return nil, nil, errors.New("its certificate is not from the authority in " + labdir.CAKeyFile + ", so the lab cannot issue a trusted one")
	}
	return authority.Leaf, authority.PrivateKey, nil
}

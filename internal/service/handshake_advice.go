package service

import (
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"strings"
	"time"
)

const adviceTrust = "install ca.pem on it (curl: --cacert ca.pem)"

// A symptom is a part of an error's text, since crypto/tls has few error types.
type symptom struct{ text, advice string }

// negotiationFailures have nothing to do with this server's certificate.
var negotiationFailures = []symptom{
	{"unsupported versions", "the client offers only TLS versions before 1.2"},
	{"no cipher suite supported", "the client offers only old cipher suites, or only those for another kind of key; set tls.legacy_suites"},
	{"signature algorithms", "the client takes no signature by this certificate's kind of key; tls.legacy_suites makes a lab issue an RSA one"},
	{"no key exchanges supported", "the client offers no key exchange group that is supported here; it needs X25519 or P-256"},
	{"unsupported application protocols", "the client offers neither http/1.1 nor h2 as its application protocol"},
	{"didn't provide a certificate", "tls.require_client_cert is set, and the client has no certificate"},
	{"failed to verify certificate", "the client's certificate is not valid now, or not from an authority in tls.client_ca"},
}

// rejections are the ways in which a client turns this server's certificate down.
var rejections = []symptom{
	{"unknown certificate", "the client does not trust this server; " + adviceTrust},
	{"bad certificate", "the client refuses this certificate; install ca.pem on it, and use the host name in this service's url"},
	// Under TLS 1.3, OpenSSL sends its alert in clear, which then fails to decrypt.
	{"bad record MAC", "the client broke off on seeing the certificate, so it probably does not trust this server; " + adviceTrust},
	{"expired certificate", "the client takes this certificate or its authority for expired; check the client's clock"},
	{"error decrypting message", "the client cannot verify this certificate's signature; it may hold another authority of the same name, so " + adviceTrust},
}

// explain says why the handshake failed with err, and what to try.
func (c *handshakeConn) explain(err error) string {
	switch c.opening {
	case openedHTTP:
		return "the client speaks plain HTTP; use https, or set tls.disabled"
	case openedHTTPWithCredentials:
		return "the client speaks plain HTTP, with an Authorization header; use https, or set tls.disabled"
	case openedOther:
		return "the client does not speak TLS on this port; compare its port and transport with endpoints.json"
	case openedSilent, openedTLS:
	}
	advice := adviceFor(negotiationFailures, err)
	if advice != "" {
		return advice
	}
	if errors.Is(err, os.ErrDeadlineExceeded) {
		return "the client began a handshake and did not finish it in time; look for lost packets or too small an MTU"
	}
	advice = adviceFor(rejections, err)
	if advice == "" && hungUp(err) {
		advice = "the client hung up during the handshake, as some do if they do not trust this server; " + adviceTrust
	}
	if advice == "" {
		return "the TLS handshake failed; the client's own log may say more"
	}
	return c.blameCertificate(advice)
}

func adviceFor(symptoms []symptom, err error) string {
	for _, s := range symptoms {
		if strings.Contains(err.Error(), s.text) {
			return s.advice
		}
	}
	return ""
}

// blameCertificate puts what is known to be wrong with this server's
// certificate ahead of the general advice.
func (c *handshakeConn) blameCertificate(advice string) string {
	leaf, now := c.front.identity.Certificate().Leaf, time.Now()
	switch {
	case now.After(leaf.NotAfter):
		return fmt.Sprintf("this server's certificate expired on %s; renew %s", leaf.NotAfter.Format(time.DateOnly), c.front.identity.File())
	case now.Before(leaf.NotBefore):
		return fmt.Sprintf("this server's certificate is not valid before %s; check this machine's clock", leaf.NotBefore.Format(time.RFC3339))
	case c.serverName != "" && c.wrongName() != "":
		return c.wrongName() + "; besides, " + advice
	}
	return advice
}

// wrongName returns advice if the certificate lacks the name that the client
// asked for, or else the address that it connected to.
func (c *handshakeConn) wrongName() string {
	name := c.serverName
	if name == "" {
		name, _, _ = net.SplitHostPort(c.LocalAddr().String()) // a TCP address always splits
	}
	if c.front.identity.Certificate().Leaf.VerifyHostname(name) == nil {
		return ""
	}
	return fmt.Sprintf("the certificate is not for %.100q, so use the host name in this service's url, or give that name to --host", name)
}

// hungUp reports whether the client closed the connection without an alert.
func hungUp(err error) bool {
	if op, ok := errors.AsType[*net.OpError](err); ok {
		return op.Op == "read" || op.Op == "write"
	}
	_, garbled := errors.AsType[tls.RecordHeaderError](err)
	return !garbled && (errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF))
}

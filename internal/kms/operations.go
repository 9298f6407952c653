package kms

import (
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/service/exchange"
	"github.com/mcxcore/mcxcore/sakke/kmsapi"
)

// maxRedirects bounds the audit records that one upload can cause.
const maxRedirects = 16

// route returns the step that answers the request's URL.
func (c *call) route() (answer func() error, err error) {
	c.target, err = parseTarget(c.http.RequestURI)
	if err != nil {
		return nil, err
	}
	switch c.target.operation {
	case "init":
		return c.initialize, nil
	case "keyprov":
		return c.keyProv, nil
	case "certcache":
		return c.certCache, nil
	case "cert":
		return c.cert, nil
	case "lookup":
		return c.lookup, nil
	case "redirect":
		return c.redirect, nil
	}
	return nil, refuse(http.StatusNotFound, "TS 33.180 D.2.1",
		"%q is not a KMS request: there are init, keyprov, certcache, cert, lookup and redirect", c.target.operation)
}

// initialize gives the root certificate (TS 33.180 D.2.3).
func (c *call) initialize() error {
	c.response.Init = new(c.root.cert)
	return c.offerRenewal()
}

// keyProv issues one key set (TS 33.180 D.2.4). Clients keep only one or refuse
// more, so each identity and period takes a request of its own.
func (c *call) keyProv() error {
	period, err := c.period()
	if err != nil {
		return err
	}
	set, err := c.keySet(period)
	if err != nil {
		return err
	}
	c.response.KeySets = []kmsapi.KeySet{set}
	// A proxy that reads the request adds Via (RFC 9110 7.6.3). A tunnel does not.
	if c.security == nil && c.http.Header.Get("Via") != "" {
		exchange.Finding(c.http.Context(), "TS 33.180 5.3.2",
			"private keys pass an HTTP proxy unwrapped, so the proxy can read them; give the user a transport key with mcx keys trk set")
	}
	c.records = append(c.records, admin.AuditRecord{
		Event: admin.AuditKeyProv, URI: c.identity, Period: &period, CertURI: set.CertURI, Wrapped: c.security != nil,
	})
	return c.offerRenewal()
}

// period gives the key period asked for, if policy allows it.
func (c *call) period() (uint64, error) {
	current := c.root.domain.PeriodAt(c.now)
	if c.target.at.IsZero() {
		return current, nil
	}
	asked := c.root.domain.PeriodAt(c.target.at)
	distance, allowed, direction, setting := asked-current, c.settings.FuturePeriods, "ahead", "kms.future_periods"
	if asked < current {
		distance, allowed, direction, setting = current-asked, c.settings.PastPeriods, "back", "kms.past_periods"
	}
	if distance > uint64(allowed) {
		return 0, refuse(http.StatusForbidden, "TS 33.180 D.2.4", "%s lies in key period %d, which is %d %s; %s allows %d",
			c.target.at.UTC().Format(time.RFC3339), asked, distance, direction, setting, allowed)
	}
	return asked, nil
}

// certCache gives the revoked and the imported certificates, or none to a client
// that holds the current set (TS 33.180 D.2.5).
func (c *call) certCache() error {
	var held uint64
	text := c.target.bareSubject()
	if text != "" {
		var err error
		held, err = strconv.ParseUint(text, 10, 64)
		if err != nil {
			return refuse(http.StatusBadRequest, "TS 33.180 D.2.5", "%q is not a CacheNum", text)
		}
	}
	stored, err := c.certificates(c.http.Context())
	if err != nil {
		return err
	}
	c.response.CertCache = &kmsapi.CertCache{Number: stored.number}
	if stored.number != held {
		c.response.CertCache.Certificates = slices.Concat(stored.retired, stored.external)
	}
	return nil
}

// find returns the first certificate that matches: of the retired ones, oldest
// first, then the root, then the imported.
func (c *call) find(matches func(kmsapi.Certificate) bool) (*kmsapi.Certificate, error) {
	stored, err := c.certificates(c.http.Context())
	if err != nil {
		return nil, err
	}
	for _, certs := range [][]kmsapi.Certificate{stored.retired, {c.root.cert}, stored.external} {
		i := slices.IndexFunc(certs, matches)
		if i >= 0 {
			return new(certs[i]), nil
		}
	}
	return nil, nil
}

// cert gives one KMS's certificate, as it is now or was at the time in the URL
// (TS 33.180 D.2.6).
func (c *call) cert() error {
	t := c.target
	cert, err := c.find(func(cert kmsapi.Certificate) bool {
		if cert.KMSURI != t.subject && cert.KMSURI != t.bareSubject() {
			return false
		}
		if t.at.IsZero() {
			return cert.External || !cert.Revoked
		}
		return cert.ValidAt(t.at)
	})
	if err != nil {
		return err
	}
	if cert == nil {
		return refuse(http.StatusNotFound, "TS 33.180 D.2.6", "the KMS holds no such certificate of %q", t.subject)
	}
	c.response.CertCache = &kmsapi.CertCache{Certificates: []kmsapi.Certificate{*cert}}
	return nil
}

// lookup names the KMS whose certificate lists a URI's domain (TS 33.180 D.2.7).
func (c *call) lookup() error {
	uri := c.target.bareSubject()
	cert, err := c.find(func(cert kmsapi.Certificate) bool { return !cert.Revoked && cert.Serves(uri) })
	if err != nil {
		return err
	}
	if cert == nil {
		return refuse(http.StatusNotFound, "TS 33.180 D.2.7", "no certificate that the KMS holds lists the domain of %q", uri)
	}
	c.response.Lookup = &kmsapi.Lookup{UserURI: uri, KMSURI: cert.KMSURI}
	return nil
}

// redirect puts uploaded redirect responses in the audit log (TS 33.180 D.2.8).
func (c *call) redirect() error {
	if c.request == nil || len(c.request.Redirects) == 0 || len(c.request.Redirects) > maxRedirects {
		return refuse(http.StatusBadRequest, "TS 33.180 D.2.8", "an upload needs a KmsRequest whose KrrList holds 1 to %d redirect responses", maxRedirects)
	}
	for _, r := range c.request.Redirects {
		detail := fmt.Sprintf("%q refused %q (KMS %q) calling %q (KMS %q); it takes %q for the first and %q for the second",
			r.CreatorURI, r.InitiatorURI, r.InitiatorKMSURI, r.ReceiverURI, r.ReceiverKMSURI, r.InitiatorKMSList, r.ReceiverKMSList)
		c.records = append(c.records, admin.AuditRecord{Event: admin.AuditRedirect, URI: c.identity, Detail: fmt.Sprintf("%.1000s", detail)})
	}
	return nil
}

package kmsapi

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"reflect"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/mcxcore/mcxcore/sakke/mikey"
)

// maxSkew is how far the KMS's clock may be from the client's.
const maxSkew = 5 * time.Minute

// A Client makes the requests of TS 33.180 D.2. Only URL and Token are
// required. It is safe for concurrent use; set its fields before the first
// call, and do not copy it afterwards.
type Client struct {
	// URL is the KMS's address, with or without BasePath at its end.
	URL string
	// Token gives the access token for a request.
	Token func(context.Context) (string, error)
	// HTTPClient defaults to http.DefaultClient.
	HTTPClient *http.Client

	// UserURI is the caller's identity, and KMSURI the KMS's. A request with a
	// body names both. If KMSURI is set, the certificate must bear it.
	UserURI, KMSURI string
	// Security turns on the security extension.
	Security *Security
	// Renewed is called when the KMS has replaced the shared keys. The client
	// uses the new ones from then on; keep them for the next start. If Renewed
	// is nil, new keys are ignored, since a KMS may drop the old on their use.
	Renewed func(Security)
	// Envelope sends a KmsRequest although there is no Security to sign it
	// with. By default such a client sends no body.
	Envelope bool

	// Now defaults to time.Now.
	Now func() time.Time
	// Report, if set, is told of each deviation that the client tolerates.
	Report func(rule, text string)

	mu      sync.Mutex
	renewed *Security
	root    *Certificate
	domain  *mikey.Domain // of root
}

// Init fetches and checks the KMS's own certificate (TS 33.180 D.2.3). The
// client keeps it to validate key sets with.
func (c *Client) Init(ctx context.Context) (*Certificate, error) {
	resp, err := c.post(ctx, "init")
	if err != nil {
		return nil, err
	}
	cert := resp.Init
	if cert == nil {
		return nil, fmt.Errorf("%w: the answer to init has no KmsInit", ErrMalformed)
	}
	if c.KMSURI != "" && cert.KMSURI != c.KMSURI {
		return nil, fmt.Errorf("%w: the certificate is that of KMS %q, not of %q", ErrMalformed, cert.KMSURI, c.KMSURI)
	}
	now := c.now()
	if !cert.Revoked && !cert.ValidAt(now) && !cert.ValidAt(now.Add(maxSkew)) {
		return nil, fmt.Errorf("%w: the certificate of %s is not valid at %s", ErrPeriod, cert.KMSURI, now.UTC().Format(time.RFC3339))
	}

	c.mu.Lock()
	defer c.mu.Unlock()
	if !reflect.DeepEqual(cert, c.root) {
		kept := *cert
		c.root = nil
		c.domain, err = cert.Domain()
		if err != nil {
			return nil, err
		}
		c.root = &kept
	}
	return cert, nil
}

// KeySet fetches the keys of uri for the key period that holds at, and
// validates them (TS 33.180 D.2.4). An empty uri leaves the choice to the KMS,
// which goes by the token; a zero time means now. Init is called when needed,
// which includes after the KMS has changed its master keys.
func (c *Client) KeySet(ctx context.Context, uri string, at time.Time) (*mikey.KeySet, error) {
	domain, err := c.rootDomain(ctx, false)
	if err != nil {
		return nil, err
	}
	path, err := c.keyProvPath(uri, at)
	if err != nil {
		return nil, err
	}
	resp, err := c.post(ctx, path...)
	if err != nil {
		return nil, err
	}
	keys, err := c.choose(resp, domain, uri, at)
	if errors.Is(err, ErrInvalidKey) || errors.Is(err, ErrPeriod) {
		newer, _ := c.rootDomain(ctx, true)
		if newer != nil && newer != domain {
			return c.choose(resp, newer, uri, at)
		}
	}
	return keys, err
}

func (c *Client) keyProvPath(uri string, at time.Time) ([]string, error) {
	switch {
	case at.IsZero() && uri == "":
		return []string{"keyprov"}, nil
	case at.IsZero():
		return []string{"keyprov", uri}, nil
	case uri == "" && c.UserURI == "":
		return nil, errors.New("keys for a given time need a URI too")
	case mikey.FromNTP(mikey.NTP(at)).Unix() != at.Unix():
		return nil, fmt.Errorf("%w: an NTP time cannot express %s", ErrPeriod, at.UTC().Format(time.RFC3339))
	}
	return []string{"keyprov", cmp.Or(uri, c.UserURI), fmt.Sprintf("%016X", mikey.NTP(at.Truncate(time.Second)))}, nil
}

// rootDomain gives the domain of the certificate held, or of a fresh one.
func (c *Client) rootDomain(ctx context.Context, fresh bool) (*mikey.Domain, error) {
	held := func() *mikey.Domain {
		c.mu.Lock()
		defer c.mu.Unlock()
		return c.domain
	}
	for {
		d := held()
		if d != nil && !fresh {
			return d, nil
		}
		if _, err := c.Init(ctx); err != nil {
			return nil, err
		}
		fresh = false
	}
}

// choose opens the key set that was asked for, of the several a KMS may send.
func (c *Client) choose(resp *Response, d *mikey.Domain, uri string, at time.Time) (*mikey.KeySet, error) {
	if at.IsZero() {
		// Around a period boundary, either clock may be the one that is right.
		at = c.now()
		if at.Sub(resp.Time).Abs() <= maxSkew && !hasPeriod(resp, d.PeriodAt(at)) {
			at = resp.Time
		}
	}
	failure := fmt.Errorf("%w: the answer to keyprov has no key set for %s", ErrMalformed, cmp.Or(uri, "anyone"))
	for i := range resp.KeySets {
		set := &resp.KeySets[i]
		if uri != "" && set.UserURI != uri {
			continue
		}
		failure = c.checkPeriod(set, d, at)
		if failure != nil {
			continue
		}
		keys, err := set.Open(d)
		if err != nil {
			return nil, err
		}
		if err := set.checkUserID(d); err != nil {
			c.report("TS 33.180 D.3.3", "the key set is valid, though "+err.Error())
		}
		return keys, nil
	}
	return nil, failure
}

func hasPeriod(resp *Response, period uint64) bool {
	for i := range resp.KeySets {
		if resp.KeySets[i].Period == period {
			return true
		}
	}
	return false
}

func (c *Client) checkPeriod(set *KeySet, d *mikey.Domain, at time.Time) error {
	want := d.PeriodAt(at)
	if set.Period == want {
		return nil
	}
	if set.Period == (uint64(at.Unix())-d.KeyOffset)/d.KeyPeriod {
		c.report("TS 33.180 F.2.1", fmt.Sprintf("key period %d counts from 1970; from 1900 it is %d", set.Period, want))
		return nil
	}
	return fmt.Errorf("%w: the keys of %s are for period %d, but %s lies in period %d",
		ErrPeriod, set.UserURI, set.Period, at.UTC().Format(time.RFC3339), want)
}

// Certificates fetches the certificates of other domains, and revoked ones
// (TS 33.180 D.2.5). held is the Number of the cache that the caller has, or
// zero; if the result has the same, it may hold no certificates.
func (c *Client) Certificates(ctx context.Context, held uint64) (*CertCache, error) {
	if held == 0 {
		return c.certCache(ctx, "certcache")
	}
	return c.certCache(ctx, "certcache", strconv.FormatUint(held, 10))
}

// Certificate fetches the certificate of the KMS named kmsURI.
func (c *Client) Certificate(ctx context.Context, kmsURI string) (*Certificate, error) {
	cache, err := c.certCache(ctx, "cert", kmsURI)
	if err != nil {
		return nil, err
	}
	var found *Certificate
	for i := range cache.Certificates {
		cert := &cache.Certificates[i]
		if cert.KMSURI == kmsURI && (found == nil || found.Revoked) {
			found = cert
		}
	}
	if found == nil {
		return nil, fmt.Errorf("%w: the answer to cert has no certificate of %s", ErrMalformed, kmsURI)
	}
	return found, nil
}

func (c *Client) certCache(ctx context.Context, path ...string) (*CertCache, error) {
	resp, err := c.post(ctx, path...)
	if err != nil {
		return nil, err
	}
	if resp.CertCache == nil {
		return nil, fmt.Errorf("%w: the answer to %s has no KmsCertCache", ErrMalformed, path[0])
	}
	return resp.CertCache, nil
}

// Lookup asks which KMS serves uri. Few KMSs offer this, and not all alike.
func (c *Client) Lookup(ctx context.Context, uri string) (kmsURI string, err error) {
	resp, err := c.post(ctx, "lookup", uri)
	if err != nil {
		return "", err
	}
	if resp.Lookup == nil || resp.Lookup.KMSURI == "" {
		return "", fmt.Errorf("%w: the answer to lookup names no KMS", ErrMalformed)
	}
	return resp.Lookup.KMSURI, nil
}

// target gives the URL of a request, with every reserved character of the
// segments percent-encoded.
func (c *Client) target(segments []string) string {
	var target strings.Builder
	target.WriteString(strings.TrimSuffix(strings.TrimRight(c.URL, "/"), BasePath) + BasePath)
	for _, segment := range segments {
		target.WriteString("/" + strings.ReplaceAll(url.QueryEscape(segment), "+", "%20"))
	}
	return target.String()
}

func (c *Client) now() time.Time {
	if c.Now != nil {
		return c.Now()
	}
	return time.Now()
}

func (c *Client) report(rule, text string) {
	if c.Report != nil {
		c.Report(rule, text)
	}
}

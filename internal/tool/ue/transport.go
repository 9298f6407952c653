package ue

import (
	"errors"
	"net/http"
	"strconv"
	"sync"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
)

// OwnConnections returns the options of a handset that shares no connection with
// the tools. At a lab it names its UE ID in each TLS handshake, so that the lab's
// TLS faults strike this handset and no other at the same address.
func (o Options) OwnConnections() Options {
	shared, ok := o.Transport.(*http.Transport)
	if !ok {
		return o
	}
	own := shared.Clone()
	if own.TLSClientConfig != nil && o.TimeURL != "" {
		own.TLSClientConfig.NextProtos = []string{"http/1.1", admin.HandsetALPN + InstanceID(o.Login)}
	}
	o.Transport = own
	return o
}

// keepTLS follows redirects as net/http does, but never from HTTPS to plain HTTP,
// where the access token would travel in clear (RFC 6750 5.3).
func keepTLS(req *http.Request, via []*http.Request) error {
	const maxRedirects = 10
	switch {
	case req.URL.Scheme != "https" && via[0].URL.Scheme == "https":
		return errors.New("the redirect leads to plain HTTP, where no token may be sent")
	case len(via) >= maxRedirects:
		return errors.New("there are too many redirects")
	}
	return nil
}

// UserAgent names the simulated handset in its HTTP requests.
const UserAgent = "mcx-ue"

// A pacer is the handset's transport. It holds back requests to a server until
// its Retry-After has passed (RFC 9110 10.2.3).
type pacer struct {
	next http.RoundTripper

	mu    sync.Mutex
	until map[string]time.Time // by host
}

func (p *pacer) RoundTrip(req *http.Request) (*http.Response, error) {
	p.mu.Lock()
	wait := time.Until(p.until[req.URL.Host])
	p.mu.Unlock()
	if wait > 0 {
		select {
		case <-time.After(wait):
		case <-req.Context().Done():
			return nil, req.Context().Err()
		}
	}
	req = req.Clone(req.Context())
	req.Header.Set("User-Agent", UserAgent)
	resp, err := p.next.RoundTrip(req)
	if err != nil || resp.StatusCode != http.StatusServiceUnavailable && resp.StatusCode != http.StatusTooManyRequests {
		return resp, err
	}
	seconds, _ := strconv.ParseUint(resp.Header.Get("Retry-After"), 10, 16) // Without a number there is no wait.
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.until == nil {
		p.until = map[string]time.Time{}
	}
	p.until[req.URL.Host] = time.Now().Add(time.Duration(seconds) * time.Second)
	return resp, nil
}

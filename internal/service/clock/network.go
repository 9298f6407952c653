package clock

import (
	"net/http"
	"sync/atomic"
	"time"
)

// A Network clock takes its time from the Date headers that pass through it, as
// a handset takes it from its network. That is how a client follows a lab whose
// clock has been moved.
type Network struct {
	Next   http.RoundTripper
	offset atomic.Int64
}

// Now returns the time of the server that answered last.
func (c *Network) Now() time.Time { return time.Now().Add(time.Duration(c.offset.Load())) }

// RoundTrip passes the request on to Next.
func (c *Network) RoundTrip(req *http.Request) (*http.Response, error) {
	resp, err := c.Next.RoundTrip(req)
	if err != nil {
		return nil, err
	}
	// The header counts whole seconds, so a small difference means nothing.
	const tolerance = 2 * time.Second
	date, err := http.ParseTime(resp.Header.Get("Date"))
	if err == nil && date.Sub(c.Now()).Abs() > tolerance {
		c.offset.Store(int64(time.Until(date) + time.Second/2))
	}
	return resp, nil
}

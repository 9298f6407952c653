package admin

import (
	"context"
	"net/http"
	"net/url"
	"strconv"
)

// A TLS handshake names no user, so a lab's own programs name themselves among
// the application protocols that they offer (RFC 7301). No server selects these.
const (
	// CoreALPN marks the services and the tools, which no TLS fault strikes.
	CoreALPN = "mcx-core"
	// HandsetALPN, followed by the UE ID, marks a simulated handset.
	HandsetALPN = "mcx-ue/"
)

// A FaultKind is one way in which a lab can misbehave.
type FaultKind struct {
	Name        string `json:"name"`
	Description string `json:"description"`
	// Services are those at which it can strike.
	Services []Service `json:"services"`
	// Option names the one field of a FaultRequest that only this kind takes:
	// "status", "delay" or "reason". Default is its value when left out.
	Option  string `json:"option,omitempty"`
	Default string `json:"default,omitempty"`
}

// A FaultRequest makes a lab misbehave for one handset. It needs at least one of
// User, Source and UEID.
type FaultRequest struct {
	Kind string `json:"kind"`
	User string `json:"user"` // a login or a service ID
	// Source, an address or a prefix, and UEID also select exchanges before the
	// login. With a User, they select only those that name no other user.
	Source string `json:"source,omitempty"`
	UEID   string `json:"ue_id,omitempty"`
	Times  int    `json:"times"` // 0: until it is cleared
	// Lease is the ID of a lease with which the fault ends.
	Lease string `json:"lease,omitempty"`
	// Service and Match narrow the fault to one service, and to exchanges whose
	// decoded path or whose subscribed or notified documents hold a text.
	Service Service `json:"service,omitempty"`
	Match   string  `json:"match,omitempty"`

	Status int    `json:"status,omitempty"` // of http-error and sip-error
	Delay  string `json:"delay,omitempty"`  // of delay, such as "15s"
	Reason string `json:"reason,omitempty"` // of end-subscription (RFC 6665 4.1.3)
}

// A Fault is a request that a lab has accepted, with its defaults filled in.
type Fault struct {
	ID int `json:"id"`
	FaultRequest
	Struck int `json:"struck"` // how often so far
}

// Spent reports whether the fault will strike no more.
func (f Fault) Spent() bool { return f.Times > 0 && f.Struck >= f.Times }

// A FaultFilter picks faults. The zero value picks all.
type FaultFilter struct {
	ID   int
	User string
}

// FaultKinds returns the catalogue. Like all calls about faults and the clock,
// it gets 409 from a service that is not part of a lab.
func (c *Client) FaultKinds(ctx context.Context) ([]FaultKind, error) {
	return get[[]FaultKind](ctx, c, IdMS, "/faults/kinds")
}

// Faults returns the faults that have not been cleared, spent ones included.
func (c *Client) Faults(ctx context.Context) ([]Fault, error) {
	return get[[]Fault](ctx, c, IdMS, "/faults")
}

// SetFault arms a fault.
func (c *Client) SetFault(ctx context.Context, r FaultRequest) (Fault, error) {
	return call[Fault](ctx, c, IdMS, http.MethodPost, "/faults", r)
}

// ClearFaults removes faults, and returns them.
func (c *Client) ClearFaults(ctx context.Context, f FaultFilter) ([]Fault, error) {
	query := url.Values{"id": {strconv.Itoa(f.ID)}, "user": {f.User}}
	return call[[]Fault](ctx, c, IdMS, http.MethodDelete, "/faults?"+query.Encode(), None{})
}

package admin

import (
	"context"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"
)

// The protocols of a TraceEntry.
const (
	ProtocolHTTP = "http"
	ProtocolSIP  = "sip"
	ProtocolTLS  = "tls" // a handshake that failed
	ProtocolLab  = "lab" // a fault was set or cleared, or the clock moved
)

// A TraceEntry is one request with its answer, as a service recorded it. It
// holds no secret.
type TraceEntry struct {
	Service Service `json:"service"` // one of the four, or "proxy"
	// Seq rises with each entry of a service, also across its restarts.
	Seq uint64 `json:"seq"`
	// Time is the true time at which the exchange began. The lab's clock was
	// ClockOffset seconds ahead of it.
	Time        time.Time `json:"time"`
	ClockOffset int64     `json:"clock_offset,omitempty"`
	Millis      float64   `json:"ms"`

	Protocol string `json:"protocol"`
	Method   string `json:"method,omitempty"`
	Target   string `json:"target,omitempty"` // the decoded path, or the Request-URI
	Status   int    `json:"status"`           // 0 if no answer came

	Who  string `json:"who,omitempty"`  // the service ID; empty before login
	Peer string `json:"peer,omitempty"` // the client's address; without a port if it came by the proxy
	// Internal marks administration and calls between the services, whose
	// messages are not kept.
	Internal bool   `json:"internal,omitempty"`
	Notes    []Note `json:"notes,omitempty"`

	Request  TraceMessage `json:"request,omitzero"`
	Response TraceMessage `json:"response,omitzero"`
}

// NoteKind tells a tolerated deviation, the reason for a refusal and a lab's
// deliberate fault apart.
type NoteKind string

// The kinds of note.
const (
	KindFinding NoteKind = "finding"
	KindRefusal NoteKind = "refusal"
	KindFault   NoteKind = "fault"
	// KindObservation is a fact that a lab noted while a fault or an exam was
	// on, and that the redacted messages do not show.
	KindObservation NoteKind = "observation"
)

// A Note is one remark on an exchange. It never holds a secret.
type Note struct {
	Kind NoteKind `json:"kind"`
	Rule string   `json:"rule,omitempty"` // the clause of a standard
	Text string   `json:"text"`
}

// A TraceMessage is a request or a response with its secrets redacted.
type TraceMessage struct {
	Head string `json:"head"` // the start line and the header fields, one a line
	Body string `json:"body,omitempty"`
	// Clear is the document in a NOTIFY as it was before a CSK protected it.
	Clear string `json:"clear,omitempty"`
	// Omitted counts the bytes at the body's end that were not kept.
	Omitted int `json:"omitted,omitempty"`
}

// A TracePage holds a service's entries in the order of their Seq.
type TracePage struct {
	Entries []TraceEntry `json:"entries"`
	// Lost says that handsets' entries after the one asked for have been pushed
	// out of the buffer.
	Lost bool `json:"lost,omitempty"`
}

// Trace returns what one service has recorded after the entry numbered after.
// A service that does not record answers 409.
func (c *Client) Trace(ctx context.Context, s Service, after uint64) (TracePage, error) {
	return get[TracePage](ctx, c, s, "/trace?"+url.Values{"after": {strconv.FormatUint(after, 10)}}.Encode())
}

// Names returns all that a user goes by, given a login or a service ID: the
// service IDs, then the login. A URI without an account is returned as it is,
// because it may be a server or another domain's user.
func (c *Client) Names(ctx context.Context, user string) ([]string, error) {
	names := func(a Account) []string { return slices.Compact(append(a.IDs().All(), a.Login)) }
	account, err := c.Account(ctx, user)
	if err == nil {
		return names(account), nil
	}
	if !IsNotFound(err) || !strings.Contains(user, ":") {
		return nil, err
	}
	page, err := c.Accounts(ctx, AccountQuery{ID: user})
	if len(page.Accounts) > 0 {
		return names(page.Accounts[0]), nil
	}
	return []string{user}, err
}

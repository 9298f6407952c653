package notify

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcxcore/mcxcore/internal/sipnet"
	"github.com/mcxcore/mcxcore/xcap"
)

const (
	defaultExpires    = time.Hour // RFC 5875 §4.5
	defaultMaxMessage = 1 << 20
)

// Sockets are where a Notifier or a Subscriber speaks SIP. At least one of UDP,
// TCP and TLS is needed. Their new owner closes them when it is done.
type Sockets struct {
	UDP net.PacketConn
	TCP net.Listener // on the port of UDP; without it, large requests stay on UDP
	TLS net.Listener // as made by tls.NewListener
	// ClientTLS is for TLS connections to peers. Default: the system's roots.
	ClientTLS *tls.Config
	// Address and TLSAddress are the host, or host and port, by which peers
	// reach this very process. Default: the listener's own.
	Address, TLSAddress string
}

func (s Sockets) endpoint(cfg sipnet.Config) (*sipnet.Endpoint, error) {
	cfg.UDP, cfg.TCP, cfg.TLS, cfg.ClientTLS = s.UDP, s.TCP, s.TLS, s.ClientTLS
	cfg.Address, cfg.TLSAddress = s.Address, s.TLSAddress
	return sipnet.New(cfg)
}

// Config describes a Notifier. Only Sockets and XCAP are required.
type Config struct {
	Sockets
	// XCAP holds the documents. Its access rules and views decide, at every
	// NOTIFY, what a subscriber is told.
	XCAP *xcap.Server

	// Admit authenticates a SUBSCRIBE that starts or refreshes a subscription,
	// and reads its list. It refuses with an *Error; any other error is answered
	// with 503. Default: an anonymous caller and [Request.List].
	Admit func(context.Context, *Request) (Grant, error)
	// Encode turns an xcap-diff document into the body that is sent, for
	// instance an encrypted one. Default: the document itself.
	Encode func(ctx context.Context, s Subscription, diff []byte) (contentType string, body []byte, err error)
	// Intercept wraps every incoming SUBSCRIBE and outgoing NOTIFY, to trace or
	// to disturb it. next handles the SUBSCRIBE, or sends the NOTIFY and returns
	// nil if no answer comes; its context reaches Admit, XCAP and Report. What
	// Intercept returns counts as the answer, whether or not it called next.
	Intercept func(ctx context.Context, x *Exchange, next func(context.Context) *sip.Response) *sip.Response
	// Unserved is told of what does not reach Intercept: other methods, requests
	// shed under load, and unreadable messages. It must not block.
	Unserved func(Unserved)
	// Report is told why a request is refused, and of deviations let pass.
	Report func(context.Context, Report)
	// Track is told when a subscription starts here or is refreshed (live), and
	// when it ends or leaves. It must not block.
	Track func(s Subscription, live bool)
	// Store lets subscriptions outlive the process. Default: they end with it.
	Store Store
	// Restore completes the caller of a subscription that comes from the Store,
	// which does not keep its Details.
	Restore func(xcap.Caller) xcap.Caller
	// Root gives the xcap-root that a caller is told. Default: that of XCAP.
	Root func(xcap.Caller) string

	// Interval is the least time between two NOTIFYs that report changes to one
	// subscriber (RFC 5875 §4.10). Default: 5 s. Negative: none.
	Interval time.Duration
	// MinExpires and MaxExpires bound a subscription's lifetime between
	// refreshes. Defaults: 1 s and 24 h.
	MinExpires, MaxExpires time.Duration
	MaxEntries             int // in one list; default 2,000
	MaxPerCaller           int // subscriptions; default 64
	MaxSubscriptions       int // in all; default 1,000,000
	MaxPending             int // SUBSCRIBEs being handled at once; default 1,024
	MaxMessage             int // bytes, received or sent; default 1 MiB

	// Now times the lifetimes of subscriptions. Default: time.Now.
	Now func() time.Time
	Log *slog.Logger // default: none
}

func (c *Config) complete() error {
	if c.XCAP == nil {
		return errors.New("Config.XCAP is nil")
	}
	c.Interval = cmp.Or(c.Interval, 5*time.Second)
	c.MinExpires = cmp.Or(c.MinExpires, time.Second)
	c.MaxExpires = cmp.Or(c.MaxExpires, 24*time.Hour)
	if c.MinExpires < 0 || c.MaxExpires < max(c.MinExpires, time.Second) {
		return fmt.Errorf("no lifetime lies between MinExpires %v and MaxExpires %v", c.MinExpires, c.MaxExpires)
	}
	c.MaxEntries = cmp.Or(c.MaxEntries, 2000)
	c.MaxPerCaller = cmp.Or(c.MaxPerCaller, 64)
	c.MaxSubscriptions = cmp.Or(c.MaxSubscriptions, 1_000_000)
	c.MaxPending = cmp.Or(c.MaxPending, 1024)
	c.MaxMessage = cmp.Or(c.MaxMessage, defaultMaxMessage)
	if min(c.MaxEntries, c.MaxPerCaller, c.MaxSubscriptions, c.MaxPending, c.MaxMessage) < 0 {
		return errors.New("a limit in Config is negative")
	}
	c.Log = cmp.Or(c.Log, slog.New(slog.DiscardHandler))
	if c.Unserved == nil {
		c.Unserved = func(Unserved) {}
	}
	if c.Restore == nil {
		c.Restore = func(caller xcap.Caller) xcap.Caller { return caller }
	}
	if c.Root == nil {
		root := c.XCAP.Root()
		c.Root = func(xcap.Caller) string { return root }
	}
	if c.Now == nil {
		c.Now = time.Now
	}
	if c.Admit == nil {
		c.Admit = func(_ context.Context, r *Request) (Grant, error) {
			entries, err := r.List()
			return Grant{Entries: entries}, err
		}
	}
	return nil
}

// Unserved describes a message that was not handled as a SUBSCRIBE.
type Unserved struct {
	Peer     netip.AddrPort
	Request  *sip.Request  // as much as could be read; may be nil
	Response *sip.Response // nil if none could be sent
	Why      string        // empty for a success, as of OPTIONS
}

// A Request is a SUBSCRIBE that awaits admission.
type Request struct {
	Message *sip.Request
	Peer    netip.AddrPort // where it came from
	Current *Subscription  // what it refreshes; nil if it starts a subscription
}

// List reads the body of a plain SUBSCRIBE (RFC 5875 §4.4). It returns nil if
// there is no body, and an *Error for Admit to pass on.
func (r *Request) List() ([]string, error) {
	if len(r.Message.Body()) == 0 {
		return nil, nil
	}
	kind := sipnet.Value(r.Message, "Content-Type")
	if !isType(kind, ListType) {
		err := refuse(sip.StatusUnsupportedMediaType, "RFC 5875 §4.4", "the body is %q, not %s", kind, ListType)
		return nil, err.with("Accept", ListType)
	}
	entries, err := ParseList(r.Message.Body())
	if err != nil {
		return nil, refuse(sip.StatusBadRequest, "RFC 5875 §4.4", "%v", err)
	}
	return entries, nil
}

// A Grant admits a SUBSCRIBE. On a refresh it replaces the earlier one.
type Grant struct {
	Caller xcap.Caller
	// Origin tells anonymous callers apart, so that Config.MaxPerCaller holds for
	// each. Together they get half of MaxSubscriptions. One without an Origin has
	// neither limit. A refresh cannot change it.
	Origin string
	// Unlimited exempts the caller from Config.MaxPerCaller, and lets it follow
	// collections of any size.
	Unlimited bool
	// State is the application's own. It is kept with the dialog and written to
	// Config.Store as it is, so seal what is secret.
	State []byte
	// Entries are the URIs subscribed to. Nil keeps the list of a refreshed
	// subscription, and gets a new one refused.
	Entries []string
}

// A Subscription is a snapshot of one dialog of a Notifier. It is read-only.
type Subscription struct {
	ID      string
	Caller  xcap.Caller
	State   []byte
	Entries []string
	Contact string // the subscriber's URI
	Expires time.Time
}

// A Report explains a refusal, or names a deviation that was tolerated.
type Report struct {
	Refused bool
	Rule    string // the clause of a standard, if one applies
	Text    string
}

// An Exchange is a SUBSCRIBE received or a NOTIFY about to be sent.
type Exchange struct {
	Request *sip.Request
	Peer    netip.AddrPort // where the dialog's last SUBSCRIBE came from
	// ID and Caller are those of the subscription. For a SUBSCRIBE that starts
	// one, they are known only once it has been handled.
	ID, Caller string
}

// Respond makes an answer to the request, for Config.Intercept to return. A 200
// returned for a NOTIFY that was never sent loses that NOTIFY.
func (x *Exchange) Respond(status int, reason string) *sip.Response {
	res := sipnet.NewResponse(x.Request, status, "")
	res.Reason = cmp.Or(reason, res.Reason)
	return res
}

// Header returns the values of a header field in order, with comma-separated
// lists split. The messages of this package never hold compact names.
func Header(m sip.Message, name string) []string { return sipnet.Values(m, name) }

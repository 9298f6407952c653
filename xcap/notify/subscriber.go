package notify

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcxcore/mcxcore/internal/sipnet"
)

// subscriberIdle is how long a Subscriber keeps a silent connection.
const subscriberIdle = 25 * time.Hour

// SubscriberConfig describes a Subscriber. Only Sockets is required.
type SubscriberConfig struct {
	Sockets
	// Observe sees every message sent or received, bar retransmissions.
	Observe func(m sip.Message, sent bool)
	// Answer returns the status for a request that is not a NOTIFY, such as a
	// MESSAGE. It must not block. Default, and for a status of 0: 405.
	Answer     func(*sip.Request) int
	MaxMessage int          // bytes; default 1 MiB
	Log        *slog.Logger // default: none
}

// A Subscriber holds any number of subscriptions, to any servers, on one set of
// sockets. It is safe for concurrent use.
type Subscriber struct {
	net    *sipnet.Endpoint
	answer func(*sip.Request) int

	mu      sync.Mutex
	dialogs map[string]*Dialog // by Call-ID
}

// NewSubscriber returns a subscriber that is serving its sockets.
func NewSubscriber(cfg SubscriberConfig) (*Subscriber, error) {
	s := &Subscriber{answer: cfg.Answer, dialogs: map[string]*Dialog{}}
	var err error
	s.net, err = cfg.endpoint(sipnet.Config{
		MaxMessage: cmp.Or(cfg.MaxMessage, defaultMaxMessage), Idle: subscriberIdle,
		Handle: s.receive, Observe: cfg.Observe, Log: cmp.Or(cfg.Log, slog.New(slog.DiscardHandler)),
	})
	if err != nil {
		return nil, fmt.Errorf("notify: %w", err)
	}
	s.net.Start()
	return s, nil
}

// Close closes the sockets and ends every Dialog, without unsubscribing.
func (s *Subscriber) Close() error {
	s.net.Close()
	s.mu.Lock()
	dialogs := s.dialogs
	s.dialogs = map[string]*Dialog{}
	s.mu.Unlock()
	for _, d := range dialogs {
		d.fail(net.ErrClosed)
	}
	return nil
}

// ListenFor opens UDP and TCP on one free port of the local address that faces
// server, a host and port.
func ListenFor(ctx context.Context, server string) (Sockets, error) {
	ip, err := sipnet.LocalAddr(ctx, server)
	if err != nil {
		return Sockets{}, fmt.Errorf("notify: no route to %s: %w", server, err)
	}
	var listen net.ListenConfig
	for attempt := 0; ; attempt++ {
		tcp, err := listen.Listen(ctx, "tcp", netip.AddrPortFrom(ip, 0).String())
		if err != nil {
			return Sockets{}, fmt.Errorf("notify: %w", err)
		}
		udp, err := listen.ListenPacket(ctx, "udp", tcp.Addr().String())
		if err == nil {
			return Sockets{UDP: udp, TCP: tcp}, nil
		}
		_ = tcp.Close() // that port is taken for UDP
		if attempt == 16 {
			return Sockets{}, fmt.Errorf("notify: %w", err)
		}
	}
}

// A SubscribeRequest describes a subscription. Server, To and From are required.
type SubscribeRequest struct {
	Server    string // host and port of the notifier, or of a proxy before it
	Transport string // "udp" (the default; large requests move to TCP), "tcp" or "tls"
	To, From  string // URIs; To is also the Request-URI

	// Entries are sent as a resource list, unless there is a Body.
	Entries     []string
	ContentType string
	Body        []byte

	// Event and Accept name another event package than xcap-diff, and its media
	// type. The body of each NOTIFY is then only in [Notification.Message].
	Event, Accept string

	Header        []sip.Header // further fields, repeated in refreshes
	ContactParams string       // follows the Contact's URI, as in ";+g.example"
	Processing    Processing
	Expires       time.Duration // default: an hour
	Fetch         bool          // ask for the state once, and keep no subscription
	// Decode extracts the xcap-diff document from a NOTIFY's body. It undoes
	// the notifier's Config.Encode.
	Decode func(contentType string, body []byte) ([]byte, error)
}

// Subscribe returns once the notifier has accepted the subscription, which is
// then refreshed until it ends. A refusal is an *Error.
func (s *Subscriber) Subscribe(ctx context.Context, r SubscribeRequest) (*Dialog, error) {
	if r.Body == nil && r.Entries != nil {
		r.ContentType, r.Body = ListType, MarshalList(r.Entries)
	}
	d, err := s.newDialog(ctx, r)
	if err != nil {
		return nil, fmt.Errorf("notify: %w", err)
	}
	s.mu.Lock()
	s.dialogs[d.callID] = d
	s.mu.Unlock()
	lifetime := d.lifetime
	if r.Fetch {
		lifetime = 0
	}
	if err := d.subscribe(ctx, lifetime, r.ContentType, r.Body); err != nil {
		d.fail(err)
		return nil, err
	}
	return d, nil
}

// Do sends any other request than INVITE from the subscriber's sockets, such as
// the REGISTER that an IMS wants first, and returns its final response. server
// and transport are as in a SubscribeRequest. Do writes the first Via.
func (s *Subscriber) Do(ctx context.Context, server, transport string, req *sip.Request) (*sip.Response, error) {
	hop, err := sipnet.ParseHop("sip:" + server + ";transport=" + transport)
	if err != nil {
		return nil, fmt.Errorf("notify: %w", err)
	}
	if req.GetHeader("Via") == nil {
		req.PrependHeader(sip.NewHeader("Via", ""))
	}
	return s.net.Do(ctx, req, hop)
}

func (s *Subscriber) newDialog(ctx context.Context, r SubscribeRequest) (*Dialog, error) {
	if r.Server == "" || r.To == "" || r.From == "" {
		return nil, errors.New("a SubscribeRequest needs Server, To and From")
	}
	hop, err := sipnet.ParseHop("sip:" + r.Server + ";transport=" + r.Transport)
	if err != nil {
		return nil, err
	}
	flow, err := s.net.Resolve(ctx, hop)
	if err != nil {
		return nil, err
	}
	event := cmp.Or(r.Event, eventPackage)
	if r.Processing != "" {
		event += ";diff-processing=" + string(r.Processing)
	}
	d := &Dialog{
		s: s, server: hop, event: cmp.Or(r.Event, eventPackage), decode: r.Decode, callID: sipnet.Token(), arrived: make(chan struct{}, 1),
		lifetime: max(cmp.Or(r.Expires, defaultExpires), time.Second),
		header: append([]sip.Header{
			sip.NewHeader("Contact", "<"+s.net.Contact(flow, false)+">"+r.ContactParams),
			sip.NewHeader("Event", event),
			sip.NewHeader("Accept", cmp.Or(r.Accept, DiffType)),
		}, r.Header...),
	}
	d.leg = leg{CallID: d.callID, Local: "<" + r.From + ">;tag=" + sipnet.Token(), Remote: "<" + r.To + ">", Target: r.To}
	return d, nil
}

func (s *Subscriber) receive(in *sipnet.Incoming) {
	req := in.Request
	s.mu.Lock()
	d := s.dialogs[sipnet.Value(req, "Call-ID")]
	s.mu.Unlock()
	if req.Method != sip.NOTIFY && s.answer != nil {
		status := s.answer(req)
		if status != 0 {
			in.Respond(sipnet.NewResponse(req, status, ""))
			return
		}
	}
	if d == nil || req.Method != sip.NOTIFY {
		in.Respond(answerOther(req, sip.NOTIFY, DiffType))
		return
	}
	d.notified(in)
}

func (s *Subscriber) forget(d *Dialog) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.dialogs, d.callID)
}

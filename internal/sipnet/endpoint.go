// Package sipnet carries SIP requests other than INVITE over UDP, TCP and TLS.
//
// Messages and client transactions are sipgo's. The sockets are read here,
// because sipgo's transports are tuned through process-wide variables, never
// move a large request to TCP, log unparsable messages with their tokens, and
// remember every UDP peer until they are closed. Messages are parsed here too,
// because its parser misreads legal URIs and gives up at the first fault.
package sipnet

import (
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/emiago/sipgo/sip"
	lru "github.com/hashicorp/golang-lru/v2"
)

const (
	// transactionTime is 64*T1: Timers F and J of RFC 3261 §17.
	transactionTime = 32 * time.Second
	// errorPause keeps a failing socket from spinning.
	errorPause = 50 * time.Millisecond
)

// Config describes an Endpoint.
type Config struct {
	UDP                 net.PacketConn
	TCP, TLS            net.Listener
	ClientTLS           *tls.Config
	Address, TLSAddress string // advertised host or host:port

	MaxMessage int
	Idle       time.Duration // how long a connection may stay silent between messages
	// Handle gets each new request, in order of arrival, and must not block.
	Handle  func(*Incoming)
	Observe func(m sip.Message, sent bool) // optional; retransmissions are left out
	// Rejected, if set, is told of what never reaches Handle. It must not block.
	Rejected func(Rejection)
	Resolver Resolver // default: the system's
	Log      *slog.Logger
}

// A Rejection is a message that was unreadable or a duplicate, or a TLS
// handshake that failed.
type Rejection struct {
	Peer     netip.AddrPort
	Request  *sip.Request  // as much as could be read; may be nil
	Response *sip.Response // nil if none could be sent
	Why      string
}

// An Endpoint is one set of sockets, used for requests in both directions.
type Endpoint struct {
	cfg        Config
	advertised [len(transportNames)]advertised
	ip         netip.Addr      // that we listen on
	udp        *datagramSocket // nil without Config.UDP
	answers    *answers
	failed     *lru.Cache[Flow, time.Time] // when one of a name's several servers last failed
	udpOnly    *lru.Cache[Flow, time.Time] // when a peer last refused TCP

	ctx   context.Context // ends with Close
	stop  context.CancelFunc
	tasks sync.WaitGroup

	mu      sync.Mutex
	streams map[Flow]*stream
	pending map[string]*waiter // by branch
}

// New returns an endpoint, which reads nothing until Start.
func New(cfg Config) (*Endpoint, error) {
	e := &Endpoint{cfg: cfg, answers: newAnswers(), streams: map[Flow]*stream{}, pending: map[string]*waiter{}}
	var bound [len(transportNames)]net.Addr
	var fallback net.Addr
	if cfg.TLS != nil {
		bound[TLS], fallback = cfg.TLS.Addr(), cfg.TLS.Addr()
	}
	if cfg.UDP != nil {
		e.udp = newDatagramSocket(cfg.UDP)
		bound[UDP], fallback = cfg.UDP.LocalAddr(), cfg.UDP.LocalAddr()
	}
	if cfg.TCP != nil {
		bound[TCP], fallback = cfg.TCP.Addr(), cfg.TCP.Addr()
	}
	if fallback == nil {
		return nil, errors.New("no UDP, TCP or TLS socket was given")
	}
	for t, addr := range bound {
		if addr == nil {
			addr = fallback
		}
		address := cfg.Address
		if Transport(t) == TLS && cfg.TLS != nil {
			address, _ = splitAddress(cfg.Address)
			if cfg.TLSAddress != "" {
				address = cfg.TLSAddress
			}
		}
		e.advertised[t] = advertise(address, addr)
	}
	e.ip = addrPort(fallback).Addr()
	e.udpOnly, _ = lru.New[Flow, time.Time](udpOnlyPeers) // fails only for a size below 1
	e.failed, _ = lru.New[Flow, time.Time](udpOnlyPeers)
	if cfg.Resolver == nil {
		e.cfg.Resolver = net.DefaultResolver
	}
	e.ctx, e.stop = context.WithCancel(context.Background())
	return e, nil
}

// Start begins to serve the sockets.
func (e *Endpoint) Start() {
	if e.cfg.UDP != nil {
		e.tasks.Go(e.readDatagrams)
	}
	if e.cfg.TCP != nil {
		e.tasks.Go(func() { e.accept(e.cfg.TCP, TCP) })
	}
	if e.cfg.TLS != nil {
		e.tasks.Go(func() { e.accept(e.cfg.TLS, TLS) })
	}
	e.tasks.Go(func() { e.answers.age(e.ctx) })
}

// Close closes the sockets, fails the requests in progress and waits until
// Handle is no longer called.
func (e *Endpoint) Close() {
	e.mu.Lock() // no stream is added once ctx has ended
	e.stop()
	e.mu.Unlock()
	if e.cfg.UDP != nil {
		_ = e.cfg.UDP.Close()
	}
	for _, l := range []net.Listener{e.cfg.TCP, e.cfg.TLS} {
		if l != nil {
			_ = l.Close()
		}
	}
	e.tasks.Wait()
}

// survive reports whether a socket is worth another try after err.
func (e *Endpoint) survive(err error) bool {
	if errors.Is(err, net.ErrClosed) || e.ctx.Err() != nil {
		return false
	}
	e.cfg.Log.Warn("SIP socket failed; trying again", "error", err)
	time.Sleep(errorPause)
	return true
}

// An origin is how a message arrived.
type origin struct {
	flow   Flow
	local  netip.Addr // see Incoming.Local
	stream *stream    // nil for UDP
}

// receive passes on what was read from a socket; err says why m is incomplete.
func (e *Endpoint) receive(m sip.Message, err error, from origin) {
	if m != nil {
		m.SetTransport(from.flow.Transport.String())
		m.SetSource(from.flow.Addr.String())
	}
	if req, ok := m.(*sip.Request); ok {
		e.receiveRequest(req, err, from)
	} else if err != nil {
		e.reject(Rejection{Peer: from.flow.Addr, Why: err.Error()})
	} else {
		e.receiveResponse(m.(*sip.Response))
	}
}

func (e *Endpoint) reject(r Rejection) {
	e.cfg.Log.Debug("SIP message rejected", "peer", r.Peer, "why", r.Why)
	if e.cfg.Rejected != nil {
		e.cfg.Rejected(r)
	}
}

func (e *Endpoint) observe(m sip.Message, sent bool) {
	if e.cfg.Observe != nil {
		e.cfg.Observe(m, sent)
	}
}

// write sends data on s, or if s is nil as a datagram from local.
func (e *Endpoint) write(data []byte, to Flow, local netip.Addr, s *stream) error {
	if s != nil {
		return s.write(data)
	}
	return e.udp.write(data, to.Addr, local)
}

// Package sipserver is what the stand-in IMS and MC server share: their one SIP
// address, the journal and trace of its requests, and small subscriptions whose
// NOTIFYs carry the whole state.
package sipserver

import (
	"context"
	"errors"
	"fmt"
	"runtime/debug"
	"sync"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/service"
	"github.com/mcxcore/mcxcore/internal/service/exchange"
	"github.com/mcxcore/mcxcore/internal/sipnet"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

const (
	// Requests in progress, in all and on one flow. The core's NOTIFYs share two
	// connections and wait for handsets, so only the total applies to them.
	maxPending        = 16384
	maxPendingPerFlow = 1024
	// handlerTime outlasts Timer F of a request that is relayed.
	handlerTime = 33 * time.Second
)

// A Handler answers a request. It refuses with a *notify.Error, and any other
// error is answered with 503.
type Handler func(context.Context, *Request) (*sip.Response, error)

// A Server is the stand-ins' SIP address.
type Server struct {
	*sipnet.Endpoint

	env    *service.Env
	handle Handler
	ctx    context.Context // ends with Run
	stop   context.CancelFunc

	mu      sync.Mutex
	tasks   sync.WaitGroup
	pending int
	perFlow map[sipnet.Flow]int
}

// New returns a server on env's SIP sockets, which it reads only during Run.
func New(env *service.Env, handle Handler) (*Server, error) {
	s := &Server{env: env, handle: handle, perFlow: map[sipnet.Flow]int{}}
	s.ctx, s.stop = context.WithCancel(context.Background())
	cfg := env.Config
	var err error
	s.Endpoint, err = sipnet.New(sipnet.Config{
		UDP: env.SIP.UDP, TCP: env.SIP.TCP, TLS: env.SIP.TLS, ClientTLS: env.SIP.ClientTLS, Address: cfg.IMS.SIP.Address,
		MaxMessage: max(cfg.CMS.Subscriptions.MaxMessageBytes, cfg.GMS.Subscriptions.MaxMessageBytes),
		Idle:       cfg.IMS.MaxExpires + time.Minute,
		Handle:     s.receive, Rejected: env.RecordUnserved, Log: env.Log,
	})
	return s, err
}

// Run serves until ctx ends, and then waits for the work in progress.
func (s *Server) Run(ctx context.Context) {
	s.Start()
	<-ctx.Done()
	s.mu.Lock() // no task is added once s.ctx has ended
	s.stop()
	s.mu.Unlock()
	s.Close()
	s.tasks.Wait()
}

// Go runs fn in the background, unless the server is stopping.
func (s *Server) Go(fn func(context.Context)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ctx.Err() == nil {
		s.tasks.Go(func() { fn(s.ctx) })
	}
}

// receive runs on the goroutine that reads the socket.
func (s *Server) receive(in *sipnet.Incoming) {
	r := &Request{Incoming: in}
	if !s.admit(in) {
		s.answer(s.ctx, r, func(context.Context, *Request) (*sip.Response, error) {
			return nil, Refuse(sip.StatusServiceUnavailable, "RFC 3261 21.5.4", "too many requests are in progress")
		})
		return
	}
	s.Go(func(ctx context.Context) {
		defer s.release(in)
		ctx, cancel := context.WithTimeout(ctx, handlerTime)
		defer cancel()
		s.answer(ctx, r, s.handle)
	})
}

func (s *Server) admit(in *sipnet.Incoming) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.pending >= maxPending || s.perFlow[in.Flow] >= maxPendingPerFlow && in.Request.Method != sip.NOTIFY {
		return false
	}
	s.pending++
	s.perFlow[in.Flow]++
	return true
}

func (s *Server) release(in *sipnet.Incoming) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.pending--
	s.perFlow[in.Flow]--
	if s.perFlow[in.Flow] == 0 {
		delete(s.perFlow, in.Flow)
	}
}

func (s *Server) answer(ctx context.Context, r *Request, handle Handler) {
	start := time.Now()
	ctx, notes := exchange.Begin(ctx)
	res, err := s.call(ctx, r, handle)
	if err != nil {
		refused, ok := errors.AsType[*notify.Error](err)
		if !ok {
			refused = Refuse(sip.StatusServiceUnavailable, "RFC 3261 21.5.4", "the request cannot be served at the moment: %v", err)
		}
		exchange.Refusal(ctx, refused.Rule, refused.Text)
		res = r.refusal(refused)
	}
	// Recorded first, so that whoever has the response finds it in the trace.
	if res.ContentLength() == nil {
		res.SetBody(nil)
	}
	s.env.RecordSIP(service.SIPExchange{Notes: notes, Start: start, Peer: r.Source, Request: r.Request, Response: res, Clear: r.Clear})
	r.Respond(res)
	for _, fn := range r.after {
		fn()
	}
}

// call keeps a panicking handler from ending the process.
func (s *Server) call(ctx context.Context, r *Request, handle Handler) (res *sip.Response, err error) {
	defer func() {
		if p := recover(); p != nil {
			s.env.Log.Error("a SIP handler panicked", "panic", fmt.Sprint(p), "stack", string(debug.Stack()))
			err = Refuse(sip.StatusInternalServerError, "", "internal error")
		}
	}()
	return handle(ctx, r)
}

// Deliver sends a request to a handset: on side while that connection is open,
// and otherwise the way it registered.
func (s *Server) Deliver(ctx context.Context, to *Registration, side sipnet.Flow, req *sip.Request) (*sip.Response, sipnet.Flow, error) {
	hop := to.Route().Hop
	if s.Connected(side) {
		hop = sipnet.Hop{Flow: side, Host: hop.Host, Port: hop.Port, Transport: hop.Transport}
	}
	if hop.Host == "" && hop.Flow.Transport != sipnet.UDP && !s.Connected(hop.Flow) {
		return nil, hop.Flow, errors.New("its connection has closed")
	}
	res, err := s.Do(ctx, req, hop)
	return res, hop.Flow, err
}

// An Outgoing is a request of the stand-ins' own to a handset.
type Outgoing struct {
	To      *Registration
	Side    sipnet.Flow // see Deliver
	Request *sip.Request
	Who     string // the user, for the trace
	Clear   []byte // see Request.Clear
}

// Send delivers a request and records it. The response is nil if none came.
func (s *Server) Send(ctx context.Context, out Outgoing) *sip.Response {
	start := time.Now()
	ctx, notes := exchange.Begin(ctx)
	exchange.Identify(ctx, out.Who)
	res, flow, err := s.Deliver(ctx, out.To, out.Side, out.Request)
	if err != nil && s.ctx.Err() != nil {
		return nil
	}
	if err != nil {
		exchange.Refusal(ctx, "RFC 3261 17.1.2.2", "the handset was not reached: "+err.Error())
	}
	s.env.RecordSIP(service.SIPExchange{Notes: notes, Start: start, Peer: flow.Addr, Request: out.Request, Response: res, Clear: out.Clear})
	return res
}

// ContactFor returns the value of Contact by which a handset reaches us.
func (s *Server) ContactFor(r *Registration) string {
	return "<" + s.Contact(r.Route().Hop.Flow, false) + ">"
}

// CoreAddresses returns where to look for the SIP listener of the CMS or GMS: on
// this machine first, since the advertised address may lie beyond a NAT.
func CoreAddresses(cfg *config.Config, sip *config.SIP) []string {
	local, differs := cfg.LocalRoutes()[sip.Address]
	if differs {
		return []string{local, sip.Address}
	}
	return []string{sip.Address}
}

package sipnet

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"time"

	"github.com/emiago/sipgo/sip"
)

const (
	// maxUDPRequest is the size above which a request goes by TCP (RFC 3261 §18.1.1).
	maxUDPRequest = 1300
	// A peer that refused TCP is not dialled again for udpOnlyTime.
	udpOnlyTime  = time.Minute
	udpOnlyPeers = 4096
	// failoverTime is how long a server is waited for while a name has another.
	failoverTime = 4 * time.Second
)

// ErrTimeout says that a request was sent and Timer F ran out.
var ErrTimeout = errors.New("no answer within 32 s")

// Token returns a random string for a tag, a branch or a Call-ID.
func Token() string { return rand.Text()[:20] }

// NewRequest returns a request with a Via that Do fills in, and Max-Forwards.
func NewRequest(method sip.RequestMethod, target string) (*sip.Request, error) {
	uri, err := ParseURI(target)
	if err != nil {
		return nil, err
	}
	req := sip.NewRequest(method, uri)
	Add(req, "Via", "")
	Add(req, "Max-Forwards", "70")
	return req, nil
}

// Do sends a request made by NewRequest and returns its final response. If the
// hop has several servers, one that fails or answers 503 is followed by the next
// (RFC 3263 §4.3).
func (e *Endpoint) Do(ctx context.Context, req *sip.Request, hop Hop) (*sip.Response, error) {
	s := e.open(hop.Flow)
	if s != nil {
		return e.transact(ctx, &attempt{e: e, req: req, to: hop.Flow, stream: s})
	}
	if hop.Flow.Addr.IsValid() && hop.Flow.Transport == UDP {
		return e.send(ctx, req, hop, hop.Flow)
	}
	targets, err := e.targets(ctx, hop)
	if err != nil {
		return nil, err
	}
	last := len(targets) - 1
	for _, target := range targets[:last] {
		limited, cancel := context.WithTimeout(ctx, failoverTime)
		res, err := e.send(limited, req, hop, target)
		cancel()
		if ctx.Err() != nil || err == nil && res.StatusCode != sip.StatusServiceUnavailable {
			return res, err
		}
		e.failed.Add(target, time.Now())
	}
	return e.send(ctx, req, hop, targets[last])
}

func (e *Endpoint) send(ctx context.Context, req *sip.Request, hop Hop, to Flow) (*sip.Response, error) {
	if to.Transport == UDP && e.udp != nil {
		return e.sendUDP(ctx, req, hop, to)
	}
	to.Transport = max(to.Transport, TCP)
	s, err := e.connect(ctx, to, hop)
	if err != nil {
		return nil, err
	}
	return e.transact(ctx, &attempt{e: e, req: req, to: to, stream: s})
}

// sendUDP moves a large request to TCP, and back if the peer takes no connection.
// An endpoint that was given no TCP socket keeps to UDP.
func (e *Endpoint) sendUDP(ctx context.Context, req *sip.Request, hop Hop, to Flow) (*sip.Response, error) {
	a := &attempt{e: e, req: req, to: to, local: hop.Local}
	if err := a.prepare(); err != nil {
		return nil, err
	}
	if len(a.data) <= maxUDPRequest || e.cfg.TCP == nil {
		return e.transact(ctx, a)
	}
	refused, known := e.udpOnly.Get(to)
	preferUDP := hop.KeepUDP || known && time.Since(refused) <= udpOnlyTime
	if !preferUDP || len(a.data) > maxDatagram {
		tcp := Flow{to.Addr, TCP}
		if s, err := e.connect(ctx, tcp, hop); err == nil {
			return e.transact(ctx, &attempt{e: e, req: req, to: tcp, stream: s})
		}
		e.udpOnly.Add(to, time.Now())
	}
	return e.transact(ctx, a)
}

func (e *Endpoint) transact(ctx context.Context, a *attempt) (*sip.Response, error) {
	if a.data == nil {
		if err := a.prepare(); err != nil {
			return nil, err
		}
	}
	e.observe(a.req, true)
	tx := sip.NewClientTx(a.branch, a.req, a, e.cfg.Log)
	a.tx = tx
	defer func() {
		e.mu.Lock()
		delete(e.pending, a.branch)
		e.mu.Unlock()
		tx.Terminate()
	}()
	if err := tx.Init(); err != nil {
		return nil, err
	}
	var closed chan struct{}
	if a.stream != nil {
		closed = a.stream.closed
	}
	var hungUp <-chan time.Time
	for {
		select {
		case res := <-tx.Responses():
			if !res.IsProvisional() {
				return res, nil
			}
		case <-tx.Done():
			if errors.Is(tx.Err(), sip.ErrTransactionTimeout) {
				return nil, ErrTimeout
			}
			return nil, tx.Err()
		case <-closed:
			// A response read just before the end may still be on its way here.
			closed, hungUp = nil, time.After(sip.T1)
		case <-hungUp:
			return nil, fmt.Errorf("%s closed the connection without an answer", a.to.Addr)
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-e.ctx.Done():
			return nil, net.ErrClosed
		}
	}
}

func (e *Endpoint) receiveResponse(res *sip.Response) {
	via, _ := cut(Value(res, "Via"), ',')
	branch, _ := Param(via, "branch")
	e.mu.Lock()
	w := e.pending[branch]
	fresh := w != nil && w.status < sip.StatusOK && w.status != res.StatusCode
	if fresh {
		w.status = res.StatusCode
	}
	e.mu.Unlock()
	if fresh {
		e.observe(res, false) // here, so that a request that follows it is seen after it
	}
	if w != nil {
		go w.tx.Receive(res) // blocks until the response is taken
	}
}

// A waiter is a transaction that has sent its request.
type waiter struct {
	tx     *sip.ClientTx
	status int // of the last response observed
}

// An attempt is one request on one flow. It is the sip.Connection of its
// transaction.
type attempt struct {
	e      *Endpoint
	req    *sip.Request
	to     Flow
	local  netip.Addr
	stream *stream // nil for UDP
	branch string
	data   []byte
	tx     *sip.ClientTx // until the first write
}

func (a *attempt) prepare() (err error) {
	a.branch = sip.RFC3261BranchMagicCookie + Token()
	transport := a.to.Transport.String()
	a.req.ReplaceHeader(sip.NewHeader("Via", "SIP/2.0/"+transport+" "+a.e.sentBy(a.to)+";branch="+a.branch+";rport"))
	if a.req.ContentLength() == nil {
		a.req.SetBody(nil)
	}
	a.req.SetTransport(transport)
	a.req.SetDestination(a.to.Addr.String())
	a.data, err = marshal(a.req)
	return err
}

// WriteMsg sends the request. Responses are let in only from the first write on,
// when the transaction is ready for them.
func (a *attempt) WriteMsg(sip.Message) error {
	if a.tx != nil {
		a.e.mu.Lock()
		a.e.pending[a.branch], a.tx = &waiter{tx: a.tx}, nil
		a.e.mu.Unlock()
	}
	return a.e.write(a.data, a.to, a.local, a.stream)
}

// The endpoint owns the sockets, so a transaction has nothing to count or close.

func (a *attempt) LocalAddr() net.Addr    { return nil }
func (a *attempt) Ref(int) int            { return 1 }
func (a *attempt) TryClose() (int, error) { return 1, nil }
func (a *attempt) Close() error           { return nil }

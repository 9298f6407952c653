package notify

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"runtime/debug"
	"strconv"
	"strings"

	"github.com/emiago/sipgo/sip"

	"github.com/mcxcore/mcxcore/internal/sipnet"
)

// receive runs on the goroutine that reads the socket.
func (n *Notifier) receive(in *sipnet.Incoming) {
	if in.Request.Method != sip.SUBSCRIBE {
		n.answerOther(in)
		return
	}
	n.mu.Lock()
	room := n.pending < n.cfg.MaxPending && !n.stopping
	if room {
		n.pending++
		n.spawn(func() { n.serve(in) })
	}
	n.mu.Unlock()
	if !room {
		const why = "the server is busy"
		n.respondUnserved(in, refusal(in, unavailable(why)), why)
	}
}

func (n *Notifier) answerOther(in *sipnet.Incoming) {
	res := answerOther(in.Request, sip.SUBSCRIBE, ListType)
	why := ""
	if !res.IsSuccess() {
		why = "this address takes only SUBSCRIBE; a handset registers and publishes at its IMS"
		sipnet.Add(res, "Warning", in.Warning(why))
	}
	n.respondUnserved(in, res, why)
}

func (n *Notifier) respondUnserved(in *sipnet.Incoming, res *sip.Response, why string) {
	in.Respond(res)
	n.cfg.Unserved(Unserved{Peer: in.Source, Request: in.Request, Response: res, Why: why})
}

// answerOther answers a request that is not of the one method we serve.
func answerOther(req *sip.Request, served sip.RequestMethod, accept string) *sip.Response {
	status := sip.StatusMethodNotAllowed
	switch req.Method {
	case sip.OPTIONS:
		status = sip.StatusOK
	case sip.CANCEL, sip.NOTIFY:
		status = sip.StatusCallTransactionDoesNotExists
	}
	res := sipnet.NewResponse(req, status, "")
	sipnet.Add(res, "Allow", string(served)+", OPTIONS")
	sipnet.Add(res, "Allow-Events", eventPackage)
	sipnet.Add(res, "Accept", accept)
	return res
}

// serve answers a SUBSCRIBE, and only then lets its NOTIFY go (RFC 6665 §4.2.1.2).
func (n *Notifier) serve(in *sipnet.Incoming) {
	t := &transaction{n: n, in: in, x: Exchange{Request: in.Request, Peer: in.Source}}
	t.find()
	res := n.intercept(&t.x, t.handle)
	if res == nil {
		res = t.x.Respond(sip.StatusInternalServerError, "")
	}
	if !res.IsSuccess() && t.accepted && t.initial { // Intercept overruled us
		n.abandon(t.sub)
	}
	in.Respond(res)
	n.unhold(t.claimed)
	n.mu.Lock()
	n.pending--
	n.mu.Unlock()
	if t.accepted {
		n.unhold(t.sub)
	}
}

// unhold takes back one count of s.answering, unless s is nil.
func (n *Notifier) unhold(s *subscription) {
	if s != nil {
		n.mu.Lock()
		defer n.mu.Unlock()
		s.answering--
		n.wake(s)
	}
}

// intercept returns nil if a hook panics.
func (n *Notifier) intercept(x *Exchange, next func(context.Context) *sip.Response) (res *sip.Response) {
	defer n.survive(nil)
	if n.cfg.Intercept == nil {
		return next(n.ctx)
	}
	return n.cfg.Intercept(n.ctx, x, next)
}

// survive, when deferred, keeps a panicking hook from ending the process.
func (n *Notifier) survive(err *error) {
	p := recover()
	if p != nil {
		n.cfg.Log.Error("panic in the notifier", "panic", p, "stack", string(debug.Stack()))
		if err != nil {
			*err = fmt.Errorf("panic: %v", p)
		}
	}
}

// handle is what Config.Intercept wraps.
func (t *transaction) handle(ctx context.Context) *sip.Response {
	res, err := t.subscribe(ctx)
	if errors.Is(err, ErrMoved) && t.claimed == nil { // ours was a stale copy: claim the current one
		t.sub = nil
		res, err = t.subscribe(ctx)
	}
	if err == nil {
		return res
	}
	refused, ok := errors.AsType[*Error](err)
	if !ok {
		t.n.report(ctx, Report{Refused: true, Text: err.Error()})
		return refusal(t.in, unavailable("the subscription cannot be served at the moment"))
	}
	t.n.report(ctx, Report{Refused: true, Rule: refused.Rule, Text: refused.Text})
	return refusal(t.in, refused)
}

func unavailable(why string) *Error { return &Error{Status: sip.StatusServiceUnavailable, Text: why} }

// retryAfter is spread, so that those turned away do not all return together.
func retryAfter() string { return strconv.Itoa(1 + rand.IntN(5)) }

// refusal is the one place where an Error becomes a response.
func refusal(in *sipnet.Incoming, e *Error) *sip.Response {
	status := e.Status
	if status < 300 || status > 699 {
		status = sip.StatusInternalServerError
	}
	res := sipnet.NewResponse(in.Request, status, "")
	sipnet.Add(res, "Allow-Events", eventPackage)
	for _, h := range e.Header {
		res.AppendHeader(h)
	}
	if status == sip.StatusServiceUnavailable && sipnet.Value(res, "Retry-After") == "" {
		sipnet.Add(res, "Retry-After", retryAfter())
	}
	text := e.Text
	if e.Warning != 0 {
		text = strings.TrimSpace(strconv.Itoa(e.Warning) + " " + text)
	}
	if text != "" {
		sipnet.Add(res, "Warning", in.Warning(text))
	}
	return res
}

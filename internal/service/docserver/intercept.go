package docserver

import (
	"context"
	"sync"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcxcore/mcxcore/internal/service"
	"github.com/mcxcore/mcxcore/internal/service/exchange"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

// An Interceptor stands between a server and its subscribers.
type Interceptor interface {
	// Intercept is [notify.Config.Intercept], inside the exchange.
	Intercept(ctx context.Context, x *notify.Exchange, next func(context.Context) *sip.Response) *sip.Response
	// Amend may replace an xcap-diff document before it is protected. The
	// NOTIFY that carries it then passes through Intercept.
	Amend(sub notify.Subscription, diff []byte) []byte
}

// record makes each SUBSCRIBE and NOTIFY an exchange in the journal and the trace.
func (s *Server) record(ctx context.Context, x *notify.Exchange, next func(context.Context) *sip.Response) (response *sip.Response) {
	start := time.Now()
	ctx, e := exchange.Begin(ctx)
	exchange.Identify(ctx, x.Caller)
	if s.Interceptor == nil {
		response = next(ctx)
	} else {
		response = s.Interceptor.Intercept(ctx, x, next)
	}
	done := service.SIPExchange{Notes: e, Start: start, Peer: x.Peer, Request: x.Request, Response: response}
	if x.Request.Method == sip.NOTIFY && s.env.Trace != nil {
		done.Clear = s.inClear.take(x.ID)
	}
	s.env.RecordSIP(done)
	return response
}

func (s *Server) amendAndEncode(ctx context.Context, sub notify.Subscription, diff []byte) (string, []byte, error) {
	if s.Interceptor != nil {
		diff = s.Interceptor.Amend(sub, diff)
	}
	contentType, body, err := s.encode(ctx, sub, diff)
	if err == nil && contentType != notify.DiffType && s.env.Trace != nil {
		s.inClear.put(sub.ID, diff)
	}
	return contentType, body, err
}

// clearDiffs carries the documents of protected NOTIFYs to the trace, by
// subscription. One whose NOTIFY is never made stays until the map is full.
type clearDiffs struct {
	mu    sync.Mutex
	diffs map[string][]byte
}

func (c *clearDiffs) put(id string, diff []byte) {
	const most = 1024
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.diffs == nil || len(c.diffs) >= most {
		c.diffs = map[string][]byte{}
	}
	c.diffs[id] = diff
}

func (c *clearDiffs) take(id string) []byte {
	c.mu.Lock()
	defer c.mu.Unlock()
	diff := c.diffs[id]
	delete(c.diffs, id)
	return diff
}

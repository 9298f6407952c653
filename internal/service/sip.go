package service

import (
	"context"
	"net/netip"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/service/exchange"
	"github.com/mcxcore/mcxcore/internal/sipnet"
)

// A SIPExchange is a request, received or sent, with its response.
type SIPExchange struct {
	Notes    *exchange.Exchange
	Start    time.Time
	Peer     netip.AddrPort
	Request  *sip.Request  // nil if not even its first line was readable
	Response *sip.Response // nil if there was none
	// Clear is the request's content before a CSK protected it, if one did.
	Clear []byte
}

// RecordSIP puts a finished exchange in the journal and the trace.
func (e *Env) RecordSIP(x SIPExchange) {
	outcome := exchange.Outcome{Protocol: "sip", Took: time.Since(x.Start)}
	if x.Request != nil {
		outcome.Method, outcome.Target = string(x.Request.Method), sipnet.Target(x.Request.Recipient)
	}
	if x.Response != nil {
		outcome.Status = x.Response.StatusCode
	}
	e.Journal.Record(x.Notes, outcome)
	if e.Trace == nil {
		return
	}
	var request, response string
	if x.Request != nil {
		request = x.Request.String()
	}
	if x.Response != nil {
		response = x.Response.String()
	}
	entry := admin.TraceEntry{
		Service: admin.Service(e.Name), Method: outcome.Method, Target: outcome.Target, Status: outcome.Status, Peer: x.Peer.String(),
	}
	entry.Request.Clear = string(x.Clear)
	e.Trace.SIP(entry, x.Notes, x.Start, request, response)
}

// RecordUnserved records a SIP message that reached no handler.
func (e *Env) RecordUnserved(r sipnet.Rejection) {
	ctx, notes := exchange.Begin(context.Background())
	if r.Why != "" {
		exchange.Refusal(ctx, "RFC 3261 8.2", r.Why)
	}
	e.RecordSIP(SIPExchange{Notes: notes, Start: time.Now(), Peer: r.Peer, Request: r.Request, Response: r.Response})
}

package notify

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcxcore/mcxcore/internal/sipnet"
)

// maxInbox is how many NOTIFYs wait for Next before further ones are refused.
const maxInbox = 256

// A Notification is a NOTIFY that a Dialog has acknowledged.
type Notification struct {
	Message    *sip.Request
	Terminated bool   // this is the last one
	Reason     Reason // why, if the notifier says
	Diff       Diff   // empty if there is no body
	Err        error  // why the body could not be read

	// More says that what this NOTIFY has to report goes on in the next one. The
	// state is complete at the first NOTIFY without it. On the last NOTIFY of a
	// subscription, it says that the state was cut short.
	More bool
	// First marks the beginning of a whole state that comes in parts or covers a
	// large collection. What is not mentioned until More is false no longer
	// exists: after a restart, a notifier does not know which members of a large
	// collection it had reported.
	First bool
}

// Next waits for the next NOTIFY. After the last, its error wraps ErrEnded. A
// dialog that is never asked turns NOTIFYs away once 256 are waiting.
func (d *Dialog) Next(ctx context.Context) (*Notification, error) {
	for {
		req, err := d.take()
		if req != nil {
			return d.read(req), nil
		}
		if err != nil {
			return nil, err
		}
		select {
		case <-d.arrived:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

func (d *Dialog) take() (req *sip.Request, err error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if len(d.inbox) > 0 {
		req, d.inbox[0], d.inbox = d.inbox[0], nil, d.inbox[1:]
	}
	if len(d.inbox) > 0 || d.err != nil {
		d.signal() // for other callers of Next
	}
	return req, d.err
}

func (d *Dialog) read(req *sip.Request) *Notification {
	n := &Notification{Message: req}
	n.Terminated, n.Reason = termination(req)
	marks := sipnet.Values(req, partHeader)
	n.First, n.More = slices.Contains(marks, firstPart), slices.Contains(marks, moreParts)
	if d.event != eventPackage {
		return n
	}
	body := req.Body()
	if len(body) > 0 && d.decode != nil {
		body, n.Err = d.decode(sipnet.Value(req, "Content-Type"), body)
	}
	if len(body) > 0 && n.Err == nil {
		n.Diff, n.Err = ParseDiff(body)
	}
	return n
}

func termination(req *sip.Request) (bool, Reason) {
	state := sipnet.Value(req, "Subscription-State")
	reason, _ := sipnet.Param(state, "reason")
	return strings.EqualFold(sipnet.Bare(state), "terminated"), Reason(strings.ToLower(reason))
}

// notified answers a NOTIFY before Next can see it, so that a caller who closes
// the Subscriber on reading it leaves no transaction open.
func (d *Dialog) notified(in *sipnet.Incoming) {
	req := in.Request
	d.mu.Lock()
	defer d.mu.Unlock()
	refused := d.check(req)
	if refused != nil {
		in.Respond(refusal(in, refused))
		return
	}
	in.Respond(sipnet.NewResponse(req, sip.StatusOK, ""))
	if !d.heard { // the first NOTIFY makes the dialog (RFC 6665 §4.4.1)
		d.leg.Remote, d.established = sipnet.Value(req, "From"), true
		routes := sipnet.Values(req, "Record-Route")
		if len(routes) > 0 {
			d.leg.Routes = routes
		}
	}
	d.retarget(req)
	d.heard, d.remoteCSeq, d.inbox = true, req.CSeq().SeqNo, append(d.inbox, req)
	d.signal()
	if terminated, reason := termination(req); terminated {
		d.end(fmt.Errorf("the notifier gave the reason %q", reason))
		return
	}
	text, _ := sipnet.Param(sipnet.Value(req, "Subscription-State"), "expires")
	if left, ok := sipnet.ParseSeconds(text); ok && time.Until(d.expires) > left+time.Second {
		d.expires = time.Now().Add(left)
	}
	if d.granted {
		d.schedule()
	}
}

func (d *Dialog) check(req *sip.Request) *Error {
	ours := sipnet.Tag(sipnet.Value(req, "To")) == sipnet.Tag(d.leg.Local)
	otherFork := d.heard && sipnet.Tag(sipnet.Value(req, "From")) != sipnet.Tag(d.leg.Remote) // RFC 5875 §4.9
	switch {
	case !ours || otherFork || d.err != nil:
		return &Error{Status: sip.StatusCallTransactionDoesNotExists}
	case sipnet.Bare(sipnet.Value(req, "Event")) != d.event:
		return &Error{Status: 489}
	case d.heard && req.CSeq().SeqNo <= d.remoteCSeq:
		return refuse(sip.StatusInternalServerError, "RFC 3261 §12.2.2", "CSeq is not above the last one, %d", d.remoteCSeq)
	case len(d.inbox) >= maxInbox:
		return unavailable("earlier NOTIFYs have not been read")
	}
	return nil
}

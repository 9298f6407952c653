package notify

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcxcore/mcxcore/internal/sipnet"
)

// checkHeaders refuses a SUBSCRIBE that no subscription of ours could satisfy.
func checkHeaders(req *sip.Request) error {
	required := sipnet.Value(req, "Require")
	if required != "" {
		return refuse(sip.StatusBadExtension, "RFC 3261 §8.2.2.3", "the extension %q is not supported", required).
			with("Unsupported", required)
	}
	event := sipnet.Bare(sipnet.Value(req, "Event"))
	if event != eventPackage {
		return refuse(489, "RFC 6665 §4.2.1.1", "the Event is %q; only %s is served", event, eventPackage)
	}
	accept := sipnet.Values(req, "Accept")
	if len(accept) > 0 && !slices.ContainsFunc(accept, admitsDiff) {
		return refuse(sip.StatusNotAcceptable, "RFC 5875 §4.4", "Accept does not admit %s", DiffType).with("Accept", DiffType)
	}
	return nil
}

func admitsDiff(mediaRange string) bool {
	if q, ok := sipnet.Param(mediaRange, "q"); ok && strings.Trim(q, "0.") == "" {
		return false
	}
	return isType(mediaRange, DiffType) || isType(mediaRange, "application/*") || isType(mediaRange, "*/*")
}

// lifetime returns how long the subscription is granted for.
func (t *transaction) lifetime() (time.Duration, error) {
	cfg := &t.n.cfg
	text := sipnet.Value(t.in.Request, "Expires")
	if text == "" {
		return min(defaultExpires, cfg.MaxExpires), nil
	}
	asked, ok := sipnet.ParseSeconds(text)
	switch {
	case !ok:
		return 0, refuse(sip.StatusBadRequest, "RFC 3261 §20.19", "Expires is %q, not a number of seconds", text)
	case asked > 0 && asked < min(cfg.MinExpires, time.Hour):
		least := sipnet.FormatSeconds(cfg.MinExpires + time.Second - 1)
		return 0, refuse(sip.StatusIntervalToBrief, "RFC 6665 §4.2.1.1", "Expires is below the minimum of %s s", least).
			with("Min-Expires", least)
	}
	return min(asked, cfg.MaxExpires), nil
}

// eventOf returns the Event header field that NOTIFYs repeat (RFC 6665 §4.5.2).
func eventOf(req *sip.Request) string {
	if id, ok := sipnet.Param(sipnet.Value(req, "Event"), "id"); ok {
		return eventPackage + ";id=" + id
	}
	return eventPackage
}

// openDialog returns the terms that only the first SUBSCRIBE sets.
func (t *transaction) openDialog() terms {
	req := t.in.Request
	return terms{Event: eventOf(req), SIPS: req.Recipient.IsEncrypted(), leg: leg{
		CallID: sipnet.Value(req, "Call-ID"),
		Local:  sipnet.WithTag(sipnet.Value(req, "To"), newID()),
		Remote: sipnet.Value(req, "From"),
		Routes: sipnet.Values(req, "Record-Route"),
	}}
}

// checkSequence holds a SUBSCRIBE to the dialog that it names.
func (t *transaction) checkSequence() error {
	req, s := t.in.Request, t.sub
	cseq := req.CSeq().SeqNo
	if cseq <= s.remoteCSeq {
		return refuse(sip.StatusInternalServerError, "RFC 3261 §12.2.2", "CSeq %d is not above the last one, %d", cseq, s.remoteCSeq)
	}
	s.remoteCSeq = req.CSeq().SeqNo
	if eventOf(req) != s.Event {
		return refuse(sip.StatusForbidden, "RFC 6665 §4.5.2", "a dialog carries one subscription, and this one's Event is %q", s.Event)
	}
	return nil
}

// retarget applies what every SUBSCRIBE may change about where NOTIFYs go.
func (t *transaction) retarget(next *terms) error {
	const rule = "RFC 3261 §8.1.1.8"
	req := t.in.Request
	target, err := sipnet.ContactOf(req)
	switch {
	case err != nil:
		return refuse(sip.StatusBadRequest, rule, "%v", err)
	case target != "":
		next.Target = strings.Clone(target)
	case t.initial:
		return refuse(sip.StatusBadRequest, rule, "there is no Contact to send NOTIFYs to")
	}
	hop, err := next.NextHop()
	if err == nil {
		_, err = sipnet.NewRequest(sip.NOTIFY, next.Target)
	}
	if err != nil {
		return refuse(sip.StatusBadRequest, rule, "NOTIFYs cannot be routed: %v", err)
	}
	flow := t.in.Flow
	neighbour := len(next.Routes) == 0 && len(sipnet.Values(req, "Via")) == 1
	next.Peer, next.Via, next.Own = flow.Addr, flow.Transport, t.in.Local
	next.Direct = (t.in.SentBy(hop) || neighbour && flow.Transport != sipnet.UDP) && flow.Transport >= hop.Transport
	return nil
}

func (t *terms) flow() sipnet.Flow { return sipnet.Flow{Addr: t.Peer, Transport: t.Via} }

// contact is a GRUU for this very process (RFC 6665 §4.5.1), so a subscription
// that moves gets another.
func (n *Notifier) contact(t *terms) string {
	return "<" + n.net.Contact(t.flow(), t.SIPS) + ";gr>"
}

// processing returns the mode asked for; "" is NoPatching.
func (t *transaction) processing(ctx context.Context) Processing {
	mode, ok := sipnet.Param(sipnet.Value(t.in.Request, "Event"), "diff-processing")
	for _, known := range []Processing{XCAPPatching, Aggregate} {
		if strings.EqualFold(mode, string(known)) {
			return known
		}
	}
	if ok && !strings.EqualFold(mode, string(NoPatching)) {
		t.n.report(ctx, Report{Rule: "RFC 5875 §4.3", Text: "diff-processing " + sipnet.Quote(mode) + " is unknown; no-patching is used"})
	}
	return ""
}

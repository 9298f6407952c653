package notify

import (
	"context"
	"errors"
	"math"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcxcore/mcxcore/internal/sipnet"
)

const (
	// maxFailures is how many NOTIFYs in a row may fail before the subscription
	// is dropped, when none of the failures demands that by itself.
	maxFailures = 5
	// laterSeconds is the retry-after of the reasons that mean "later".
	laterSeconds = "30"
)

// A delivery is one turn of a subscription: at most one NOTIFY and its answer.
// A subscription has one turn at a time (RFC 5875 §4.7).
type delivery struct {
	n *Notifier
	s *subscription
	composer
	rendered func() // releases the render slot; may be called twice

	// What was due when the turn began.
	opening *opening
	ending  Reason
	full    bool // the whole state is owed
	stale   []*entry

	more        bool // a further part has to follow
	contentType string
	body        []byte
	header      int  // a bound on the size of the rest
	routed      bool // it passes a proxy

	x   Exchange // its Request is nil if there is nothing to send
	hop sipnet.Hop
}

// deliver gives s its turn.
func (n *Notifier) deliver(s *subscription, rendered func()) {
	d := &delivery{n: n, s: s, rendered: rendered}
	err := d.prepare(n.ctx)
	rendered()
	if err != nil {
		d.postpone(err)
		return
	}
	var res *sip.Response
	if d.x.Request != nil {
		res = n.intercept(&d.x, func(ctx context.Context) (res *sip.Response) {
			res, err = n.net.Do(ctx, d.x.Request, d.hop)
			if err != nil && n.ctx.Err() == nil {
				n.report(ctx, Report{Refused: true, Rule: "RFC 6665 §4.2.2", Text: "the NOTIFY was not delivered: " + err.Error()})
			}
			return res
		})
	}
	d.conclude(res, err)
}

// prepare makes the NOTIFY that is due, if any.
func (d *delivery) prepare(ctx context.Context) (err error) {
	n, s := d.n, d.s
	defer n.survive(&err)
	s.work.Lock()
	defer s.work.Unlock()
	if !d.take() {
		return nil
	}
	// An unsubscribe may overtake the NOTIFY that its SUBSCRIBE is owed.
	if d.ending == "" || s.fetch || d.opening != nil && d.ending == Timeout {
		if err := d.render(ctx); err != nil {
			return err
		}
	}
	switch {
	case d.ending == Timeout:
		// If it has moved, it has been refreshed there.
		moved := n.erase(ctx, s)
		n.drop(s)
		if moved {
			return nil
		}
	case d.ending != "":
		// The record stays until the subscriber has been told: after a crash, a
		// successor tells it. A failing Store is no reason to keep it waiting.
		if err := d.reserve(ctx); errors.Is(err, ErrMoved) {
			return err
		}
	case d.body == nil && d.opening == nil:
		return nil
	default:
		if err := d.reserve(ctx); err != nil {
			return err
		}
	}
	return d.build()
}

// render makes the body, and settles whether this NOTIFY is the last.
func (d *delivery) render(ctx context.Context) error {
	n, s := d.n, d.s
	diff, err := d.compose(ctx)
	if err != nil {
		return err
	}
	switch {
	case d.ending == "" && rejected(s.entries):
		d.ending, d.more = Rejected, false
		n.End(s.id, Rejected)
	case s.fetch && d.more && n.cfg.Now().Before(s.Expires.Add(fetchTime)):
		d.ending = ""
	}
	d.contentType, d.body = DiffType, diff
	if diff == nil || n.cfg.Encode == nil {
		return nil
	}
	d.contentType, d.body, err = n.cfg.Encode(ctx, s.snapshot(), diff)
	if err == nil {
		err = d.checkEncodedSize(d.body)
	}
	redo := s.fetch && errors.Is(err, errOversize)
	if err != nil && d.ending != "" && !redo {
		d.body = nil // the subscriber still has to learn of the end
		return nil
	}
	return err
}

// reserve writes the record again if a successor would otherwise repeat the
// next CSeq, or not know that the subscriber has heard of some document.
func (d *delivery) reserve(ctx context.Context) error {
	s := d.s
	alreadyStored := !d.grown || d.opening != nil && len(d.stale) == 0
	if d.n.cfg.Store == nil || s.fetch || s.cseq < s.reserved && alreadyStored {
		return nil
	}
	// Release the render slot before saving. After a takeover every subscription
	// comes here, and many can then share one commit.
	d.n.saving <- struct{}{}
	defer func() { <-d.n.saving }()
	d.rendered()
	return d.n.save(ctx, s, &s.terms, s.entries, func(i int) []sighting { return d.next[s.entries[i]] })
}

func (d *delivery) build() (err error) {
	n, s := d.n, d.s
	d.header, d.routed = s.headerSize(), len(s.Routes) > 0
	d.hop, err = s.NextHop()
	if err != nil {
		return err
	}
	d.hop.Local = s.Own
	if s.Direct {
		d.hop.Flow = s.flow()
	}
	s.cseq++
	req, err := s.Request(sip.NOTIFY, s.cseq)
	if err != nil {
		return err
	}
	sipnet.Add(req, "Contact", n.contact(&s.terms))
	sipnet.Add(req, "Event", s.Event)
	sipnet.Add(req, "Subscription-State", d.subscriptionState())
	sipnet.Add(req, "SIP-ETag", stateTag(s.entries, d.next))
	d.markPart(req)
	sipnet.SetBody(req, d.contentType, d.body)
	d.x = Exchange{Request: req, Peer: s.Peer, ID: s.id, Caller: s.Caller.ID}
	return nil
}

func (d *delivery) subscriptionState() string {
	switch d.ending {
	case "":
		left := d.s.Expires.Sub(d.n.cfg.Now()).Round(time.Second)
		return "active;expires=" + sipnet.FormatSeconds(max(left, time.Second))
	case Probation, GiveUp:
		return "terminated;reason=" + string(d.ending) + ";retry-after=" + laterSeconds
	}
	return "terminated;reason=" + string(d.ending)
}

// conclude acts on the answer to the NOTIFY (RFC 6665 §4.2.2).
func (d *delivery) conclude(res *sip.Response, err error) {
	n, s := d.n, d.s
	sent := d.x.Request != nil
	ok := !sent || res != nil && res.IsSuccess()
	if n.ctx.Err() != nil { // the failure is ours, and a successor will resume
		return
	}
	tooLarge := !ok && d.mayBeTooLarge(res)
	if d.ending != "" || !ok && !tooLarge && d.fatal(res, err) {
		n.abandon(s)
		return
	}
	s.work.Lock()
	defer s.work.Unlock()
	n.mu.Lock()
	defer n.mu.Unlock()
	switch {
	case ok:
		d.commit(sent)
	case tooLarge:
		s.parts.small, s.full = true, true
	default:
		s.failures++
		s.full, s.notBefore = true, n.uptime()+backoff(s.failures)
	}
	s.phase = idle
	n.wake(s)
}

func (d *delivery) fatal(res *sip.Response, err error) bool {
	d.n.mu.Lock()
	defer d.n.mu.Unlock()
	// A refresh since may have brought a working address, and proves the dialog.
	if d.s.opening != nil {
		return false
	}
	return d.s.failures+1 >= maxFailures || errors.Is(err, sipnet.ErrTimeout) ||
		res != nil && (sipnet.EndsSubscription(res.StatusCode) || res.StatusCode == sip.StatusRequestTimeout)
}

// commit records what the subscriber now knows. Both locks are held.
func (d *delivery) commit(sent bool) {
	s := d.s
	for e, told := range d.next {
		if e.member {
			d.n.forgetIfGone(e, told)
		}
		e.setTold(told)
	}
	d.advance(sent)
	s.dirty = s.dirty || d.more
	if sent {
		s.failures = 0
		if d.opening == nil && !d.more {
			s.notBefore = d.n.uptime() + d.n.cfg.Interval
		}
	}
	if d.unread != nil {
		d.retry()
	} else {
		s.retries = 0
	}
}

// retry reads the list again later. Other changes do not wait for that. n.mu is held.
func (d *delivery) retry() {
	n, s := d.n, d.s
	if s.retries == 0 {
		n.cfg.Log.Debug("a subscribed resource cannot be read yet", "subscription", s.id, "error", d.unread)
	}
	s.retries = min(s.retries, math.MaxUint8-1) + 1
	if s.retrying {
		return
	}
	s.retrying = true
	time.AfterFunc(backoff(s.retries), func() {
		n.mu.Lock()
		defer n.mu.Unlock()
		s.retrying = false
		n.recheck(s)
	})
}

// postpone puts back what a failed turn had taken.
func (d *delivery) postpone(why error) {
	n, s := d.n, d.s
	oversize := errors.Is(why, errOversize)
	if !oversize && (errors.Is(why, ErrMoved) || d.ending != "" || s.fetch) {
		n.abandon(s)
		return
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	if !oversize {
		if s.retries == 0 && s.ending == "" && n.ctx.Err() == nil {
			n.cfg.Log.Warn("a NOTIFY cannot be made yet", "subscription", s.id, "error", why)
		}
		s.retries = min(s.retries, math.MaxUint8-1) + 1
		s.notBefore = n.uptime() + backoff(s.retries)
	}
	s.full, s.phase = s.full || d.full, idle
	n.recheck(s)
}

// abandon ends a subscription whose subscriber is not to hear of it again.
func (n *Notifier) abandon(s *subscription) {
	s.work.Lock()
	defer s.work.Unlock()
	n.erase(n.ctx, s)
	n.drop(s)
}

package notify

import (
	"context"
	"errors"
	"math"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcxcore/mcxcore/internal/sipnet"
	"github.com/mcxcore/mcxcore/xcap"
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
	rendered func() // says that only waiting is left; may be called twice

	// What was due when the turn began.
	opening *opening
	ending  Reason
	stale   []*entry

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
			if res, err = n.net.Do(ctx, d.x.Request, d.hop); err != nil && n.ctx.Err() == nil {
				n.report(ctx, Report{Refused: true, Rule: "RFC 6665 §4.2.2", Text: "the NOTIFY was not delivered: " + err.Error()})
			}
			return res
		})
	}
	d.conclude(res, err)
}

// take claims what is due. It reports false if this is not the time.
func (d *delivery) take() bool {
	s := d.s
	d.n.mu.Lock()
	defer d.n.mu.Unlock()
	if s.gone || s.answering > 0 {
		return false
	}
	d.opening, d.ending, d.full = s.opening, s.ending, s.full || s.opening != nil
	for _, e := range s.entries {
		if e.dirty || d.full && d.opening == nil {
			d.stale = append(d.stale, e)
		}
		e.dirty = false
	}
	s.opening, s.full, s.dirty = nil, false, false
	return true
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
	fetch := d.opening != nil && d.ending == Timeout
	var diff []byte
	if d.ending == "" || fetch {
		if diff, err = d.compose(ctx); err != nil {
			return err
		}
		if d.ending == "" && rejected(s.entries) {
			d.ending = Rejected
			n.End(s.id, Rejected)
		}
	}
	switch {
	case d.ending == Timeout:
		// If it has moved, it has been refreshed there.
		moved := n.erase(ctx, s)
		if n.drop(s); moved {
			return nil
		}
	case d.ending != "":
		// The record stays until the subscriber has been told: after a crash, a
		// successor tells it. A failing Store is no reason to keep it waiting.
		if err := d.reserve(ctx); errors.Is(err, ErrMoved) {
			return err
		}
	case diff == nil && d.opening == nil:
		return nil
	default:
		if err := d.reserve(ctx); err != nil {
			return err
		}
	}
	return d.build(ctx, diff)
}

// compose returns the xcap-diff document, or nil if there is nothing to say.
func (d *delivery) compose(ctx context.Context) ([]byte, error) {
	n, s := d.n, d.s
	listings, since, err := n.lookup(ctx, s.Caller, d.stale)
	if err != nil {
		return nil, err
	}
	current := make(map[*entry]*xcap.Listing, len(d.stale))
	if d.opening != nil {
		for i, e := range s.entries {
			current[e] = &d.opening.listings[i]
		}
	}
	n.mu.Lock()
	for i, e := range d.stale {
		current[e] = &listings[i]
		n.follow(e, &listings[i], since)
	}
	n.mu.Unlock()

	// Half a message is left for what cannot be omitted, and for Encode.
	d.w, d.mode = newDiffWriter(n.cfg.XCAP.Root(), n.cfg.MaxMessage/2), s.Mode
	d.next, d.reported = map[*entry][]sighting{}, map[string]bool{}
	for _, e := range s.entries {
		if l := current[e]; l != nil {
			d.add(ctx, e, l)
		}
	}
	if d.w.items == 0 && !d.full || d.opening != nil && d.opening.bodiless && len(d.stale) == 0 {
		return nil, nil
	}
	return d.w.finish(), nil
}

// reserve writes the record again if a successor would otherwise repeat the
// next CSeq, or not know that the subscriber has heard of some document.
func (d *delivery) reserve(ctx context.Context) error {
	s := d.s
	if d.n.cfg.Store == nil || s.cseq < s.reserved && (!d.grown || d.opening != nil && len(d.stale) == 0) {
		return nil
	}
	// After a takeover every subscription comes here. Waiting off the cores lets
	// many share one commit.
	d.n.saving <- struct{}{}
	defer func() { <-d.n.saving }()
	d.rendered()
	return d.n.save(ctx, s, &s.terms, s.entries, func(i int) []sighting { return d.next[s.entries[i]] })
}

func (d *delivery) build(ctx context.Context, body []byte) (err error) {
	n, s := d.n, d.s
	contentType := DiffType
	if body != nil && n.cfg.Encode != nil {
		if contentType, body, err = n.cfg.Encode(ctx, s.snapshot(), body); err != nil {
			if d.ending == "" {
				return err
			}
			body = nil // the subscriber still has to learn of the end
		}
	}
	if d.hop, err = s.NextHop(); err != nil {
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
	sipnet.SetBody(req, contentType, body)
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
	if d.ending != "" || !ok && d.fatal(res, err) {
		n.abandon(s)
		return
	}
	s.work.Lock()
	defer s.work.Unlock()
	n.mu.Lock()
	defer n.mu.Unlock()
	if ok {
		d.commit(sent)
	} else {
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
		e.told, e.owed = told, false
	}
	if sent {
		s.failures = 0
		if d.opening == nil {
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
	if errors.Is(why, ErrMoved) || d.ending != "" {
		n.abandon(s)
		return
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	if s.retries == 0 && n.ctx.Err() == nil {
		n.cfg.Log.Warn("a NOTIFY cannot be made yet", "subscription", s.id, "error", why)
	}
	s.retries = min(s.retries, math.MaxUint8-1) + 1
	s.full, s.notBefore, s.phase = s.full || d.full, n.uptime()+backoff(s.retries), idle
	n.recheck(s)
}

// abandon ends a subscription whose subscriber is not to hear of it again.
func (n *Notifier) abandon(s *subscription) {
	s.work.Lock()
	defer s.work.Unlock()
	n.erase(n.ctx, s)
	n.drop(s)
}

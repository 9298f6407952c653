package sipserver

import (
	"context"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcxcore/mcxcore/internal/mc/mcsip"
	"github.com/mcxcore/mcxcore/internal/service/backoff"
	"github.com/mcxcore/mcxcore/internal/sipnet"
)

const (
	cseqStep  = 1000 // CSeqs that one write reserves
	maxCauses = 8    // NOTIFYs that wait for one subscriber
	attempts  = 3    // at one NOTIFY that is not answered
)

// A View is what one NOTIFY is to say.
type View struct {
	Terms
	Registration *Registration
	Version      uint32 // rises from 0 with each NOTIFY
	Cause        string // as given to Changed
	Ended        string // the reason of the last NOTIFY
}

// Content is the body of a NOTIFY.
type Content struct {
	Parts []mcsip.Part
	Clear []byte // see Request.Clear
}

// A Renderer returns the state of a topic. It is called with no lock held.
type Renderer func(View) Content

// Changed notifies the subscribers of a topic. Each cause that is not empty gets
// a NOTIFY of its own; other changes are merged.
func (n *Notifier) Changed(topic Topic, cause string) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, s := range n.byTopic[topic] {
		n.queue(s, cause)
	}
}

// Resume sends every subscriber the state, which may have changed just before
// the last run ended.
func (n *Notifier) Resume() {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, s := range n.byID {
		n.queue(s, "")
	}
}

// Each calls fn with the terms of every subscription, and ends those for which
// it returns a reason. fn must not use the notifier.
func (n *Notifier) Each(fn func(Terms) (reason string)) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, s := range n.byID {
		reason := fn(s.Terms)
		if reason != "" {
			n.end(s, reason)
		}
	}
}

// End ends an owner's subscriptions, with a reason of RFC 6665 §4.1.3.
func (n *Notifier) End(owner, reason string) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, s := range n.byOwner[owner] {
		n.end(s, reason)
	}
}

// Expire ends the subscriptions that were not refreshed.
func (n *Notifier) Expire(now time.Time) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, s := range n.byID {
		if now.After(s.Expires) {
			n.end(s, "timeout")
		}
	}
}

// end takes s out of the tables, and queues its last NOTIFY. n.mu is held.
func (n *Notifier) end(s *subscription, reason string) {
	n.remove(s)
	s.ended, s.causes = reason, nil
	n.queue(s, "")
}

// drop ends s without a NOTIFY.
func (n *Notifier) drop(s *subscription) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.remove(s)
	s.causes = nil
}

// queue makes a NOTIFY due. n.mu is held.
func (n *Notifier) queue(s *subscription, cause string) {
	last := len(s.causes) - 1
	switch {
	case last < 0:
		s.causes = []string{cause}
	case cause == "":
	case s.causes[last] == "" || len(s.causes) == maxCauses:
		s.causes[last] = cause
	default:
		s.causes = append(s.causes, cause)
	}
	n.wake(s)
}

// wake starts the one sender that a subscription may have. n.mu is held.
func (n *Notifier) wake(s *subscription) {
	if len(s.causes) > 0 && !s.sending && s.unanswered == 0 {
		s.sending = true
		n.server.Go(func(ctx context.Context) { n.sendAll(ctx, s) })
	}
}

// sendAll keeps the subscription of a handset that does not answer: MCOP never
// subscribes again, and the registration's expiry clears away a dead handset.
func (n *Notifier) sendAll(ctx context.Context, s *subscription) {
	for {
		cause, due := n.next(s)
		if !due {
			return
		}
		retry := backoff.Backoff{First: time.Second, Max: 4 * time.Second}
		res, last := n.send(ctx, s, cause)
		for attempt := 1; res == nil && !last && attempt < attempts && retry.Wait(ctx); attempt++ {
			res, last = n.send(ctx, s, cause)
		}
		if last || res != nil && sipnet.EndsSubscription(res.StatusCode) {
			n.drop(s)
			if !last {
				n.saveOrWarn(ctx, s)
			}
		}
	}
}

// next takes the next NOTIFY that is due, or ends the sender.
func (n *Notifier) next(s *subscription) (cause string, due bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	s.sending = len(s.causes) > 0 && s.unanswered == 0
	if !s.sending {
		return "", false
	}
	cause, s.causes = s.causes[0], s.causes[1:]
	return cause, true
}

// send sends one NOTIFY, and reports whether that was the subscription's last.
func (n *Notifier) send(ctx context.Context, s *subscription, cause string) (res *sip.Response, last bool) {
	n.mu.Lock()
	s.cseq++
	exhausted := s.cseq > s.Reserved
	if exhausted {
		s.Reserved += cseqStep
	}
	now := *s
	n.mu.Unlock()
	if exhausted || now.ended != "" {
		n.saveOrWarn(ctx, s)
	}
	req, err := now.Request(sip.NOTIFY, now.cseq)
	if err != nil {
		return nil, true // a malformed Record-Route
	}
	state := "active;expires=" + sipnet.FormatSeconds(max(time.Until(now.Expires).Round(time.Second), time.Second))
	if now.ended != "" {
		state = "terminated;reason=" + now.ended
	}
	sipnet.Add(req, "Contact", n.server.ContactFor(now.to))
	// OpenMCX wants both From and the asserted identity to be what it addressed.
	sipnet.Add(req, "P-Asserted-Identity", "<"+sipnet.Identity(now.Local)+">")
	sipnet.Add(req, "Event", now.Event)
	sipnet.Add(req, "Subscription-State", state)
	content := n.render(View{Terms: now.Terms, Registration: now.to, Version: now.cseq - 1, Cause: cause, Ended: now.ended})
	mcsip.SetParts(req, content.Parts...)
	return n.server.Send(ctx, Outgoing{To: now.to, Side: now.side, Request: req, Who: now.Who, Clear: content.Clear}), now.ended != ""
}

func (n *Notifier) saveOrWarn(ctx context.Context, s *subscription) {
	if err := n.save(ctx, s.id); err != nil {
		n.server.env.Log.Warn("a subscription was not stored", "error", err)
	}
}

package notify

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcxcore/mcxcore/internal/sipnet"
	"github.com/mcxcore/mcxcore/xcap"
)

// statusNoNotification is the answer to a refresh that needs no NOTIFY (RFC 5839 §7.1).
const statusNoNotification = 204

// A transaction is the handling of one SUBSCRIBE.
type transaction struct {
	n  *Notifier
	in *sipnet.Incoming
	x  Exchange

	sub      *subscription // nil if the request names a dialog that is not here
	claimed  *subscription // from the Store; its answering counts this transaction
	initial  bool
	accepted bool // sub.answering counts this transaction
}

func errNoDialog() *Error {
	return refuse(sip.StatusCallTransactionDoesNotExists, "RFC 3261 §12.2.2", "this subscription has ended or never was; subscribe anew")
}

// find looks for the dialog that the request belongs to.
func (t *transaction) find() {
	id := sipnet.Tag(sipnet.Value(t.in.Request, "To"))
	t.initial = id == ""
	if t.initial {
		return
	}
	t.n.mu.Lock()
	defer t.n.mu.Unlock()
	if s, ok := t.n.subs[id]; ok && t.belongsTo(&s.leg) {
		t.sub, t.x.ID, t.x.Caller = s, s.id, s.Caller.ID
	}
}

func (t *transaction) belongsTo(l *leg) bool {
	req := t.in.Request
	return l.CallID == sipnet.Value(req, "Call-ID") && sipnet.Tag(l.Remote) == sipnet.Tag(sipnet.Value(req, "From"))
}

// subscribe starts, refreshes or ends a subscription. If it fails, nothing has
// changed but the dialog's remote sequence number.
func (t *transaction) subscribe(ctx context.Context) (*sip.Response, error) {
	if err := checkHeaders(t.in.Request); err != nil {
		return nil, err
	}
	if t.initial {
		opened := t.openDialog()
		t.sub = &subscription{id: sipnet.Tag(opened.Local), terms: opened, remoteCSeq: t.in.Request.CSeq().SeqNo}
	} else if err := t.claim(ctx); err != nil {
		return nil, err
	}
	s := t.sub
	s.work.Lock()
	defer s.work.Unlock()
	if !t.initial {
		if !t.n.live(s) {
			return nil, errNoDialog()
		}
		if err := t.checkSequence(); err != nil {
			return nil, err
		}
	}
	lifetime, err := t.lifetime()
	if err != nil {
		return nil, err
	}
	next := s.terms
	if err := t.retarget(&next); err != nil {
		return nil, err
	}
	if lifetime == 0 && !t.initial {
		return t.unsubscribe(ctx, next), nil
	}
	next.Mode, next.Expires = t.processing(ctx), t.n.cfg.Now().Add(lifetime)
	return t.grant(ctx, next, lifetime)
}

func (n *Notifier) live(s *subscription) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	return !s.gone && s.ending == ""
}

func (t *transaction) unsubscribe(ctx context.Context, next terms) *sip.Response {
	n, s := t.n, t.sub
	n.erase(ctx, s)
	if t.suppressed(func() string { return stateTag(s.entries, nil) }) {
		n.drop(s)
		return t.success(statusNoNotification, 0)
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	s.terms = next
	t.hold()
	n.end(s, Timeout)
	return t.success(sip.StatusOK, 0)
}

// hold keeps NOTIFYs back until the response is out. n.mu is held.
func (t *transaction) hold() {
	t.accepted = true
	t.sub.answering++
	t.x.ID = t.sub.id
}

// suppressed reports whether the subscriber already holds the state (RFC 5839 §6.2).
func (t *transaction) suppressed(tag func() string) bool {
	held := sipnet.Value(t.in.Request, "Suppress-If-Match")
	return held == "*" || held != "" && held == tag()
}

// grant takes a SUBSCRIBE through admission, rights and the Store.
func (t *transaction) grant(ctx context.Context, next terms, lifetime time.Duration) (*sip.Response, error) {
	n, s := t.n, t.sub
	g, entries, err := t.admit(ctx)
	if err != nil {
		return nil, err
	}
	next.Caller, next.State, next.Unlimited = g.Caller, g.State, g.Unlimited
	if t.initial {
		next.Origin = g.Origin
	}
	listings, since, err := n.lookup(ctx, &next, entries)
	if err == nil {
		err = t.checkListings(ctx, entries, listings)
	}
	if err != nil {
		return nil, err
	}
	first := &opening{listings: listings, bodiless: t.suppressed(func() string { return listedTag(entries, listings) })}
	if lifetime == 0 { // a fetch (RFC 6665 §4.4.3)
		n.mu.Lock()
		defer n.mu.Unlock()
		s.terms, s.entries, s.opening, s.ending = next, entries, first, Timeout
		s.fetch, s.parts.small = true, next.Via == sipnet.UDP // its one NOTIFY cannot be tried again
		t.hold()
		return t.success(sip.StatusOK, 0), nil
	}
	if err := t.keep(ctx, next, entries, first, since); err != nil {
		return nil, err
	}
	n.track(s, true)
	if first.bodiless && !t.initial {
		return t.success(statusNoNotification, lifetime), nil
	}
	return t.success(sip.StatusOK, lifetime), nil
}

func (t *transaction) admit(ctx context.Context) (Grant, []*entry, error) {
	r := &Request{Message: t.in.Request, Peer: t.in.Source}
	if !t.initial {
		current := t.sub.snapshot()
		r.Current = &current
	}
	g, err := t.n.cfg.Admit(ctx, r)
	if err != nil {
		return g, nil, err
	}
	t.x.Caller = g.Caller.ID
	limit := t.n.cfg.MaxEntries
	switch {
	case g.Entries == nil && t.initial:
		return g, nil, refuse(sip.StatusBadRequest, "RFC 5875 §4.4", "there is no resource list to say what is subscribed to")
	case g.Entries == nil:
		return g, t.sub.entries, nil
	case len(g.Entries) > limit:
		return g, nil, refuse(sip.StatusRequestEntityTooLarge, "", "the list has %d entries; the limit is %d", len(g.Entries), limit)
	}
	return g, t.sub.relist(g.Entries, t.n.cfg.XCAP.Root()), nil
}

// checkListings refuses a list of which nothing can be served.
// Otherwise the subscriber hears nothing of the bad entries (RFC 5875 §4.7).
func (t *transaction) checkListings(ctx context.Context, entries []*entry, listings []xcap.Listing) error {
	var count [verdicts]int
	var why [verdicts]string
	for i, l := range listings {
		v := judge(l.Err)
		count[v]++
		if l.Err != nil && why[v] == "" {
			why[v] = fmt.Sprintf("%.500s: %v", entries[i].uri, l.Err)
		}
	}
	usable := count[readable] + count[failed]
	switch {
	case usable == 0 && count[forbidden] > 0:
		return refuse(sip.StatusForbidden, "RFC 6665 §4.2.1.3", "no entry of the list may be read; %s", why[forbidden])
	case usable == 0 && count[malformed] > 0:
		return refuse(sip.StatusBadRequest, "RFC 5875 §4.1", "no entry of the list is valid; %s", why[malformed])
	}
	for _, v := range []verdict{forbidden, malformed, unknown} {
		if count[v] > 0 {
			t.n.report(ctx, Report{Rule: "RFC 5875 §4.7", Text: fmt.Sprintf("%d of %d entries left out; %s", count[v], len(entries), why[v])})
		}
	}
	return nil
}

// keep makes the subscription durable and then live.
func (t *transaction) keep(ctx context.Context, next terms, entries []*entry, first *opening, since uint64) error {
	n, s := t.n, t.sub
	if err := t.reserve(next, entries); err != nil {
		return err
	}
	err := n.save(ctx, s, &next, entries, func(i int) []sighting { return sightings(entries[i], &first.listings[i]) })
	switch {
	case errors.Is(err, ErrMoved):
		n.drop(s)
		return err
	case err != nil && t.initial:
		n.mu.Lock()
		n.unfile(s, nil)
		s.gone = true
		n.mu.Unlock()
		fallthrough
	case err != nil:
		return err
	}
	silent := first.bodiless && !t.initial
	if silent {
		for i, e := range entries {
			e.told, e.verdict = sightings(e, &first.listings[i]), judge(first.listings[i].Err)
		}
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	if s.ending == Timeout { // it lapsed while this refresh was being handled
		s.ending = ""
	}
	n.settle(s, next, entries)
	for i, e := range entries {
		if e.large != nil {
			e.markStale("") // the caller's rights may have changed
			continue
		}
		e.dirty = false
		n.follow(e, &first.listings[i], since)
	}
	s.opening, s.probed, s.notBefore = first, false, 0
	if silent {
		s.opening = nil
	}
	if !t.initial {
		t.hold()
	}
	return nil
}

func (t *transaction) success(status int, lifetime time.Duration) *sip.Response {
	res := sipnet.NewResponse(t.in.Request, status, t.sub.id)
	sipnet.Add(res, "Contact", t.n.contact(&t.sub.terms))
	sipnet.Add(res, "Expires", sipnet.FormatSeconds(lifetime))
	sipnet.Add(res, "Allow-Events", eventPackage)
	return res
}

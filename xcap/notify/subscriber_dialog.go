package notify

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcxcore/mcxcore/internal/sipnet"
)

// timerN is how long a subscriber waits for the NOTIFY that a SUBSCRIBE is owed
// (RFC 6665 §4.1.2.4).
const timerN = 32 * time.Second

// ErrEnded is wrapped, with the cause, in the errors of a Dialog that is over.
var ErrEnded = errors.New("the subscription has ended")

// A Dialog is the subscriber's side of one subscription. At rest it has a timer
// but no goroutine. It is safe for concurrent use.
type Dialog struct {
	s       *Subscriber
	callID  string
	event   string
	server  sipnet.Hop
	header  []sip.Header
	decode  func(string, []byte) ([]byte, error)
	arrived chan struct{} // signals that inbox or err has changed

	asking sync.Mutex // one SUBSCRIBE at a time

	mu               sync.Mutex
	leg              leg
	established      bool
	cseq, remoteCSeq uint32
	granted          bool          // a SUBSCRIBE has been accepted
	heard            bool          // a NOTIFY has come
	leaving          bool          // the last NOTIFY is all that is awaited
	lifetime         time.Duration // asked for
	expires          time.Time
	timer            *time.Timer
	inbox            []*sip.Request
	err              error
}

// Refresh renews the subscription now, which brings the whole state again. A
// body replaces the list; nil keeps it.
func (d *Dialog) Refresh(ctx context.Context, contentType string, body []byte) error {
	d.mu.Lock()
	lifetime := d.lifetime
	d.mu.Unlock()
	return d.subscribe(ctx, lifetime, contentType, body)
}

// Unsubscribe ends the subscription. Next still yields the last NOTIFY.
func (d *Dialog) Unsubscribe(ctx context.Context) error {
	err := d.subscribe(ctx, 0, "", nil)
	if errors.Is(err, ErrEnded) {
		return nil
	}
	if err != nil {
		d.fail(err) // the notifier's next NOTIFY draws a 481
	}
	return err
}

// subscribe sends one SUBSCRIBE, and a second if the first was too brief.
func (d *Dialog) subscribe(ctx context.Context, lifetime time.Duration, contentType string, body []byte) error {
	d.asking.Lock()
	defer d.asking.Unlock()
	res, err := d.ask(ctx, lifetime, contentType, body)
	if err == nil && res.StatusCode == sip.StatusIntervalToBrief {
		if least, _ := sipnet.ParseSeconds(sipnet.Value(res, "Min-Expires")); least > lifetime {
			lifetime = least
			res, err = d.ask(ctx, lifetime, contentType, body)
		}
	}
	if err != nil {
		return err
	}
	if !res.IsSuccess() {
		refused := refusalIn(res)
		if sipnet.EndsSubscription(res.StatusCode) {
			d.fail(refused)
		}
		return refused
	}
	d.accepted(res, lifetime)
	return nil
}

func (d *Dialog) ask(ctx context.Context, lifetime time.Duration, contentType string, body []byte) (*sip.Response, error) {
	d.mu.Lock()
	d.cseq++
	l, cseq, established, ended := d.leg, d.cseq, d.established, d.err
	d.mu.Unlock()
	if ended != nil {
		return nil, ended
	}
	req, err := l.Request(sip.SUBSCRIBE, cseq)
	if err != nil {
		return nil, err
	}
	hop := d.server
	if established {
		hop, err = l.NextHop()
		if err != nil {
			return nil, err
		}
		if d.server.Transport == sipnet.TLS && hop.Transport != sipnet.TLS {
			hop = d.server // what began under TLS never goes on in clear
		}
	}
	for _, h := range d.header {
		req.AppendHeader(h)
	}
	sipnet.Add(req, "Expires", sipnet.FormatSeconds(lifetime))
	sipnet.SetBody(req, contentType, body)
	res, err := d.s.net.Do(ctx, req, hop)
	if err != nil {
		return nil, fmt.Errorf("SUBSCRIBE to %s: %w", hop, err)
	}
	return res, nil
}

// refusalIn reads the explanation that a failure response carries.
func refusalIn(res *sip.Response) *Error {
	e := &Error{Status: res.StatusCode, Header: res.Headers()}
	e.Warning, e.Text = sipnet.Explanation(res)
	return e
}

func (d *Dialog) accepted(res *sip.Response, asked time.Duration) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.granted = true
	if !d.established {
		routes := sipnet.Values(res, "Record-Route")
		slices.Reverse(routes)
		d.leg.Remote, d.leg.Routes, d.established = sipnet.Value(res, "To"), routes, true
	}
	if sipnet.Tag(sipnet.Value(res, "To")) == sipnet.Tag(d.leg.Remote) {
		d.retarget(res)
	}
	granted, ok := sipnet.ParseSeconds(sipnet.Value(res, "Expires"))
	if !ok || granted > asked {
		granted = asked
	}
	d.leaving = granted == 0
	if !d.leaving {
		d.lifetime = asked
	}
	d.expires = time.Now().Add(granted)
	d.schedule()
}

func (d *Dialog) retarget(m sip.Message) {
	if target, _ := sipnet.ContactOf(m); target != "" {
		d.leg.Target = target
	}
}

// schedule sets the timer for what comes next: a refresh, early enough to be
// repeated if it fails, or giving up on a NOTIFY. d.mu is held.
func (d *Dialog) schedule() {
	left := time.Until(d.expires)
	wait := max(left/2, left-5*time.Minute, sip.T1)
	switch {
	case d.err != nil:
		return
	case d.leaving:
		wait = timerN
	case !d.heard:
		wait = min(wait, timerN)
	}
	if d.timer == nil {
		d.timer = time.AfterFunc(wait, d.tick)
	} else {
		d.timer.Reset(wait)
	}
}

func (d *Dialog) tick() {
	d.mu.Lock()
	overdue, expires := d.leaving || !d.heard, d.expires
	d.mu.Unlock()
	if overdue {
		d.fail(errors.New("the notifier accepted the SUBSCRIBE but sent no NOTIFY"))
		return
	}
	err := d.Refresh(context.Background(), "", nil)
	switch {
	case err == nil:
	case time.Now().After(expires):
		d.fail(fmt.Errorf("it could not be refreshed: %w", err))
	default:
		d.mu.Lock()
		defer d.mu.Unlock()
		d.schedule()
	}
}

func (d *Dialog) fail(cause error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.end(cause)
}

// end keeps the first cause. d.mu is held.
func (d *Dialog) end(cause error) {
	d.err = cmp.Or(d.err, fmt.Errorf("%w: %w", ErrEnded, cause))
	if d.timer != nil {
		d.timer.Stop()
	}
	d.s.forget(d)
	d.signal()
}

func (d *Dialog) signal() {
	select {
	case d.arrived <- struct{}{}:
	default:
	}
}

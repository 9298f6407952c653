package sipserver

import (
	"context"
	"strings"
	"sync"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcxcore/mcxcore/internal/service/exchange"
	"github.com/mcxcore/mcxcore/internal/sipnet"
	"github.com/mcxcore/mcxcore/internal/store"
)

// MaxLifetime is granted in place of the 4294967295 s that MC clients ask for.
// MCOP's timers overflow above 2147483 s, and it then stops them all.
const MaxLifetime = 2_000_000 * time.Second

const (
	maxPerOwner = 64
	// maxDialogSize bounds the header fields that a subscription keeps.
	maxDialogSize = 4096
)

// A Topic is something that can be watched.
type Topic struct {
	Kind    string `json:"kind"`
	Service string `json:"service,omitempty"`
	ID      string `json:"id"`
}

// Terms are what the owner of a topic decides about a subscription.
type Terms struct {
	Topic Topic `json:"topic"`
	// Owner is the registration or client with which the subscription ends.
	Owner string `json:"owner"`
	// Who is the user for the trace, and Filter the one tuple to report, if any.
	Who    string `json:"who,omitempty"`
	Filter string `json:"filter,omitempty"`
	// Protected asks for NOTIFYs under the owner's CSK.
	Protected bool `json:"protected,omitempty"`
}

// A record is the stored part of a subscription.
type record struct {
	Terms
	sipnet.Dialog
	Registration string    `json:"registration"`
	Event        string    `json:"event"`
	Expires      time.Time `json:"expires"`
	RemoteCSeq   uint32    `json:"remote_cseq"`
	// Reserved is above every CSeq sent, so a NOTIFY needs no write of its own.
	Reserved uint32 `json:"reserved"`
}

type subscription struct {
	record
	id   string // our tag
	to   *Registration
	side sipnet.Flow
	cseq uint32

	unanswered int      // SUBSCRIBEs whose response has not been sent
	causes     []string // one for each NOTIFY that is due
	sending    bool
	ended      string // the reason, once it has
}

// A Notifier holds the subscriptions to one owner's topics (RFC 6665). They are
// stored before they are granted. It is safe for concurrent use.
type Notifier struct {
	server *Server
	table  store.Table[record]
	render Renderer

	mu      sync.Mutex
	byID    map[string]*subscription
	byTopic Index[Topic, *subscription]
	byOwner Index[string, *subscription]
}

// NewNotifier returns a notifier whose subscriptions are stored under name.
func (s *Server) NewNotifier(name string, render Renderer) *Notifier {
	return &Notifier{
		server: s, table: store.Table[record](Volatile + name + "/"), render: render,
		byID: map[string]*subscription{}, byTopic: Index[Topic, *subscription]{}, byOwner: Index[string, *subscription]{},
	}
}

// Load reads the stored subscriptions. find returns nil for a registration that
// is gone.
func (n *Notifier) Load(ctx context.Context, find func(id string) *Registration) error {
	return Load(ctx, n.server.env.Store, n.table, func(id string, r record) bool {
		to := find(r.Registration)
		if to != nil {
			n.add(&subscription{record: r, id: id, to: to, cseq: r.Reserved})
		}
		return to != nil
	})
}

func (n *Notifier) add(s *subscription) {
	n.byID[s.id] = s
	n.byTopic.Add(s.Topic, s)
	n.byOwner.Add(s.Owner, s)
}

func (n *Notifier) remove(s *subscription) {
	delete(n.byID, s.id)
	n.byTopic.Remove(s.Topic, s)
	n.byOwner.Remove(s.Owner, s)
}

func (n *Notifier) save(ctx context.Context, ids ...string) error {
	return Save(ctx, n.server.env.Store, n.table, &n.mu, func(id string) *record {
		s := n.byID[id]
		if s == nil {
			return nil
		}
		return &s.record
	}, ids...)
}

// Lifetime returns what a request's Expires asks for, or fallback if it has none.
func (r *Request) Lifetime(fallback time.Duration) (time.Duration, error) {
	text := r.Header("Expires")
	asked, ok := sipnet.ParseSeconds(text)
	switch {
	case text == "":
		return fallback, nil
	case !ok:
		return 0, Refuse(sip.StatusBadRequest, "RFC 3261 20.19", "Expires is %.20q, not a number of seconds", text)
	}
	return asked, nil
}

// Subscribe grants an initial SUBSCRIBE. Its NOTIFY follows the response.
func (n *Notifier) Subscribe(ctx context.Context, r *Request, terms Terms) (*sip.Response, error) {
	lifetime, err := r.Lifetime(time.Hour)
	if err != nil {
		return nil, err
	}
	s, err := newSubscription(r, terms)
	if err != nil {
		return nil, err
	}
	n.mu.Lock()
	owned := n.byOwner[terms.Owner]
	if len(owned) >= maxPerOwner {
		// The oldest is most likely one that the client has forgotten.
		n.end(owned[0], "probation")
	}
	n.add(s)
	n.extend(s, r, lifetime)
	n.mu.Unlock()
	return n.grant(ctx, s, r, lifetime)
}

func newSubscription(r *Request, terms Terms) (*subscription, error) {
	s := &subscription{id: sipnet.Token(), to: r.Registration}
	s.record = record{Terms: terms, Registration: r.Registration.ID, Event: r.Event(), Reserved: cseqStep, Dialog: sipnet.Dialog{
		CallID: r.Header("Call-ID"), Local: sipnet.WithTag(r.Header("To"), s.id), Remote: r.Header("From"),
		Routes: sipnet.Values(r.Request, "Record-Route"),
	}}
	if id, ok := sipnet.Param(r.Header("Event"), "id"); ok {
		s.Event += ";id=" + id
	}
	var err error
	s.Target, err = target(r, r.Registration.Route().Target)
	if err != nil {
		return nil, err
	}
	if len(s.CallID)+len(s.Local)+len(s.Remote)+len(s.Event)+len(strings.Join(s.Routes, "")) > maxDialogSize {
		return nil, Refuse(sip.StatusMessageTooLarge, "RFC 3261 21.5.9", "Call-ID, From, To, Event and Record-Route together exceed %d bytes", maxDialogSize)
	}
	return s, nil
}

// target returns the URI in a request's Contact, or fallback if it has none.
func target(r *Request, fallback string) (string, error) {
	uri, err := sipnet.ContactOf(r.Request)
	if err == nil && uri == "" {
		return fallback, nil
	}
	if err == nil {
		_, err = sipnet.ParseURI(uri)
	}
	if err != nil || len(uri) > maxDialogSize {
		return "", Refuse(sip.StatusBadRequest, "RFC 3261 8.1.1.8", "Contact must hold one URI, to which NOTIFYs are addressed")
	}
	return strings.Clone(uri), nil
}

// Refresh renews or ends the subscription of a SUBSCRIBE inside a dialog. The
// dialog alone identifies it: MCOP addresses a refresh to the PSI, with no body.
func (n *Notifier) Refresh(ctx context.Context, r *Request) (*sip.Response, error) {
	lifetime, err := r.Lifetime(time.Hour)
	if err != nil {
		return nil, err
	}
	s, err := n.renew(r, lifetime)
	if err != nil {
		return nil, err
	}
	exchange.Identify(ctx, s.Who)
	return n.grant(ctx, s, r, lifetime)
}

func (n *Notifier) renew(r *Request, lifetime time.Duration) (*subscription, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	s := n.byID[sipnet.Tag(r.Header("To"))]
	if s == nil || s.to != r.Registration || s.CallID != r.Header("Call-ID") {
		return nil, Refuse(sip.StatusCallTransactionDoesNotExists, "RFC 6665 4.1.2.2", "the subscription has ended; subscribe anew")
	}
	if r.Request.CSeq().SeqNo <= s.RemoteCSeq {
		return nil, Refuse(sip.StatusInternalServerError, "RFC 3261 12.2.2", "CSeq is not above the last one, %d", s.RemoteCSeq)
	}
	uri, err := target(r, s.Target)
	if err != nil {
		return nil, err
	}
	s.Target = uri
	n.extend(s, r, lifetime)
	return s, nil
}

// extend applies a SUBSCRIBE, and holds NOTIFYs back until it is answered.
func (n *Notifier) extend(s *subscription, r *Request, lifetime time.Duration) {
	s.RemoteCSeq, s.side, s.Expires = r.Request.CSeq().SeqNo, r.Side(), time.Now().Add(min(lifetime, MaxLifetime))
	s.unanswered++
	r.AfterResponse(func() {
		n.mu.Lock()
		defer n.mu.Unlock()
		s.unanswered--
		n.wake(s)
	})
	if lifetime == 0 {
		n.end(s, "timeout")
	} else {
		n.queue(s, "")
	}
}

func (n *Notifier) grant(ctx context.Context, s *subscription, r *Request, lifetime time.Duration) (*sip.Response, error) {
	if err := n.save(ctx, s.id); err != nil {
		if !r.InDialog() {
			n.drop(s)
		}
		return nil, err
	}
	res := sipnet.NewResponse(r.Request, sip.StatusOK, s.id)
	sipnet.Add(res, "Contact", n.server.ContactFor(s.to))
	sipnet.Add(res, "Expires", sipnet.FormatSeconds(min(lifetime, MaxLifetime)))
	return res, nil
}

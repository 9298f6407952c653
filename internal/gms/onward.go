package gms

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/mc/mcsip"
	"github.com/mcxcore/mcxcore/internal/store"
	"github.com/mcxcore/mcxcore/xcap"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

// maxOnward bounds the subscriptions that this GMS holds at its partners.
const maxOnward = 10000

// A link names one onward subscription (TS 24.481 clause 6.3.13.3.3).
type link struct {
	route
	keys bool // to the GKTP document, not the group document
	// caller is the subscriber for whom it is relayed. Without one, the GMS
	// follows the keys of a temporary group that it has joined.
	caller string
}

// remoteState is what a partner last reported on a link.
type remoteState struct {
	refused  bool
	etag     string       // of the group document; empty: there is none
	hasKeys  bool         // the GKTP document exists
	payloads []mcdoc.GKTP // its content
}

// onward holds the subscriptions at partners. They are not stored: a relay
// starts when a subscription asks for it, as it does again after a restart.
type onward struct {
	mu      sync.Mutex
	links   map[link]*linkState
	start   func(link) (stop func()) // nil unless the service runs
	sockets map[string]*notify.Subscriber
}

type linkState struct {
	remote *remoteState // nil until the partner has answered
	stop   func()
	asked  time.Time
}

// state returns what the partner has reported on l, or nil. It subscribes if
// l is not open yet.
func (o *onward) state(l link) (*remoteState, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	state := o.links[l]
	if state == nil {
		if o.start == nil || len(o.links) >= maxOnward {
			return nil, &xcap.Error{Status: http.StatusServiceUnavailable, Phrase: "no further subscription can be passed on to a partner now"}
		}
		state = &linkState{stop: o.start(l)}
		o.links[l] = state
	}
	state.asked = time.Now()
	return state.remote, nil
}

func (o *onward) record(l link, h remoteState) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if state, ok := o.links[l]; ok {
		state.remote = &h
	}
}

// prune closes the links that are no longer wanted. wanted is called unlocked.
func (o *onward) prune(wanted func(l link, asked time.Time) bool) {
	o.mu.Lock()
	asked := make(map[link]time.Time, len(o.links))
	for l, state := range o.links {
		asked[l] = state.asked
	}
	o.mu.Unlock()
	for l, at := range asked {
		if wanted(l, at) {
			continue
		}
		o.mu.Lock()
		if state, ok := o.links[l]; ok && state.asked.Equal(at) {
			state.stop()
			delete(o.links, l)
		}
		o.mu.Unlock()
	}
}

// subscriberFor returns the SIP endpoint that reaches server.
func (s *Service) subscriberFor(ctx context.Context, server string) (*notify.Subscriber, error) {
	s.onward.mu.Lock()
	sub := s.onward.sockets[server]
	s.onward.mu.Unlock()
	if sub != nil {
		return sub, nil
	}
	sockets, err := notify.ListenFor(ctx, server) // may look up a name
	if err != nil {
		return nil, err
	}
	sockets.ClientTLS = s.env.SIP.ClientTLS
	sub, err = notify.NewSubscriber(notify.SubscriberConfig{Sockets: sockets, Log: s.env.Log})
	if err != nil {
		return nil, err
	}
	s.onward.mu.Lock()
	defer s.onward.mu.Unlock()
	if first, ok := s.onward.sockets[server]; ok {
		return first, sub.Close()
	}
	s.onward.sockets[server] = sub
	return sub, nil
}

// runPartners keeps up the exchanges with partners until ctx ends.
func (s *Service) runPartners(ctx context.Context) {
	if len(s.settings.Partners) == 0 {
		return
	}
	var running sync.WaitGroup
	o := &s.onward
	o.mu.Lock()
	o.links, o.sockets = map[link]*linkState{}, map[string]*notify.Subscriber{}
	o.start = func(l link) func() {
		ctx, stop := context.WithCancel(ctx)
		j := newJob("the subscription to "+l.group, 0, func(ctx context.Context) error { return s.follow(ctx, l) })
		j.wake()
		running.Go(func() { j.run(ctx, s.env) })
		return stop
	}
	o.mu.Unlock()

	for prefix, j := range map[string]*job{
		string(joined): newJob("following partners' groups", time.Minute, s.updateLinks),
		owedPrefix:     newJob("asking a partner for a new key", time.Minute, s.requestRekeys),
	} {
		running.Go(func() {
			defer s.env.Store.Watch(prefix, func([]string) { j.wake() })()
			j.run(ctx, s.env)
		})
	}
	<-ctx.Done()
	o.mu.Lock()
	o.start = nil
	o.mu.Unlock()
	running.Wait()
	for _, sub := range o.sockets {
		_ = sub.Close() // nothing is left to send
	}
}

// updateLinks follows the keys of each joined group and closes idle relays.
func (s *Service) updateLinks(ctx context.Context) error {
	followed := map[link]bool{}
	err := s.env.Store.View(ctx, func(r store.Reader) error {
		return joined.Each(r, "", func(id string, constituents []string) bool {
			p := s.partnerOf(id)
			if p != nil {
				followed[link{route: route{p, id, s.settings.PSI, constituents[0]}, keys: true}] = true
			}
			return true
		})
	})
	if err != nil {
		return err
	}
	s.onward.prune(func(l link, asked time.Time) bool {
		if l.caller == "" {
			return followed[l]
		}
		// The subscription that asked last may not be on the notifier's list yet.
		return time.Since(asked) < partnerTimeout || slices.ContainsFunc(s.Notifier.Subscriptions(l.caller), l.serves)
	})
	for l := range followed {
		if _, err := s.onward.state(l); err != nil {
			return err
		}
	}
	return nil
}

func (l link) serves(sub notify.Subscription) bool {
	return slices.ContainsFunc(sub.Entries, func(entry string) bool { return mentions(entry, l.group) })
}

// follow holds a subscription at a partner, and returns why it ended.
func (s *Service) follow(ctx context.Context, l link) error {
	if l.caller != "" {
		return s.subscribeOnward(ctx, l, func(state remoteState) error {
			s.onward.record(l, state)
			s.Notifier.Recheck(l.caller)
			return nil
		})
	}
	for {
		keys, err := s.newKeyFollower(ctx, &l.route)
		if err == nil {
			err = s.subscribeOnward(ctx, l, func(state remoteState) error { return keys.update(ctx, state) })
		}
		if !errors.Is(err, errOvertaken) {
			return err
		}
	}
}

// subscribeOnward passes the state after each NOTIFY to report, until the
// subscription or report fails.
func (s *Service) subscribeOnward(ctx context.Context, l link, report func(remoteState) error) error {
	sub, err := s.subscriberFor(ctx, l.partner.SIP)
	if err != nil {
		return err
	}
	dialog, err := sub.Subscribe(ctx, s.onwardRequest(l))
	if refusal, ok := errors.AsType[*notify.Error](err); ok && refusal.Status == http.StatusForbidden {
		return errors.Join(err, report(remoteState{refused: true}))
	}
	if err != nil {
		return err
	}
	defer func() {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Second)
		defer cancel()
		_ = dialog.Unsubscribe(ctx) // if this fails, the subscription expires
	}()
	var state remoteState
	for {
		n, err := dialog.Next(ctx)
		if err == nil {
			err = state.update(n)
		}
		if err == nil {
			err = report(state)
		}
		if err != nil {
			return err
		}
	}
}

func (s *Service) onwardRequest(l link) notify.SubscribeRequest {
	body := mcsip.Body{Entries: []string{mcdoc.GroupPath(l.group)}, CallingGroup: l.constituent}
	if l.keys {
		body.Entries[0] = mcdoc.GKTPEntry(l.group)
	}
	if l.constituent == "" {
		body.CallingUser = l.sender
	}
	r := mcsip.Request(l.partner.SIP, l.partner.PSI, s.settings.PSI, body)
	r.Header = append(r.Header, mcsip.AssertedIdentity(s.settings.PSI)...)
	r.Transport = l.partner.Transport
	// A partner that lost the subscription is noticed at the next refresh.
	r.Expires = 5 * time.Minute
	return r
}

// update applies a NOTIFY. A link has one entry, so every change is about it.
func (h *remoteState) update(n *notify.Notification) (err error) {
	if n.Terminated && n.Reason == notify.Rejected {
		*h = remoteState{refused: true}
		return nil
	}
	for _, d := range n.Diff.Documents {
		h.etag = d.NewETag
	}
	for _, node := range n.Diff.Nodes {
		h.hasKeys, h.payloads = node.Exists, nil
		if node.Exists {
			h.payloads, err = mcdoc.ReadGKTPs(node.Content)
			if err != nil {
				return fmt.Errorf("the partner's NOTIFY: %w", err)
			}
		}
	}
	return n.Err
}

// Package mcserver is the lab's stand-in for the MCPTT, MCVideo and MCData
// servers, as far as an idle handset needs them: service authorisation,
// settings, the CSK, affiliation and functional aliases (TS 24.379 7, 9 and 9A).
// It has no calls.
//
// It is a client of the core like another vendor's server. It checks tokens,
// fetches its keys from the KMS, and follows profiles and groups by subscription.
package mcserver

import (
	"context"
	"sync"
	"time"

	"github.com/emiago/sipgo/sip"
	"github.com/go-chi/chi/v5"
	"golang.org/x/sync/errgroup"

	"github.com/mcxcore/mcxcore/internal/lab/sipserver"
	"github.com/mcxcore/mcxcore/internal/service"
	"github.com/mcxcore/mcxcore/internal/service/auth"
	"github.com/mcxcore/mcxcore/internal/service/keyring"
)

// The event packages that the server knows.
const (
	settingsEvent = "poc-settings"
	presenceEvent = "presence"
)

// A Server is safe for concurrent use.
type Server struct {
	env      *service.Env
	guard    *auth.Guard
	keys     *keyring.Ring
	sip      *sipserver.Server
	notifier *sipserver.Notifier
	core     *core

	withdrawals, documents signal // either may have changed

	mu             sync.Mutex
	clients        map[string]*client // by ID
	byUser         sipserver.Index[name, *client]
	byRegistration sipserver.Index[*sipserver.Registration, *client]
	// holders lists the clients that are affiliated to a group, or hold an alias.
	holders map[sipserver.Topic]map[*client]bool
}

// New returns a server with the clients that its last run left. find returns
// nil for a registration that is gone. It needs no other service to be up.
func New(ctx context.Context, env *service.Env, guard *auth.Guard, sip *sipserver.Server, find func(id string) *sipserver.Registration) (*Server, error) {
	keys, err := keyring.New(ctx, env, env.Config.IMSIdentity())
	if err != nil {
		return nil, err
	}
	s := &Server{
		env: env, guard: guard, keys: keys, sip: sip, withdrawals: newSignal(), documents: newSignal(),
		clients: map[string]*client{}, byUser: sipserver.Index[name, *client]{},
		byRegistration: sipserver.Index[*sipserver.Registration, *client]{}, holders: map[sipserver.Topic]map[*client]bool{},
	}
	s.core = newCore(env, guard, s.documents.raise)
	s.notifier = sip.NewNotifier("mc-subscription", s.render)
	guard.OnChange(func(auth.Change) { s.withdrawals.raise() })
	err = sipserver.Load(ctx, env.Store, clientRecords, func(id string, r record) bool {
		c := &client{record: r, id: id, registration: find(r.Registration)}
		if c.registration != nil {
			s.add(c)
		}
		return c.registration != nil
	})
	if err != nil {
		return nil, err
	}
	return s, s.notifier.Load(ctx, find)
}

// Run follows the core until ctx ends.
func (s *Server) Run(ctx context.Context) error {
	s.logOffWithdrawn(ctx)
	s.notifier.Resume()
	s.documents.raise()
	g, ctx := errgroup.WithContext(ctx)
	g.Go(func() error { return s.keys.Run(ctx) })
	g.Go(func() error { s.core.run(ctx); return nil })
	g.Go(func() error { s.withdrawals.each(ctx, time.Second, s.logOffWithdrawn); return nil })
	g.Go(func() error { s.documents.each(ctx, time.Minute, s.reconcile); return nil })
	return g.Wait()
}

// AdminRoutes mounts the request to catch up with the KMS at once.
func (s *Server) AdminRoutes(r chi.Router) { s.keys.AdminRoutes(r) }

// Handle answers a request of a registered handset.
func (s *Server) Handle(ctx context.Context, r *sipserver.Request) (*sip.Response, error) {
	method, event := r.Request.Method, r.Event()
	switch {
	case method == sip.MESSAGE:
		return s.relayCommand(ctx, r)
	case event != settingsEvent && event != presenceEvent:
		refusal := sipserver.Refuse(489, "RFC 6665 4.2.1.1", "the event %.40q is not served; service authorisation is a PUBLISH of %s", event, settingsEvent)
		return nil, sipserver.With(refusal, "Allow-Events", "poc-settings, presence, reg, xcap-diff")
	case method == sip.SUBSCRIBE && r.InDialog():
		return s.notifier.Refresh(ctx, r)
	}
	m, err := s.read(ctx, r)
	switch {
	case err != nil:
		return nil, err
	case method == sip.SUBSCRIBE:
		return s.subscribe(ctx, m)
	case event == settingsEvent:
		return s.publishSettings(ctx, m)
	}
	return s.publishPresence(ctx, m)
}

// NoCallServer returns the refusal of a call or a message.
func NoCallServer() error {
	return sipserver.Refuse(sip.StatusNotImplemented, "RFC 3261 21.5.2",
		"this lab has no call server: it registers, authorises and affiliates handsets, but carries no calls or messages")
}

// A signal wakes one goroutine. Raising it never blocks.
type signal chan struct{}

func newSignal() signal { return make(signal, 1) }

func (s signal) raise() {
	select {
	case s <- struct{}{}:
	default:
	}
}

// each calls fn when the signal is raised, and at each interval, until ctx ends.
func (s signal) each(ctx context.Context, interval time.Duration, fn func(context.Context)) {
	tick := time.NewTicker(interval)
	defer tick.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-s:
		case <-tick.C:
		}
		fn(ctx)
	}
}

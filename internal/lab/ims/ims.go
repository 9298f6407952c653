// Package ims is the lab's stand-in for an IMS: the one SIP address at which a
// handset registers, and which routes its further requests to the CMS, the GMS
// and the stand-in MC server. It has no calls and no IPsec.
//
// A handset is known by its flow, the address and transport that it registered
// from. Its public identity proves nothing to the MC server or the core, which
// go by the access token alone.
package ims

import (
	"cmp"
	"context"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/emiago/sipgo/sip"
	"github.com/go-chi/chi/v5"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"golang.org/x/sync/errgroup"

	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/lab/mcserver"
	"github.com/mcxcore/mcxcore/internal/lab/sipserver"
	"github.com/mcxcore/mcxcore/internal/service"
	"github.com/mcxcore/mcxcore/internal/service/adminhttp"
	"github.com/mcxcore/mcxcore/internal/service/auth"
	"github.com/mcxcore/mcxcore/internal/service/exchange"
	"github.com/mcxcore/mcxcore/internal/sipnet"
)

const allowed = "REGISTER, SUBSCRIBE, NOTIFY, PUBLISH, MESSAGE, OPTIONS"

// supported are the SIP extensions that a request may require.
var supported = []string{"path", "outbound", "pref"}

// Service is the stand-in IMS with its MC server.
type Service struct {
	env        *service.Env
	settings   *config.IMS
	guard      *auth.Guard
	sip        *sipserver.Server
	mc         *mcserver.Server
	regEvents  *sipserver.Notifier
	challenges *challenges
	peers      []netip.Prefix

	// provisioning is held for reading from a REGISTER's look at its account
	// until its binding is in the table, so that no change of accounts misses it.
	provisioning sync.RWMutex

	mu       sync.Mutex
	bindings bindings
}

// New returns the stand-ins of env, with the registrations that their last run
// left. It needs no other service to be up.
func New(ctx context.Context, env *service.Env) (s *Service, err error) {
	s = &Service{env: env, settings: &env.Config.IMS, challenges: newChallenges(), bindings: newBindings()}
	s.peers, err = config.Prefixes(s.settings.SIP.TrustedPeers)
	if err != nil {
		return nil, err
	}
	s.guard, err = auth.New(ctx, env)
	if err != nil {
		return nil, err
	}
	s.sip, err = sipserver.New(env, s.handle)
	if err != nil {
		return nil, err
	}
	if err := s.loadBindings(ctx); err != nil {
		return nil, err
	}
	s.regEvents = s.sip.NewNotifier("reg-subscription", s.renderRegistrations)
	if err := s.regEvents.Load(ctx, s.bindings.registration); err != nil {
		return nil, err
	}
	s.mc, err = mcserver.New(ctx, env, s.guard, s.sip, s.bindings.registration)
	if err != nil {
		return nil, err
	}
	promauto.With(env.Metrics).NewGaugeFunc(prometheus.GaugeOpts{Name: "mcx_registrations", Help: "Registered handsets."}, func() float64 {
		s.mu.Lock()
		defer s.mu.Unlock()
		return float64(len(s.bindings.byID))
	})
	return s, s.dropOutdated(ctx)
}

// Routes implements service.Service. Handsets use no HTTP route.
func (s *Service) Routes(chi.Router) {}

// AdminRoutes implements service.Service.
func (s *Service) AdminRoutes(r chi.Router) {
	s.mc.AdminRoutes(r)
	r.Get("/sip-accounts", adminhttp.JSON(s.listAccounts))
	r.Post("/sip-accounts", adminhttp.JSON(s.changeAccounts))
	r.Get("/sip-accounts/{login}", adminhttp.JSON(s.getAccount))
	r.Get("/handsets", adminhttp.JSON(s.listHandsets))
	r.Delete("/handsets/{id}", adminhttp.JSON(s.deleteHandset))
}

// AdminOnly implements service.Service.
func (s *Service) AdminOnly(next http.Handler) http.Handler { return s.guard.AdminOnly(next) }

// Ready implements service.Service.
func (s *Service) Ready() error { return s.guard.Ready() }

// Run serves SIP until ctx ends.
func (s *Service) Run(ctx context.Context) error {
	g, ctx := errgroup.WithContext(ctx)
	g.Go(func() error { return s.guard.Run(ctx) })
	g.Go(func() error { return s.mc.Run(ctx) })
	g.Go(func() error { s.sip.Run(ctx); return nil })
	g.Go(func() error { s.expire(ctx); return nil })
	return g.Wait()
}

// expire ends the registrations that are not refreshed. It goes by the true
// time, as handsets' timers do, and not by the lab's clock.
func (s *Service) expire(ctx context.Context) {
	tick := time.NewTicker(time.Second)
	defer tick.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case now := <-tick.C:
			s.regEvents.Expire(now)
			err := s.end(ctx, nil, expired, s.selectBindings(func(b *binding) bool { return now.After(b.Expires) })...)
			if err != nil {
				s.env.Log.Warn("the end of a registration was not stored", "error", err)
			}
		}
	}
}

func (s *Service) handle(ctx context.Context, r *sipserver.Request) (*sip.Response, error) {
	switch r.Request.Method {
	case sip.REGISTER:
		return s.register(ctx, r)
	case sip.NOTIFY:
		return s.relayNotify(ctx, r)
	case sip.SUBSCRIBE, sip.PUBLISH, sip.MESSAGE:
		return s.route(ctx, r)
	case sip.OPTIONS:
		res := r.Reply(sip.StatusOK)
		sipnet.Add(res, "Allow", allowed)
		return res, nil
	case sip.INVITE, sip.REFER:
		_, _ = s.findSender(ctx, r) // only so that the trace shows whose call it was
		return nil, mcserver.NoCallServer()
	case sip.CANCEL, sip.BYE, sip.PRACK, sip.UPDATE, sip.INFO:
		return nil, sipserver.Refuse(sip.StatusCallTransactionDoesNotExists, "RFC 3261 12.2.2", "there is no such call: this lab has no call server")
	}
	return nil, sipserver.With(sipserver.Refuse(sip.StatusMethodNotAllowed, "RFC 3261 8.2.1", "the method is not served"), "Allow", allowed)
}

// route passes a registered handset's request to whoever serves its event.
func (s *Service) route(ctx context.Context, r *sipserver.Request) (*sip.Response, error) {
	b, err := s.findSender(ctx, r)
	if err == nil {
		err = checkExtensions(r)
	}
	if err != nil {
		return nil, err
	}
	if r.Request.Method == sip.SUBSCRIBE {
		switch r.Event() {
		case "xcap-diff":
			return s.relaySubscribe(ctx, r, b)
		case "reg":
			return s.subscribeToRegistrations(ctx, r, b)
		}
	}
	return s.mc.Handle(ctx, r)
}

// identify names the user of a request for the journal and the trace.
func (s *Service) identify(ctx context.Context, r *sipserver.Request, b *binding) string {
	who := cmp.Or(s.mc.User(r), b.Login)
	exchange.Identify(ctx, who)
	return who
}

// checkExtensions answers sec-agree with 420, which makes a handset go on
// without IPsec where 421 or 494 would not.
func checkExtensions(r *sipserver.Request) error {
	required := slices.Concat(sipnet.Values(r.Request, "Require"), sipnet.Values(r.Request, "Proxy-Require"))
	required = slices.DeleteFunc(required, func(tag string) bool { return slices.Contains(supported, strings.ToLower(tag)) })
	if len(required) == 0 {
		return nil
	}
	slices.Sort(required)
	unsupported := strings.Join(slices.Compact(required), ", ")
	why := "this lab does not support " + unsupported
	if slices.Contains(required, "sec-agree") {
		why = "this lab has no IPsec; switch sec-agree off in the handset"
	}
	return sipserver.With(sipserver.Refuse(sip.StatusBadExtension, "RFC 3261 8.2.2.3", "%s", why), "Unsupported", unsupported)
}

package docserver

import (
	"cmp"
	"context"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/mcxcore/mcxcore/internal/service"
	"github.com/mcxcore/mcxcore/internal/service/exchange"
	"github.com/mcxcore/mcxcore/internal/sipnet"
	"github.com/mcxcore/mcxcore/xcap"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

func (s *Server) notifierConfig(env *service.Env) notify.Config {
	const noInterval = -1
	limits := s.options.Settings.Subscriptions
	return notify.Config{
		Sockets: notify.Sockets{
			UDP: env.SIP.UDP, TCP: env.SIP.TCP, TLS: env.SIP.TLS, ClientTLS: env.SIP.ClientTLS,
			Address: s.options.Settings.SIP.Address,
		},
		XCAP: s.XCAP, Store: s.keeper, Log: env.Log, Restore: s.restoreCaller, Root: s.rootFor,
		Admit: s.admit, Encode: s.amendAndEncode, Intercept: s.record, Report: noteReport, Track: s.track,
		Unserved:   func(u notify.Unserved) { env.RecordUnserved(sipnet.Rejection(u)) },
		Interval:   cmp.Or(limits.NotifyInterval, noInterval),
		MinExpires: limits.MinExpires, MaxExpires: limits.MaxExpires,
		MaxEntries: limits.MaxEntries, MaxPerCaller: limits.MaxPerUser,
		MaxSubscriptions: limits.MaxTotal, MaxMessage: limits.MaxMessageBytes,
	}
}

// rootFor gives the xcap-root of a subscriber's NOTIFYs, as their dialect writes it.
func (s *Server) rootFor(c xcap.Caller) string {
	return s.switches(c).XCAPRoot.Expand(s.XCAP.Root(), s.options.Settings.PSI)
}

func noteReport(ctx context.Context, r notify.Report) {
	if r.Refused {
		exchange.Refusal(ctx, r.Rule, r.Text)
	} else {
		exchange.Finding(ctx, r.Rule, r.Text)
	}
}

// track also catches a caller who was withdrawn while being admitted, or while
// the subscription lay in the store.
func (s *Server) track(sub notify.Subscription, live bool) {
	if live {
		s.endIfWithdrawn(sub)
	}
	if s.options.Track != nil {
		s.options.Track(sub, live)
	}
}

func (s *Server) registerMetrics(reg prometheus.Registerer) {
	metrics := promauto.With(reg)
	metrics.NewGaugeFunc(prometheus.GaugeOpts{Name: "mcx_subscriptions", Help: "Live subscriptions."},
		func() float64 { return float64(s.Notifier.Stats().Active) })
	metrics.NewGaugeFunc(prometheus.GaugeOpts{Name: "mcx_subscriptions_queued", Help: "Subscriptions waiting for a change to be rendered."},
		func() float64 { return float64(s.Notifier.Stats().Queued) })
}

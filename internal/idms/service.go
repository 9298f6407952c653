// Package idms is the identity management server: oidc/provider over the
// store, with accounts, password throttling, signing keys, the feed that the
// other services follow, and the admin API.
package idms

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"net/netip"
	"runtime"
	"time"

	"github.com/go-chi/chi/v5"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/service"
	"github.com/mcxcore/mcxcore/internal/service/adminhttp"
	"github.com/mcxcore/mcxcore/internal/service/auth"
	"github.com/mcxcore/mcxcore/internal/service/budget"
	"github.com/mcxcore/mcxcore/internal/service/exchange"
	"github.com/mcxcore/mcxcore/oidc/provider"
)

const upkeepInterval = time.Minute

// Service is the IdMS.
type Service struct {
	env       *service.Env
	config    *config.IdMS
	provider  *provider.Provider
	keys      *keyring
	feed      *feed
	gate      *gate
	frontEnds []netip.Prefix

	writeBudget, byteBudget *budget.Budget
	// configuredServers holds the servers' identities that the settings name, in
	// canonical form.
	configuredServers map[string]bool
}

// New returns the IdMS, with a signing key made on first use.
func New(ctx context.Context, env *service.Env) (*Service, error) {
	c := &env.Config.IdMS
	s := &Service{
		env: env, config: c, keys: &keyring{env: env}, feed: newFeed(env.Store), configuredServers: env.Config.ServerIdentities(),
		gate:        newGate(cmp.Or(c.MaxHashing, runtime.GOMAXPROCS(0)), (env.Config.HTTP.MaxRequests+1)/2),
		writeBudget: budget.New(c.UserWrites, "stored writes", "idms.user_writes"),
		byteBudget:  budget.New(c.UserBytes, "stored bytes", "idms.user_bytes"),
	}
	var err error
	s.frontEnds, err = config.Prefixes(c.FrontEnds)
	if err != nil {
		return nil, err
	}
	partners, err := s.partners()
	if err != nil {
		return nil, fmt.Errorf("idms.partners: %w", err)
	}
	s.provider, err = provider.New(provider.Config{
		Issuer: c.URL, Directory: directory{s}, Keys: s.keys.published, Storage: sessions{env},
		AccessLifetime: c.AccessLifetime, RefreshLifetime: c.RefreshLifetime, RefreshRetry: c.RefreshRetry, Audience: c.Audience,
		ExtraScopes: c.ExtraScopes, RestrictedScopes: []string{admin.Scope}, ExtraClaims: c.ExtraClaims, UserField: c.UserField,
		Partners: partners, VisitLifetime: c.VisitLifetime, MaxRequestSize: c.MaxRequest, Charge: s.charge, Report: report, Now: env.Clock.Now,
	})
	if err != nil {
		return nil, err
	}
	if err := s.keys.start(ctx); err != nil {
		return nil, err
	}
	return s, s.publishIdentities(ctx)
}

// charge counts by generation too, so that revoking a user's tokens also undoes
// what a thief has spent.
func (s *Service) charge(u *provider.User, bytes int) error {
	user, now := fmt.Sprint(u.Subject, "/", u.Generation), s.env.Clock.Now()
	if err := s.writeBudget.Spend(user, 1, now); err != nil {
		return err
	}
	return s.byteBudget.Spend(user, bytes, now)
}

func report(ctx context.Context, r provider.Report) {
	if r.Who != "" {
		exchange.Identify(ctx, r.Who)
	}
	for _, n := range r.Findings {
		exchange.Finding(ctx, n.Rule, n.Text)
	}
	if r.Refusal != nil {
		exchange.Refusal(ctx, r.Refusal.Rule, r.Refusal.Text)
	}
}

// Routes implements service.Service.
func (s *Service) Routes(r chi.Router) {
	r.With(s.ownServicesOnly).Get(auth.FeedPath, adminhttp.JSON(s.readFeed))
	r.With(s.ownServicesOnly).Post(auth.FeedPath, adminhttp.JSON(s.sessionEnds))
	r.Handle("/idms/*", s.provider)
	r.Handle("/.well-known/openid-configuration", s.provider)
}

// AdminRoutes implements service.Service.
func (s *Service) AdminRoutes(r chi.Router) {
	r.Get("/accounts", adminhttp.JSON(s.listAccounts))
	r.Post("/accounts", adminhttp.JSON(s.putAccounts))
	r.Get("/accounts/{login}", adminhttp.JSON(s.getAccount))
	r.Post("/account-deletions", adminhttp.JSON(s.deleteAccounts))
	r.Get("/servers", adminhttp.JSON(s.listServers))
	r.Post("/servers", adminhttp.JSON(s.putServers))
	r.Delete("/servers/{id}", adminhttp.JSON(s.deleteServer))
	r.Get("/clients", adminhttp.JSON(s.listClients))
	r.Post("/clients", adminhttp.JSON(s.putClients))
	r.Delete("/clients/{id}", adminhttp.JSON(s.deleteClient))
	r.Get("/dialects", adminhttp.JSON(s.listDialects))
	r.Post("/tokens", adminhttp.JSON(s.mint))
	r.Post("/revocations", adminhttp.JSON(s.revoke))
	r.Get("/signing-keys", adminhttp.JSON(s.listKeys))
	r.Post("/signing-keys", adminhttp.JSON(s.rotateKey))
}

// AdminOnly implements service.Service.
func (s *Service) AdminOnly(next http.Handler) http.Handler {
	return auth.AdminOnly(s.provider.Verify, next)
}

// SigningKey returns the key that signs tokens now. It serves a lab's faults.
func (s *Service) SigningKey(ctx context.Context) (provider.Key, error) {
	keys, err := s.keys.published(ctx)
	if err != nil {
		return provider.Key{}, err
	}
	return keys[0], nil
}

// Ready implements service.Service. The IdMS waits for no other.
func (s *Service) Ready() error { return nil }

// Run sweeps expired records and looks after the keys until ctx ends.
func (s *Service) Run(ctx context.Context) error {
	s.env.Clock.Every(ctx, upkeepInterval, func() {
		if err := cmp.Or(s.keys.upkeep(ctx), s.sweep(ctx)); err != nil && ctx.Err() == nil {
			s.env.Log.Warn("upkeep failed and will be tried again", "error", err)
		}
	})
	return nil
}

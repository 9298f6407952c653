// Package kms is the key management server of TS 33.180 clause 5.3 and annex D.
//
// It holds the domain's master secrets and gives each authenticated caller the
// private keys of the identities in its token, and nobody else's. Keys are
// computed on request and never stored. The store holds the sealed master
// secrets and transport keys, other domains' certificates, the signed requests
// seen lately and the audit log, so any replica can answer any request.
package kms

import (
	"context"
	"fmt"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/go-chi/chi/v5"
	"golang.org/x/sync/errgroup"

	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/service"
	"github.com/mcxcore/mcxcore/internal/service/adminhttp"
	"github.com/mcxcore/mcxcore/internal/service/auth"
	"github.com/mcxcore/mcxcore/internal/service/budget"
	"github.com/mcxcore/mcxcore/sakke/kmsapi"
)

const sweepInterval = time.Minute

// Service is the KMS.
type Service struct {
	// Amend, if set before the service answers, may change each response.
	Amend func(*http.Request, Answer)

	env      *service.Env
	settings *config.KMS
	guard    *auth.Guard
	opened   atomic.Pointer[master] // the last master record read, unsealed
	parsed   atomic.Pointer[certificateSet]

	writeBudget, byteBudget *budget.Budget
}

// New opens the KMS, making its master keys on first use.
func New(ctx context.Context, env *service.Env) (*Service, error) {
	settings := &env.Config.KMS
	s := &Service{
		env: env, settings: settings,
		writeBudget: budget.New(settings.UserWrites, "stored writes", "kms.user_writes"),
		byteBudget:  budget.New(settings.UserBytes, "stored bytes", "kms.user_bytes"),
	}
	// The master keys are the first record, so a store with others has lost them.
	err := s.ensureMaster(ctx)
	if err != nil {
		return nil, fmt.Errorf("opening the master keys: %w", err)
	}
	s.guard, err = auth.New(ctx, env)
	return s, err
}

// Routes mounts the requests of annex D, also below a prefix such as /kms,
// which some clients are built with.
func (s *Service) Routes(r chi.Router) {
	for _, base := range []string{kmsapi.BasePath, "/{prefix}" + kmsapi.BasePath} {
		r.HandleFunc(base, s.serve)
		r.HandleFunc(base+"/*", s.serve)
	}
}

// AdminRoutes mounts the KMS's part of the admin API.
func (s *Service) AdminRoutes(r chi.Router) {
	r.Get("/domain", adminhttp.JSON(s.getDomain))
	r.Post("/domain/rotate", adminhttp.JSON(s.rotate))
	r.Get("/certificates", adminhttp.JSON(s.listCertificates))
	r.Post("/certificates", adminhttp.JSON(s.importCertificates))
	r.Delete("/certificates/{uri}", adminhttp.JSON(s.deleteCertificate))
	r.Get("/transport-keys", adminhttp.JSON(s.listTransportKeys))
	r.Put("/transport-keys/{uri}", adminhttp.JSON(s.putTransportKeys))
	r.Delete("/transport-keys/{uri}", adminhttp.JSON(s.deleteTransportKeys))
	r.Post("/transport-keys/{uri}/renew", adminhttp.JSON(s.renewTransportKeys))
	r.Post("/transport-keys/{uri}/reveal", adminhttp.JSON(s.revealTransportKeys))
	r.Get("/audit", adminhttp.JSON(s.listAudit))
}

// AdminOnly lets through requests with the admin scope.
func (s *Service) AdminOnly(next http.Handler) http.Handler { return s.guard.AdminOnly(next) }

// Ready returns nil once tokens can be checked.
func (s *Service) Ready() error { return s.guard.Ready() }

// Run follows the IdMS and sweeps old records until ctx ends.
func (s *Service) Run(ctx context.Context) error {
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return s.guard.Run(ctx) })
	s.env.Clock.Every(ctx, sweepInterval, func() {
		if err := s.sweep(ctx); err != nil && ctx.Err() == nil {
			s.env.Log.Warn("old audit and replay records were not swept", "error", err)
		}
	})
	return group.Wait()
}

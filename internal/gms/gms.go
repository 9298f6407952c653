// Package gms is the group management server (3GPP TS 24.481): group
// documents, temporary groups, and the group keys of TS 33.180.
//
// It is two application usages on the shared document server. Group documents
// are stored; the GKTP document, which carries a group's key, is generated for
// each subscriber.
package gms

import (
	"context"
	"crypto/rand"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"golang.org/x/sync/errgroup"

	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/config/dialect"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/service"
	"github.com/mcxcore/mcxcore/internal/service/auth"
	"github.com/mcxcore/mcxcore/internal/service/docserver"
	"github.com/mcxcore/mcxcore/internal/store"
	"github.com/mcxcore/mcxcore/sakke/mikey"
	"github.com/mcxcore/mcxcore/xcap"
)

// Service is the GMS.
type Service struct {
	*docserver.Server

	env            *service.Env
	settings       *config.GMS
	encapsulations *lru.Cache[encapsulationKey, *mikey.Encapsulation]
	batcher        batcher
	onward         onward
	jobs           []*job
	review         *job // runs dissolveUnauthorized
}

// New returns the GMS of env. It needs no other service to be up.
func New(ctx context.Context, env *service.Env) (*Service, error) {
	s := &Service{env: env, settings: &env.Config.GMS}
	var err error
	s.encapsulations, err = lru.New[encapsulationKey, *mikey.Encapsulation](maxEncapsulations)
	if err != nil {
		return nil, err
	}
	s.Server, err = docserver.New(ctx, env, docserver.Options{
		Kind: docserver.GMS, Settings: s.settings.Documents,
		Usages: []*xcap.Usage{s.groupUsage(), s.gktpUsage()}, Direct: ownGroups, Peer: s.partnerSubscriber,
	})
	if err != nil {
		return nil, err
	}

	s.every(time.Minute, "scheduled rekeying", s.rotateKeys)
	s.every(claimLease/6, "releasing partners' groups", s.releaseAbandoned)
	s.review = s.every(time.Minute, "reviewing users' temporary groups", s.dissolveUnauthorized)
	s.onDemand("indexing stored group IDs", s.indexStoredSpellings).wake()
	s.Keys.OnChange(s.onDemand("announcing new signing keys", s.announceKeyring).wake)
	disabled := s.onDemand("rekeying after a user was disabled", s.shutOutDisabled)
	s.Guard.OnChange(func(auth.Change) { disabled.wake() })
	return s, nil
}

// Run serves subscriptions and keeps the keys fresh until ctx ends.
func (s *Service) Run(ctx context.Context) error {
	g, ctx := errgroup.WithContext(ctx)
	g.Go(func() error { return s.Server.Run(ctx) })
	g.Go(func() error { s.runPartners(ctx); return nil })
	for _, j := range s.jobs {
		g.Go(func() error { j.run(ctx, s.env); return nil })
	}
	return g.Wait()
}

// switches returns those of the caller's dialect. A partner's GMS has none: it
// expects the signer in its settings, whatever this core's default dialect is.
func (s *Service) switches(c xcap.Caller) dialect.Switches {
	if s.partnerCalling(c) != nil {
		return dialect.Default.Preset()
	}
	return s.env.Config.Dialects.Of(docserver.Dialect(c))
}

// Clients use these prefixes in selectors without binding them.
var customaryPrefixes = map[string]string{"mcpttgi": mcdoc.NSGroupInfo, "mgktp": mcdoc.NSGKTP}

func (s *Service) groupUsage() *xcap.Usage {
	return &xcap.Usage{
		AUID: mcdoc.GroupAUID, MediaType: mcdoc.GroupMediaType, Namespace: mcdoc.NSListService,
		Namespaces: []string{
			mcdoc.NSGroupInfo, mcdoc.NSCommonPolicy, mcdoc.NSResourceLists, mcdoc.NSOMAPolicy, mcdoc.NSOMAExtensions,
		},
		Prefixes: customaryPrefixes, Subdirectories: true,
		Resolve: s.resolve, List: s.list, Authorize: s.authorize, View: s.view,
		Validate: s.validate, Changed: s.changed, Post: s.post,
		Forward: s.forward, Generate: s.relayedGroup,
	}
}

// keyringKey changes whenever the GMS's own keys do. Every subscription to a
// group key reads it, so the notifier re-evaluates them all after a change.
const keyringKey = "gms/keyring"

func (s *Service) announceKeyring(ctx context.Context) error {
	return s.env.Store.Update(ctx, func(tx store.Tx) error {
		tx.Put(keyringKey, []byte(rand.Text()))
		return nil
	})
}

// Package cms is the configuration management server of 3GPP TS 24.484: the
// application usages that make a document server a CMS. Each says where its
// documents are, who may read them and what they may hold. A bare clause number
// in this package is one of TS 24.484.
package cms

import (
	"context"

	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/service"
	"github.com/mcxcore/mcxcore/internal/service/docserver"
	"github.com/mcxcore/mcxcore/xcap"
)

// Service is the CMS.
type Service struct {
	*docserver.Server
	domains  []string // those that a document's domain attribute may name
	bodiless bool
	maxLists int
}

// New builds the CMS on env's store.
func New(ctx context.Context, env *service.Env) (*Service, error) {
	settings := env.Config.CMS
	s := &Service{
		domains:  append([]string{env.Config.Domain}, settings.Domains...),
		bodiless: settings.BodilessSubscriptions, maxLists: settings.MaxListsPerUser,
	}
	var err error
	s.Server, err = docserver.New(ctx, env, docserver.Options{
		Kind:     docserver.CMS,
		Settings: settings.Documents,
		Usages:   s.usages(),
		Direct:   s.direct,
		Peer:     s.bodilessUser,
	})
	if err != nil {
		return nil, err
	}
	return s, nil
}

// usages serves each row of mcdoc.CMSUsages.
func (s *Service) usages() []*xcap.Usage {
	var usages []*xcap.Usage
	for _, row := range mcdoc.CMSUsages {
		usages = append(usages, s.usageOf(row))
	}
	return usages
}

// usageOf adds the addresses and rules that some documents have of their own.
func (s *Service) usageOf(row mcdoc.Usage) *xcap.Usage {
	switch row.Kind {
	case mcdoc.UEInitConfig:
		return s.initialConfigUsage(row)
	case row.Service.UEConfig():
		return s.ueConfigUsage(row)
	case row.Service.UserProfile():
		return s.profileUsage(row)
	case row.Service.ServiceConfig():
		return s.serviceConfigUsage(row)
	case mcdoc.LocationConfig:
		return s.userDocumentUsage(row, (*check).location)
	case mcdoc.ResourceLists:
		return s.resourceListsUsage()
	}
	return s.userDocumentUsage(row, func(*check) {})
}

// usage starts the usage of a 3GPP document, which must pass its schema and
// then the rules.
func (s *Service) usage(row mcdoc.Usage, rules func(*check)) *xcap.Usage {
	return &xcap.Usage{
		AUID: row.AUID, MediaType: row.MediaType, Namespace: row.Namespace,
		Validate: func(t *xcap.Txn, c *xcap.Change) error { return s.validate(t, c, row, rules) },
	}
}

// userDocumentUsage is a document that an administrator writes into a user's
// directory for that user to read.
func (s *Service) userDocumentUsage(row mcdoc.Usage, rules func(*check)) *xcap.Usage {
	u := s.usage(row, rules)
	u.Resolve = func(t *xcap.Txn, r *xcap.Request) (xcap.Key, error) { return userKey(t, r), nil }
	u.List = func(t *xcap.Txn, r *xcap.Request) ([]xcap.Key, error) { return listUnderAlias(t, r), nil }
	u.Authorize = func(_ *xcap.Txn, r *xcap.Request, _ *xcap.Document) error { return authorize(r, row.Service, owner) }
	return u
}

// resourceListsUsage is RFC 4826, the one document that users write themselves.
func (s *Service) resourceListsUsage() *xcap.Usage {
	u := xcap.ResourceLists()
	u.Authorize = func(_ *xcap.Txn, r *xcap.Request, _ *xcap.Document) error {
		if r.Caller.Owns(r.Key.XUI) && !r.Caller.Trusted {
			return docserver.NeedScope(r.Caller, "")
		}
		if r.Key.XUI == "" {
			return authorize(r, "", anyUser)
		}
		return authorize(r, "", owner)
	}
	u.Changed = func(t *xcap.Txn, c *xcap.Change) error {
		createdByUser := c.Old == nil && c.Request != nil && !c.Request.Caller.Trusted
		if createdByUser && len(members(t, xcap.Key{AUID: u.AUID, XUI: c.Key.XUI})) > s.maxLists {
			return xcap.Conflict(xcap.ConstraintFailure, "%s has %d documents of lists already: see cms.max_lists_per_user", c.Key.XUI, s.maxLists)
		}
		return nil
	}
	return u
}

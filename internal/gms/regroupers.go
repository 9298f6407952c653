package gms

import (
	"context"
	"net/http"
	"slices"

	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/service/docserver"
	"github.com/mcxcore/mcxcore/internal/store"
	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
	"github.com/mcxcore/mcxcore/xcap"
)

// Whoever forms a temporary group chooses who hears its constituents' members
// and whether their calls are encrypted. So a user may regroup only groups that
// they may read, and the temporary group lasts only as long as they may.

const regroupClause = "6.3.14.3.1"

// requestors holds the service IDs of the user who formed a temporary group, by
// its ID. A group formed by a caller who regroupsAny has none.
const requestors store.Table[[]string] = "gms/requestor/"

// regroupsAny reports whether the caller may regroup groups that it cannot read.
func (s *Service) regroupsAny(c xcap.Caller) bool {
	return c.Trusted || slices.ContainsFunc(s.settings.Regroupers, c.Owns)
}

// mayRegroup goes by the settings, and then by allow-regroup in the user's
// profiles, which it asks the CMS for each time.
func (s *Service) mayRegroup(ctx context.Context, c xcap.Caller) error {
	if s.regroupsAny(c) {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, partnerTimeout)
	defer cancel()
	for _, service := range mcdoc.Services {
		id := docserver.ServiceID(c, string(service))
		if id == "" {
			continue
		}
		profile, err := s.fetchProfile(ctx, service, id)
		if err != nil {
			return &xcap.Error{Status: http.StatusServiceUnavailable, Phrase: "cannot read the sender's profile at the CMS: " + err.Error()}
		}
		if mcdoc.IsTrue(profile.Find(service.UserProfile().Namespace, "allow-regroup")) {
			return nil
		}
	}
	return forbidden(regroupClause, "%s may not form temporary groups: the profile lacks allow-regroup", c.ID)
}

// fetchProfile returns the root of a user's profile of index 0, or else of the
// pre-selected or only one. It is absent if the user has none of these.
func (s *Service) fetchProfile(ctx context.Context, service mcdoc.Service, user string) (xmldoc.Element, error) {
	cms := xcap.Client{Root: s.env.Config.CMS.XCAPRoot(), HTTPClient: s.env.HTTP, Token: s.Guard.OwnToken}
	answer, err := cms.Get(ctx, service.ProfilePath(user, 0), xcap.Precondition{})
	if xcap.StatusOf(err) == http.StatusNotFound {
		answer, err = cms.Get(ctx, service.UserProfile().UserDir(user)+string(service)+"-user-profile.xml", xcap.Precondition{})
	}
	switch xcap.StatusOf(err) {
	case http.StatusNotFound:
		return xmldoc.Element{}, nil
	case http.StatusUnauthorized:
		s.Guard.ExpireOwnToken()
	}
	if err != nil {
		return xmldoc.Element{}, err
	}
	doc, err := xmldoc.Parse(answer.Body)
	return doc.Root(), err
}

// checkLocalConstituents requires that the sender may read each constituent at
// this GMS, and records the sender for dissolveUnauthorized.
func (s *Service) checkLocalConstituents(t *xcap.Txn, f *formation) error {
	c := f.request.Caller
	if s.regroupsAny(c) {
		return nil
	}
	for _, id := range f.local {
		g, err := groupByID(t, id)
		if err != nil {
			return err
		}
		if g == nil || needGroupScope(c, g) != nil || s.roleOf(t, c, g) == stranger {
			return unreadableConstituent(c, id)
		}
	}
	return requestors.Put(t, f.id, identities(c))
}

// checkRemoteConstituents reads each partner's constituent in the sender's name.
func (s *Service) checkRemoteConstituents(ctx context.Context, f *formation) error {
	c := f.request.Caller
	if s.regroupsAny(c) {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, partnerTimeout)
	defer cancel()
	for _, id := range f.remote {
		_, err := s.forwardExcludingMembers(ctx, &route{partner: s.partnerOf(id), group: id, sender: c.ID})
		if xcap.StatusOf(err)/100 == 4 {
			return unreadableConstituent(c, id)
		}
		if err != nil {
			return forbidden(regroupClause, "the GMS of %s did not say whether %s may read it: %v", id, c.ID, err)
		}
	}
	return nil
}

func unreadableConstituent(c xcap.Caller, id string) error {
	return forbidden(regroupClause, "%s may regroup only groups that they own or are a member of, and %s is not one: see gms.regroupers", c.ID, id)
}

// reviewRegroupings has dissolveUnauthorized run after t, in which a user has
// lost access to g.
func (s *Service) reviewRegroupings(t *xcap.Txn, g *record) {
	if len(g.RegroupedInto) > 0 {
		t.AfterCommit(func(context.Context) { s.review.wake() })
	}
}

// dissolveUnauthorized tears down each temporary group whose requestor is no
// longer the owner or a member of all its constituents at this GMS.
func (s *Service) dissolveUnauthorized(ctx context.Context) error {
	var unauthorized []string
	err := s.env.Store.View(ctx, func(r store.Reader) error {
		for _, id := range slices.Collect(suffixes(r, string(requestors), "")) {
			g, err := unauthorizedTemporary(r, id)
			if err != nil {
				return err
			}
			if g != nil {
				unauthorized = append(unauthorized, id)
			}
		}
		return nil
	})
	if err != nil {
		return err
	}
	for _, id := range unauthorized {
		err := s.XCAP.Update(ctx, func(t *xcap.Txn) error {
			g, err := unauthorizedTemporary(t, id) // another replica may have been first
			if g == nil {
				return err
			}
			s.env.Log.Info("tearing down a temporary group, whose owner may no longer read a constituent", "group", id, "owner", g.Owner)
			return t.DeleteDocument(g.home())
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// unauthorizedTemporary returns a temporary group if its requestor has lost
// access to a constituent, and otherwise nil.
func unauthorizedTemporary(r store.Reader, id string) (*record, error) {
	ids, ok, err := requestors.Get(r, id)
	if !ok {
		return nil, err
	}
	temporary, _, err := groups.Get(r, id)
	if err != nil {
		return nil, err
	}
	for _, constituent := range temporary.Constituents {
		g, err := groupByID(r, constituent)
		if err != nil {
			return nil, err
		}
		reads := func(user string) bool { return user == g.Owner || memberOf.has(r, user, g.ID) }
		if g != nil && !slices.ContainsFunc(ids, reads) {
			return &temporary, nil
		}
	}
	return nil, nil
}

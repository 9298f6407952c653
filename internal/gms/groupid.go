package gms

import (
	"context"
	"crypto/rand"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/mcxcore/mcxcore/internal/mc/mcid"
	"github.com/mcxcore/mcxcore/internal/store"
	"github.com/mcxcore/mcxcore/xcap"
)

// checkNewID refuses an ID that is taken or against policy, and offers another
// (TS 24.481 clause 6.3.2).
func (s *Service) checkNewID(t *xcap.Txn, id string, creator xcap.Caller) error {
	why, err := s.objectionTo(t, id, creator)
	if why == "" {
		return err
	}
	refusal := xcap.Conflict(xcap.UniquenessFailure, "the group ID %s", why)
	refusal.Rule = "TS 24.481 6.3.2"
	refusal.Exists = []xcap.Exists{{Field: "group/list-service/@uri", AltValues: []string{s.offerID(id)}}}
	return refusal
}

// objectionTo says why creator may not give id to a new group, or returns "".
func (s *Service) objectionTo(t *xcap.Txn, id string, creator xcap.Caller) (string, error) {
	malformed := mcid.Check(id)
	if malformed != nil {
		return malformed.Error(), nil //nolint:nilerr // it is the objection, not a failure
	}
	canonical, domain := mcid.Canonical(id), s.env.Config.Domain
	switch {
	case s.partnerOf(id) != nil:
		return fmt.Sprintf("%q is in the domain of a partner", id), nil
	case t.Get(string(groups)+id) != nil || t.Get(string(claims)+id) != nil:
		return fmt.Sprintf("%q is taken", id), nil
	case !creator.Trusted && mcid.Host(id) == mcid.Host(domain) && !isCanonicalIn(domain, id):
		// Otherwise a user could imitate a group that the administrator creates later.
		return fmt.Sprintf("%q must be written as %s", id, canonical), nil
	}
	for _, spelling := range slices.AppendSeq([]string{canonical}, spellingsOf.groups(t, canonical, "")) {
		g, err := groupByID(t, spelling)
		if err != nil {
			return "", err
		}
		// A user's group never blocks the administrator's.
		if g != nil && (!creator.Trusted || g.Owner == "") {
			return fmt.Sprintf("%q is another spelling of %q, which is taken", id, spelling), nil
		}
	}
	return "", nil
}

// isCanonicalIn reports whether id is in canonical form, except that its host
// may be spelt as domain is.
func isCanonicalIn(domain, id string) bool {
	canonical := mcid.Canonical(id)
	return id == canonical || id == strings.Replace(canonical, "@"+mcid.Host(domain), "@"+domain, 1)
}

// offerID makes a free group ID that resembles the one asked for. Its 40 random
// bits keep two clients from being offered the same, so none is reserved.
func (s *Service) offerID(asked string) string {
	id, err := mcid.Parse(asked)
	user := id.User
	if err != nil || user == "" || len(user) > 64 || url.QueryEscape(user) != user {
		user = "group"
	}
	return "sip:" + user + "-" + strings.ToLower(rand.Text()[:8]) + "@" + s.env.Config.Domain
}

// indexSpelling lets a group be found by the canonical form of its ID.
func indexSpelling(tx store.Tx, id string) {
	canonical := mcid.Canonical(id)
	if canonical != id {
		spellingsOf.add(tx, canonical, id)
	}
}

// indexStoredSpellings adds the IDs that an earlier release stored to the index.
func (s *Service) indexStoredSpellings(ctx context.Context) error {
	var missing []string
	err := s.env.Store.View(ctx, func(r store.Reader) error {
		for id := range suffixes(r, string(groups), "") {
			canonical := mcid.Canonical(id)
			if canonical != id && !spellingsOf.has(r, canonical, id) {
				missing = append(missing, id)
			}
		}
		return nil
	})
	if err != nil || len(missing) == 0 {
		return err
	}
	return s.env.Store.Update(ctx, func(tx store.Tx) error {
		for _, id := range missing {
			if tx.Get(string(groups)+id) != nil {
				indexSpelling(tx, id)
			}
		}
		return nil
	})
}

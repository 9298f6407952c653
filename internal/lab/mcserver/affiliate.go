package mcserver

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcxcore/mcxcore/internal/lab/sipserver"
	"github.com/mcxcore/mcxcore/internal/mc/mcsip"
	"github.com/mcxcore/mcxcore/internal/sipnet"
)

const (
	affiliationRule = "TS 24.379 9.2.2.2.3"
	// maxEntries bounds the groups or aliases of one PUBLISH, and of one user.
	maxEntries = 512
)

// A wish is what a presence PUBLISH asks for.
type wish struct {
	mcsip.Presence
	clientID string
	ids      []string // the whole set that is wanted
	changes  bool     // false for a mere refresh
}

// publishPresence changes affiliations or aliases (TS 24.379 9.2.2.2.3, 9A.2.2.2.3).
func (s *Server) publishPresence(ctx context.Context, m *message) (*sip.Response, error) {
	w, granted, err := readWish(m)
	if err != nil {
		return nil, err
	}
	c, err := s.findSender(ctx, m, m.service(w.Service), w.clientID)
	if err != nil {
		return nil, err
	}
	target := name{c.Service, cmp.Or(m.info().RequestURI, w.Entity)}
	kind, err := s.publicationOf(m, c, w, target)
	if err == nil && w.changes {
		err = s.loadFor(ctx, c, kind, target, w)
	}
	if err != nil {
		return nil, err
	}
	tag := sipnet.Token()
	return published(m, tag, granted), s.update(ctx, m.Request, func(ch *change) error {
		err := cmp.Or(s.stillOn(m, c), checkPublish(m, c, kind))
		if err == nil && w.changes {
			err = s.fulfil(ch, m, c, kind, target, w)
		}
		if err == nil {
			c.Tags[kind] = tag
			ch.touch(c)
		}
		return err
	})
}

// readWish also returns the lifetime that is granted, in seconds.
func readWish(m *message) (w wish, granted string, err error) {
	lifetime, err := checkForever(m)
	if err != nil {
		return w, "", err
	}
	part, hasPresence := mcsip.Find(m.parts, mcsip.PresenceType)
	w.changes = hasPresence || lifetime == 0
	if m.Header("SIP-If-Match") == "" && (len(m.parts) == 0 || !w.changes) {
		return w, "", sipserver.Refuse(sip.StatusBadRequest, "RFC 3903 6", "a presence PUBLISH needs a part of type %s, or SIP-If-Match", mcsip.PresenceType)
	}
	if hasPresence {
		w.Presence, err = mcsip.ReadPresence(m.note, part)
		if err != nil {
			return w, "", err
		}
	}
	if len(w.Tuples) > 0 {
		w.clientID = w.Tuples[0].ID
	}
	if len(w.Tuples) > 0 && lifetime > 0 {
		w.ids, err = wantedIDs(w.Tuples[0])
	}
	if err == nil && max(len(w.PublishID), len(w.Entity)) > 2*maxID {
		err = sipserver.Refuse(sip.StatusBadRequest, affiliationRule, "the entity or the p-id has more than %d bytes", 2*maxID)
	}
	return w, sipnet.FormatSeconds(min(lifetime, sipserver.MaxLifetime)), err
}

func wantedIDs(t mcsip.Tuple) ([]string, error) {
	if len(t.Entries) > maxEntries {
		return nil, sipserver.Refuse(sip.StatusRequestEntityTooLarge, affiliationRule, "a PUBLISH may list at most %d groups or aliases", maxEntries)
	}
	var ids []string
	for _, e := range t.Entries {
		if e.ID == "" || len(e.ID) > maxID {
			return nil, sipserver.Refuse(sip.StatusBadRequest, affiliationRule, "each entry must name a group or alias, in at most %d bytes", maxID)
		}
		if !slices.Contains(ids, e.ID) {
			ids = append(ids, e.ID)
		}
	}
	return ids, nil
}

// publicationOf tells which of a client's publications a PUBLISH belongs to. One
// with no presence document is known by its tag.
func (s *Server) publicationOf(m *message, c *client, w wish, target name) (publication, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	_, hasPresence := mcsip.Find(m.parts, mcsip.PresenceType)
	tag := m.Header("SIP-If-Match")
	tagged := func(kind publication) bool { return !hasPresence && tag != "" && tag == c.Tags[kind] }
	ofAliases := w.Kind == mcsip.Aliases || tagged(ownAliases)
	switch {
	case ofAliases && !c.isOwn(target.id):
		return 0, warn(sip.StatusForbidden, warnAlias, aliasRule, "%s cannot change the aliases of %s", c.User, target.id)
	case ofAliases:
		return ownAliases, nil
	case tagged(othersAffiliations) && w.changes && c.isOwn(target.id):
		return 0, sipserver.Refuse(sip.StatusBadRequest, affiliationRule, "the request does not name the user whose affiliations are to end")
	case tagged(othersAffiliations) || !c.isOwn(target.id):
		return othersAffiliations, nil
	}
	return ownAffiliations, nil
}

// loadFor brings the documents that a wish depends on up to date.
func (s *Server) loadFor(ctx context.Context, c *client, kind publication, target name, w wish) error {
	if err := s.core.loadUser(ctx, c.user()); err != nil || kind == ownAliases {
		return err
	}
	if kind == othersAffiliations {
		if err := s.locked(func() error { return s.needRight(c, mayAffiliateOthers) }); err != nil {
			return err
		}
		if err := s.core.loadUser(ctx, target); err != nil {
			return err
		}
	}
	return s.core.loadGroups(ctx, w.ids)
}

// fulfil is called with s.mu held, as are those below.
func (s *Server) fulfil(ch *change, m *message, c *client, kind publication, target name, w wish) error {
	switch kind {
	case ownAliases:
		return s.activate(ch, m.note, c, w)
	case ownAffiliations:
		s.affiliate(ch, m.note, c, w.ids)
		ch.announce(c.user().topic(affiliationsOfUser), w.PublishID)
		return nil
	}
	// Mandatory mode. A tuple that names none of the user's clients means them all.
	clients := prefer(slices.Clone(s.byUser[target]), func(other *client) bool { return other.ClientID == w.clientID })
	if len(clients) == 0 {
		return warn(sip.StatusNotFound, warnUnknownUser, affiliationRule, "%s has no client that is authorised for %s", target.id, target.service)
	}
	for _, other := range clients {
		s.affiliate(ch, m.note, other, w.ids)
	}
	ch.announce(target.topic(affiliationsOfUser), w.PublishID)
	return nil
}

// affiliate makes wanted the client's groups, without those that its user may
// not have. The standard refuses none of them aloud, so each gets a finding.
func (s *Server) affiliate(ch *change, note mcsip.NoteFunc, c *client, wanted []string) {
	limit := min(s.core.profile(c.user(), c.Settings).maxAffiliations, maxEntries)
	// N2 counts distinct groups over all of the user's clients.
	counted := map[string]bool{}
	for _, other := range s.byUser[c.user()] {
		for _, group := range other.Groups {
			if other != c || slices.Contains(wanted, group) {
				counted[group] = true
			}
		}
	}
	s.setGroups(ch, c, filter(wanted, func(group string) bool {
		why, _ := s.core.whyNoMember(c.user(), group)
		if why == "" && !counted[group] && len(counted) >= limit {
			why = fmt.Sprintf("the profile's MaxAffiliationsN2 is %d", limit)
		}
		if why != "" {
			note(affiliationRule, c.User+" is not affiliated to "+group+": "+why)
			return false
		}
		counted[group] = true
		return true
	}))
}

// needRight refuses a client whose profile lacks a right.
func (s *Server) needRight(c *client, r right) error {
	if !s.core.profile(c.user(), c.Settings).rights[r] {
		return sipserver.Refuse(sip.StatusForbidden, "TS 24.379 9.2.2.2", "the profile of %s does not have %s", c.User, rightNames[r])
	}
	return nil
}

// checkForever returns the lifetime of a request that must ask for 4294967295 s
// or 0. A refresh may also ask for what it was granted.
func checkForever(m *message) (time.Duration, error) {
	lifetime, err := m.Lifetime(-1)
	repeats := lifetime == sipserver.MaxLifetime && m.Header("SIP-If-Match") != ""
	if err != nil || lifetime == 0 || lifetime == mcsip.Forever || repeats {
		return lifetime, err
	}
	forever := sipnet.FormatSeconds(mcsip.Forever)
	return 0, sipserver.With(sipserver.Refuse(sip.StatusIntervalToBrief, affiliationRule, "Expires must be %s, or 0", forever), "Min-Expires", forever)
}

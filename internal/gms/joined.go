package gms

import (
	"context"
	"crypto/rand"
	"errors"
	"net/http"
	"slices"

	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/store"
	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
	"github.com/mcxcore/mcxcore/xcap"
)

// This file is the other side of regrouping: a partner's temporary group that
// groups of this GMS have joined. The GMS follows its keys, opens them with its
// own, and encrypts them again for each member.

const (
	// joined holds our constituents of each such temporary group, by its ID.
	joined store.Table[[]string] = "gms/joined/"
	// owedPrefix marks one whose GMS has yet to hear that a member has left.
	owedPrefix = "gms/rekey-owed/"
)

// joinedGroup returns as much of a partner's temporary group as this GMS knows,
// or nil.
func joinedGroup(r store.Reader, id string) (*record, error) {
	constituents, ok, err := joined.Get(r, id)
	if !ok {
		return nil, err
	}
	return &record{ID: id, Services: mcdoc.Services, Constituents: constituents}, nil
}

// joinTemporary answers a regroup check or notification (TS 24.481 clause 6.3.14.3.2).
func (s *Service) joinTemporary(ctx context.Context, r *xcap.Request, op xmldoc.Element) error {
	element := op.Child(mcdoc.NSGroupInfo, "on-network-regrouped")
	regrouping := mcdoc.RegroupingOf(element)
	id, _ := addressedID(r.Asked)
	p := s.partnerCalling(r.Caller)
	switch {
	case p == nil:
		return forbidden("6.3.14.3.2", "%s is not the GMS of a partner: see gms.partners", r.Caller.ID)
	case !s.isGroupIDOf(p, regrouping.TemporaryID):
		return forbidden("6.3.14.3.2", "%s is not a group ID in the domain of %s", regrouping.TemporaryID, p.PSI)
	case !slices.Contains(regrouping.Constituents, id), r.Node != "" && regroupedIn(r.Node) != regrouping.TemporaryID:
		return badRequest("the address and on-network-regrouped do not name the same groups")
	}
	mark := func(t *xcap.Txn) error {
		return markConstituent(t, id, regrouping.TemporaryID, string(element.Standalone()))
	}
	if op.Local() == mcdoc.RegroupCheck {
		return s.dryRun(ctx, mark)
	}
	return s.XCAP.Update(ctx, mark)
}

// trackRegrouping keeps the joined table in step with a group's document.
func (s *Service) trackRegrouping(tx store.Tx, group string, before, after []mcdoc.Regrouping) error {
	for _, r := range lacking(before, after) {
		if err := leave(tx, group, r.TemporaryID); err != nil {
			return err
		}
	}
	for _, r := range lacking(after, before) {
		if s.partnerOf(r.TemporaryID) == nil {
			continue
		}
		if tx.Get(string(groups)+r.TemporaryID) != nil {
			return forbidden("6.3.14.3.2", "%s is the ID of a group at this GMS", r.TemporaryID)
		}
		constituents, _, err := joined.Get(tx, r.TemporaryID)
		if err == nil {
			err = joined.Put(tx, r.TemporaryID, append(constituents, group))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func leave(tx store.Tx, group, temporary string) error {
	constituents, ok, err := joined.Get(tx, temporary)
	if !ok {
		return err
	}
	constituents = slices.DeleteFunc(constituents, func(id string) bool { return id == group })
	if len(constituents) > 0 {
		return joined.Put(tx, temporary, constituents)
	}
	joined.Delete(tx, temporary)
	groupKeys.Delete(tx, temporary)
	adoptions.Delete(tx, temporary)
	tx.Delete(owedPrefix + temporary)
	return nil
}

// oweRekey notes that the GMS of a partner's temporary group must replace its key.
func oweRekey(tx store.Tx, temporary string) { tx.Put(owedPrefix+temporary, []byte(rand.Text())) }

// requestRekeys sends each request that is owed, until its GMS has answered.
func (s *Service) requestRekeys(ctx context.Context) error {
	owed := map[string]string{}
	err := s.env.Store.View(ctx, func(r store.Reader) error {
		for key, mark := range r.Scan(owedPrefix, "") {
			owed[key] = string(mark)
		}
		return nil
	})
	for key, mark := range owed {
		failed := s.requestRekey(ctx, key[len(owedPrefix):])
		if failed == nil {
			failed = s.env.Store.Update(ctx, func(tx store.Tx) error {
				if string(tx.Get(key)) == mark { // else another member has left since
					tx.Delete(key)
				}
				return nil
			})
		}
		err = errors.Join(err, failed)
	}
	return err
}

func (s *Service) requestRekey(ctx context.Context, temporary string) error {
	p := s.partnerOf(temporary)
	if p == nil {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, partnerTimeout)
	defer cancel()
	_, err := s.clientFor(p, s.settings.PSI).Post(ctx, mcdoc.GroupPath(temporary), mcdoc.GMOPMediaType, mcdoc.RekeyRequest())
	switch xcap.StatusOf(err) {
	case http.StatusBadRequest, http.StatusNotFound, http.StatusMethodNotAllowed, http.StatusNotImplemented:
		s.env.Log.Warn("a member has left, but the partner will not replace the key of its temporary group", "group", temporary, "error", err)
		return nil
	}
	return err
}

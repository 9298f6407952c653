package gms

import (
	"fmt"
	"reflect"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/mc/mcid"
	"github.com/mcxcore/mcxcore/xcap"
)

// changed updates the records and the keys after a document was written.
func (s *Service) changed(t *xcap.Txn, c *xcap.Change) error {
	if isMove(t, c) {
		return nil
	}
	if c.New == nil {
		return s.deleted(t, c.Old)
	}
	r, err := revisionOf(c)
	if err != nil {
		return err
	}
	g, err := saveRecord(t, c.Key, r)
	if err != nil {
		return err
	}
	if c.Request != nil {
		if err := s.chargeOwner(t, c, g, r.list); err != nil {
			return err
		}
	}
	if err := s.trackRegrouping(t, g.ID, r.before.Regrouped, r.after.Regrouped); err != nil {
		return err
	}
	someoneLeft, err := indexMembers(t, g.ID, r.list)
	if err != nil {
		return err
	}
	if someoneLeft {
		s.reviewRegroupings(t, g)
		if err := s.rekeyAround(t, g, reasonLeft); err != nil {
			return err
		}
	}
	switch {
	case r.after.Protected && !r.before.Protected:
		return s.rekey(t, g.ID, reasonFirst, s.env.Clock.Now())
	case r.before.Protected && !r.after.Protected:
		groupKeys.Delete(t, g.ID)
	}
	return nil
}

// maxName bounds the name in a record, which every request decodes.
const maxName = 256

func saveRecord(t *xcap.Txn, home xcap.Key, r *revision) (*record, error) {
	l := r.after
	old, _, err := groups.Get(t, l.ID)
	if err != nil {
		return nil, err
	}
	g := record{
		ID: l.ID, XUI: home.XUI, Document: home.Path, Owner: old.Owner,
		Name: fmt.Sprintf("%.*s", maxName, l.Name), Kind: kindOf(l.Group), Services: l.Services(), Constituents: l.Constituents,
	}
	for _, regrouping := range l.Regrouped {
		g.RegroupedInto = append(g.RegroupedInto, regrouping.TemporaryID)
	}
	// Writing it unchanged would wake every subscription to the group's keys.
	if !reflect.DeepEqual(g, old) {
		t.Put(homeKey(home), []byte(g.ID))
		indexSpelling(t, g.ID)
		if err := groups.Put(t, g.ID, g); err != nil {
			return nil, err
		}
	}
	return &g, groupSize.Put(t, g.ID, r.list.size)
}

func kindOf(g *mcdoc.Group) string {
	switch {
	case g.Temporary:
		return admin.GroupTemporary
	case g.Broadcast:
		return admin.GroupBroadcast
	case g.Prearranged:
		return admin.GroupPrearranged
	}
	return admin.GroupChat
}

func (s *Service) deleted(t *xcap.Txn, doc *xcap.Document) error {
	l, err := layoutOf(doc)
	if err != nil {
		return err
	}
	if len(l.Regrouped) > 0 {
		return forbidden("7.2.12", "%s is a constituent of %s, which must be torn down first", l.ID, l.Regrouped[0].TemporaryID)
	}
	g, _, err := groups.Get(t, l.ID)
	if err != nil {
		return err
	}
	for id := range l.entries() {
		memberOf.remove(t, id, l.ID)
	}
	ownerOf.remove(t, g.Owner, l.ID)
	spellingsOf.remove(t, mcid.Canonical(l.ID), l.ID)
	t.Delete(homeKey(doc.Key))
	groups.Delete(t, l.ID)
	groupSize.Delete(t, l.ID)
	groupKeys.Delete(t, l.ID)
	requestors.Delete(t, l.ID)
	return s.tearDown(t, l.ID, l.Constituents)
}

package gms

import (
	"fmt"
	"reflect"
	"slices"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/xcap"
)

// changed brings the records and the keys in step with a written document.
func (s *Service) changed(t *xcap.Txn, c *xcap.Change) error {
	before := &layout{Group: new(mcdoc.Group)}
	var err error
	if c.Old != nil {
		if before, err = layoutOf(c.Old); err != nil {
			return err
		}
	}
	if c.New == nil {
		return s.deleted(t, c.Key, before)
	}
	after, err := layoutOf(c.New)
	if err != nil {
		return err
	}
	g, err := saveRecord(t, c.Key, after)
	if err != nil {
		return err
	}
	if c.Old == nil && c.Request != nil {
		if err := s.setOwner(t, g, c.Request.Caller); err != nil {
			return err
		}
	}
	if err := s.trackRegrouping(t, g.ID, before.Regrouped, after.Regrouped); err != nil {
		return err
	}
	if someoneLeft := indexMembers(t, g.ID, before, after); someoneLeft {
		if err := s.rekeyAround(t, g, reasonLeft); err != nil {
			return err
		}
	}
	switch {
	case after.Protected && !before.Protected:
		return s.rekey(t, g.ID, reasonFirst, s.env.Clock.Now())
	case before.Protected && !after.Protected:
		groupKeys.Delete(t, g.ID)
	}
	return nil
}

// maxName bounds the name in a record, which every request decodes.
const maxName = 256

func saveRecord(t *xcap.Txn, home xcap.Key, l *layout) (*record, error) {
	old, _, err := groups.Get(t, l.ID)
	if err != nil {
		return nil, err
	}
	g := record{
		ID: l.ID, XUI: home.XUI, Document: home.Path, Owner: old.Owner,
		Name: fmt.Sprintf("%.*s", maxName, l.Name), Kind: kindOf(l.Group), Services: l.Services(), Constituents: l.Constituents,
	}
	for _, r := range l.Regrouped {
		g.RegroupedInto = append(g.RegroupedInto, r.TemporaryID)
	}
	// Writing it unchanged would wake every subscription to the group's keys.
	if !reflect.DeepEqual(g, old) {
		t.Put(homeKey(home), []byte(g.ID))
		if err := groups.Put(t, g.ID, g); err != nil {
			return nil, err
		}
	}
	return &g, groupSize.Put(t, g.ID, len(l.Members))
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

// setOwner gives a new group to the user whose directory holds it. In the
// shared directory it goes to its creator, unless that is an administrator.
func (s *Service) setOwner(t *xcap.Txn, g *record, creator xcap.Caller) error {
	if g.Owner = g.XUI; g.XUI == s.settings.CreationXUI {
		if g.Owner = creator.ID; creator.Trusted {
			g.Owner = ""
			return nil
		}
	}
	if !creator.Trusted && len(slices.Collect(ownerOf.groups(t, g.Owner, ""))) >= s.settings.MaxGroupsPerUser {
		return forbidden("6.3.2", "%s has %d groups already: see gms.max_groups_per_user", g.Owner, s.settings.MaxGroupsPerUser)
	}
	ownerOf.add(t, g.Owner, g.ID)
	return groups.Put(t, g.ID, *g)
}

// indexMembers records who has joined and left, and reports whether anyone left.
func indexMembers(t *xcap.Txn, group string, before, after *layout) (someoneLeft bool) {
	stayed := 0
	for id := range after.byID {
		if _, was := before.byID[id]; was {
			stayed++
		} else {
			memberOf.add(t, id, group)
		}
	}
	if stayed == len(before.byID) {
		return false
	}
	for id := range before.byID {
		if _, is := after.byID[id]; !is {
			memberOf.remove(t, id, group)
		}
	}
	return true
}

func (s *Service) deleted(t *xcap.Txn, home xcap.Key, l *layout) error {
	if len(l.Regrouped) > 0 {
		return forbidden("7.2.12", "%s is a constituent of %s, which must be torn down first", l.ID, l.Regrouped[0].TemporaryID)
	}
	g, _, err := groups.Get(t, l.ID)
	if err != nil {
		return err
	}
	indexMembers(t, l.ID, l, new(layout))
	ownerOf.remove(t, g.Owner, l.ID)
	t.Delete(homeKey(home))
	groups.Delete(t, l.ID)
	groupSize.Delete(t, l.ID)
	groupKeys.Delete(t, l.ID)
	return s.tearDown(t, l.ID, l.Constituents)
}

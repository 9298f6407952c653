package gms

import (
	"slices"

	"github.com/mcxcore/mcxcore/xcap"
)

// chargeOwner gives a new group its owner, and holds a user's write to the
// limits on that user's groups.
func (s *Service) chargeOwner(t *xcap.Txn, c *xcap.Change, g *record, list *listChange) error {
	if c.Old == nil {
		if err := s.setOwner(t, g, c.Request.Caller); err != nil {
			return err
		}
	}
	// A write that adds nobody passes, so that a user who is over the limit can get under it.
	if c.Request.Caller.Trusted || len(list.added) == 0 {
		return nil
	}
	total := 0
	for _, id := range slices.Collect(ownerOf.groups(t, g.Owner, "")) {
		size, _, err := groupSize.Get(t, id)
		if err != nil {
			return err
		}
		total += size
	}
	if total > s.settings.MaxMembersPerUser {
		return forbidden("6.3.2", "the groups of %s would list %d members, and the limit is %d: see gms.max_members_per_user",
			g.Owner, total, s.settings.MaxMembersPerUser)
	}
	return nil
}

// setOwner gives a new group to the user whose directory holds it. In the
// shared directory it goes to its creator, unless that is an administrator.
func (s *Service) setOwner(t *xcap.Txn, g *record, creator xcap.Caller) error {
	switch {
	case g.XUI != s.settings.CreationXUI:
		g.Owner = g.XUI
	case creator.Trusted:
		return nil
	default:
		g.Owner = creator.ID
	}
	if !creator.Trusted && len(slices.Collect(ownerOf.groups(t, g.Owner, ""))) >= s.settings.MaxGroupsPerUser {
		return forbidden("6.3.2", "%s has %d groups already: see gms.max_groups_per_user", g.Owner, s.settings.MaxGroupsPerUser)
	}
	ownerOf.add(t, g.Owner, g.ID)
	return groups.Put(t, g.ID, *g)
}

// takeOver makes a user's group the administrators'. The user chose who has held
// its keys, so they are replaced.
func (s *Service) takeOver(t *xcap.Txn, g *record) error {
	if g.Owner == "" {
		return nil
	}
	ownerOf.remove(t, g.Owner, g.ID)
	requestors.Delete(t, g.ID)
	g.Owner = ""
	if g.XUI != s.settings.CreationXUI {
		if err := move(t, g, vacant(t, s.sharedHome(g.ID))); err != nil {
			return err
		}
	}
	if err := groups.Put(t, g.ID, *g); err != nil {
		return err
	}
	s.reviewRegroupings(t, g)
	return s.rekeyAround(t, g, reasonTakeOver)
}

// move stores the document of g at another address. The caller saves g.
func move(t *xcap.Txn, g *record, to xcap.Key) error {
	from := g.home()
	g.XUI, g.Document = to.XUI, to.Path
	t.Delete(homeKey(from))
	t.Put(homeKey(to), []byte(g.ID))
	if _, err := t.PutDocument(to, t.Document(from).Body()); err != nil {
		return err
	}
	return t.DeleteDocument(from)
}

// isMove reports whether c is one of the two writes of move, which neither
// create nor delete a group. Only move updates the index of homes beforehand.
func isMove(t *xcap.Txn, c *xcap.Change) bool {
	indexed := t.Get(homeKey(c.Key)) != nil
	return c.Request == nil && (c.Old == nil && indexed || c.New == nil && !indexed)
}

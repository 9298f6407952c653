package gms

import (
	"net/http"
	"slices"

	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/service/docserver"
	"github.com/mcxcore/mcxcore/xcap"
)

// A role is what a caller is to a group (TS 24.481 clause 7.2.12).
type role int

const (
	stranger role = iota
	member        // also the GMS of a constituent, to a temporary group
	server        // a listed MC server: reads everything
	owner         // also an administrator: reads and writes everything
)

func (s *Service) roleOf(t *xcap.Txn, c xcap.Caller, g *record) role {
	switch {
	case c.Trusted || c.Owns(g.Owner):
		return owner
	case docserver.IsServer(c):
		return server
	case listedAs(t, c, g.memberSources()) != "" || s.holdsConstituent(c, g):
		return member
	}
	return stranger
}

// authorize is the one access rule of group documents, whatever the route.
// Only callers who may see the whole list may write, because the status of a
// write can reveal who is listed. Reads are answered from the caller's view.
func (s *Service) authorize(t *xcap.Txn, r *xcap.Request, doc *xcap.Document) error {
	if err := docserver.NeedScope(r.Caller, ""); err != nil {
		return err
	}
	if doc == nil {
		if err := s.authorizeRelayed(t, r); err != nil {
			return err
		}
		return s.authorizeVacant(r)
	}
	g, err := groupAt(t, doc.Key)
	if err != nil {
		return err
	}
	if g == nil {
		return xcap.NotFound("no such group")
	}
	if err := needGroupScope(r.Caller, g); err != nil {
		return err
	}
	role := s.roleOf(t, r.Caller, g)
	switch {
	case role == owner, role != stranger && r.Reads():
		return nil
	case r.Reads():
		return forbidden("7.2.12", "%s is not a member of %s", r.Caller.ID, g.ID)
	case s.partnerCalling(r.Caller) != nil && regroupedIn(r.Node) != "":
		return nil // checkRegrouping confines a partner to its own elements
	}
	return forbidden("7.2.12", "only the owner of %s or an administrator may change it", g.ID)
}

// authorizeVacant decides on an address at which nothing is stored.
func (s *Service) authorizeVacant(r *xcap.Request) error {
	creates := r.Method == http.MethodPut && r.Node == "" || r.Method == http.MethodPost
	c, xui := r.Caller, r.Key.XUI
	switch {
	case xui == "" && creates:
		return forbidden("6.3.2", "a group is created in the users tree, such as in %s", mcdoc.GroupDocument.UserDir(s.settings.CreationXUI))
	case xui == "" || c.Trusted:
		return nil
	case !c.Owns(xui) && xui != s.settings.CreationXUI:
		return forbidden("7.2.12", "the directory of %s is not that of %s", xui, c.ID)
	case r.Method == http.MethodPut && creates && !s.mayCreate(c):
		return forbidden("6.3.2", "%s may not create groups: see gms.creators", c.ID)
	}
	return nil
}

func (s *Service) mayCreate(c xcap.Caller) bool {
	everyone := slices.Contains(s.settings.Creators, "*") && s.partnerOf(c.ID) == nil && s.partnerCalling(c) == nil
	return everyone || slices.ContainsFunc(s.settings.Creators, c.Owns)
}

// needGroupScope requires the group management scope of one of g's services.
func needGroupScope(c xcap.Caller, g *record) error {
	if slices.ContainsFunc(g.Services, func(s mcdoc.Service) bool { return docserver.InScope(c, string(s)) }) {
		return nil
	}
	return docserver.NeedScope(c, string(g.Services[0]))
}

// forbidden is a 403 that cites a clause of TS 24.481.
func forbidden(clause, format string, args ...any) error {
	err := xcap.Forbidden(format, args...)
	err.Rule = "TS 24.481 " + clause
	return err
}

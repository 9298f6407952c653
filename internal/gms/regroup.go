package gms

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/mc/mcid"
	"github.com/mcxcore/mcxcore/internal/service/docserver"
	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
	"github.com/mcxcore/mcxcore/xcap"
)

// maxConstituents bounds the work of one request, and of each access decision.
const maxConstituents = 256

// A formation is a checked request to form a temporary group.
type formation struct {
	request       *xcap.Request
	id            string
	document      []byte
	element       string   // the on-network-regrouped that each constituent gets
	local, remote []string // constituents
}

// errDryRun discards the writes of a transaction that only tests them.
var errDryRun = errors.New("dry run")

// dryRun returns what fn would fail with, and changes nothing.
func (s *Service) dryRun(ctx context.Context, fn func(*xcap.Txn) error) error {
	err := s.XCAP.Update(ctx, func(t *xcap.Txn) error { return cmp.Or(fn(t), errDryRun) })
	if errors.Is(err, errDryRun) {
		return nil
	}
	return err
}

// formTemporary forms a temporary group (TS 24.481 clause 6.3.14.3.1). All that
// happens here is one transaction; partners' groups are claimed before it.
func (s *Service) formTemporary(ctx context.Context, r *xcap.Request, group xmldoc.Element) (out reply, err error) {
	r.Key = r.Asked
	if id, ok := addressedID(r.Asked); ok && r.Caller.Trusted {
		r.Key = s.sharedHome(id)
	}
	if r.Node != "" || isCollection(r.Key) {
		return out, badRequest("%s is addressed to a new document in the users tree", mcdoc.RegroupCreation)
	}
	if err := s.authorizeVacant(r); err != nil {
		return out, err
	}
	if err := s.mayRegroup(ctx, r.Caller); err != nil {
		return out, err
	}
	f, err := s.planFormation(r, group)
	if err != nil {
		return out, err
	}
	form := func(t *xcap.Txn) (err error) {
		out.etag, err = s.form(t, f)
		return err
	}
	if len(f.remote) == 0 {
		err = s.XCAP.Update(ctx, form)
	} else {
		err = s.formWithPartners(ctx, f, form)
	}
	return reply{mcdoc.GMOPMediaType, out.etag, mcdoc.RegroupResponse(out.etag)}, err
}

func (s *Service) planFormation(r *xcap.Request, group xmldoc.Element) (*formation, error) {
	l, err := newLayout(group)
	if err != nil {
		return nil, badRequest("%v", err)
	}
	distinct := len(setOf(l.Constituents))
	if distinct < 2 || distinct > maxConstituents || distinct < len(l.Constituents) {
		return nil, xcap.Conflict(xcap.ConstraintFailure,
			"on-network-temporary must name from 2 to %d different constituent groups", maxConstituents)
	}
	requestor := r.Caller.ID
	if r.Caller.Trusted && mcid.Check(requestor) != nil {
		requestor = s.settings.PSI
	}
	f := &formation{
		request: r, id: l.ID,
		document: slices.Concat([]byte(`<?xml version="1.0" encoding="UTF-8"?>`+"\n"), group.Standalone(), []byte("\n")),
		element:  mcdoc.Regrouping{TemporaryID: l.ID, Requestor: requestor, Constituents: l.Constituents}.Element(l.service),
	}
	for _, id := range l.Constituents {
		if s.partnerOf(id) == nil {
			f.local = append(f.local, id)
			continue
		}
		if err := mcid.Check(id); err != nil {
			return nil, xcap.Conflict(xcap.ConstraintFailure, "the constituent %v", err)
		}
		f.remote = append(f.remote, id)
	}
	return f, nil
}

// form writes the temporary group and marks the constituents at this GMS.
func (s *Service) form(t *xcap.Txn, f *formation) (etag string, err error) {
	if err := s.checkNewID(t, f.id, f.request.Caller); err != nil {
		return "", err
	}
	if err := s.checkLocalConstituents(t, f); err != nil {
		return "", err
	}
	if f.request.Asked.XUI == "" {
		f.request.Key = vacant(t, f.request.Key)
	} else if t.Document(f.request.Key) != nil {
		return "", xcap.Conflict(xcap.ConstraintFailure, "a document called %s exists already", f.request.Key.Path)
	}
	doc, err := t.PutDocument(f.request.Key, f.document)
	if err != nil {
		return "", err
	}
	g, _, err := groups.Get(t, f.id)
	if err != nil {
		return "", err
	}
	if err := needGroupScope(f.request.Caller, &g); err != nil {
		return "", err
	}
	for _, id := range f.local {
		if err := markConstituent(t, id, f.id, f.element); err != nil {
			return "", err
		}
	}
	return doc.ETag, s.setOwner(t, &g, f.request.Caller)
}

// markConstituent adds element to a group that is free to be regrouped. A
// repeat for the same temporary group changes nothing.
func markConstituent(t *xcap.Txn, id, temporary, element string) error {
	g, err := groupByID(t, id)
	switch {
	case err != nil:
		return err
	case g == nil:
		return forbidden("6.3.14.3.2", "there is no group %s", id)
	case len(g.Constituents) > 0:
		return forbidden("6.3.14.3.2", "%s is itself a temporary group", id)
	case slices.Contains(g.RegroupedInto, temporary):
		return nil
	case len(g.RegroupedInto) > 0:
		return forbidden("6.3.14.3.2", "%s is regrouped already", id)
	}
	return editGroup(t, g, func(service xmldoc.Element) xmldoc.Edit { return service.Append(element) })
}

func editGroup(t *xcap.Txn, g *record, edit func(service xmldoc.Element) xmldoc.Edit) error {
	root := docserver.Tree(t.Document(g.home()))
	_, err := t.PutDocument(g.home(), root.Document().Apply(edit(root.Child(mcdoc.NSListService, "list-service"))))
	return err
}

// tearDown frees the constituents of a temporary group that t deletes
// (TS 24.481 clause 6.3.15).
func (s *Service) tearDown(t *xcap.Txn, temporary string, constituents []string) error {
	var remote []string
	for _, id := range constituents {
		g, err := groupByID(t, id)
		if g == nil {
			remote = append(remote, id)
		} else if slices.Contains(g.RegroupedInto, temporary) {
			err = editGroup(t, g, func(service xmldoc.Element) xmldoc.Edit {
				return service.Child(mcdoc.NSGroupInfo, "on-network-regrouped").Remove()
			})
		}
		if err != nil {
			return err
		}
	}
	if len(remote) == 0 {
		return nil
	}
	c := s.newClaim(temporary, remote)
	t.AfterCommit(func(ctx context.Context) { s.release(ctx, c, true) })
	return claims.Put(t, temporary, c)
}

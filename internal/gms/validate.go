package gms

import (
	"cmp"
	"errors"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/service/docserver"
	"github.com/mcxcore/mcxcore/internal/store"
	"github.com/mcxcore/mcxcore/internal/xml/schema"
	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
	"github.com/mcxcore/mcxcore/xcap"
)

const contentRule = "OMA XDM Group 5.1.6"

// validate checks a group document as it would be after a write.
func (s *Service) validate(t *xcap.Txn, c *xcap.Change) error {
	if isMove(t, c) {
		return nil
	}
	r, err := revisionOf(c)
	if err != nil {
		// The schema's refusal says more precisely what is missing.
		return cmp.Or(checkSchema(t, docserver.Tree(c.New).Document()), err)
	}
	if !r.list.validInPart() {
		if err := checkSchema(t, r.after.service.Document()); err != nil {
			return err
		}
	}
	if c.Old != nil && r.before.ID != r.after.ID {
		return constraint(r.after.service, "the group ID cannot be changed from "+r.before.ID)
	}
	if c.Request != nil {
		if err := s.checkRequest(t, c, r); err != nil {
			return err
		}
	}
	if err := s.checkContent(r, c); err != nil {
		return err
	}
	noteOddities(t, r.after)
	return nil
}

func checkSchema(t *xcap.Txn, doc *xmldoc.Document) error {
	findings, err := mcdoc.GroupDocument.Validate(doc)
	if p, ok := errors.AsType[*schema.Problem](err); ok {
		return xcap.Conflict(xcap.SchemaValidationError, "%s", p.Error())
	}
	for _, f := range findings {
		t.Finding("TS 24.481 7.2.4", f.Error())
	}
	return err
}

// checkRequest applies the rules that hold for XCAP writes alone. They may not
// touch what only GMOP may change (TS 24.481 clause 7.2.12).
func (s *Service) checkRequest(t *xcap.Txn, c *xcap.Change, r *revision) error {
	if c.Old == nil {
		if id, ok := addressedID(c.Request.Asked); ok && id != r.after.ID {
			return constraint(r.after.service, "the document is that of the group "+r.after.ID+", not of "+id)
		}
		if err := s.checkNewID(t, r.after.ID, c.Request.Caller); err != nil {
			return err
		}
	}
	if !sameElements(r.before, r.after, "on-network-temporary") {
		return forbidden("7.2.12", "on-network-temporary cannot be added, changed or removed; a temporary group is formed by a GMOP request")
	}
	return s.checkRegrouping(t, c.Request, r.before, r.after)
}

// sameElements reports whether two versions agree in the children of
// list-service with that name, whatever their prefixes and layout.
func sameElements(a, b *layout, name string) bool {
	return slices.EqualFunc(slices.Collect(a.service.All(mcdoc.NSGroupInfo, name)), slices.Collect(b.service.All(mcdoc.NSGroupInfo, name)), equivalent)
}

func equivalent(a, b xmldoc.Element) bool {
	attrs := func(e xmldoc.Element) map[xmldoc.Name]string {
		values := map[xmldoc.Name]string{}
		for attr := range e.Attrs() {
			values[xmldoc.Name{Space: attr.Space, Local: attr.Local}] = attr.Value
		}
		return values
	}
	return a.Name() == b.Name() && a.Value() == b.Value() && maps.Equal(attrs(a), attrs(b)) &&
		slices.EqualFunc(slices.Collect(a.Children()), slices.Collect(b.Children()), equivalent)
}

// checkRegrouping lets a partner's GMS place and remove the element of its own
// temporary group. An administrator may remove one of another system too, for
// when that partner is gone.
func (s *Service) checkRegrouping(tx store.Reader, r *xcap.Request, before, after *layout) error {
	partner := s.partnerCalling(r.Caller)
	if sameElements(before, after, "on-network-regrouped") {
		if partner != nil { // its selector's prefix was bound to some other namespace
			return forbidden("7.2.12", "a partner's GMS may write nothing but on-network-regrouped")
		}
		return nil
	}
	// A group has at most one, so a change removes the old and adds the new.
	for _, gone := range before.Regrouped {
		own := partner != nil && s.partnerOf(gone.TemporaryID) == partner
		cleanUp := r.Caller.Trusted && r.Method == http.MethodDelete && tx.Get(string(joined)+gone.TemporaryID) != nil
		if !own && !cleanUp {
			return forbidden("7.2.12", "on-network-regrouped stays as it is until %s is torn down", gone.TemporaryID)
		}
	}
	for _, added := range after.Regrouped {
		if partner == nil || !s.isGroupIDOf(partner, added.TemporaryID) {
			return forbidden("7.2.12", "only the GMS of %s may add its on-network-regrouped", added.TemporaryID)
		}
	}
	return nil
}

// lacking returns the regroupings of a that b does not have.
func lacking(a, b []mcdoc.Regrouping) []mcdoc.Regrouping {
	return slices.DeleteFunc(slices.Clone(a), func(x mcdoc.Regrouping) bool {
		return slices.ContainsFunc(b, func(y mcdoc.Regrouping) bool {
			return x.TemporaryID == y.TemporaryID && x.Requestor == y.Requestor && slices.Equal(x.Constituents, y.Constituents)
		})
	})
}

// checkContent applies the constraints beyond the schema. Where OMA XDM Group
// words a phrase, it is used as it stands.
func (s *Service) checkContent(r *revision, c *xcap.Change) error {
	l := r.after
	extension := func(name string) xmldoc.Element { return l.service.Child(mcdoc.NSOMAExtensions, name) }
	switch {
	case l.service.NextSibling().Exists():
		return constraint(l.service.NextSibling(), "No more than one list-service element allowed")
	case mcdoc.IsTrue(extension("automatic-group-advertisement")):
		return constraint(extension("automatic-group-advertisement"), "Automatic group advertisement not supported")
	case mcdoc.IsTrue(extension("searchable")):
		return constraint(extension("searchable"), "Search not supported")
	case l.Temporary && l.list.FirstChild().Exists():
		return constraint(l.list, "a temporary group lists no members: it has those of its constituents")
	case len(l.Regrouped) > 1 || len(l.Regrouped) > 0 && l.Temporary:
		return forbidden("6.3.14.3.2", "%s is temporary or regrouped already", l.ID)
	}
	// Only a user's write is held to the owner's lists. Otherwise a user's
	// reference would block every write by an administrator or a partner.
	byUser := c.Request != nil && !c.Request.Caller.Trusted && s.partnerCalling(c.Request.Caller) == nil
	owns := func(xui string) bool { return !byUser || xui == c.Key.XUI || c.Request.Caller.Owns(xui) }
	for _, e := range r.list.externals {
		if err := checkAnchor(e, "anchor", owns); err != nil {
			return err
		}
	}
	for rule := range l.service.Child(mcdoc.NSCommonPolicy, "ruleset").Children() {
		if err := checkRule(rule, owns); err != nil {
			return err
		}
	}
	return nil
}

func checkRule(rule xmldoc.Element, owns func(xui string) bool) error {
	aboutWho := 0
	for e := range conditions(rule).Children() {
		if e.Is(mcdoc.NSListService, "is-list-member") || e.Is(mcdoc.NSCommonPolicy, "identity") || e.Space() == mcdoc.NSOMAPolicy {
			aboutWho++
		}
		for entry := range e.All(mcdoc.NSOMAPolicy, "entry") {
			if err := checkAnchor(entry, "anc", owns); err != nil {
				return err
			}
		}
	}
	if aboutWho > 1 {
		return constraint(rule, "Complex rules are not allowed")
	}
	return nil
}

// checkAnchor requires a reference to one of the owner's resource lists.
func checkAnchor(e xmldoc.Element, attr string, owns func(xui string) bool) error {
	document, _, _ := strings.Cut(e.Attr(attr), "/~~/")
	_, rest, ok := strings.Cut("/"+document, "/"+mcdoc.ResourceLists.AUID+"/users/")
	escaped, _, _ := strings.Cut(rest, "/")
	xui, err := url.PathUnescape(escaped)
	if !ok || err != nil {
		return constraint(e, "Wrong type of list")
	}
	if !owns(xui) {
		return constraint(e, "Access denied to list")
	}
	return nil
}

// noteOddities reports what the standards refuse but working systems send.
func noteOddities(t *xcap.Txn, l *layout) {
	info := func(name string) xmldoc.Element { return l.service.Child(mcdoc.NSGroupInfo, name) }
	if mcdoc.IsTrue(info("on-network-invite-members")) && !info("on-network-maximum-duration").Exists() {
		t.Finding("TS 24.481 7.2.7", "a pre-arranged group needs on-network-maximum-duration")
	}
	if !l.service.Child(mcdoc.NSOMAExtensions, "supported-services").Exists() {
		t.Finding("TS 24.481 7.2.8", "the group names no supported-services and is taken as an MCPTT group")
	}
	foreign := false
	for e := range l.service.Children() {
		if foreign && e.Is(mcdoc.NSCommonPolicy, "ruleset") {
			t.Finding(contentRule, "ruleset comes before the other extensions of list-service")
		}
		foreign = foreign || e.Space() != mcdoc.NSListService
	}
}

func constraint(at xmldoc.Element, phrase string) error {
	err := xcap.Conflict(xcap.ConstraintFailure, "%s", phrase)
	err.Line, err.Rule = at.Line(), contentRule
	return err
}

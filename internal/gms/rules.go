package gms

import (
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/mc/mcid"
	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
)

// A subject is a member of a group, as the group's rules see it (RFC 4745).
type subject struct {
	ids []string
	now time.Time
}

// mayListMembers reports whether some rule that applies to the member grants
// on-network-allow-getting-member-list.
func (m subject) mayListMembers(ruleset xmldoc.Element) bool {
	// It takes a pass over all rules, and any number of them may ask for it.
	unnamed := sync.OnceValue(func() bool { return m.unnamedIn(ruleset) })
	for rule := range ruleset.All(mcdoc.NSCommonPolicy, "rule") {
		grant := rule.Child(mcdoc.NSCommonPolicy, "actions").Child(mcdoc.NSGroupInfo, "on-network-allow-getting-member-list")
		if mcdoc.IsTrue(grant) && m.meetsAll(rule, unnamed) {
			return true
		}
	}
	return false
}

// meetsAll takes a condition that it cannot evaluate as false (RFC 4745 section 10.1).
func (m subject) meetsAll(rule xmldoc.Element, unnamed func() bool) bool {
	for condition := range conditions(rule).Children() {
		var met bool
		switch {
		case condition.Is(mcdoc.NSCommonPolicy, "validity"):
			met = m.within(condition)
		case condition.Is(mcdoc.NSOMAPolicy, "other-identity"):
			met = unnamed()
		default:
			met = m.namedBy(condition)
		}
		if !met {
			return false
		}
	}
	return true
}

// unnamedIn is the condition other-identity: no rule names the member. An
// external list is not followed, so it counts as naming everyone.
func (m subject) unnamedIn(ruleset xmldoc.Element) bool {
	for e := range ruleset.Descendants() {
		if m.namedBy(e) || e.Is(mcdoc.NSOMAPolicy, "external-list") {
			return false
		}
	}
	return true
}

func (m subject) namedBy(condition xmldoc.Element) bool {
	if !condition.Is(mcdoc.NSCommonPolicy, "identity") {
		return condition.Is(mcdoc.NSListService, "is-list-member")
	}
	for e := range condition.Children() {
		if e.Is(mcdoc.NSCommonPolicy, "one") && m.matches(e) || e.Is(mcdoc.NSCommonPolicy, "many") && m.amongMany(e) {
			return true
		}
	}
	return false
}

func (m subject) amongMany(many xmldoc.Element) bool {
	excepted := slices.ContainsFunc(slices.Collect(many.All(mcdoc.NSCommonPolicy, "except")), m.matches)
	return !excepted && (many.Attr("domain") == "" || m.matches(many))
}

// matches reports whether e names the member by its id or its domain attribute.
func (m subject) matches(e xmldoc.Element) bool {
	id, domain := strings.TrimSpace(e.Attr("id")), strings.ToLower(e.Attr("domain"))
	return slices.ContainsFunc(m.ids, func(own string) bool { return own == id || domain != "" && mcid.Host(own) == domain })
}

func (m subject) within(validity xmldoc.Element) bool {
	for e := range validity.All(mcdoc.NSCommonPolicy, "from") {
		from, fromErr := mcdoc.ParseDateTime(e.Value())
		until, untilErr := mcdoc.ParseDateTime(e.NextSibling().Value())
		if fromErr == nil && untilErr == nil && !m.now.Before(from) && m.now.Before(until) {
			return true
		}
	}
	return false
}

func conditions(rule xmldoc.Element) xmldoc.Element {
	return rule.Child(mcdoc.NSCommonPolicy, "conditions")
}

package cms

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/service/docserver"
	"github.com/mcxcore/mcxcore/internal/xml/schema"
	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
	"github.com/mcxcore/mcxcore/xcap"
)

// profileUsage is a service's user profile (clauses 8.3, 9.3 and 10.3).
func (s *Service) profileUsage(row mcdoc.Usage) *xcap.Usage {
	svc := row.Service
	inAnyExt := map[string]bool{}
	for _, right := range svc.Rights() {
		inAnyExt[right.Name] = right.InAnyExt
	}
	u := s.userDocumentUsage(row, func(c *check) { c.profile(inAnyExt) })
	u.Namespaces = []string{mcdoc.NSCommonPolicy}
	u.Resolve = func(t *xcap.Txn, r *xcap.Request) (xcap.Key, error) { return resolveProfile(t, r, svc), nil }
	u.Authorize = func(t *xcap.Txn, r *xcap.Request, _ *xcap.Document) error {
		err := authorize(r, svc, owner)
		if err != nil && r.Reads() {
			// A UE uses the default profile before it has logged in (clause 4.2.2.1).
			if index, ok := profileIndex(r.Key); ok && isDefaultProfile(t, r.Key.XUI, index) {
				return nil
			}
		}
		return err
	}
	u.Changed = func(t *xcap.Txn, c *xcap.Change) error {
		index, _ := profileIndex(c.Key)
		if c.New == nil && isDefaultProfile(t, c.Key.XUI, index) {
			t.Finding("TS 24.484 7.2.2.6", "an initial configuration still names this profile in Default-user-profile; some UEs never log in without it")
		}
		return nil
	}
	return u
}

// profileIndex reads the index from a profile's name.
func profileIndex(k xcap.Key) (int, bool) {
	_, rest, _ := strings.Cut(k.Path, "-user-profile-")
	index, err := strconv.Atoi(strings.TrimSuffix(rest, ".xml"))
	return index, err == nil
}

// resolveProfile reads the names without an index, which clients of the first
// releases use, as profile 0, or else as the pre-selected one.
func resolveProfile(t *xcap.Txn, r *xcap.Request, svc mcdoc.Service) xcap.Key {
	key := userKey(t, r)
	name := strings.TrimPrefix(strings.TrimSuffix(key.Path, ".xml"), string(svc)+"-")
	if !r.Reads() || key.XUI == "" || name != "user-profile" && name != "profile" {
		return key
	}
	// The GMS asks in this way for a profile whose index it does not know.
	if !docserver.IsServer(r.Caller) {
		t.Finding("TS 24.484 8.3.2.8", fmt.Sprintf("a profile is named like %s, not %s", svc.ProfileName(0), key.Path))
	}
	key.Path = svc.ProfileName(0)
	if t.Document(key) != nil {
		return key
	}
	profiles := members(t, xcap.Key{AUID: key.AUID, XUI: key.XUI})
	if selected, ok := preselected(t, profiles); ok {
		return selected
	}
	if len(profiles) == 1 {
		return profiles[0]
	}
	return key
}

// listUnderAlias lists a directory that was asked for by another spelling of its XUI.
func listUnderAlias(t *xcap.Txn, r *xcap.Request) []xcap.Key {
	key := userKey(t, r)
	if key != r.Asked {
		return members(t, key)
	}
	return nil
}

func preselected(t *xcap.Txn, profiles []xcap.Key) (xcap.Key, bool) {
	for _, key := range profiles {
		if preselection(docserver.Tree(t.Document(key))).Exists() {
			return key, true
		}
	}
	return xcap.Key{}, false
}

func preselection(root xmldoc.Element) xmldoc.Element {
	return root.Child(root.Space(), "Pre-selected-indication")
}

// profile is clauses 8.3.2.6, 9.3.2.6 and 10.3.2.6. inAnyExt tells where each right belongs.
func (c *check) profile(inAnyExt map[string]bool) {
	svc := c.kind.Service
	xui := strings.TrimSpace(c.root.Attr("XUI-URI"))
	if xui != c.key.XUI || xui == "" {
		c.fail("Wrong User Profile URI", c.root, "has XUI-URI=%s; expected the XUI of the directory, %s", schema.Quote(xui), schema.Quote(c.key.XUI))
	}
	name := svc.ProfileName(number(c.root.Attr("user-profile-index")))
	if c.key.Path != name {
		c.fail("The user profile document name does not comply with the format "+string(svc)+"-user-profile-<index>.xml",
			c.root, "is stored as %s; by its user-profile-index, expected %s", schema.Quote(c.key.Path), name)
	}
	if c.err != nil {
		return
	}
	c.preselection()
	hasUserID := false
	c.each(func(name string, e xmldoc.Element) {
		hasUserID = hasUserID || name == svc.Title()+"UserID"
		if belongsInAnyExt, isRight := inAnyExt[name]; isRight {
			c.rightsPlace(e, belongsInAnyExt)
		}
		c.profileValue(name, e)
	})
	if !hasUserID {
		c.warn(missingElement, c.root, "has no Common/%sUserID, so a client cannot tell whose profile it is", svc.Title())
	}
}

// preselection lets only one of a user's profiles be pre-selected. It also
// allows none, because the mark is removed from one profile before another gets it.
func (c *check) preselection() {
	others := slices.DeleteFunc(members(c.txn, xcap.Key{AUID: c.key.AUID, XUI: c.key.XUI}), func(k xcap.Key) bool { return k == c.key })
	other, taken := preselected(c.txn, others)
	mark := preselection(c.root)
	switch {
	case mark.Exists() && taken:
		c.fail("Pre-selected User Profile Indication already exists in "+other.Path, mark, "is allowed in one profile of a user; remove it there first")
	case c.created && !mark.Exists() && !taken && len(others) > 0:
		c.warn("no profile is pre-selected", c.root, "is one of %d profiles; expected <Pre-selected-indication/> in one of them", len(others)+1)
	}
}

func (c *check) profileValue(name string, e xmldoc.Element) {
	mcptt := c.kind.Service == mcdoc.MCPTT
	switch {
	case mcptt && name == "Priority":
		c.within("Priority value out of range", e, 0, 255)
	case mcptt && name == "DiscoveryGroupID":
		c.octets("Invalid Discovery Group ID", e, 3)
	case name == "User-Info-ID" && c.kind.Service != mcdoc.MCData:
		c.octets("Invalid User Info ID", e, 6)
	}
}

func (c *check) octets(words string, e xmldoc.Element, n int) {
	if len(e.Value()) != 2*n {
		c.fail(words, e, "holds %s; expected %d octets, which is %d hexadecimal digits", schema.Quote(e.Value()), n, 2*n)
	}
}

// rightsPlace warns of a right that is valid where it stands, thanks to a
// wildcard, but where no client will look for it.
func (c *check) rightsPlace(e xmldoc.Element, belongsInAnyExt bool) {
	holder, place := e.Parent(), "directly in a rule's <actions>"
	if belongsInAnyExt {
		holder, place = holder.Parent(), "in the <anyExt> of a rule's <actions>"
	}
	if !holder.Is(mcdoc.NSCommonPolicy, "actions") {
		c.warn("misplaced right", e, "is in <%s>, so clients read it as false; expected it %s", e.Parent().Local(), place)
	}
}

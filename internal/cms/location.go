package cms

import (
	"regexp"

	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/xml/schema"
	"github.com/mcxcore/mcxcore/xcap"
)

// locationUsage is the location user configuration (clause 7.4), which the
// profiles of all three services may point to.
func (s *Service) locationUsage() *xcap.Usage {
	u := s.usage(mcdoc.LocationConfig, (*check).location)
	u.Resolve = func(t *xcap.Txn, r *xcap.Request) (xcap.Key, error) { return userKey(t, r), nil }
	u.List = func(t *xcap.Txn, r *xcap.Request) ([]xcap.Key, error) { return listUnderAlias(t, r), nil }
	u.Authorize = func(_ *xcap.Txn, r *xcap.Request, _ *xcap.Document) error { return authorize(r, "", owner) }
	return u
}

var locationName = regexp.MustCompile(`^location-user-config-\d+\.xml$`)

func (c *check) location() {
	c.domain(c.root)
	switch {
	case c.key.XUI == "":
		c.fail("not in a user's directory", c.root, "is stored in the global tree; expected users/ID/location-user-config-INDEX.xml")
	case !locationName.MatchString(c.key.Path):
		c.warn("unusual document name", c.root, "is stored as %s; expected location-user-config-INDEX.xml", schema.Quote(c.key.Path))
	}
}

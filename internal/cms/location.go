package cms

import (
	"regexp"

	"github.com/mcxcore/mcxcore/internal/xml/schema"
)

var locationName = regexp.MustCompile(`^location-user-config-\d+\.xml$`)

// location checks the location user configuration (clause 7.4), which the
// profiles of all three services may point to.
func (c *check) location() {
	c.domain(c.root)
	switch {
	case c.key.XUI == "":
		c.fail("not in a user's directory", c.root, "is stored in the global tree; expected users/ID/location-user-config-INDEX.xml")
	case !locationName.MatchString(c.key.Path):
		c.warn("unusual document name", c.root, "is stored as %s; expected location-user-config-INDEX.xml", schema.Quote(c.key.Path))
	}
}

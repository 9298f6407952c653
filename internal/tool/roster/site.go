package roster

import "github.com/mcxcore/mcxcore/internal/mc/mcdoc/build"

// Site returns the core's addresses as its documents name them.
func (c *Core) Site() build.Site { return c.site }

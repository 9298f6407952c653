package cms

import (
	"path"
	"strconv"
	"strings"

	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/xml/schema"
	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
	"github.com/mcxcore/mcxcore/xcap"
)

// serviceConfigUsage is a service's configuration (clauses 8.4, 9.4 and 10.4):
// one document in the global tree, and optionally one for each organisation in
// a directory of that name.
func (s *Service) serviceConfigUsage(row mcdoc.Usage) *xcap.Usage {
	svc := row.Service
	u := s.usage(row, (*check).serviceConfig)
	u.Subdirectories = true
	u.Resolve = func(t *xcap.Txn, r *xcap.Request) (xcap.Key, error) { return resolveServiceConfig(t, r, svc), nil }
	u.Authorize = func(_ *xcap.Txn, r *xcap.Request, _ *xcap.Document) error { return authorize(r, svc, anyUser) }
	return u
}

// resolveServiceConfig reads any name as the document of the organisation in
// the path, or else as the common one.
func resolveServiceConfig(t *xcap.Txn, r *xcap.Request, svc mcdoc.Service) xcap.Key {
	asked, name := r.Asked, svc.ServiceConfigName()
	if !r.Reads() || isCollection(asked) {
		return asked
	}
	directory, file := path.Split(asked.Path)
	if asked.XUI != "" {
		directory = asked.XUI + "/"
	}
	if file != name || asked.XUI != "" {
		t.Finding("TS 24.484 8.4.2.9", "the service configuration is global/"+name+" or global/ORGANISATION/"+name)
	} else if directory == "" || r.Caller.Trusted {
		// An administrator must be able to see that a document is absent.
		return asked
	}
	if key, ok := stored(t, xcap.Key{AUID: asked.AUID, Path: directory + name}); ok {
		return key
	}
	return xcap.Key{AUID: asked.AUID, Path: name}
}

const missingElement = "mandatory element is missing"

// checkApplication catches one service's configuration sent to another's AUID,
// which is easily done because their roots have one name.
func (c *check) checkApplication() {
	for _, other := range mcdoc.Services {
		kind := other.ServiceConfig()
		if kind != c.kind && c.root.Is(kind.Namespace, kind.Root) {
			c.fail("invalid application id used", c.root, "is the %s service configuration; expected it under %s", other.Title(), kind.AUID)
		}
	}
}

// serviceConfig is clauses 8.4.2.6, 9.4.2.6 and 10.4.2.6.
func (c *check) serviceConfig() {
	name := c.kind.Service.ServiceConfigName()
	if c.key.XUI != "" || path.Base(c.key.Path) != name || strings.Count(c.key.Path, "/") > 1 {
		c.fail("wrong document name", c.root, "cannot be stored here; expected global/%s or global/ORGANISATION/%s", name, name)
	}
	params := c.path(c.root, "service-configuration-params")
	if !params.Exists() {
		c.fail(missingElement, c.root, "is empty; expected <service-configuration-params>")
		return
	}
	c.domain(params)
	c.sections(params)
	c.each(c.serviceValue)
	if c.kind.Service == mcdoc.MCData && !c.path(params, "on-network").Exists() {
		c.fail("default file availability not provided", params, "has no <on-network>; expected on-network/file-availability/default-file-availability")
	}
}

func (c *check) sections(params xmldoc.Element) {
	repeated := c.repeatedChild(params)
	if repeated.Exists() {
		c.fail("semantic error", repeated, "appears twice; expected at most one")
	}
	if !c.path(params, "common").Exists() && !c.path(params, "on-network").Exists() && !c.path(params, "off-network").Exists() {
		c.fail(missingElement, params, "is empty; expected <common>, <on-network> or <off-network>")
	}
}

// repeatedChild returns the first child of the document's namespace whose name came before.
func (c *check) repeatedChild(parent xmldoc.Element) xmldoc.Element {
	seen := map[string]bool{}
	for e := range parent.Children() {
		if e.Space() == c.kind.Namespace {
			if seen[e.Local()] {
				return e
			}
			seen[e.Local()] = true
		}
	}
	return xmldoc.Element{}
}

func (c *check) serviceValue(name string, e xmldoc.Element) {
	parent := e.Parent().Local()
	switch {
	case name == "anyExt":
		// Elsewhere the schema has refused duplicates.
		repeated := c.repeatedChild(e)
		if repeated.Exists() {
			c.fail("duplicate attribute or element received", repeated, "appears twice; expected at most one")
		}
	case name == "min-length-alias":
		c.within(outOfRange, e, 0, 255)
	case parent == "default-prose-per-packet-priority":
		c.within(outOfRange, e, 1, 8)
	case parent == "default-pqi" && !isPQI(number(e.Value())):
		c.fail(outOfRange, e, "holds %s; expected 21 to 26, 55 to 61 or 90 to 93", schema.Quote(e.Value()))
	case name == "emergency-resource-priority":
		c.resourcePriorities(e.Parent())
	}
}

func isPQI(n int) bool { return 21 <= n && n <= 26 || 55 <= n && n <= 61 || 90 <= n && n <= 93 }

// resourcePriorities holds the three priorities to RFC 8101 and to the order of
// clause 8.4.2.7.
func (c *check) resourcePriorities(parent xmldoc.Element) {
	const words = "unusable resource priority"
	ceiling := 15
	for _, name := range []string{"emergency", "imminent-peril", "normal"} {
		e := c.path(parent, name+"-resource-priority")
		if !e.Exists() {
			continue
		}
		namespace := c.path(e, "resource-priority-namespace").Value()
		if namespace != "mcpttp" && namespace != "mcpttq" {
			c.warn(words, e, "has the namespace %s; expected mcpttp or mcpttq", schema.Quote(namespace))
		}
		text := c.path(e, "resource-priority-priority").Value()
		level, err := strconv.Atoi(text)
		if err != nil || level < 0 || level > ceiling {
			c.warn(words, e, "has the priority %s; expected 0 to %d, and no more than that of a more urgent call", schema.Quote(text), ceiling)
		} else {
			ceiling = level
		}
	}
}

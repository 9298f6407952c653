package cms

import (
	"path"
	"slices"
	"strings"

	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
	"github.com/mcxcore/mcxcore/xcap"
)

// ueConfig is a service's UE configuration (clauses 8.2, 9.2 and 10.2). A UE
// gets the first of: the document stored for it in its user's directory, the one
// stored under its own ID for whoever uses it, and one made from a master.
type ueConfig struct{ mcdoc.Kind }

func (s *Service) ueConfigUsage(row mcdoc.Usage) *xcap.Usage {
	config, svc := ueConfig{row.Kind}, row.Service
	u := s.usage(row, (*check).ueConfig)
	u.Resolve, u.Generate, u.List = config.resolve, config.generate, config.list
	u.Authorize = func(_ *xcap.Txn, r *xcap.Request, _ *xcap.Document) error {
		switch {
		case r.Key.XUI == "":
			return authorize(r, svc, nobodyElse)
		case config.underUEID(r.Caller, r.Key):
			return authorize(r, svc, anyUser)
		default:
			return authorize(r, svc, owner)
		}
	}
	return u
}

// anyUEName is what the conformance tests call the document (TS 37.579-1 table
// 5.5.4.2-1). Directly in a user's directory it names no particular UE.
func (c ueConfig) anyUEName() string { return string(c.Service) + "-ue-configuration.xml" }

// underUEID reports whether key has a UE's ID where a user's belongs. Some users'
// IDs look like a UE's, so the document's name must also be a UE's.
func (c ueConfig) underUEID(caller xcap.Caller, key xcap.Key) bool {
	return namesUE(key.XUI) && !caller.Owns(key.XUI) && slices.Contains([]string{"", bareUEID(key.XUI), c.anyUEName()}, key.Path)
}

func (c ueConfig) resolve(t *xcap.Txn, r *xcap.Request) (xcap.Key, error) {
	key := userKey(t, r)
	if key.XUI == "" || isCollection(key) {
		return key, nil
	}
	if key.Path == c.DefaultMasterName() {
		return defaultMaster(c.Kind), nil
	}
	key.Path = strings.TrimSuffix(key.Path, "/"+c.anyUEName())
	if c.underUEID(r.Caller, key) {
		key = ueKey(c.Kind, bareUEID(key.XUI))
		user := userID(r.Caller, c.Service)
		if user == "" || !r.Reads() {
			return key, nil
		}
		t.Finding("TS 24.484 8.2.1A", "the XUI of a UE configuration is the user's ID, not the UE's; the user was taken from the token")
		key.XUI = user
	}
	if r.Reads() && r.Caller.Owns(key.XUI) {
		if found, ok := stored(t, key, ueKey(c.Kind, key.Path)); ok {
			return found, nil
		}
	}
	return key, nil
}

func (c ueConfig) generate(t *xcap.Txn, r *xcap.Request) (*xcap.Generated, error) {
	key := r.Key
	switch {
	case key.XUI == "" || strings.Contains(key.Path, "/"):
		return nil, nil
	case key.Path == c.anyUEName():
		return generate(t, c.Kind, key.XUI, "")
	default:
		return generate(t, c.Kind, key.XUI, key.Path)
	}
}

// list gives a collection in which nothing is stored one generated member, or
// its subscriber would never learn of a document to fetch.
func (c ueConfig) list(t *xcap.Txn, r *xcap.Request) ([]xcap.Key, error) {
	key := r.Asked
	if key.XUI == "" || len(members(t, key)) > 0 {
		return nil, nil
	}
	if c.underUEID(r.Caller, key) {
		key.Path = bareUEID(key.XUI)
	} else {
		key.Path = path.Join(key.Path, c.anyUEName())
	}
	return []xcap.Key{key}, nil
}

// ueConfig is clause 8.2.2.6.
func (c *check) ueConfig() {
	c.domain(c.root)
	c.ueIDs()
	c.each(func(name string, e xmldoc.Element) {
		switch {
		case c.kind.Service != mcdoc.MCPTT:
		case name == "Max-Simul-Call-N10":
			c.within(outOfRange, e, 1, 4)
		case name == "group-priority-hierarchy":
			c.within(outOfRange, e, 0, 7)
		}
	})
}

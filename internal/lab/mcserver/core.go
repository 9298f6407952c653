package mcserver

import (
	"cmp"
	"context"
	"slices"

	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc/build"
	"github.com/mcxcore/mcxcore/internal/mc/mcsip"
	"github.com/mcxcore/mcxcore/internal/service"
	"github.com/mcxcore/mcxcore/internal/service/auth"
	"github.com/mcxcore/mcxcore/xcap"
)

// A right is one of a profile's that the server enforces.
type right int

const (
	maySeeAffiliations right = iota
	mayAffiliateOthers
	mayRecommend
	mayTakeOverAliases
)

var rightNames = [...]string{
	maySeeAffiliations: "allow-request-affiliated-groups",
	mayAffiliateOthers: "allow-request-to-affiliate-other-users",
	mayRecommend:       "allow-recommend-to-affiliate-other-users",
	mayTakeOverAliases: "allow-takeover-functional-alias-other-user",
}

// A profile is what the server needs of a user profile.
type profile struct {
	missing, preselected    bool
	rights                  [len(rightNames)]bool
	index                   int
	maxAffiliations         int
	maxClients              int // zero: as the service configuration says
	implicitGroups, aliases []string
}

// A serviceConfig is what the server needs of a service configuration.
type serviceConfig struct {
	maxClients int // zero: no limit
	aliases    map[string]build.Alias
}

// A group is what the server needs of a group document.
type group struct {
	disabled     bool
	members      map[mcdoc.Service][]string // sorted; no entry for a service that it lacks
	constituents []string                   // whose members are those of a temporary group
}

// core is the server's view of the CMS and the GMS.
type core struct {
	env      *service.Env
	guard    *auth.Guard
	cms, gms *xcap.Client
	needed   signal // some client depends on the documents

	profiles cache[name, []profile]
	configs  cache[mcdoc.Service, serviceConfig]
	groups   cache[string, group]
}

func newCore(env *service.Env, guard *auth.Guard, changed func()) *core {
	c := &core{
		env: env, guard: guard, needed: newSignal(),
		cms: &xcap.Client{Root: env.Config.CMS.XCAPRoot(), HTTPClient: env.HTTP, Token: guard.OwnToken},
		gms: &xcap.Client{Root: env.Config.GMS.XCAPRoot(), HTTPClient: env.HTTP, Token: guard.OwnToken},
	}
	c.profiles.fetch, c.profiles.changed = c.fetchProfiles, changed
	c.configs.fetch, c.configs.changed = c.fetchServiceConfig, changed
	c.groups.fetch, c.groups.changed = c.fetchGroup, changed
	return c
}

// profile returns the profile that a client has selected. An index that the user
// does not have means the pre-selected profile, since MCOP always sends 0.
func (c *core) profile(user name, settings mcsip.Settings) profile {
	all, _ := c.profiles.get(user)
	if all == nil {
		return profile{missing: true, maxAffiliations: maxEntries}
	}
	i := slices.IndexFunc(*all, func(p profile) bool { return settings.ProfileIndex != nil && p.index == *settings.ProfileIndex })
	if i < 0 {
		i = slices.IndexFunc(*all, func(p profile) bool { return p.preselected })
	}
	return (*all)[max(i, 0)]
}

func (c *core) serviceConfig(service mcdoc.Service) serviceConfig {
	config, _ := c.configs.get(service)
	return *cmp.Or(config, new(serviceConfig))
}

// knows reports whether a user's profiles and service configuration have been read.
func (c *core) knows(user name) bool {
	_, hasProfiles := c.profiles.get(user)
	_, hasConfig := c.configs.get(user.service)
	return hasProfiles && hasConfig
}

// whyNoMember returns "" if a user may be affiliated to a group. known is false
// if a document that decides has not been read.
func (c *core) whyNoMember(user name, id string) (why string, known bool) {
	g, known := c.groups.get(id)
	if g == nil {
		return "the GMS has no such group", known
	}
	_, supported := g.members[user.service]
	switch {
	case !supported:
		return "it is no " + user.service.Title() + " group", true
	case g.disabled:
		return "the group is disabled", true
	case g.lists(user):
		return "", true
	}
	for _, constituent := range g.constituents {
		part, read := c.groups.get(constituent)
		if part != nil && part.lists(user) {
			return "", true
		}
		known = known && read
	}
	return "the group does not list the user", known
}

func (g *group) lists(user name) bool {
	_, found := slices.BinarySearch(g.members[user.service], user.id)
	return found
}

// loadUser brings a user's profiles and service configuration up to date.
func (c *core) loadUser(ctx context.Context, user name) error {
	defer c.profiles.forgetAbsent(user)
	return cmp.Or(c.profiles.load(ctx, user), c.configs.load(ctx, user.service))
}

// loadGroups brings groups up to date, with their constituents.
func (c *core) loadGroups(ctx context.Context, ids []string) error {
	for _, id := range ids {
		err := c.groups.load(ctx, id)
		for _, constituent := range c.constituents(id) {
			err = cmp.Or(err, c.groups.load(ctx, constituent))
		}
		c.groups.forgetAbsent(id)
		if err != nil {
			return err
		}
	}
	return nil
}

func (c *core) constituents(id string) []string {
	g, _ := c.groups.get(id)
	return cmp.Or(g, new(group)).constituents
}

// loadMissingGroups reads the groups that have not been read. What fails is
// tried again at the next pass.
func (c *core) loadMissingGroups(ctx context.Context, ids []string) {
	for _, id := range ids {
		_, known := c.groups.get(id)
		if !known {
			_ = c.groups.load(ctx, id)
		}
		for _, constituent := range c.constituents(id) {
			_, known := c.groups.get(constituent)
			if !known {
				_ = c.groups.load(ctx, constituent)
			}
		}
	}
}

// loadMissingUsers reports whether it read any document.
func (c *core) loadMissingUsers(ctx context.Context, users []name) (read bool) {
	for _, user := range users {
		if c.knows(user) {
			continue
		}
		if cmp.Or(c.profiles.load(ctx, user), c.configs.load(ctx, user.service)) != nil {
			break
		}
		read = true
	}
	return read
}

// retain lets go of the documents of other users and groups.
func (c *core) retain(users map[name]bool, groups map[string]bool) {
	constituents := map[string]bool{}
	for id := range groups {
		for _, constituent := range c.constituents(id) {
			constituents[constituent] = true
		}
	}
	c.profiles.retain(func(user name) bool { return users[user] })
	c.groups.retain(func(id string) bool { return groups[id] || constituents[id] })
}

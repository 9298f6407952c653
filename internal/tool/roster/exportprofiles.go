package roster

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc/build"
	"github.com/mcxcore/mcxcore/internal/mc/mcid"
)

// profiles are those of one user, one for each service.
type profiles []build.Profile

func (c *Core) fetchProfiles(ctx context.Context, a *admin.Account) (profiles, error) {
	var all profiles
	for _, s := range servicesOf(a) {
		stored, err := c.findProfile(ctx, s, *idOf(a, s))
		if err != nil {
			return nil, err
		}
		if stored.body == nil {
			continue
		}
		profile, err := build.ReadProfile(stored.body, s)
		if err != nil {
			return nil, fmt.Errorf("reading %s: %w", s.ProfilePath(*idOf(a, s), stored.index), err)
		}
		all = append(all, profile)
	}
	return all, nil
}

func (ps profiles) all(holds func(build.Profile) bool) bool {
	return !slices.ContainsFunc(ps, func(p build.Profile) bool { return !holds(p) })
}

// number returns the value that all profiles hold, or else fallback.
func (ps profiles) number(fallback int, read func(build.Profile) int) int {
	if !ps.all(func(p build.Profile) bool { return read(p) == read(ps[0]) }) {
		return fallback
	}
	return read(ps[0])
}

// list returns the list that all profiles hold, or else nil.
func (ps profiles) list(read func(build.Profile) []string) []string {
	first := read(ps[0])
	if !ps.all(func(p build.Profile) bool { return slices.Equal(read(p), first) }) {
		return nil
	}
	return first
}

// readProfiles mentions what the user's profiles agree on. A roster says a
// thing once for all services, so mentioning more would change one of them.
// groupServices returns the services of a group that a roster can name.
func (u *User) readProfiles(ctx context.Context, ps profiles, accounts *directory, groupServices func(string) []Service) {
	if len(ps) == 0 {
		return
	}
	u.Rights = ps.rights()
	u.EmergencyGroup = ps.emergencyGroup(groupServices)
	u.ImplicitGroups = ps.implicitGroups(groupServices)
	u.Aliases = ps.list(func(p build.Profile) []string { return p.Aliases })
	if slices.ContainsFunc(u.Aliases, func(id string) bool { return mcid.Check(id) != nil }) {
		u.Aliases = nil
	}
	u.Contacts = ps.list(func(p build.Profile) []string { return contactRefs(ctx, p, accounts) })
	u.ProfileIndex = unlessZero(uint8(ps.number(0, func(p build.Profile) int { return p.Index })))
	authorisations := ps.number(0, func(p build.Profile) int { return *p.MaxAuthorisations })
	if authorisations != 0 {
		u.MaxAuthorisations = narrow[uint16](authorisations)
	}
	affiliations := ps.number(build.DefaultMaxAffiliations, func(p build.Profile) int { return *p.MaxAffiliations })
	if affiliations != build.DefaultMaxAffiliations {
		u.MaxAffiliations = narrow[uint16](affiliations)
	}
}

// rights returns those that differ from the defaults.
func (ps profiles) rights() map[string]bool {
	var rights map[string]bool
	for _, p := range ps {
		for name, granted := range p.Rights {
			agrees := func(other build.Profile) bool {
				theirs, applies := other.Rights[name]
				return !applies || theirs == granted
			}
			if granted != defaultUserRights[name] && ps.all(agrees) {
				rights = withRight(rights, name, granted)
			}
		}
	}
	return rights
}

func listsGroup(p build.Profile, id string) bool {
	return slices.ContainsFunc(p.Groups, func(g build.Entry) bool { return g.ID == id })
}

func (ps profiles) emergencyGroup(groupServices func(string) []Service) *string {
	var id string
	for _, p := range ps {
		id = cmp.Or(id, value(p.EmergencyGroup))
	}
	services := groupServices(id)
	agrees := func(p build.Profile) bool {
		if !slices.Contains(services, p.Service) {
			return p.EmergencyGroup != nil && *p.EmergencyGroup == ""
		}
		return value(p.EmergencyGroup) == id && listsGroup(p, id)
	}
	if services == nil || !ps.all(agrees) {
		return nil
	}
	return &id
}

// implicitGroups returns the list of which each profile holds the part for its
// own service, or else nil.
func (ps profiles) implicitGroups(groupServices func(string) []Service) []string {
	var ids []string
	for _, p := range ps {
		for _, id := range p.ImplicitGroups {
			if !listsGroup(p, id) {
				return nil
			}
			if !slices.Contains(ids, id) {
				ids = append(ids, id)
			}
		}
	}
	agrees := func(p build.Profile) bool {
		own := slices.DeleteFunc(slices.Clone(ids), func(id string) bool { return !slices.Contains(groupServices(id), p.Service) })
		return slices.Equal(slices.Sorted(slices.Values(own)), slices.Sorted(slices.Values(p.ImplicitGroups)))
	}
	if !ps.all(agrees) {
		return nil
	}
	return ids
}

func contactRefs(ctx context.Context, p build.Profile, accounts *directory) []string {
	var refs []string
	for _, contact := range p.Contacts {
		refs = append(refs, accounts.ref(ctx, contact.ID))
	}
	return refs
}

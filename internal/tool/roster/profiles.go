package roster

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/mcxcore/mcxcore/internal/mc/mcdoc/build"
)

// writeLeavers takes groups out of the profiles that a second run could not
// find once the groups have changed.
func (p *plan) writeLeavers(ctx context.Context) error {
	leavers := slices.DeleteFunc(slices.Clone(p.people), func(u *person) bool {
		foreign := slices.ContainsFunc(u.left, func(g *group) bool { return !p.isLocal(g.id) })
		return u.deleted || len(u.left) == 0 || u.named && !p.quick && !foreign
	})
	return forEach(ctx, p.Progress, "leaving groups", leavers, func(ctx context.Context, u *person) error {
		for _, s := range servicesOf(u.old) {
			profile := build.Profile{Service: s, ID: *idOf(u.old, s), Stale: u.hasLeft}
			stored, err := p.findProfile(ctx, s, profile.ID)
			if err != nil {
				return err
			}
			if err := p.rewriteProfile(ctx, u, profile, stored, func() ([]byte, error) { return nil, nil }); err != nil {
				return err
			}
		}
		return nil
	})
}

func hasGroup(groups []*group, id string) bool {
	return slices.ContainsFunc(groups, func(g *group) bool { return g.id == id })
}

func (u *person) hasLeft(id string) bool { return hasGroup(u.left, id) }

// shownName is the group's name in a profile. Whoever owns a group chooses its
// name, so the length is bounded here.
func (g *group) shownName() string {
	if len(g.name) <= maxText {
		return g.name
	}
	runes := []rune(g.name)
	return string(runes[:min(len(runes), maxText)])
}

func (p *plan) writeProfiles(ctx context.Context) error {
	return forEach(ctx, p.Progress, "profiles", p.people, func(ctx context.Context, u *person) error {
		if !u.deleted {
			if err := p.writeUser(ctx, u); err != nil {
				return err
			}
		}
		return p.cleanUp(ctx, u)
	})
}

func (p *plan) writeUser(ctx context.Context, u *person) error {
	for _, s := range servicesOf(&u.account) {
		if err := p.writeProfile(ctx, u, s); err != nil {
			return err
		}
	}
	for _, id := range u.account.IDs().All() {
		changed, err := p.writeKey(ctx, id, value(u.entry).TransportKey)
		if err != nil {
			return fmt.Errorf("the transport key of %s: %w", id, err)
		}
		if changed {
			u.change.note("transport key")
		}
	}
	return nil
}

// writeProfile updates one of a user's profiles, after moving it to the index
// that the roster gives. It creates the profile if there is none.
func (p *plan) writeProfile(ctx context.Context, u *person, s Service) error {
	profile := p.profile(u, s)
	index := asInt(value(u.entry).ProfileIndex)
	var stored storedProfile
	var err error
	if u.old != nil || u.inherits || p.DryRun {
		stored, err = p.findProfile(ctx, s, profile.ID)
		if err != nil {
			return err
		}
	}
	var former storedProfile
	switch {
	case stored.body == nil:
		former, err = p.formerProfile(ctx, u, profile)
		stored.index = *cmp.Or(index, &former.index)
	case index != nil && *index != stored.index:
		var moved bool
		stored, moved, err = p.moveProfile(ctx, s, profile.ID, stored, *index)
		if moved {
			u.change.note(string(s) + " profile")
		}
	}
	if err != nil {
		return err
	}
	profile.Index = stored.index
	return p.rewriteProfile(ctx, u, profile, stored, func() ([]byte, error) { return p.firstProfile(u, profile, former) })
}

// rewriteProfile updates a profile, or stores what missing returns if there is none.
func (p *plan) rewriteProfile(ctx context.Context, u *person, profile build.Profile, stored storedProfile, missing func() ([]byte, error)) error {
	s := profile.Service
	action, err := rewrite{
		client: p.cms, path: s.ProfilePath(profile.ID, stored.index), mediaType: s.UserProfile().MediaType,
		known: &stored, dryRun: p.DryRun,
		edit: func(old []byte) ([]byte, error) {
			if old == nil {
				return missing()
			}
			return p.site.UpdateProfile(old, profile)
		},
	}.run(ctx)
	if action != "" {
		u.change.note(string(s) + " profile")
	}
	return err
}

// formerProfile returns the profile of the ID that the user gives up, if any.
func (p *plan) formerProfile(ctx context.Context, u *person, profile build.Profile) (storedProfile, error) {
	former := *idOf(new(value(u.old)), profile.Service)
	if former == "" || former == profile.ID {
		return storedProfile{}, nil
	}
	return p.findProfile(ctx, profile.Service, former)
}

// firstProfile makes the profile of an ID that has none, out of that of the
// user's former ID if there is one.
func (p *plan) firstProfile(u *person, profile build.Profile, former storedProfile) ([]byte, error) {
	if former.body == nil {
		profile.Name = displayName(&u.account)
		return p.site.NewProfile(profile), nil
	}
	moved, _, err := build.Reindex(former.body, profile.Service, profile.Index)
	if err != nil {
		return nil, err
	}
	return p.site.UpdateProfile(moved, profile)
}

// profile says what one of a user's profiles should hold. A listed group of
// another domain that is not known here is a partner's, and stays.
func (p *plan) profile(u *person, s Service) build.Profile {
	entry := value(u.entry)
	profile := build.Profile{
		Service: s, ID: *idOf(&u.account, s), Rights: entry.Rights, Readdress: p.Readdress,
		Aliases: u.aliases, MaxAffiliations: asInt(entry.MaxAffiliations), MaxAuthorisations: asInt(entry.MaxAuthorisations),
		Partners: p.servers,
		Stale: func(id string) bool {
			return (p.isLocal(id) || u.hasLeft(id) || hasGroup(u.groups, id)) && !hasGroup(u.kept, id)
		},
	}
	if u.old == nil || u.old.Name != u.account.Name {
		profile.Name = displayName(&u.account)
	}
	for _, g := range u.groups {
		if slices.Contains(g.services, s) {
			profile.Groups = append(profile.Groups, build.Entry{ID: g.id, Name: g.shownName()})
		}
	}
	if entry.EmergencyGroup != nil {
		profile.EmergencyGroup = new("")
		if u.emergency != nil && slices.Contains(u.emergency.services, s) {
			profile.EmergencyGroup = &u.emergency.id
		}
	}
	if entry.ImplicitGroups != nil {
		profile.ImplicitGroups = []string{}
		for _, g := range u.implicit {
			if slices.Contains(g.services, s) {
				profile.ImplicitGroups = append(profile.ImplicitGroups, g.id)
			}
		}
	}
	if entry.Contacts != nil {
		profile.Contacts = []build.Entry{}
		for _, a := range u.contacts {
			profile.Contacts = append(profile.Contacts, build.Entry{ID: cmp.Or(*idOf(&a, s), mainID(&a)), Name: displayName(&a)})
		}
	}
	return profile
}

// cleanUp removes what would otherwise pass to the next holder of an ID, and
// the profile of a service that the user no longer has under that ID.
func (p *plan) cleanUp(ctx context.Context, u *person) error {
	if p.DryRun {
		return nil
	}
	for _, id := range p.formerIDs(u) {
		if err := p.emptyDirectory(ctx, id); err != nil {
			return err
		}
		if _, err := p.admin.DeleteTransportKeys(ctx, id); err != nil {
			return err
		}
	}
	for _, s := range servicesOf(u.old) {
		id := *idOf(u.old, s)
		if p.byID[id] != nil && *idOf(&p.byID[id].account, s) != id {
			if err := p.removeProfile(ctx, s, id); err != nil {
				return err
			}
		}
	}
	return nil
}

func (p *plan) removeProfile(ctx context.Context, s Service, id string) error {
	stored, err := p.findProfile(ctx, s, id)
	if err != nil {
		return err
	}
	return p.remove(ctx, p.cms, s.ProfilePath(id, stored.index))
}

// emptyDirectory deletes every CMS document of an ID.
func (p *plan) emptyDirectory(ctx context.Context, id string) error {
	keys, err := p.listDirectory(ctx, id)
	if err != nil {
		return err
	}
	for _, key := range keys {
		if err := p.remove(ctx, p.cms, key.String()); err != nil {
			return err
		}
	}
	return nil
}

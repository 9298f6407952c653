package roster

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc/build"
	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
	"github.com/mcxcore/mcxcore/xcap"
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
			if err := p.rewriteProfile(ctx, u, profile, func() ([]byte, error) { return nil, nil }); err != nil {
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
		profile := p.profile(u, s)
		if err := p.rewriteProfile(ctx, u, profile, func() ([]byte, error) { return p.firstProfile(ctx, u, profile) }); err != nil {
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

// rewriteProfile updates a profile, or stores what missing returns if there is none.
func (p *plan) rewriteProfile(ctx context.Context, u *person, profile build.Profile, missing func() ([]byte, error)) error {
	s := profile.Service
	action, err := rewrite{
		client: p.cms, path: s.ProfilePath(profile.ID, 0), mediaType: s.UserProfile().MediaType,
		likelyNew: u.old == nil, dryRun: p.DryRun,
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

// firstProfile makes the profile of an ID that has none, out of that of the
// user's former ID if there is one.
func (p *plan) firstProfile(ctx context.Context, u *person, profile build.Profile) ([]byte, error) {
	if former := *idOf(new(value(u.old)), profile.Service); former != "" && former != profile.ID {
		old, _, err := fetch(ctx, p.cms, profile.Service.ProfilePath(former, 0))
		if err != nil {
			return nil, err
		}
		if old != nil {
			return p.site.UpdateProfile(old, profile)
		}
	}
	profile.Name = displayName(&u.account)
	return p.site.NewProfile(profile), nil
}

// profile says what one of a user's profiles should hold. A listed group of
// another domain that is not known here is a partner's, and stays.
func (p *plan) profile(u *person, s Service) build.Profile {
	entry := value(u.entry)
	profile := build.Profile{
		Service: s, ID: *idOf(&u.account, s), Rights: entry.Rights, Readdress: p.Readdress,
		Stale: func(id string) bool { return p.isLocal(id) || u.hasLeft(id) || hasGroup(u.groups, id) },
	}
	if u.old == nil || u.old.Name != u.account.Name {
		profile.Name = displayName(&u.account)
	}
	for _, g := range u.groups {
		if slices.Contains(g.services, s) {
			profile.Groups = append(profile.Groups, build.Entry{ID: g.id, Name: g.name})
		}
	}
	if entry.EmergencyGroup != nil {
		profile.EmergencyGroup = new("")
		if u.emergency != nil && slices.Contains(u.emergency.services, s) {
			profile.EmergencyGroup = &u.emergency.id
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
		if id := *idOf(u.old, s); p.byID[id] != nil && *idOf(&p.byID[id].account, s) != id {
			if err := p.remove(ctx, p.cms, s.ProfilePath(id, 0)); err != nil {
				return err
			}
		}
	}
	return nil
}

// emptyDirectory deletes every CMS document of an ID, as its OMA XCAP
// directory lists them.
func (p *plan) emptyDirectory(ctx context.Context, id string) error {
	listing := xcap.Key{AUID: "org.openmobilealliance.xcap-directory", XUI: id, Path: "directory.xml"}
	body, _, err := fetch(ctx, p.cms, listing.String())
	if body == nil {
		return err
	}
	doc, err := xmldoc.Parse(body)
	if err != nil {
		return fmt.Errorf("%s: %w", listing, err)
	}
	for e := range doc.Root().Descendants() {
		// The listing also shows documents that all users share.
		key, err := xcap.ParseKey(strings.TrimPrefix(e.Attr("uri"), p.cms.Root+"/"))
		if _, ours := mcdoc.CMSKind(key.AUID); err == nil && ours && key.XUI == id {
			if err := p.remove(ctx, p.cms, key.String()); err != nil {
				return err
			}
		}
	}
	return nil
}

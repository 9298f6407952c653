package mcserver

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc/build"
	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
	"github.com/mcxcore/mcxcore/xcap"
)

// get returns nil for a document that does not exist or is not ours to read.
func (c *core) get(ctx context.Context, from *xcap.Client, path, etag string) (*xcap.Response, error) {
	resp, err := from.Get(ctx, path, xcap.Precondition{IfNoneMatch: etag})
	if xcap.StatusOf(err) == http.StatusUnauthorized {
		c.guard.ExpireOwnToken()
		resp, err = from.Get(ctx, path, xcap.Precondition{IfNoneMatch: etag})
	}
	switch {
	case err == nil:
		return resp, nil
	case slices.Contains([]int{http.StatusBadRequest, http.StatusForbidden, http.StatusNotFound}, xcap.StatusOf(err)):
		return nil, nil
	}
	return nil, fmt.Errorf("GET %s: %w", path, err)
}

// fetchDocument is a cache's fetch for one document, which read turns into a value.
func fetchDocument[T any](ctx context.Context, c *core, from *xcap.Client, path string, held *version[T], read func([]byte) (*T, error)) (*version[T], error) {
	resp, err := c.get(ctx, from, path, cmp.Or(held, new(version[T])).etag)
	switch {
	case resp == nil:
		return new(version[T]), err
	case resp.Status == http.StatusNotModified:
		return held, nil
	}
	value, err := read(resp.Body)
	return &version[T]{resp.ETag, value}, err
}

func (c *core) fetchGroup(ctx context.Context, id string, held *version[group]) (*version[group], error) {
	return fetchDocument(ctx, c, c.gms, mcdoc.GroupPath(id), held, func(body []byte) (*group, error) {
		doc, err := mcdoc.ReadGroup(body)
		if err != nil || doc.ID != id { // another spelling must not count as another group
			return nil, err
		}
		g := &group{disabled: doc.Disabled, members: map[mcdoc.Service][]string{}}
		for _, constituent := range doc.Constituents {
			g.constituents = append(g.constituents, strings.Clone(constituent))
		}
		var previous []string
		for _, service := range doc.Services() {
			members := memberIDs(doc, service)
			if !slices.Equal(members, previous) { // most users have one ID in all services
				previous = make([]string, len(members))
				for i, member := range members {
					previous[i] = strings.Clone(member)
				}
			}
			g.members[service] = previous
		}
		return g, nil
	})
}

// memberIDs returns the members' IDs in a service, sorted.
func memberIDs(doc *mcdoc.Group, service mcdoc.Service) []string {
	ids := make([]string, len(doc.Members))
	for i, m := range doc.Members {
		switch service {
		case mcdoc.MCVideo:
			ids[i] = cmp.Or(m.VideoID, m.ID)
		case mcdoc.MCData:
			ids[i] = cmp.Or(m.DataID, m.ID)
		default:
			ids[i] = m.ID
		}
	}
	slices.Sort(ids)
	return ids
}

func (c *core) fetchServiceConfig(ctx context.Context, service mcdoc.Service, held *version[serviceConfig]) (*version[serviceConfig], error) {
	return fetchDocument(ctx, c, c.cms, service.ServiceConfigPath(), held, func(body []byte) (*serviceConfig, error) {
		doc, err := xmldoc.Parse(body)
		if err != nil {
			return nil, err
		}
		config := &serviceConfig{aliases: map[string]build.Alias{}}
		config.maxClients, _ = strconv.Atoi(doc.Root().Find(xmldoc.Any, "max-simultaneous-authorizations").Value()) // zero if absent
		aliases, _ := build.ReadAliases(body, service)                                                              // none without an on-network part
		for _, alias := range aliases {
			config.aliases[alias.ID] = alias
		}
		return config, nil
	})
}

// fetchProfiles finds a user's profiles in their XCAP directory. The version's
// ETag is theirs, joined.
func (c *core) fetchProfiles(ctx context.Context, user name, held *version[[]profile]) (*version[[]profile], error) {
	paths, etags, err := c.listProfiles(ctx, user)
	next := &version[[]profile]{etag: strings.Join(etags, " ")}
	if err != nil || held != nil && held.etag == next.etag {
		return held, err
	}
	var profiles []profile
	for _, path := range paths {
		resp, err := c.get(ctx, c.cms, path, "")
		if err != nil {
			return nil, err
		}
		if resp == nil {
			continue
		}
		p, err := readProfile(resp.Body, user.service)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", path, err)
		}
		profiles = append(profiles, p)
	}
	if profiles != nil {
		next.value = &profiles
	}
	return next, nil
}

func (c *core) listProfiles(ctx context.Context, user name) (paths, etags []string, err error) {
	resp, err := c.get(ctx, c.cms, "org.openmobilealliance.xcap-directory/users/"+url.PathEscape(user.id)+"/directory.xml", "")
	if resp == nil {
		return nil, nil, err
	}
	directory, err := xmldoc.Parse(resp.Body)
	if err != nil {
		return nil, nil, err
	}
	for e := range directory.Root().Descendants() {
		if e.Local() == "entry" && e.Parent().Attr("auid") == user.service.UserProfile().AUID {
			paths, etags = append(paths, e.Attr("uri")), append(etags, strings.Clone(e.Attr("etag")))
		}
	}
	return paths, etags, nil
}

func readProfile(body []byte, service mcdoc.Service) (profile, error) {
	doc, err := build.ReadProfile(body, service)
	p := profile{
		index: doc.Index, preselected: build.IsPreselected(body, service), implicitGroups: doc.ImplicitGroups, aliases: doc.Aliases,
		maxAffiliations: *cmp.Or(doc.MaxAffiliations, new(maxEntries)), maxClients: *cmp.Or(doc.MaxAuthorisations, new(0)),
	}
	for r, name := range rightNames {
		p.rights[r] = doc.Rights[name]
	}
	return p, err
}

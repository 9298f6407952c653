package roster

import (
	"bytes"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc/build"
	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
	"github.com/mcxcore/mcxcore/xcap"
)

// storedProfile is the profile of one service that a roster manages.
type storedProfile struct {
	index int
	body  []byte // nil if the user has no profile
	etag  string
}

// findProfile returns the user's profile of index 0, or else the pre-selected
// one, or else the one with the lowest index.
func (c *Core) findProfile(ctx context.Context, s Service, id string) (storedProfile, error) {
	found, err := c.fetchProfile(ctx, s, id, 0)
	if err != nil || found.body != nil {
		return found, err
	}
	keys, err := c.listDirectory(ctx, id)
	if err != nil {
		return found, err
	}
	for index := 1; index <= maxProfileIndex; index++ {
		if !slices.Contains(keys, xcap.Key{AUID: s.UserProfile().AUID, XUI: id, Path: s.ProfileName(index)}) {
			continue
		}
		other, err := c.fetchProfile(ctx, s, id, index)
		if err != nil || build.IsPreselected(other.body, s) {
			return other, err
		}
		if found.body == nil {
			found = other
		}
	}
	return found, nil
}

const maxProfileIndex = 255

func (c *Core) fetchProfile(ctx context.Context, s Service, id string, index int) (storedProfile, error) {
	body, etag, err := fetch(ctx, c.cms, s.ProfilePath(id, index))
	return storedProfile{index, body, etag}, err
}

// moveProfile gives a profile another index. The user has a profile at every
// moment, and a second run finishes a move that was interrupted. If the user
// has a different profile at that index already, both stay.
func (p *plan) moveProfile(ctx context.Context, s Service, id string, from storedProfile, index int) (storedProfile, bool, error) {
	moved, unselected, err := build.Reindex(from.body, s, index)
	if err != nil {
		return from, false, fmt.Errorf("%s: %w", s.ProfilePath(id, from.index), err)
	}
	target, err := p.fetchProfile(ctx, s, id, index)
	if err != nil || target.body != nil && !bytes.Equal(target.body, unselected) {
		return target, false, err
	}
	if p.DryRun {
		return storedProfile{index: index, body: moved}, true, nil
	}
	path := s.ProfilePath(id, index)
	put := func(body []byte) error {
		resp, err := p.cms.Put(ctx, path, s.UserProfile().MediaType, body, xcap.Precondition{})
		if err != nil {
			return fmt.Errorf("writing %s: %w", path, err)
		}
		target = storedProfile{index, body, resp.ETag}
		return nil
	}
	if err := put(unselected); err != nil {
		return from, false, err
	}
	if err := p.remove(ctx, p.cms, s.ProfilePath(id, from.index)); err != nil {
		return from, false, err
	}
	err = put(moved)
	return target, true, err
}

// listDirectory returns the keys of an ID's own CMS documents, as its OMA XCAP
// directory lists them.
func (c *Core) listDirectory(ctx context.Context, id string) ([]xcap.Key, error) {
	listing := xcap.Key{AUID: "org.openmobilealliance.xcap-directory", XUI: id, Path: "directory.xml"}
	body, _, err := fetch(ctx, c.cms, listing.String())
	if body == nil {
		return nil, err
	}
	doc, err := xmldoc.Parse(body)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", listing, err)
	}
	var keys []xcap.Key
	for e := range doc.Root().Descendants() {
		// The listing also shows documents that all users share.
		key, err := xcap.ParseKey(strings.TrimPrefix(e.Attr("uri"), c.cms.Root+"/"))
		_, ours := mcdoc.CMSKind(key.AUID)
		if err == nil && ours && key.XUI == id {
			keys = append(keys, key)
		}
	}
	return keys, nil
}

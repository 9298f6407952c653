package xcap

import (
	"cmp"
	"context"
	"errors"
	"math"
	"slices"
)

// These bound the stored documents, readable or not, that one collection may
// span, and all documents that the collections of one transaction may span.
const (
	maxCollection = 10_000
	maxSpanned    = 4 * maxCollection
)

var errTooWide = errors.New("name fewer or narrower collections")

func tooWide() error {
	err := Forbidden("a collection may span %d documents, and those of one list %d", maxCollection, maxSpanned)
	err.cause = errTooWide
	return err
}

// A collection is the part of one usage that lies below an address.
type collection struct {
	usage  *Usage
	prefix string // escaped, of its stored documents
	listed []Key  // the directories that Usage.List is asked about
	whole  bool   // it holds every tree of the usage
}

func directoryOf(u *Usage, k Key) collection {
	return collection{usage: u, prefix: k.String(), listed: []Key{k}}
}

// trees returns a collection above the trees: all users of one usage, with or
// without its global tree. Without an AUID it returns one for every usage.
func (s *Server) trees(caller Caller, auid string, global bool) ([]collection, error) {
	usages := s.config.Usages
	if auid != "" {
		u, err := s.usage(auid)
		if err != nil {
			return nil, err
		}
		usages = []*Usage{u}
	}
	collections := make([]collection, len(usages))
	for i, u := range usages {
		c := collection{usage: u, prefix: escape(u.AUID, inSegment) + "/", whole: global}
		if global {
			c.listed = []Key{{AUID: u.AUID}}
		} else {
			c.prefix += "users/"
		}
		for _, xui := range append([]string{caller.ID}, caller.Aliases...) {
			if xui != "" {
				c.listed = append(c.listed, Key{AUID: u.AUID, XUI: xui})
			}
		}
		collections[i] = c
	}
	return collections, nil
}

// gather joins what find gives for each collection. Of several, those that are
// refused are left out.
func gather(collections []collection, find func(collection) ([]Resource, error)) ([]Resource, error) {
	if len(collections) == 1 {
		return find(collections[0])
	}
	var all []Resource
	for _, c := range collections {
		found, err := find(c)
		if err != nil && (!isRefusal(err) || errors.Is(err, errTooWide)) {
			return nil, err
		}
		all = append(all, found...)
	}
	return all, nil
}

// A member is a readable document in a collection.
type member struct {
	request *Request
	reading *reading
}

// members returns what the caller may read of a collection.
func (t *Txn) members(c collection, caller Caller, method string) ([]member, error) {
	r := Request{Caller: caller, Method: method}
	stored, err := t.storedKeys(c, min(maxCollection, maxSpanned-t.spanned))
	if err != nil {
		return nil, err
	}
	// What a hook lists is not held to maxCollection, so that nobody can have a
	// user's collection refused by adding the user to documents of their own.
	listed, err := t.listedKeys(c, r)
	if err != nil {
		return nil, err
	}
	t.spanned += len(listed)
	var found []member
	seen := map[Key]bool{}
	for _, k := range append(stored, listed...) {
		if err := t.ctx.Err(); err != nil {
			return nil, abandoned(err)
		}
		r := &Request{Caller: caller, Method: method, Asked: k}
		rd, err := t.read(target{usage: c.usage}, r)
		if err != nil && !isRefusal(err) {
			return nil, err
		}
		if rd != nil && !seen[r.Key] {
			found, seen[r.Key] = append(found, member{r, rd}), true
		}
	}
	if len(found) > 0 {
		return found, nil
	}
	return nil, t.authorizeCollection(c, r)
}

// authorizeCollection returns a refusal if the caller may see none of the
// collection's directories.
func (t *Txn) authorizeCollection(c collection, r Request) (first error) {
	for _, k := range c.listed {
		r.Asked, r.Key = k, k
		err := c.usage.Authorize(t, &r, nil)
		if err == nil {
			return nil
		}
		first = cmp.Or(first, err)
	}
	return first
}

func (t *Txn) storedKeys(c collection, limit int) ([]Key, error) {
	if limit < 0 {
		return nil, tooWide()
	}
	var keys []Key
	for doc := range t.documents(headPrefix+c.prefix, "") {
		t.spanned++
		if len(keys) == limit {
			return nil, tooWide()
		}
		keys = append(keys, doc.Key)
	}
	return keys, nil
}

func (t *Txn) listedKeys(c collection, r Request) ([]Key, error) {
	if c.usage.List == nil {
		return nil, nil
	}
	var keys []Key
	for _, k := range c.listed {
		r.Asked, r.Key = k, k
		listed, err := c.usage.List(t, &r)
		if err != nil && !isRefusal(err) {
			return nil, err
		}
		keys = append(keys, listed...)
	}
	return keys, nil
}

// readable returns the members of a collection as the resources of a listing.
func (t *Txn) readable(c collection, caller Caller) ([]Resource, error) {
	members, err := t.members(c, caller, MethodSubscribe)
	found := make([]Resource, len(members))
	for i, m := range members {
		found[i] = Resource{Sel: m.request.Asked.String(), Key: m.request.Key, ETag: m.reading.etag, reading: m.reading}
	}
	return found, err
}

// Candidates names the members of collections of any size, so that each can be
// followed by itself. Their resources have only a Sel, and have not been
// authorized: pass each to [Server.Lookup] before the caller hears of it. An
// entry that is not a collection has none.
//
// A listing's Keys and Prefixes are those that decide which members there are.
// If changed is not nil, the result holds only the candidates that follow from
// those keys of the store, and costs no more than they do.
func (s *Server) Candidates(ctx context.Context, caller Caller, changed []string, uris ...string) ([]Listing, error) {
	if changed != nil {
		changed = append([]string{}, slices.Compact(slices.Sorted(slices.Values(changed)))...)
	}
	return s.listings(ctx, caller, uris, func(t *Txn, r *Request, uri string) ([]Resource, error) {
		_, collections, err := s.parseEntry(caller, uri)
		if err != nil {
			return nil, err
		}
		return gather(collections, func(c collection) ([]Resource, error) { return t.candidates(c, *r, changed) })
	})
}

func (t *Txn) candidates(c collection, r Request, changed []string) ([]Resource, error) {
	if err := t.authorizeCollection(c, r); err != nil {
		return nil, err
	}
	t.onlyKeys = changed
	stored, _ := t.storedKeys(c, math.MaxInt) // no count reaches that limit
	listed, err := t.listedKeys(c, r)
	t.onlyKeys = nil
	if c.whole {
		listed = t.withoutAliases(c.usage, r, listed)
	}
	found := make([]Resource, 0, len(stored)+len(listed))
	for _, k := range append(stored, listed...) {
		found = append(found, Resource{Sel: k.String()})
	}
	return found, err
}

// withoutAliases drops the keys that resolve to a stored document. What it reads
// does not become a dependency, since every stored document is a member anyway.
func (t *Txn) withoutAliases(u *Usage, r Request, keys []Key) []Key {
	listing := t.listing
	t.listing = nil
	defer func() { t.listing = listing }()
	return slices.DeleteFunc(keys, func(k Key) bool {
		r.Asked = k
		doc, _ := t.locate(target{usage: u}, &r) // Lookup reports any error
		return doc != nil
	})
}

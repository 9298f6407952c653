package notify

import (
	"context"
	"strings"

	"github.com/mcxcore/mcxcore/xcap"
)

const (
	// largeCollection is the number of members above which a collection is no
	// longer read whole after each change.
	largeCollection = 1000
	// maxChanged is how many changed keys are kept before listing again is cheaper.
	maxChanged = 50_000
)

// A collection follows each member of a large collection as an entry of its own,
// so that a change costs only the members that it concerns. Its own entry watches
// only for new members. Only an unlimited caller's collections are followed so.
type collection struct {
	// The subscription's work lock guards these.
	members map[string]*entry // by URI
	tag     uint64            // the members' share of the state's tag

	// Notifier.mu guards these.
	stale   []*entry // the members that are dirty
	changed []string // keys of the store that may stand for new members
	relist  bool     // all members are to be listed and read again
}

// markStale has e read again. For a large collection, key is the changed key that
// may stand for a new member, or "" if anything may have changed. n.mu is held.
func (e *entry) markStale(key string) {
	c := e.large
	switch {
	case c == nil:
	case e.member:
		if !e.dirty {
			c.stale = append(c.stale, e)
		}
	case key == "" || len(c.changed) == maxChanged:
		c.relist, c.changed = true, nil
	case !c.relist:
		c.changed = append(c.changed, key)
	}
	e.dirty, e.sub.dirty = true, true
}

// detectLarge finds the collections among entries that have grown large. The
// subscription's work lock is held.
func (n *Notifier) detectLarge(ctx context.Context, caller xcap.Caller, entries []*entry) error {
	var collections []*entry
	for _, e := range entries {
		if e.large == nil && strings.HasSuffix(e.uri, "/") {
			collections = append(collections, e)
		}
	}
	if len(collections) == 0 {
		return nil
	}
	listings, err := n.cfg.XCAP.Candidates(ctx, caller, nil, uris(collections)...)
	n.mu.Lock()
	defer n.mu.Unlock()
	for i, l := range listings {
		if len(l.Resources) > largeCollection {
			collections[i].makeLarge()
		}
	}
	return err
}

// makeLarge moves what the subscriber knows of e's members into entries of their
// own. Both locks are held, unless the subscription is not filed yet.
func (e *entry) makeLarge() {
	e.large = &collection{members: map[string]*entry{}}
	for _, seen := range e.told {
		e.memberAt(seen.Member).setTold([]sighting{{ETag: seen.ETag, owed: seen.owed}})
	}
	e.told = nil
	e.markStale("")
}

// memberAt returns a member of the large collection e, which it adds if need be.
func (e *entry) memberAt(uri string) *entry {
	m, ok := e.large.members[uri]
	if !ok {
		m = &entry{sub: e.sub, uri: uri, large: e.large, member: true}
		e.large.members[uri] = m
	}
	return m
}

// setTold records what the subscriber knows of e.
func (e *entry) setTold(told []sighting) {
	if e.member {
		e.large.tag += tagOf(e, told) - tagOf(e, e.told)
	}
	e.told = told
}

// updateMembers adds the new members of the large collection e, and marks them
// as stale. If it has to be listed again, it marks all. The work lock is held.
func (n *Notifier) updateMembers(ctx context.Context, e *entry) error {
	c := e.large
	n.mu.Lock()
	changed, relist, since := c.changed, c.relist, n.index.commits
	c.changed, c.relist = nil, false
	n.mu.Unlock()
	switch {
	case relist:
		changed = nil
	case changed == nil:
		return nil
	}
	listings, err := n.cfg.XCAP.Candidates(ctx, e.sub.Caller, changed, e.uri)
	if err != nil {
		return err
	}
	l := &listings[0]
	if judge(l.Err) == failed {
		return l.Err
	}
	if relist {
		e.verdict = judge(l.Err)
		for _, m := range c.members {
			m.unlisted = true
		}
	}
	stale := make([]*entry, len(l.Resources))
	for i, r := range l.Resources {
		stale[i] = e.memberAt(r.Sel)
		stale[i].unlisted = false
	}
	if relist {
		for _, m := range c.members {
			if m.unlisted {
				stale = append(stale, m)
			}
		}
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	if relist {
		n.follow(e, l, since)
	}
	for _, m := range stale {
		m.markStale("")
	}
	return nil
}

// takeStale returns up to limit of the dirty members. n.mu is held.
func (c *collection) takeStale(limit int) []*entry {
	taken := c.stale[:min(limit, len(c.stale))]
	c.stale = c.stale[len(taken):]
	if len(c.stale) == 0 {
		c.stale = nil
	}
	for _, m := range taken {
		m.dirty = false
	}
	return taken
}

// forgetIfGone drops a member that the subscriber now knows to be deleted. One
// that is only forbidden stays, since the right may come back. Both locks are held.
func (n *Notifier) forgetIfGone(m *entry, told []sighting) {
	deleted := len(m.told) > 0 && m.verdict != forbidden
	if len(told) == 0 && !m.dirty && (deleted || m.unlisted) {
		delete(m.large.members, m.uri)
		n.index.unwatch(m)
	}
}

// unwatchAll stops following e and any members that it has. Both locks are held.
func (n *Notifier) unwatchAll(e *entry) {
	n.index.unwatch(e)
	if e.large != nil {
		for _, m := range e.large.members {
			n.index.unwatch(m)
		}
	}
}

package notify

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"net/http"
	"slices"
	"strings"

	"github.com/mcxcore/mcxcore/xcap"
)

// A verdict is what the XCAP server made of an entry.
type verdict uint8

const (
	readable  verdict = iota // whether or not anything exists there
	forbidden                // to this subscriber
	malformed
	unknown // outside what the server serves
	failed  // to be tried again
	verdicts
)

func judge(err error) verdict {
	switch status := xcap.StatusOf(err); {
	case err == nil:
		return readable
	case status == http.StatusForbidden, status == http.StatusUnauthorized:
		return forbidden
	case status == http.StatusNotFound:
		return unknown
	case status >= 400 && status < 500:
		return malformed
	}
	return failed
}

// lookup reads entries as caller. since is for follow.
func (n *Notifier) lookup(ctx context.Context, caller xcap.Caller, entries []*entry) (_ []xcap.Listing, since uint64, err error) {
	if len(entries) == 0 {
		return nil, 0, nil
	}
	n.mu.Lock()
	since = n.index.commits
	n.mu.Unlock()
	listings, err := n.cfg.XCAP.Lookup(ctx, caller, uris(entries)...)
	return listings, since, err
}

// follow watches what an entry was read from. n.mu is held.
func (n *Notifier) follow(e *entry, l *xcap.Listing, since uint64) {
	n.index.watch(e, l)
	if n.index.overtaken(l, since) {
		e.dirty, e.sub.dirty = true, true
	}
}

// unread stands for the digest of a node that exists as far as we know.
const unread = 1

func sight(e *entry, r *xcap.Resource) sighting {
	seen := sighting{ETag: strings.Clone(r.ETag)}
	if r.Sel != e.uri {
		seen.Member = r.Sel
	}
	switch {
	case r.Attribute:
		seen.Kind, seen.digest = attributeKind, unread
	case r.Node != "":
		seen.Kind, seen.digest = elementKind, unread
	}
	return seen
}

// sightings returns what a subscriber knows once it has been told of l.
func sightings(e *entry, l *xcap.Listing) []sighting {
	all := make([]sighting, len(l.Resources))
	for i := range l.Resources {
		all[i] = sight(e, &l.Resources[i])
	}
	return all
}

func (s sighting) sel(e *entry) string {
	if s.Member != "" {
		return s.Member
	}
	return e.uri
}

// stateTag is the SIP-ETag of a whole state: the list, in any order, and every
// version in it (RFC 5839 §4). next overrides what entries have been told.
func stateTag(entries []*entry, next map[*entry][]sighting) string {
	lines := make([]string, 0, 2*len(entries))
	for _, e := range entries {
		told, ok := next[e]
		if !ok {
			told = e.told
		}
		lines = append(lines, e.uri)
		for _, seen := range told {
			lines = append(lines, seen.sel(e)+"\x00"+seen.ETag)
		}
	}
	slices.Sort(lines)
	sum := sha256.Sum256([]byte(strings.Join(lines, "\n")))
	return hex.EncodeToString(sum[:12])
}

// listedTag is the SIP-ETag of the state in listings.
func listedTag(entries []*entry, listings []xcap.Listing) string {
	next := make(map[*entry][]sighting, len(entries))
	for i, e := range entries {
		next[e] = sightings(e, &listings[i])
	}
	return stateTag(entries, next)
}

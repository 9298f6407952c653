package notify

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"net/http"
	"slices"
	"strconv"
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
	status := xcap.StatusOf(err)
	switch {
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

// lookup reads entries under the terms t. The listing of a large collection is
// empty, since its members are read by themselves. since is for follow.
func (n *Notifier) lookup(ctx context.Context, t *terms, entries []*entry) (_ []xcap.Listing, since uint64, err error) {
	if t.Unlimited {
		if err := n.detectLarge(ctx, t.Caller, entries); err != nil {
			return nil, 0, err
		}
	}
	var list []string
	for _, e := range entries {
		if e.large == nil {
			list = append(list, e.uri)
		}
	}
	if list == nil {
		return make([]xcap.Listing, len(entries)), 0, nil
	}
	n.mu.Lock()
	since = n.index.commits
	n.mu.Unlock()
	listings, err := n.cfg.XCAP.Lookup(ctx, t.Caller, list...)
	if err != nil {
		return nil, 0, err
	}
	for i, e := range entries {
		if e.large != nil {
			listings = slices.Insert(listings, i, xcap.Listing{})
		}
	}
	return listings, since, nil
}

// follow watches what an entry was read from. n.mu is held.
func (n *Notifier) follow(e *entry, l *xcap.Listing, since uint64) {
	if e.sub.fetch {
		return
	}
	// An entry that watched the same keys during the lookup has missed no write.
	if n.index.watch(e, l) && n.index.overtaken(l, since) {
		e.markStale("")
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
// version in it (RFC 5839 §4). It is a sum of hashes, so that a large collection
// can keep its share up to date. next overrides what entries have been told.
func stateTag(entries []*entry, next map[*entry][]sighting) string {
	var sum uint64
	for _, e := range entries {
		told, ok := next[e]
		if !ok {
			told = e.told
		}
		sum += hashLine(e.uri) + tagOf(e, told)
		if e.large != nil {
			sum += e.large.tag
		}
	}
	for e, told := range next {
		if e.member {
			sum += tagOf(e, told) - tagOf(e, e.told)
		}
	}
	return strconv.FormatUint(sum, 16)
}

func tagOf(e *entry, told []sighting) (sum uint64) {
	for _, seen := range told {
		sum += hashLine(seen.sel(e) + "\x00" + seen.ETag)
	}
	return sum
}

// hashLine gives the same result in every process.
func hashLine(line string) uint64 {
	hash := sha256.Sum256([]byte(line))
	return binary.BigEndian.Uint64(hash[:])
}

// listedTag is the SIP-ETag of the state in listings.
func listedTag(entries []*entry, listings []xcap.Listing) string {
	next := make(map[*entry][]sighting, len(entries))
	for i, e := range entries {
		next[e] = sightings(e, &listings[i])
	}
	return stateTag(entries, next)
}

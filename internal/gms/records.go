package gms

import (
	"iter"
	"net/url"
	"slices"

	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/store"
	"github.com/mcxcore/mcxcore/xcap"
)

// The records beside the documents are written in the same transaction as the
// document they derive from. They let every access decision be taken without
// reading a member list. A subscription wakes when a key that it read changes,
// so what changes often (sizes, keys) is kept apart from what does not.
const (
	groups    store.Table[record]   = "gms/group/" // by group ID
	groupSize store.Table[int]      = "gms/size/"  // by group ID
	groupKeys store.Table[keyChain] = "gms/keys/"  // by group ID, also of a partner's temporary group

	homePrefix     = "gms/home/"     // a document's path; the value is its group ID
	disabledPrefix = "gms/disabled/" // a member whose groups were rekeyed when it was disabled; the value is the IdMS's serial

	memberOf    index = "gms/member/" // from each of a member's service IDs
	ownerOf     index = "gms/owner/"
	spellingsOf index = "gms/spelling/" // from a canonical ID, to the groups that spell it otherwise
)

// record is what the access rule and the admin API need to know of a group.
type record struct {
	ID            string          `json:"id"`
	XUI           string          `json:"xui"`
	Document      string          `json:"document"`
	Owner         string          `json:"owner,omitempty"`
	Name          string          `json:"name,omitempty"`
	Kind          string          `json:"kind"`
	Services      []mcdoc.Service `json:"services"`
	Constituents  []string        `json:"constituents,omitempty"`
	RegroupedInto []string        `json:"regrouped_into,omitempty"`
}

// home returns where the group's document is stored.
func (g *record) home() xcap.Key {
	return xcap.Key{AUID: mcdoc.GroupAUID, XUI: g.XUI, Path: g.Document}
}

// memberSources returns the groups whose lists hold the members of g.
func (g *record) memberSources() []string {
	if len(g.Constituents) > 0 {
		return g.Constituents
	}
	return []string{g.ID}
}

// groupByID returns nil if there is no such group here.
func groupByID(r store.Reader, id string) (*record, error) {
	g, ok, err := decodedGroups.Get(r, id)
	if !ok {
		return nil, err
	}
	return &g, nil
}

// groupAt returns the group whose document is stored at k, or nil.
func groupAt(r store.Reader, k xcap.Key) (*record, error) {
	return groupByID(r, string(r.Get(homeKey(k))))
}

func homeKey(k xcap.Key) string { return homePrefix + k.String() }

// An index relates identities to groups, with one empty value for each pair.
type index string

func (x index) prefix(identity string) string { return string(x) + url.PathEscape(identity) + "/" }

func (x index) add(tx store.Tx, identity, group string)    { tx.Put(x.prefix(identity)+group, []byte{}) }
func (x index) remove(tx store.Tx, identity, group string) { tx.Delete(x.prefix(identity) + group) }

func (x index) has(r store.Reader, identity, group string) bool {
	return r.Get(x.prefix(identity)+group) != nil
}

// groups yields, in order, the identity's groups that sort after the given ID.
func (x index) groups(r store.Reader, identity, after string) iter.Seq[string] {
	return suffixes(r, x.prefix(identity), after)
}

// suffixes yields the keys under prefix without it.
func suffixes(r store.Reader, prefix, after string) iter.Seq[string] {
	if after != "" {
		after = prefix + after
	}
	return func(yield func(string) bool) {
		for key := range r.Scan(prefix, after) {
			if !yield(key[len(prefix):]) {
				return
			}
		}
	}
}

// identities returns the caller's service IDs, the MCPTT ID first.
func identities(c xcap.Caller) []string {
	ids := slices.Concat([]string{c.ID}, c.Aliases)
	return slices.Compact(slices.DeleteFunc(ids, func(id string) bool { return id == "" }))
}

// listedAs returns the first of the caller's IDs that one of the groups lists,
// or "". A disabled user counts as not listed.
func listedAs(r store.Reader, c xcap.Caller, groups []string) string {
	for _, id := range identities(c) {
		listed := slices.ContainsFunc(groups, func(group string) bool { return memberOf.has(r, id, group) })
		if listed && r.Get(disabledPrefix+id) == nil {
			return id
		}
	}
	return ""
}

package gms

import (
	"cmp"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/service/docserver"
	"github.com/mcxcore/mcxcore/internal/service/exchange"
	"github.com/mcxcore/mcxcore/xcap"
)

// byGroup is how MCOP and the Plugtests descriptions spell mcdoc.ByGroupID.
const byGroup = "byGroup/"

// addressedID returns the group ID in an address of the global tree.
func addressedID(k xcap.Key) (id string, ok bool) {
	id, ok = strings.CutPrefix(k.Path, mcdoc.ByGroupID)
	if !ok {
		id, ok = strings.CutPrefix(k.Path, byGroup)
	}
	return id, ok && k.XUI == "" && id != ""
}

func usesByGroup(k xcap.Key) bool { return k.XUI == "" && strings.HasPrefix(k.Path, byGroup) }

func isCollection(k xcap.Key) bool { return k.Path == "" || strings.HasSuffix(k.Path, "/") }

// standardAddress spells an address of the global tree as the standard does.
func standardAddress(t *xcap.Txn, r *xcap.Request) (xcap.Key, error) {
	k := r.Asked
	if usesByGroup(k) {
		t.Finding("TS 24.481 7.2.10.2", "the directory is called byGroupID, not byGroup")
		k.Path = mcdoc.ByGroupID + k.Path[len(byGroup):]
	}
	return k, nil
}

// resolve maps a group's other addresses to its document in the users tree.
func (s *Service) resolve(t *xcap.Txn, r *xcap.Request) (xcap.Key, error) {
	k, err := standardAddress(t, r)
	if err != nil {
		return k, err
	}
	id, global := addressedID(k)
	if !global {
		return resolveOwnTree(t, r)
	}
	g, err := groupByID(t, id)
	switch {
	case g != nil:
		return g.home(), nil
	case r.Method == http.MethodPut && r.Node == "" && r.Caller.Trusted:
		return vacant(t, s.sharedHome(id)), err
	}
	return k, err
}

// sharedHome is where a group goes that an administrator, who need not pick a
// name in the users tree, creates under its ID.
func (s *Service) sharedHome(id string) xcap.Key {
	if strings.Contains(id, "/") { // only an ID stored by an earlier release has one
		id = url.PathEscape(id)
	}
	return xcap.Key{AUID: mcdoc.GroupAUID, XUI: s.settings.CreationXUI, Path: id}
}

// vacant returns k, or a name like it if a user has put another group there.
func vacant(t *xcap.Txn, k xcap.Key) xcap.Key {
	for name, n := k.Path, 2; t.Document(k) != nil; n++ {
		k.Path = name + "-" + strconv.Itoa(n)
	}
	return k
}

// resolveOwnTree lets a member read a group under its ID in their own tree.
func resolveOwnTree(t *xcap.Txn, r *xcap.Request) (xcap.Key, error) {
	k := r.Asked
	if !r.Reads() || isCollection(k) || !r.Caller.Owns(k.XUI) || t.Get(homeKey(k)) != nil {
		return k, nil
	}
	g, err := groupByID(t, k.Path)
	if g == nil {
		return k, err
	}
	t.Finding("TS 24.481 7.2.10.2", "a group is read by its ID at global/byGroupID, not in the reader's own tree")
	return g.home(), nil
}

// list names the groups in the collection global/byGroupID/: all of them for
// those who may read all, and otherwise the caller's own.
func (s *Service) list(t *xcap.Txn, r *xcap.Request) ([]xcap.Key, error) {
	if r.Asked.XUI != "" || !slices.Contains([]string{"", mcdoc.ByGroupID, byGroup}, r.Asked.Path) {
		return nil, nil
	}
	var ids []string
	if r.Caller.Trusted || docserver.IsServer(r.Caller) {
		ids = slices.Collect(suffixes(t, string(groups), ""))
	}
	for _, id := range identities(r.Caller) {
		ids = slices.AppendSeq(ids, memberOf.groups(t, id, ""))
		ids = slices.AppendSeq(ids, ownerOf.groups(t, id, ""))
	}
	slices.Sort(ids)
	var keys []xcap.Key
	for _, id := range slices.Compact(ids) {
		keys = append(keys, xcap.Key{AUID: r.Asked.AUID, Path: cmp.Or(r.Asked.Path, mcdoc.ByGroupID) + id})
	}
	return keys, nil
}

// ownGroups stands in for the list that a SUBSCRIBE lacks.
func ownGroups(t *xcap.Txn, _ xcap.Caller, _, _ string) []string {
	exchange.Finding(t.Context(), "TS 24.481 6.3.13", "the SUBSCRIBE has no resource list and is taken to mean all of the sender's groups")
	return []string{mcdoc.GroupDocument.GlobalDir() + mcdoc.ByGroupID}
}

package gms

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/store"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
	"github.com/mcxcore/mcxcore/xcap"
)

// indexed returns the IDs that the index has as members of a group.
func (w *world) indexed(group string) map[string]bool {
	ids := map[string]bool{}
	must.Succeed(w.t, w.gms.env.Store.View(w.t.Context(), func(r store.Reader) error {
		for key := range suffixes(r, string(memberOf), "") {
			if id, ok := strings.CutSuffix(key, "/"+uri(group)); ok {
				ids[id] = true
			}
		}
		return nil
	}))
	return ids
}

// listed reads a whole document. ok is false if the GMS must refuse it.
func listed(doc []byte) (ids map[string]bool, entries int, ok bool) {
	tree := must.Get(xmldoc.Parse(doc))
	_, err := mcdoc.GroupDocument.Validate(tree)
	ids, own := map[string]bool{}, map[string]bool{}
	g := must.Get(mcdoc.GroupOf(tree.Root()))
	for _, m := range g.Members {
		own[m.ID] = true
		for id := range m.IDs {
			ids[id] = true
		}
	}
	return ids, len(g.Members), err == nil && len(own) == len(g.Members)
}

func randomChild(random *rand.Rand) string {
	someone := func() string { return uri(fmt.Sprint("u", random.IntN(30))) }
	switch random.IntN(12) {
	case 0:
		return `<external anchor="https://x/resource-lists/users/` + uri("groups") + `/index"/>`
	case 1:
		return "text"
	case 2:
		return `<entry uri="` + someone() + `"><gi:user-priority>999</gi:user-priority></entry>`
	case 3:
		return "<!--" + entry(someone()) + "-->"
	case 4, 5, 6, 7:
		return `<entry uri="` + someone() + `"><gi:mcdata-mcdata-id uri="` + someone() + `"/></entry>`
	}
	return "\n" + entry(someone())
}

// A write examines only the part of the list that it changes. Its verdict, the
// index and the rekeying must be those of reading the whole list.
func TestAPartlyExaminedListAgreesWithTheWholeOne(t *testing.T) {
	t.Parallel()
	w, random := newWorld(t), rand.New(rand.NewPCG(1, 2))
	w.put("g", "<list/>")
	var children []string
	before, key, rekeys, refusals := map[string]bool{}, w.summary("g").Keys[0].ID, 0, 0
	for range 300 {
		at := random.IntN(len(children) + 1)
		edited := slices.Delete(slices.Clone(children), at, min(at+random.IntN(4)/2, len(children)))
		for range random.IntN(3) {
			edited = slices.Insert(edited, at, randomChild(random))
		}
		// Now and then the same bytes mean something else.
		start := "<list>"
		if random.IntN(10) == 0 {
			start = `<list xmlns:gi="urn:other">`
		}
		doc := document("g", start+strings.Join(edited, "")+"</list>")
		want, size, valid := listed(doc)
		_, err := w.root().Put(t.Context(), path("g"), mcdoc.GroupMediaType, doc, always)
		if valid != (err == nil) || err != nil && xcap.StatusOf(err) != http.StatusConflict {
			t.Fatalf("after %q got %v for %s", children, err, doc)
		}
		if !valid {
			refusals++
			continue
		}
		someoneLeft := slices.ContainsFunc(slices.Collect(maps.Keys(before)), func(id string) bool { return !want[id] })
		g := w.summary("g")
		if got := w.indexed("g"); !maps.Equal(got, want) || g.Members != size || (g.Keys[0].ID != key) != someoneLeft {
			t.Fatalf("after %q, %s has the index %v and %+v", children, doc, got, g)
		}
		if someoneLeft {
			rekeys++
		}
		children, before, key = edited, want, g.Keys[0].ID
	}
	if rekeys < 20 || refusals < 20 {
		t.Errorf("only %d rekeys and %d refusals were tried", rekeys, refusals)
	}
}

func TestAStoredMalformedMemberIsKeptButNotAdded(t *testing.T) {
	t.Parallel()
	const old = "sip:a/b@mcx.example"
	list := func(names ...string) xmldoc.Element {
		return must.Get(xmldoc.Parse(document("g", members(names...)))).Root().Find(mcdoc.NSListService, "list")
	}
	err := xcap.NewMemoryStore().Update(t.Context(), func(tx xcap.Tx) error {
		if _, err := indexMembers(tx, "g", compareLists(list("a"), list("a", old))); err == nil {
			t.Error("a malformed ID was added")
		}
		return must.Err(indexMembers(tx, "g", compareLists(list("a", old, "b"), list("b", old, "a"))))
	})
	must.Succeed(t, err)
}

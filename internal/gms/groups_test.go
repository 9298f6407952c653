package gms

import (
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/store"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/xcap"
)

func refusal(t *testing.T, err error) *xcap.Error {
	t.Helper()
	e, ok := errors.AsType[*xcap.Error](err)
	if !ok {
		t.Fatalf("got %v, want a refusal", err)
	}
	return e
}

func TestATakenOrBadIDGetsAnotherThatIsAccepted(t *testing.T) {
	t.Parallel()
	w := newWorld(t, withPartner("https://127.0.0.1/unused"))
	w.put("fire", "")
	for i, id := range []string{uri("fire"), "urn:dummy", "sip:", "sip:fire@" + partnerDomain} {
		home := mcdoc.GroupHomePath(uri("alice"), fmt.Sprint(i))
		_, err := w.user("alice").Put(t.Context(), home, mcdoc.GroupMediaType, document(id, ""), always)
		e := refusal(t, err)
		if e.Condition != xcap.UniquenessFailure || len(e.Exists) != 1 || e.Exists[0].Field != "group/list-service/@uri" {
			t.Fatalf("%s: got %+v", id, e)
		}
		offered := e.Exists[0].AltValues[0]
		created := must.Get(w.user("alice").Put(t.Context(), home, mcdoc.GroupMediaType, document(offered, ""), always))
		if alias := must.Get(w.user("alice").Get(t.Context(), path(offered), always)); alias.ETag != created.ETag {
			t.Errorf("byGroupID has ETag %s, the document %s", alias.ETag, created.ETag)
		}
	}
}

func TestValidation(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	home := mcdoc.GroupHomePath(uri("alice"), "g")
	stored := must.Get(w.user("alice").Put(t.Context(), home, mcdoc.GroupMediaType, document("g", ""), always))
	lists := func(login string) string {
		return "https://x/resource-lists/users/" + uri(login) + "/index/~~/resource-lists/list"
	}
	const constituents = `<gi:constituent-MCPTT-group-IDs/>`
	for _, c := range []struct{ id, content, want string }{
		{"g", `</list-service><list-service uri="sip:h@x">`, "409 constraint-failure: No more than one list-service element allowed"},
		{"g", members("mailto:a@b"), "409 constraint-failure: URI syntax error"},
		{"g", `<list><entry uri="sip:a@b"><gi:mcdata-mcdata-id uri="a"/></entry></list>`, "409 constraint-failure: URI syntax error"},
		{"g", "<list>" + entry("a") + "\n\n" + entry("a") + "</list>", "409 constraint-failure: Duplicate entry (line 3)"},
		{"g", `<list><external anchor="https://x/pres-rules/users/a/index"/></list>`, "409 constraint-failure: Wrong type of list"},
		{"g", `<list><external anchor="` + lists("bob") + `"/></list>`, "409 constraint-failure: Access denied to list"},
		{"g", ruleset(listingRule(`<ocp:external-list><ocp:entry anc="` + lists("bob") + `"/></ocp:external-list>`)), "409 constraint-failure: Access denied to list"},
		{"g", ruleset(listingRule(`<is-list-member/><ocp:other-identity/>`)), "409 constraint-failure: Complex rules are not allowed"},
		{"g", `<oxe:automatic-group-advertisement>true</oxe:automatic-group-advertisement>`, "409 constraint-failure: Automatic group advertisement not supported"},
		{"g", `<oxe:searchable>1</oxe:searchable>`, "409 constraint-failure: Search not supported"},
		{"g", `<gi:on-network-group-priority>256</gi:on-network-group-priority>`, "409 schema-validation-error: line 1"},
		{"h", "", "409 constraint-failure: the group ID cannot be changed"},
		{"g", `<gi:on-network-temporary>` + constituents + `</gi:on-network-temporary>`, "403"},
		{"g", `<gi:on-network-regrouped temporary-MCPTT-group-ID="sip:t@x" temporary-MCPTT-group-requestor="sip:r@x">` + constituents + `</gi:on-network-regrouped>`, "403"},
	} {
		_, err := w.user("alice").Put(t.Context(), home, mcdoc.GroupMediaType, document(c.id, c.content), always)
		if got := refusal(t, err).Error(); !strings.HasPrefix(got, c.want) {
			t.Errorf("%s: got %q, want %q", c.content, got, c.want)
		}
	}
	if now := must.Get(w.root().Get(t.Context(), home, always)); now.ETag != stored.ETag {
		t.Error("a refused write changed the document")
	}
	// A late ruleset and a missing maximum duration are only findings.
	tolerated := `<list>` + entry("tel:+15550100") + `<external anchor="` + lists("alice") + `"/></list>` +
		`<gi:on-network-invite-members>true</gi:on-network-invite-members><oxe:searchable>false</oxe:searchable>` + ruleset("")
	must.Get(w.user("alice").Put(t.Context(), home, mcdoc.GroupMediaType, document("g", tolerated), always))
}

func TestSubscriberFollowsAGroupsLife(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.put("police", members("dave"))
	d := w.subscribe("alice", path("fire"), path("police"), path("never"))
	if n := next(t, d); len(n.Diff.Documents) != 0 {
		t.Fatalf("got %s", n.Message.Body())
	}
	last := ""
	for _, step := range []struct {
		what   string
		do     func()
		status int
	}{
		{"creation", func() { w.put("fire", members("alice")) }, 200},
		{"a change", func() { w.add("fire", "bob") }, 200},
		{"losing membership", func() { w.remove("fire", "alice") }, 403},
		{"regaining it", func() { w.add("fire", "alice") }, 200},
		{"deletion", func() { must.Get(w.root().Delete(t.Context(), path("fire"), always)) }, 404},
	} {
		step.do()
		n, want := next(t, d), ""
		r, err := w.user("alice").Get(t.Context(), path("fire"), always)
		if err == nil {
			want = r.ETag
		}
		if docs := n.Diff.Documents; status(r, err) != step.status || len(docs) != 1 || strings.Contains(string(n.Message.Body()), "entry") ||
			docs[0].PreviousETag != last || docs[0].NewETag != want {
			t.Fatalf("after %s: GET gives %d, NOTIFY %s", step.what, status(r, err), n.Message.Body())
		}
		last = want
	}
}

func TestCollectionHoldsTheSubscribersGroups(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.put("fire", members("alice"))
	w.put("police", members("dave"))
	d := w.subscribe("alice", mcdoc.GroupDocument.GlobalDir()+mcdoc.ByGroupID)
	for _, want := range []string{"fire", "police"} {
		if n := next(t, d); len(n.Diff.Documents) != 1 || n.Diff.Documents[0].Sel != path(want) {
			t.Fatalf("got %s, want %s", n.Message.Body(), want)
		}
		w.add("police", "alice")
	}
}

func TestDeletionLeavesNothingBehind(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	home := mcdoc.GroupHomePath(uri("alice"), "g")
	must.Get(w.user("alice").Put(t.Context(), home, mcdoc.GroupMediaType, guarded, always))
	must.Get(w.user("alice").Delete(t.Context(), path("fire"), always))
	w.expectNoRecords()
}

func (w *world) expectNoRecords() {
	w.t.Helper()
	must.Succeed(w.t, w.gms.env.Store.View(w.t.Context(), func(r store.Reader) error {
		for key := range r.Scan("gms/", "") {
			if key != keyringKey {
				w.t.Errorf("%s remains", key)
			}
		}
		return nil
	}))
}

func TestAdminSearchAndPaging(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.put("a", "<display-name>Night Watch</display-name>"+members("alice", "bob"))
	w.put("b", members("bob")+`<gi:on-network-invite-members>true</gi:on-network-invite-members>`)
	w.put("sip:c%2F100%25@x", members("alice")+inClear+`<gi:level-within-group-hierarchy>1</gi:level-within-group-hierarchy>`)
	for q, want := range map[admin.GroupQuery][]string{
		{}:                     {"chat 2 1", "prearranged 1 1", "broadcast 1 0"},
		{Search: "WATCH"}:      {"chat 2 1"},
		{Member: uri("alice")}: {"chat 2 1", "broadcast 1 0"},
		{Member: uri("al")}:    nil,
	} {
		var got []string
		for q.Limit = 1; ; {
			page := must.Get(w.admin().Groups(t.Context(), q))
			for _, g := range page.Groups {
				got = append(got, fmt.Sprint(w.summary(g.ID).Kind, " ", g.Members, len(g.Keys)))
			}
			q.After = page.Next
			if q.After == "" {
				break
			}
		}
		if !slices.Equal(got, want) {
			t.Errorf("%+v: got %q, want %q", q, got, want)
		}
	}
	if _, err := w.admin().Rekey(t.Context(), uri("none"), admin.Rekey{}); !admin.IsNotFound(err) {
		t.Errorf("rekeying no group: %v", err)
	}
	_, err := w.Admin(w.idms.User("alice")).Rekey(t.Context(), uri("a"), admin.Rekey{})
	if e, ok := errors.AsType[*admin.Error](err); !ok || e.Status != http.StatusForbidden {
		t.Errorf("a member rekeying: %v", err)
	}
}

func TestAUsersDocumentNameDoesNotBlockAGroupID(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	for _, name := range []string{"fire", "storm"} {
		home := mcdoc.GroupHomePath(w.Config.GMS.CreationXUI, uri(name))
		must.Get(w.user("sam").Put(t.Context(), home, mcdoc.GroupMediaType, document("sams-"+name, ""), always))
	}
	w.put("fire", members("alice"))
	w.put("police", "")
	request := mcdoc.RegroupRequest(mcdoc.TemporaryGroup{ID: uri("storm"), Constituents: []string{uri("fire"), uri("police")}})
	must.Get(w.root().Post(t.Context(), path("storm"), mcdoc.GMOPMediaType, request))
	for _, name := range []string{"fire", "storm"} {
		if got, sams := w.summary(name), w.summary("sams-"+name); got.Owner != "" || got.Path == sams.Path {
			t.Errorf("got %+v beside %+v", got, sams)
		}
	}
}

func TestTheByGroupCollectionListsOwnGroups(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.put("fire", members("alice"))
	w.put("police", members("pat"))
	collection := mcdoc.GroupDocument.GlobalDir() + byGroup
	if n := next(t, w.subscribe("alice", collection)); len(n.Diff.Documents) != 1 || n.Diff.Documents[0].Sel != collection+uri("fire") {
		t.Errorf("got %s", n.Message.Body())
	}
}

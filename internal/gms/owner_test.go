package gms

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/mc/mcid"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/xcap"
)

// create has a user put a group into their own directory.
func (w *world) create(login, name, content string) (*xcap.Response, error) {
	home := mcdoc.GroupHomePath(uri(login), fmt.Sprintf("%x", name))
	return w.user(login).Put(w.t.Context(), home, mcdoc.GroupMediaType, document(name, content), always)
}

// storeUnchecked stores a user's group as an earlier release did.
func (w *world) storeUnchecked(login, id string) {
	w.t.Helper()
	must.Succeed(w.t, w.gms.XCAP.Update(w.t.Context(), func(t *xcap.Txn) error {
		home := xcap.Key{AUID: mcdoc.GroupAUID, XUI: uri(login), Path: fmt.Sprintf("%x", id)}
		must.Get(t.PutDocument(home, document(id, members("bob"))))
		spellingsOf.remove(t, mcid.Canonical(id), id)
		return w.gms.setOwner(t, must.Get(groupByID(t, id)), xcap.Caller{ID: uri(login)})
	}))
}

var malformedIDs = []string{
	"sip:x@mcx.example,sip:fire@mcx.example", "sip:x,sip:fire@mcx.example", "sip:x@mcx.example;tel:+1555", "SIP:fire@mcx.example",
	"sip:a//b@mcx.example", "sip:a/../b@mcx.example", "sip:a?b@mcx.example", "sip:a@mcx..example",
	"sip:a\u009bb@mcx.example", "sip:a\u202eb@mcx.example", "sip:f\u0456re@mcx.example",
}

func TestMalformedIDsAreRefused(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.put("a", "")
	w.put("b", "")
	for _, id := range malformedIDs {
		for who, err := range map[string]error{
			"a user":            must.Err(w.create("carol", id, "")),
			"the administrator": must.Err(w.root().Put(t.Context(), mcdoc.GroupHomePath(uri("groups"), "g"), mcdoc.GroupMediaType, document(id, ""), always)),
		} {
			if e := refusal(t, err); e.Condition != xcap.UniquenessFailure || mcid.Check(e.Exists[0].AltValues[0]) != nil {
				t.Errorf("%s creating %q: %+v", who, id, e)
			}
		}
		request := mcdoc.RegroupRequest(mcdoc.TemporaryGroup{ID: id, Constituents: []string{uri("a"), uri("b")}})
		if got := status(w.root().Post(t.Context(), mcdoc.GroupHomePath(uri("groups"), "t"), mcdoc.GMOPMediaType, request)); got != http.StatusConflict {
			t.Errorf("forming %q: got %d", id, got)
		}
		if got := status(w.create("carol", "g", members(id))); got != http.StatusConflict {
			t.Errorf("listing %q: got %d", id, got)
		}
	}
}

func TestLookAlikeIDsAreRefused(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	for _, id := range []string{"fire", "sip:o%27hara@mcx.example", "tel:+1-555", "sip:far@Other.example"} {
		w.put(id, "")
	}
	for _, id := range []string{
		"sip:fire@MCX.EXAMPLE", "sip:fire@mcx.example.", "sip:%66ire@mcx.example", "sip:fire@mcx.example;x=1",
		"sip:o'hara@mcx.example", "tel:+1555", "tel:+(1)555", "sip:far@other.example",
	} {
		asUser := status(w.create("carol", id, ""))
		asAdministrator := status(w.root().Put(t.Context(), path(id), mcdoc.GroupMediaType, document(id, ""), always))
		if asUser != http.StatusConflict || asAdministrator != http.StatusConflict {
			t.Errorf("%s: a user got %d and the administrator %d", id, asUser, asAdministrator)
		}
	}
	if got := status(w.create("carol", "sip:later@MCX.example", "")); got != http.StatusConflict {
		t.Errorf("a look-alike of a group that is yet to come got %d", got)
	}
	// A user's look-alike does not block the administrator, and a deleted group blocks nobody.
	must.Get(w.create("carol", "tel:+1-666", ""))
	w.put("tel:+1666", "")
	must.Get(w.admin().DeleteGroup(t.Context(), "tel:+1-555"))
	must.Get(w.create("carol", "tel:+1555", ""))
}

func TestStoredMalformedIDsStayUsable(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	ids := append([]string{"sip:old@MCX.EXAMPLE"}, malformedIDs...)
	for _, id := range ids {
		w.storeUnchecked("carol", id)
	}
	must.Succeed(t, w.gms.indexStoredSpellings(t.Context()))
	if got := status(w.create("dave", "old", "")); got != http.StatusConflict {
		t.Errorf("a look-alike of a stored ID got %d", got)
	}
	for _, id := range ids {
		must.Get(w.user("carol").Put(t.Context(), w.summary(id).Path, mcdoc.GroupMediaType, document(id, members("bob", "dave")), always))
		taken := must.Get(w.admin().TakeOverGroup(t.Context(), id))
		for _, address := range []string{taken.Path, path(id)} {
			if got := w.get(w.user("dave"), address); !strings.Contains(got, id) {
				t.Errorf("got %s", got)
			}
		}
		must.Get(w.admin().DeleteGroup(t.Context(), id))
	}
	w.expectNoRecords()
}

func TestTakeOverEndsTheOwnersRightsAndRekeys(t *testing.T) {
	w := fireBrigade(t)
	for name, xui := range map[string]string{"swat": uri("carol"), "bomb": w.Config.GMS.CreationXUI} {
		home, doc := mcdoc.GroupHomePath(xui, name), document(name, members("bob"))
		must.Get(w.user("carol").Put(t.Context(), home, mcdoc.GroupMediaType, doc, always))
		must.Get(w.regroup(w.root(), "groups", "storm", name, "fire"))
		before, stored, bob := w.summary(name), w.get(w.root(), home), w.handset("bob", name)
		old := bob.keys()

		after := must.Get(w.admin().TakeOverGroup(t.Context(), uri(name)))
		if !before.OwnedByUser() || after.OwnedByUser() || after.Members != 1 || strings.Contains(after.Path, "carol") || w.get(w.root(), path(name)) != stored {
			t.Errorf("before: %+v; after: %+v", before, after)
		}
		if renewed := bob.keys(); same(renewed[0], old[0]) || same(renewed[1], old[1]) {
			t.Error("the group or its temporary group has kept a key that carol may know")
		}
		for _, address := range []string{path(name), after.Path} {
			read := status(w.user("carol").Get(t.Context(), address, always))
			write := status(w.user("carol").Put(t.Context(), address, mcdoc.GroupMediaType, []byte(stored), always))
			if read != http.StatusForbidden || write != http.StatusForbidden {
				t.Errorf("at %s carol got %d and %d", address, read, write)
			}
		}
		if again := must.Get(w.admin().TakeOverGroup(t.Context(), uri(name))); !slices.Equal(again.Keys, after.Keys) {
			t.Error("taking over the administrator's own group rekeyed it")
		}
		if _, err := w.admin().DeleteGroup(t.Context(), uri(name)); err == nil || !strings.Contains(err.Error(), "torn down first") {
			t.Errorf("deleting a constituent: %v", err)
		}
		must.Get(w.admin().DeleteGroup(t.Context(), uri("storm")))
		must.Get(w.admin().DeleteGroup(t.Context(), uri(name)))
	}
	must.Get(w.admin().DeleteGroup(t.Context(), uri("fire")))
	w.expectNoRecords()
	if _, err := w.admin().TakeOverGroup(t.Context(), uri("swat")); !admin.IsNotFound(err) {
		t.Errorf("taking over no group: %v", err)
	}
}

func TestAUsersReferenceToHerListDoesNotBlockTheAdministrator(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	must.Get(w.create("carol", "swat", `<list>`+entry("bob")+`<external anchor="https://x/resource-lists/users/`+uri("carol")+`/index"/></list>`))
	must.Get(w.admin().TakeOverGroup(t.Context(), uri("swat")))
	w.add("swat", "alice")
}

func TestAUsersGroupsListALimitedNumberOfMembers(t *testing.T) {
	t.Parallel()
	w := newWorld(t, func(c *config.Config) { c.GMS.MaxMembersPerUser = 3 })
	must.Get(w.create("carol", "one", members("a", "b")))
	if _, err := w.create("carol", "two", members("a", "b")); !strings.Contains(refusal(t, err).Phrase, "gms.max_members_per_user") {
		t.Errorf("got %v", err)
	}
	must.Get(w.create("carol", "two", members("a")))
	must.Get(w.create("dave", "three", members("a", "b", "c")))
	w.put("one", members("a", "b", "c", "d"))
	must.Get(w.create("carol", "one", members("a", "b", "c")))
}

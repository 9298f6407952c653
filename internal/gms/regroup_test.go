package gms

import (
	"net/http"
	"strings"
	"sync"
	"testing"

	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/mc/mcsip"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
	"github.com/mcxcore/mcxcore/oidc"
	"github.com/mcxcore/mcxcore/xcap"
)

func withRegrouper(c *config.Config) { c.GMS.Regroupers = []string{uri("rita")} }

func TestTemporaryGroupsLife(t *testing.T) {
	w := fireBrigade(t, withRegrouper)
	w.put("police", members("dave", "pat"))
	before := w.get(w.root(), path("fire"))
	alice, watcher := w.handset("alice", "fire"), w.subscribe("alice", path("fire"))
	own := alice.key()
	next(t, watcher)

	formed := must.Get(w.regroup(w.user("rita"), "rita", "storm", "fire", "police"))
	if doc := must.Get(w.user("dave").Get(t.Context(), path("storm"), always)); !strings.Contains(string(formed.Body), `"`+doc.ETag+`"`) {
		t.Errorf("the answer %s lacks the ETag %s", formed.Body, doc.ETag)
	}
	if n := next(t, watcher); len(n.Diff.Documents) != 1 || !strings.Contains(w.get(w.user("alice"), path("fire")), uri("storm")) {
		t.Errorf("the constituent's subscriber got %s", n.Message.Body())
	}
	dave, pat := w.handset("dave", "storm"), w.handset("pat", "storm")
	keys, shared := alice.keys(), dave.key()
	if len(keys) != 2 || !same(keys[0], own) || !same(keys[1], shared) || same(own, shared) || keys[1].TemporaryGroup != uri("storm") {
		t.Fatalf("alice has %+v, dave %+v", keys, shared)
	}
	pat.key()

	w.remove("police", "pat")
	pat.endsWithoutKey()
	if keys, renewed := alice.keys(), dave.key(); same(renewed, shared) || !same(keys[1], renewed) || !same(keys[0], own) {
		t.Error("leaving a constituent must rekey the temporary group, and not the other constituent")
	}

	for what, got := range map[string]int{
		"a stranger reading it":  status(w.user("pat").Get(t.Context(), path("storm"), always)),
		"a member tearing down":  status(w.user("dave").Delete(t.Context(), path("storm"), always)),
		"deleting a constituent": status(w.root().Delete(t.Context(), path("fire"), always)),
		"removing the mark":      status(w.root().Delete(t.Context(), mcdoc.RegroupedPath(uri("fire"), uri("storm")), always)),
		"overwriting the mark":   status(w.root().Put(t.Context(), path("fire"), mcdoc.GroupMediaType, []byte(before), always)),
		"making it permanent":    status(w.root().Delete(t.Context(), path("storm")+inList+"/mcpttgi:on-network-temporary", always)),
	} {
		if got != http.StatusForbidden {
			t.Errorf("%s: got %d", what, got)
		}
	}

	must.Get(w.user("rita").Delete(t.Context(), path("storm"), always))
	if after := w.get(w.root(), path("fire")); after != before || !same(alice.key(), own) {
		t.Errorf("after the tear-down: %s", after)
	}
	if n := next(t, dave.dialog); len(n.Diff.Nodes) != 1 || n.Diff.Nodes[0].Exists {
		t.Errorf("the key was not withdrawn: %s", n.Message.Body())
	}
}

func TestTheTermsOfARegroupingCannotBeEdited(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.put("a", members("alice"))
	w.put("b", members("bob"))
	must.Get(w.regroup(w.root(), "groups", "t", "a", "b"))
	const (
		ns     = ` xmlns="` + mcdoc.NSGroupInfo + `"`
		second = `<on-network-temporary` + ns + `><constituent-MCPTT-group-IDs/></on-network-temporary>`
	)
	for node, element := range map[string]string{
		path("a") + inList + "/mcpttgi:on-network-regrouped/mcpttgi:protect-media": `<protect-media` + ns + `>false</protect-media>`,
		path("t") + inList + "/mcpttgi:on-network-temporary[2]":                    second,
	} {
		if got := status(w.root().Put(t.Context(), node, "", []byte(element), always)); got != http.StatusForbidden {
			t.Errorf("%s: got %d", node, got)
		}
	}
	for _, name := range []string{"a", "t"} {
		respelt := strings.NewReplacer("mcpttgi", "other", "><", ">\n<").Replace(w.get(w.root(), path(name)))
		must.Get(w.root().Put(t.Context(), path(name), mcdoc.GroupMediaType, []byte(respelt), always))
	}
}

func TestARefusedRegroupChangesNothing(t *testing.T) {
	t.Parallel()
	w := newWorld(t, withRegrouper)
	for _, name := range []string{"a", "b", "c", "d"} {
		w.put(name, members("alice"))
	}
	must.Get(w.regroup(w.root(), "groups", "first", "a", "b"))
	untouched := must.Get(w.root().Get(t.Context(), path("c"), always)).ETag
	rita := w.user("rita")
	post := func(mediaType, body string) int {
		return status(rita.Post(t.Context(), path("c"), mediaType, []byte(body)))
	}
	for _, c := range []struct {
		what      string
		got, want int
	}{
		{"an unknown constituent", status(w.regroup(rita, "rita", "t", "c", "none")), 403},
		{"a regrouped constituent", status(w.regroup(rita, "rita", "t", "c", "a")), 403},
		{"a temporary constituent", status(w.regroup(rita, "rita", "t", "c", "first")), 403},
		{"itself as a constituent", status(w.regroup(rita, "rita", "t", "c", "t")), 403},
		{"another's directory", status(w.regroup(rita, "alice", "t", "c", "d")), 403},
		{"one constituent twice", status(w.regroup(rita, "rita", "t", "c", "c")), 409},
		{"a taken ID", status(w.regroup(rita, "rita", "d", "c", "d")), 409},
		{"another media type", post("text/xml", string(mcdoc.GetExcludingMembersRequest())), 415},
		{"broken XML", post(mcdoc.GMOPMediaType, "<document"), 400},
		{"an unknown request", post(mcdoc.GMOPMediaType, string(mcdoc.GMOPRequest("dance", ""))), 400},
		{"a user asking for a new key", post(mcdoc.GMOPMediaType, string(mcdoc.RekeyRequest())), 403},
	} {
		if c.got != c.want {
			t.Errorf("%s: got %d, want %d", c.what, c.got, c.want)
		}
	}
	if status(w.root().Get(t.Context(), path("t"), always)) != http.StatusNotFound ||
		status(w.root().Get(t.Context(), path("c"), xcap.Precondition{IfMatch: untouched})) != http.StatusOK {
		t.Error("a refused regroup left a trace")
	}
}

// form runs the transaction that follows the check of allow-regroup at the CMS.
func (w *world) form(c xcap.Caller, name, content string, constituents ...string) error {
	ids := "<gi:constituent-MCPTT-group-ID>" + strings.Join(constituents, "</gi:constituent-MCPTT-group-ID><gi:constituent-MCPTT-group-ID>") + "</gi:constituent-MCPTT-group-ID>"
	doc := document(name, content+"<gi:on-network-temporary><gi:constituent-MCPTT-group-IDs>"+ids+"</gi:constituent-MCPTT-group-IDs></gi:on-network-temporary>")
	home := xcap.Key{AUID: mcdoc.GroupAUID, XUI: c.ID, Path: name}
	f := must.Get(w.gms.planFormation(&xcap.Request{Caller: c, Asked: home, Key: home}, must.Get(xmldoc.Parse(doc)).Root()))
	return w.gms.XCAP.Update(w.t.Context(), func(t *xcap.Txn) error { return must.Err(w.gms.form(t, f)) })
}

// callerOf returns whom the GMS takes the holder of a token for.
func (w *world) callerOf(token string) xcap.Caller {
	d, _ := w.trySubscribe(mcsip.Body{Token: token, Entries: []string{}}, "")
	next(w.t, d)
	return w.gms.Notifier.Subscriptions(uri("alice"))[0].Caller
}

func TestRegroupingNeedsTheScopeOfEachGroup(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	const data = `<oxe:supported-services><oxe:service enabler="` + mcdoc.EnablerMCData + `"/></oxe:supported-services>`
	for name, services := range map[string]string{"a": "", "b": "", "data": data} {
		w.put(name, members("alice")+services)
	}
	claims := w.idms.UserClaims("alice")
	claims.Scopes = oidc.Scopes{oidc.Scope(oidc.MCPTT, oidc.GroupManagement)}
	alice := w.callerOf(w.idms.Sign(claims))
	for what, err := range map[string]error{
		"a constituent":       w.form(alice, "t", "", uri("a"), uri("data")),
		"the temporary group": w.form(alice, "t", data, uri("a"), uri("b")),
	} {
		if xcap.StatusOf(err) != http.StatusForbidden {
			t.Errorf("without the scope of %s: %v", what, err)
		}
	}

	padded := "<gi:on-network-group-priority>" + strings.Repeat("0", 10_000) + "7</gi:on-network-group-priority>"
	must.Succeed(t, w.form(alice, "t", padded, uri("a"), uri("b")))
	if got := w.get(w.root(), path("a")); !strings.Contains(got, "priority>7<") {
		t.Errorf("the constituent has grown to %d bytes", len(got))
	}

	// Once taken over, it no longer depends on her membership.
	must.Get(w.admin().TakeOverGroup(t.Context(), uri("t")))
	w.remove("a", "alice")
	must.Succeed(t, w.gms.dissolveUnauthorized(t.Context()))
	w.get(w.root(), path("t"))
}

func TestOneOfTwoRivalRegroupsWins(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	for _, name := range []string{"a", "b", "shared"} {
		w.put(name, "")
	}
	var a, b int
	var rivals sync.WaitGroup
	rivals.Go(func() { a = status(w.regroup(w.root(), "groups", "ta", "a", "shared")) })
	rivals.Go(func() { b = status(w.regroup(w.root(), "groups", "tb", "b", "shared")) })
	rivals.Wait()
	if marked := len(w.summary("a").RegroupedInto) + len(w.summary("b").RegroupedInto); min(a, b) != 200 || max(a, b) != 403 || marked != 1 {
		t.Errorf("got %d and %d, with %d of their own groups marked", a, b, marked)
	}
}

func FuzzGMOPRequest(f *testing.F) {
	f.Add(mcdoc.RegroupRequest(mcdoc.TemporaryGroup{ID: uri("t"), Constituents: []string{uri("a")}}), "")
	f.Add(mcdoc.RekeyRequest(), `group/list-service/gi:on-network-regrouped[@temporary-MCPTT-group-ID="sip:a&amp;b@c"]`)
	f.Fuzz(func(t *testing.T, body []byte, selector string) {
		if op, err := readRequest(mcdoc.GMOPMediaType, body); !op.Exists() && err == nil || err != nil && xcap.StatusOf(err)/100 != 4 {
			t.Errorf("got %v, %v", op, err)
		}
		if regroupedIn(selector) != "" && !strings.HasSuffix(selector, "]") {
			t.Errorf("%q selects more than the element", selector)
		}
	})
}

package gms

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/mc/mcsip"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/oidc"
	"github.com/mcxcore/mcxcore/xcap"
)

const (
	partnerDomain = "partner.example"
	partnerPSI    = "sip:gms@" + partnerDomain
	// covert is the member whom only those entitled to the list may learn of.
	covert = "covert"
)

func withPartner(root string) func(*config.Config) {
	return func(c *config.Config) {
		c.Trust.HTTPPeers = []string{"127.0.0.0/8"}
		c.GMS.Partners = []config.PartnerGMS{{Domain: partnerDomain, XCAPRoot: root, SIP: c.CMS.SIP.Address, PSI: partnerPSI}}
	}
}

// An identity is one way of showing who one is, over HTTP and over SIP.
type identity struct {
	name, token, asserted string
	reads, lists, writes  bool
	keys                  bool
	refusal               int // over HTTP, if not 403
}

func (w *world) identities() []identity {
	scoped := func(scopes ...string) string {
		c := w.idms.UserClaims("alice")
		c.Scopes = scopes
		return w.idms.Sign(c)
	}
	byVideoID := w.idms.UserClaims("victor")
	byVideoID.IDs.MCVideo = uri("victor-video")
	return []identity{
		{name: "administrator", token: w.idms.Admin(), reads: true, lists: true, writes: true},
		{name: "owner", token: w.idms.User("olga"), reads: true, lists: true, writes: true},
		{name: "server", token: w.idms.Server(uri("mcptt")), reads: true, lists: true},
		{name: "asserted server", asserted: uri("mcptt"), reads: true, lists: true},
		{name: "member with the right", token: w.idms.User("lisa"), reads: true, lists: true, keys: true},
		{name: "member", token: w.idms.User("alice"), reads: true, keys: true},
		{name: "member by MCVideo ID", token: w.idms.Sign(byVideoID), reads: true, keys: true},
		{name: "member without the scope", token: scoped(oidc.Scope(oidc.MCPTT, oidc.ConfigManagement))},
		{name: "member with another service's scope", token: scoped(oidc.Scope(oidc.MCData, oidc.GroupManagement))},
		{name: "stranger whom a rule names", token: w.idms.User("sam")},
		{name: "namesake of the shared directory", token: w.idms.User("groups")},
		{name: "partner's GMS", asserted: partnerPSI},
		{name: "nobody"},
		{name: "forged token", token: w.idms.User("olga") + "x", refusal: http.StatusUnauthorized},
	}
}

func (w *world) as(id identity) *xcap.Client {
	if id.asserted != "" {
		return w.asserting(id.asserted)
	}
	return w.client(id.token)
}

// expect returns the status for one who is, or is not, allowed.
func (id identity) expect(allowed bool, status int) int {
	if allowed {
		return status
	}
	return map[bool]int{true: http.StatusForbidden, false: id.refusal}[id.refusal == 0]
}

// pick returns the status for one who sees the list, and for one who does not.
func (id identity) pick(seen, unseen int) int {
	return id.expect(id.reads, map[bool]int{true: seen, false: unseen}[id.lists])
}

var guarded = document("fire", `<display-name>Fire</display-name><list>`+entry(covert)+`<!-- covert -->`+entry("alice")+entry("lisa")+
	`<entry uri="`+uri("victor-ptt")+`"><gi:mcvideo-mcvideo-id uri="`+uri("victor-video")+`"/></entry></list>`+
	ruleset(listingRule(`<cp:identity><cp:one id="`+uri("lisa")+`"/><cp:one id="`+uri("sam")+`"/></cp:identity>`)))

func TestEveryIdentityOnEveryRoute(t *testing.T) {
	t.Parallel()
	w := newWorld(t, withPartner("https://127.0.0.1/unused"), func(c *config.Config) { c.Trust.Servers = []string{uri("mcptt")} }).withKMS()
	home := mcdoc.GroupHomePath(w.Config.GMS.CreationXUI, "olgas.xml")
	create := func() { must.Get(w.user("olga").Put(t.Context(), home, mcdoc.GroupMediaType, guarded, always)) }
	create()
	w.handset("alice", "fire").key()

	for _, id := range w.identities() {
		for _, address := range []string{home, path("fire"), strings.Replace(path("fire"), "byGroupID", "byGroup", 1)} {
			t.Run(id.name+" at "+address, func(t *testing.T) {
				w.checkReads(t, id, address)
				w.checkSubscriptions(t, id, address)
				w.checkWrites(t, id, address)
			})
			create()
		}
		t.Run(id.name+" and the keys", func(t *testing.T) { w.checkKeys(t, id) })
	}
}

func (w *world) checkReads(t *testing.T, id identity, address string) {
	list := address + inList + "/list"
	for target, want := range map[string]int{
		address:                    id.pick(200, 200),
		address + inList:           id.pick(200, 200),
		address + inList + "/@uri": id.pick(200, 200),
		list:                       id.pick(200, 200),
		list + `/entry[@uri="` + uri(covert) + `"]`:              id.pick(200, 404),
		list + `/entry[@uri="` + uri(covert) + `"]/@uri`:         id.pick(200, 404),
		list + `/entry[@uri="` + uri(covert) + `"]/namespace::*`: id.pick(200, 404),
		list + `/entry[@uri="` + uri("absent") + `"]`:            id.pick(404, 404),
		list + "/entry[1]": id.pick(200, 200),
		list + "/*[2]":     id.pick(200, 404),
		list + "/entry":    id.pick(404, 200),
	} {
		r, err := w.as(id).Get(t.Context(), target, always)
		if got := status(r, err); got != want {
			t.Errorf("GET %s: got %d, want %d (%v)", target, got, want, err)
		}
		if err == nil && !id.lists && strings.Contains(string(r.Body), covert) {
			t.Errorf("GET %s tells of another member: %s", target, r.Body)
		}
		if target == address && id.lists && string(r.Body) != string(guarded) {
			t.Errorf("GET %s: got %s, want the document as it was put", target, r.Body)
		}
	}
	r, err := w.as(id).Post(t.Context(), address, mcdoc.GMOPMediaType, mcdoc.GetExcludingMembersRequest())
	if got, want := status(r, err), id.pick(200, 200); got != want || err == nil && strings.Contains(string(r.Body), "<list>") {
		t.Errorf("get-excluding-memberlist: got %d, want %d and no list", got, want)
	}
	directory := "org.openmobilealliance.xcap-directory/users/" + w.Config.GMS.CreationXUI + "/directory.xml"
	if r, err := w.as(id).Get(t.Context(), directory, always); err == nil && !id.lists &&
		(strings.Contains(string(r.Body), fmt.Sprintf(`size="%d"`, len(guarded))) || !id.reads && strings.Contains(string(r.Body), "olgas")) {
		t.Errorf("the directory tells too much: %s", r.Body)
	}
}

func (w *world) checkSubscriptions(t *testing.T, id identity, address string) {
	list := address + inList + "/list"
	entries := []string{address, list, list + `/entry%5B@uri=%22` + uri(covert) + `%22%5D`}
	d, got := w.trySubscribe(mcsip.Body{Token: id.token, Entries: entries}, id.asserted)
	if (got == http.StatusOK) != id.reads || !id.reads && got != http.StatusForbidden {
		t.Fatalf("SUBSCRIBE: got %d", got)
	}
	if d == nil {
		return
	}
	n := next(t, d)
	var content string
	for _, node := range n.Diff.Nodes {
		content += string(node.Content)
	}
	want := map[bool]int{true: 2, false: 1}[id.lists]
	if len(n.Diff.Documents) != 1 || len(n.Diff.Nodes) != want || strings.Contains(content, covert) != id.lists {
		t.Errorf("NOTIFY: %s", n.Message.Body())
	}
	if err := d.Unsubscribe(t.Context()); err != nil {
		t.Error(err)
	}
}

// checkWrites includes those whose answer would differ with the list.
func (w *world) checkWrites(t *testing.T, id identity, address string) {
	c, ctx := w.as(id), t.Context()
	member := func(name string) string { return address + inList + `/list/entry[@uri="` + uri(name) + `"]` }
	for _, write := range []struct {
		what      string
		got, want int
	}{
		{"replace a member", status(c.Put(ctx, member(covert), "", []byte(entry(covert)), always)), 200},
		{"duplicate a member", status(c.Put(ctx, address+inList+"/list/entry[5]", "", []byte(entry(covert)), always)), 409},
		{"add with a stale ETag", status(c.Put(ctx, member("new"), "", []byte(entry("new")), xcap.Precondition{IfMatch: "old"})), 412},
		{"add a member", status(c.Put(ctx, member("new"), "", []byte(entry("new")), always)), 201},
		{"remove nobody", status(c.Delete(ctx, member("absent"), always)), 404},
		{"remove a member", status(c.Delete(ctx, member(covert), always)), 200},
		{"replace the document", status(c.Put(ctx, address, mcdoc.GroupMediaType, guarded, always)), 200},
		{"delete the document", status(c.Delete(ctx, address, always)), 200},
	} {
		if want := id.expect(id.writes, write.want); write.got != want {
			t.Errorf("%s: got %d, want %d", write.what, write.got, want)
		}
	}
}

func (w *world) checkKeys(t *testing.T, id identity) {
	sel := mcdoc.GKTPEntry(uri("fire"))
	whole, _, _ := strings.Cut(sel, "/~~")
	for _, got := range []int{
		status(w.as(id).Get(t.Context(), sel, always)),
		status(w.as(id).Put(t.Context(), whole, mcdoc.GroupMediaType, guarded, always)),
		status(w.as(id).Delete(t.Context(), whole, always)),
	} {
		if got != id.expect(false, 0) {
			t.Errorf("over HTTP: got %d", got)
		}
	}
	d, got := w.trySubscribe(mcsip.Body{Token: id.token, Entries: []string{sel}}, id.asserted)
	if id.keys != (d != nil) || d == nil && got != http.StatusForbidden {
		t.Fatalf("SUBSCRIBE: got %d", got)
	}
	if d != nil && !strings.Contains(string(next(t, d).Message.Body()), "GMK-GKTPs") {
		t.Error("the NOTIFY has no key")
	}
}

func TestWhoMayCreate(t *testing.T) {
	t.Parallel()
	w := newWorld(t, func(c *config.Config) { c.GMS.Creators, c.GMS.MaxGroupsPerUser = []string{uri("alice")}, 2 })
	for i, c := range []struct {
		login, address string
		want           int
	}{
		{"bob", mcdoc.GroupHomePath(uri("bob"), "g"), 403},
		{"alice", mcdoc.GroupHomePath(uri("bob"), "g"), 403},
		{"alice", path("g2"), 403},
		{"alice", mcdoc.GroupHomePath(uri("alice"), "g"), 201},
		{"alice", mcdoc.GroupHomePath(uri("groups"), "g"), 201},
		{"alice", mcdoc.GroupHomePath(uri("alice"), "third"), 403},
	} {
		r, err := w.user(c.login).Put(t.Context(), c.address, mcdoc.GroupMediaType, document(fmt.Sprint("g", i), ""), always)
		if status(r, err) != c.want {
			t.Errorf("%s at %s: got %d, want %d (%v)", c.login, c.address, status(r, err), c.want, err)
		}
	}
}

func TestRulesForTheMemberList(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	const others = `<cp:rule id="o"><cp:conditions><is-list-member/></cp:conditions></cp:rule>`
	const external = `<cp:rule id="e"><cp:conditions><ocp:external-list><ocp:entry anc="https://x/resource-lists/users/a/index"/>` +
		`</ocp:external-list></cp:conditions></cp:rule>`
	period := func(until string) string {
		return `<cp:validity><cp:from>2000-01-01T00:00:00Z</cp:from><cp:until>` + until + `-01-01T00:00:00Z</cp:until></cp:validity>`
	}
	many := func(attrs, except string) string {
		return listingRule(`<cp:identity><cp:many ` + attrs + `>` + except + `</cp:many></cp:identity>`)
	}
	for rules, want := range map[string]bool{
		"":                               false,
		listingRule(""):                  true,
		listingRule("<is-list-member/>"): true,
		strings.Replace(listingRule(""), "true", "false", 1):            false,
		listingRule(`<is-list-member/><x:unknown xmlns:x="urn:x"/>`):    false,
		listingRule("<is-list-member/>" + period("2999")):               true,
		listingRule(period("2001")):                                     false,
		listingRule(strings.Replace(period("2999"), "2000", "2998", 1)): false,
		listingRule("<ocp:other-identity/>") + external:                 false,
		listingRule("<ocp:anonymous-request/>"):                         false,
		listingRule("<ocp:other-identity/>"):                            true,
		listingRule("<ocp:other-identity/>") + others:                   false,
		many("", ""):                                                       true,
		many(`domain="MCX.example"`, ""):                                   true,
		many(`domain="other.example"`, ""):                                 false,
		many("", `<cp:except domain="mcx.example"/>`):                      false,
		many(`domain="mcx.example"`, `<cp:except id="`+uri("alice")+`"/>`): false,
	} {
		w.put("fire", members("alice", covert)+ruleset(rules))
		if got := w.get(w.user("alice"), path("fire")); strings.Contains(got, covert) != want || !strings.Contains(got, entry("alice")) {
			t.Errorf("under %s alice reads %s", rules, got)
		}
	}
}

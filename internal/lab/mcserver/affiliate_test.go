package mcserver_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/mcxcore/mcxcore/internal/e2e/siptest"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/mc/mcsip"
	"github.com/mcxcore/mcxcore/internal/sipnet"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/internal/tool/docedit"
)

const presence = "Event: presence"

func TestOnlyGroupsOfTheServiceThatListTheUserAreGranted(t *testing.T) {
	s := start(t, nil)
	all := []string{police, fire, "sip:none@mcx.example", fire, ems, "not a URI/~~/x"}
	s.client("alice", "a", "mcptt").affiliate(all, fire, ems)
	s.client("alice", "a", "mcvideo").affiliate(all, fire)
	s.client("alice", "a", "mcdata").affiliate(all, fire)
	s.client("dave", "d", "mcptt").affiliate(all, police, fire)
}

func TestN2CountsDistinctGroupsOverAllClientsAndKeepsExistingOnes(t *testing.T) {
	s := start(t, nil)
	first, second := s.client("bob", "1", "mcptt"), s.client("bob", "2", "mcptt")
	first.affiliate([]string{chat}, chat)
	first.affiliate([]string{fire, ems, chat}, fire, chat)
	// MCOP takes the first tuple for its own, which affiliate checks.
	if doc := second.affiliate([]string{ems, chat}, chat); len(doc.Tuples) != 2 {
		t.Errorf("the second client sees %+v", doc.Tuples)
	}
	filter := xml(mcsip.FilterType, `<filter-set xmlns="urn:ietf:params:xml:ns:simple-filter"><filter id="f"><what><include>//pidf:presence/pidf:tuple[@id="1"]</include></what></filter></filter-set>`)
	if got := second.Presence(want(t, second.Watch(mcsip.Body{RequestURI: bob}, filter), 200)).Tuples; len(got) != 1 || got[0].ID != "1" {
		t.Errorf("the filter gave %+v", got)
	}
}

func TestImplicitGroupsAreAffiliatedAtOnceAndCanBeLeft(t *testing.T) {
	s := start(t, nil)
	c := s.client("carol", "c", "mcptt")
	if got := c.first.Tuple("c").IDs(mcsip.Affiliated); !slices.Equal(got, []string{chat}) {
		t.Errorf("after authorisation: %q", got)
	}
	c.affiliate([]string{fire}, fire)
	// A new token changes nothing.
	want(t, c.Authorise(mcsip.Body{Token: s.Token("carol"), ClientID: "c"}), 200)
	if got := s.authorisations(); !slices.Equal(got[0].Groups, []string{fire}) {
		t.Errorf("after a new token: %+v", got)
	}
}

func TestLifetimesAreThoseThatKeepMCOPsTimersSound(t *testing.T) {
	s := start(t, nil)
	c := s.client("alice", "a", "mcptt")
	parts := siptest.PresenceParts(mcsip.Presence{Entity: alice}, "a", fire)
	for _, expires := range []string{"Expires: 3600", "Expires:"} {
		want(t, c.Do("PUBLISH", siptest.PSI, parts, presence, expires), 423, "Min-Expires: 4294967295")
	}
	want(t, c.Do("SUBSCRIBE", siptest.PSI, mcsip.Body{RequestURI: fire}.Parts(), presence, "Expires: 3600"), 423)
	want(t, c.Do("SUBSCRIBE", siptest.PSI, nil, presence, "Expires: 3600"), 200, "Expires: 3600")
	res := want(t, c.Watch(mcsip.Body{}), 200, "Expires: 2000000")
	state := sipnet.Value(c.Await(sipnet.Value(res, "Call-ID")), "Subscription-State")
	var left int
	if _, err := fmt.Sscanf(state, "active;expires=%d", &left); err != nil || left > 2000000 || left < 1999900 {
		t.Errorf("the state is %q", state)
	}
	fetch := want(t, c.Do("SUBSCRIBE", siptest.PSI, nil, presence, "Expires: 0"), 200, "Expires: 0")
	c.Presence(fetch, "terminated;reason=timeout")
}

// MCOP sends no client ID in these, and can leave the namespace out.
func TestAPublishWithoutNamespaceOrClientIDIsAnsweredAndThenNotified(t *testing.T) {
	s := start(t, nil)
	c := s.client("alice", "sip:client@mcx.example", "mcptt")
	for i := range 20 {
		id := fmt.Sprint("p", i, "x")
		doc := xml(mcsip.PresenceType, `<presence entity="`+alice+`"><tuple id="`+c.id+`"><status><affiliation group="`+fire+`"/></status></tuple><p-id>`+id+`</p-id></presence>`)
		want(t, c.Do("PUBLISH", siptest.PSI, append(mcsip.Body{RequestURI: alice}.Parts(), doc), presence, siptest.Forever), 200)
		if early := c.Unread(); len(early) > 0 {
			t.Fatalf("ahead of the 200 came %v", early)
		}
		// The body is bare PIDF, and both From and the asserted identity are the PSI.
		c.Await(id, "Content-Type: application/pidf+xml\r\n", `entity="`+alice+`"`, `status="affiliated" expires="`, "From: <"+siptest.PSI+">", "P-Asserted-Identity: <"+siptest.PSI+">")
	}
}

func TestASubscriptionOutlivesAFailedNotifyButNotA481(t *testing.T) {
	s := start(t, nil)
	c := s.client("alice", "a", "mcptt")
	c.Answer.Store(500)
	c.affiliate([]string{fire}, fire)
	c.Answer.Store(200)
	c.affiliate([]string{chat}, chat)
	// MCOP answers the last NOTIFY with 481, and switches off without withdrawing anything.
	c.Answer.Store(481)
	want(t, c.Do("SUBSCRIBE", siptest.PSI, nil, siptest.InDialog(c.watch, presence, "Expires: 0")...), 200)
	c.Await("terminated")
	want(t, c.Do("SUBSCRIBE", siptest.PSI, nil, siptest.InDialog(c.watch, presence, siptest.Forever)...), 481)
	want(t, c.Register(nil, "Expires: 0"), 200)
	if left := s.authorisations(); left != nil {
		t.Errorf("after de-registering: %+v", left)
	}
}

func TestOthersAffiliationsNeedTheProfilesRights(t *testing.T) {
	s := start(t, nil)
	dispatcher, member := s.client("alice", "a", "mcptt"), s.client("bob", "b", "mcptt")
	command := func(from *client, to string) int {
		parts := append(mcsip.Body{RequestURI: to}.Parts(), mcsip.Command{Affiliate: []string{chat}}.Part("mcptt"))
		return from.Do("MESSAGE", siptest.PSI, parts).StatusCode
	}
	want(t, member.Watch(mcsip.Body{RequestURI: alice}), 403, "allow-request-affiliated-groups")
	want(t, member.Publish(mcsip.Presence{Entity: alice}, "a", fire), 403, "allow-request-to-affiliate-other-users")
	// Naming oneself in the info part does not make another's tuple one's own.
	want(t, member.Do("PUBLISH", siptest.PSI, append(mcsip.Body{RequestURI: bob}.Parts(), siptest.PresenceParts(mcsip.Presence{Entity: alice}, "a", ems)[1]), presence, siptest.Forever), 200)
	member.awaitGroups(ems)

	watch := want(t, dispatcher.Watch(mcsip.Body{RequestURI: bob}), 200)
	want(t, dispatcher.Publish(mcsip.Presence{Entity: bob, PublishID: "mandatory"}, "b", fire, police), 200)
	dispatcher.Presence(watch, "mandatory", fire)
	member.awaitGroups(fire)
	want(t, dispatcher.Publish(mcsip.Presence{Entity: carol}, "c", fire), 404, "141")

	if got := []int{command(member, alice), command(dispatcher, carol), command(dispatcher, bob)}; !slices.Equal(got, []int{403, 480, 200}) {
		t.Errorf("the commands got %v", got)
	}
	member.Await("MESSAGE sip:"+member.Address(), "<mcptt-calling-user-id", alice, "<group>"+chat)

	s.Apply("users: [{login: alice, rights: {allow-request-affiliated-groups: false}}]")
	dispatcher.Await(sipnet.Value(watch, "Call-ID"), "terminated;reason=rejected")
}

func TestAGroupsStatusIsForItsMembers(t *testing.T) {
	s := start(t, nil)
	a, b := s.client("alice", "a", "mcptt"), s.client("bob", "b", "mcptt")
	want(t, a.Watch(mcsip.Body{RequestURI: police}), 403)
	want(t, a.Watch(mcsip.Body{RequestURI: "sip:none@mcx.example"}), 403)
	status := want(t, a.Watch(mcsip.Body{RequestURI: fire}), 200)
	a.Presence(status, `entity="`+fire, `groupCallOngoing="false"`)
	b.affiliate([]string{fire}, fire)
	a.Presence(status, `<tuple id="`+bob+`">`, `client="b" expires="`)
}

func TestTheServerFollowsTheGMS(t *testing.T) {
	s := start(t, nil)
	c := s.client("bob", "b", "mcptt")
	c.affiliate([]string{fire, chat}, fire, chat)
	status := want(t, c.Watch(mcsip.Body{RequestURI: chat}), 200)
	// The second change falls into the time for which the GMS is silent after the first.
	s.Apply(`groups: [{id: "` + chat + `", members: [alice]}]`)
	c.awaitGroups(fire)
	c.Await(sipnet.Value(status, "Call-ID"), "terminated;reason=rejected")
	must.Get(s.Admin().DeleteGroup(t.Context(), fire))
	c.awaitGroups()

	// A new member need not wait for any NOTIFY, and a temporary group has its constituents' members.
	s.Apply(`groups: [{id: "` + chat + `", members: [alice, bob]}]`)
	c.affiliate([]string{chat}, chat)
	const joint = "sip:joint@mcx.example"
	must.Get(docedit.Regroup(t.Context(), s.Admin(), mcdoc.TemporaryGroup{ID: joint, Constituents: []string{ems, police}}))
	c.affiliate([]string{joint}, joint)
	s.client("carol", "c", "mcptt").affiliate([]string{joint})
}

func TestAliasesAreLimitedOfferedAndTakenOver(t *testing.T) {
	s := start(t, nil)
	for _, service := range []string{"mcptt", "mcvideo", "mcdata"} {
		a, b := s.client("alice", "a", service), s.client("bob", "b", service)
		follow := func(c *client) {
			c.watch = want(t, c.Watch(mcsip.Body{Service: service, RequestURI: c.user, RequestType: mcsip.AliasStatusRequest}), 200)
			c.Presence(c.watch, service+"PresInfoFA:1.0")
		}
		activate := func(c *client, takeOver bool, status string) {
			t.Helper()
			id := sipnet.Token()
			want(t, c.Publish(mcsip.Presence{Service: service, Entity: c.user, Kind: mcsip.Aliases, PublishID: id, TakeOver: takeOver}, c.id, desk), 200)
			var got string
			for _, e := range c.Presence(c.watch, "p-id-fa>"+id).Tuples[0].Entries {
				got += e.Status
			}
			if got != status {
				t.Fatalf("%s, %s: the alias is %q, want %q", service, c.user, got, status)
			}
		}
		follow(a)
		follow(b)
		want(t, b.Publish(mcsip.Presence{Service: service, Entity: bob, Kind: mcsip.Aliases}, "b", "sip:chief@mcx.example"), 403, `"201 user not authorized`)
		activate(b, false, mcsip.Activated)
		activate(a, false, mcsip.TakeOverPossible)
		activate(a, true, mcsip.Activated)
		if left := b.Presence(b.watch).Tuples[0].Entries; left != nil {
			t.Errorf("the first holder still has %+v", left)
		}
		activate(b, true, "")
	}
}

// OpenMCX puts p-id-fa before the tuple.
func TestAnAliasEndsWhenTheProfileNoLongerListsIt(t *testing.T) {
	s := start(t, nil)
	c := s.client("bob", "b", "mcptt")
	watch := want(t, c.Watch(mcsip.Body{RequestURI: bob, RequestType: mcsip.AliasStatusRequest}), 200)
	c.Presence(watch)
	doc := xml(mcsip.PresenceType, `<presence xmlns:f="urn:3gpp:ns:mcpttPresInfoFA:1.0" entity="`+bob+`"><f:p-id-fa>first</f:p-id-fa>
		<tuple id="b"><status><f:functionalAlias functionalAliasID="`+desk+`"/></status></tuple></presence>`)
	want(t, c.Do("PUBLISH", siptest.PSI, []mcsip.Part{doc}, presence, siptest.Forever), 200)
	c.Presence(watch, "first", `status="activated"`)
	s.Apply("users: [{login: bob, aliases: []}]")
	if left := c.Presence(watch).Tuples[0].Entries; left != nil {
		t.Errorf("the alias stays: %+v", left)
	}
}

func TestBadPresenceRequestsGetAReason(t *testing.T) {
	s := start(t, nil)
	c := s.client("alice", "a", "mcptt")
	publish := func(text string) []mcsip.Part { return []mcsip.Part{xml(mcsip.PresenceType, text)} }
	want(t, c.Do("PUBLISH", siptest.PSI, publish("<presence>"), presence, siptest.Forever), 400, "not well-formed")
	want(t, c.Do("PUBLISH", siptest.PSI, publish("<other/>"), presence, siptest.Forever), 400, "is not presence")
	want(t, c.Do("PUBLISH", siptest.PSI, mcsip.Body{RequestURI: alice}.Parts(), presence, siptest.Forever), 400, "needs a part")
	want(t, c.Publish(mcsip.Presence{Entity: alice}, "a", strings.Repeat("g", 300)), 400, "255 bytes")
	want(t, c.Publish(mcsip.Presence{Entity: alice}, "a", slices.Repeat([]string{fire}, 513)...), 413, "512")
	// A client's text stays text in the NOTIFY that another user gets.
	const hostile = `"/><tuple id="forged`
	b := s.client("bob", hostile, "mcptt")
	b.affiliate([]string{fire}, fire)
	if got := c.Presence(want(t, c.Watch(mcsip.Body{RequestURI: bob}), 200)).Tuples; len(got) != 1 || got[0].ID != hostile {
		t.Errorf("got %+v", got)
	}
}

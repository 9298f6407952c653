package roster_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/admin/password"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/mc/mcid"
	"github.com/mcxcore/mcxcore/internal/testutil/outside"
	"github.com/mcxcore/mcxcore/internal/tool/roster"
	"github.com/mcxcore/mcxcore/xcap"
)

var trk = "{id: 1, key: " + strings.Repeat("01", 32) + "}"

func TestSampleCoversTheFieldTests(t *testing.T) {
	c := start(t, "")
	c.holds(c.profile(mcdoc.MCPTT, "alice"), true, id("fire"), id("chat"), id("broadcast"), id("bob"), `"DedicatedGroup"`,
		"<allow-emergency-group-call>true", "<allow-imminent-peril-call>true", "<allow-cancel-imminent-peril>true",
		"<allow-automatic-commencement>true", "<allow-manual-commencement>true", "<allow-request-remote-initiated-ambient-listening>true")
	c.holds(c.profile(mcdoc.MCPTT, "bob"), true, `"UseCurrentlySelectedGroup"`)
	c.holds(c.profile(mcdoc.MCVideo, "carol"), true, "<OffNetwork", "<PrivateCallOffNetwork>", "<allow-offnetwork>true")
	c.holds(c.group("fire"), true, "user-priority>200<", "Needs assistance", "mcvideo-off-network-ProSe-media-PPPP", "mcdata-allow-short-data-service>true")
	for name, kind := range map[string]string{"fire": admin.GroupPrearranged, "chat": admin.GroupChat, "broadcast": admin.GroupBroadcast} {
		if g, err := c.lab.Admin().Group(t.Context(), id(name)); err != nil || g.Kind != kind || g.Members != 3 || len(g.Keys) != 1 {
			t.Errorf("%s: %+v, %v", name, g, err)
		}
	}
	for _, doc := range []string{c.group("fire"), c.profile(mcdoc.MCPTT, "alice"), c.profile(mcdoc.MCVideo, "erin"), c.profile(mcdoc.MCData, "bob")} {
		outside.ValidXML(t, "xsd/all.xsd", []byte(doc))
	}
}

func TestMembershipChangeReachesProfiles(t *testing.T) {
	c := start(t, station)
	c.same("the changes", c.apply("groups: [{id: fire, members: [carol, alice]}]", false),
		"update user carol: mcptt profile\nupdate user bob: mcptt profile; mcvideo profile; mcdata profile\n"+
			"update group sip:fire@mcx.example: add sip:carol@mcx.example; remove sip:bob@mcx.example")
	c.holds(c.profile(mcdoc.MCPTT, "carol"), true, id("fire"), id("police"), ">Fire<")
	for _, s := range mcdoc.Services {
		c.holds(c.profile(s, "bob"), false, id("fire"))
	}
	c.apply("groups: [{id: fire, name: Rescue, services: [mcptt, mcdata]}]", false)
	c.holds(c.profile(mcdoc.MCData, "alice"), true, ">Rescue<")
	c.holds(c.profile(mcdoc.MCVideo, "alice"), false, id("fire"), id("police"))
}

func TestWhatIsNotMentionedStays(t *testing.T) {
	c := start(t, station)
	c.apply("users: [{login: bob, password: 007, name: Bob, disabled: yes, rights: {allow-regroup: true}, transport_key: "+trk+"}]", false)
	const partner = `<entry index="9"><uri-entry>sip:joint@partner.example</uri-entry></entry></MCPTTGroupInfo>`
	c.change(c.cms, mcdoc.MCPTT.ProfilePath(id("bob"), 0), "</MCPTTGroupInfo>", partner+"<!-- by hand -->")
	c.change(c.gms, mcdoc.GroupPath(id("fire")), "PT30S", "PT7S")
	c.change(c.cms, mcdoc.MCPTT.ServiceConfigPath(), "PT60S", "PT61S")

	c.same("the changes", c.apply(station, false), "")
	c.apply("users: [{login: bob, name: Robert, groups: [fire, police]}]\ngroups: [{id: fire, members: [bob]}]", false)
	c.holds(c.profile(mcdoc.MCPTT, "bob"), true, "sip:joint@partner.example", "<!-- by hand -->", "<allow-regroup>true", ">Robert<", id("police"))
	c.holds(c.group("fire"), true, "PT7S", "user-priority>9<", ">Robert<", ">Fire<")
	c.holds(string(c.get(c.cms, mcdoc.MCPTT.ServiceConfigPath()).Body), true, "PT61S")
	if a, err := c.lab.Admin().Account(t.Context(), "bob"); err != nil || !a.Disabled || !password.Verify(a.PasswordHash, "007") {
		t.Errorf("the account is now %+v, %v", a, err)
	}
	c.holds(c.export().Warnings().Error(), true, id("bob"))
	c.same("the changes", c.apply("users: [{login: bob, transport_key: none}]", false), "update user bob: transport key")
	c.apply("users: [{login: bob, password_hash: none}]", false)
	c.holds(roster.Canonical(c.export()), false, "password_hash")
}

func TestPruneMakesTheFileTheWholeTruth(t *testing.T) {
	c := start(t, station)
	want := c.state(false)
	c.apply(`
users:
  - {login: alice, admin: true, rights: {allow-private-call: false}, emergency_group: fire, contacts: [bob]}
  - {login: dave, transport_key: `+trk+`, groups: [fire, harbour]}
groups: [{id: police, kind: chat, encrypted: false, priority: 3, rights: {join-handling: false}}]
servers: [{id: "sip:as@mcx.example", client_id: as, secret: long-random-text, transport_key: `+trk+`}]
clients: [{id: other, redirect_uris: [app://cb]}]`, false)
	second := strings.NewReplacer(`user-profile-index="0"`, `user-profile-index="1"`, "<Pre-selected-indication/>", "").Replace(c.profile(mcdoc.MCPTT, "dave"))
	_, err := c.cms.Put(t.Context(), mcdoc.MCPTT.ProfilePath(id("dave"), 1), mcdoc.MCPTTUserProfile.MediaType, []byte(second), xcap.Precondition{})
	c.check(err)
	_, err = c.gms.Post(t.Context(), mcdoc.GroupHomePath(mcid.GroupCreationXUI("mcx.example"), id("joint")), mcdoc.GMOPMediaType,
		mcdoc.RegroupRequest(mcdoc.TemporaryGroup{ID: id("joint"), Constituents: []string{id("fire"), id("harbour")}}))
	c.check(err)

	c.holds(c.apply(station, true), true, "delete user dave", "delete group "+id("harbour"), "delete group "+id("joint"), "delete server", "delete client other")
	c.same("the pruned group", c.group("harbour"), "")
	c.same("after pruning", c.state(false), want)
	c.same("dave's profiles", c.profile(mcdoc.MCData, "dave")+string(c.get(c.cms, mcdoc.MCPTT.ProfilePath(id("dave"), 1)).Body), "")
}

func TestServers(t *testing.T) {
	const server = `servers: [{id: "sip:as@mcx.example", client_id: as, secret: long-random-text}]`
	c := start(t, server)
	_, err := c.PutUser(t.Context(), roster.User{Login: "as"})
	roster.WantProblems(t, err, "0: is the ID of a server")
	moved := strings.Replace(server, "sip:as@", "sip:moved@", 1)
	_, err = c.try(moved, roster.Options{})
	roster.WantProblems(t, err, "1: already that of the server")
	c.same("the changes", c.apply(moved, true), "delete server sip:as@mcx.example\ncreate server sip:moved@mcx.example")
}

func TestChangesOfIdentity(t *testing.T) {
	c := start(t, station)
	c.change(c.cms, mcdoc.MCPTT.ProfilePath(id("bob"), 0), "first-responder", "medic")
	c.apply(`users: [{login: bob, id: "sip:robert@mcx.example", mcdata_id: "tel:+15550100", services: [mcptt, mcdata]}]`, false)
	c.holds(c.profile(mcdoc.MCPTT, "robert"), true, "medic", id("fire"))
	c.same("the old profiles", c.profile(mcdoc.MCPTT, "bob")+c.profile(mcdoc.MCVideo, "bob")+c.profile(mcdoc.MCVideo, "robert"), "")
	c.holds(c.group("fire"), true, id("robert"), "tel:+15550100", "user-priority>9<")
	c.holds(c.group("fire"), false, id("bob"))

	c.apply("users: [{login: alice, services: [mcvideo]}]", false)
	c.same("the profile of a dropped service", c.profile(mcdoc.MCPTT, "alice"), "")

	// A new login takes over the ID of a pruned one, and what belongs to it.
	c.apply("login,id\nalice\ncarol\nrob,sip:robert@mcx.example", true)
	c.holds(c.profile(mcdoc.MCPTT, "robert"), true, "medic", id("fire"), ">rob<")
	c.holds(c.group("fire"), true, id("robert"), ">rob<")
}

func TestAnyErrorChangesNothing(t *testing.T) {
	c := start(t, station)
	c.apply("users: [{login: carol, transport_key: "+trk+"}]", false)
	before := c.state(true)
	_, err := c.try(`users:
  - {login: new, groups: [brand-new]}
  - {login: thief, id: "sip:alice@mcx.example"}
  - {login: bob, nane: Bob, emergency_group: police}
  - {login: carol, id: "tel:+1", contacts: [bobb]}
  - {login: gms, dialect: plugtest}
groups:
  - id: fire
    members:
      - alicia
      - bob
      - sip:bob@mcx.example
  - id: sip:fire@mcx.example
servers: [{id: "sip:as@mcx.example", client_id: as}]
clients:
  - {id: gms, redirect_uris: [app://cb]}
  - {id: bare}
`, roster.Options{})
	roster.WantProblems(t, err, `3: is the ID of the user "alice"`, `4: did you mean "name"?`, "4: not a member of the emergency group",
		`5: did you mean "bob"?`, "5: transport key", "6: reserved", `6: did you mean "plugtests"?`, `10: did you mean "alice"?`, "12: first is on line 11",
		"13: first is on line 8", "14: secret", "16: gms", "17: needs redirect_uris")
	_, err = c.try("users: [{login: alice}]\ngroups: [{id: fire, members: [alice, bob]}]", roster.Options{Prune: true})
	roster.WantProblems(t, err, "2: pruning would delete")
	c.same("after the refusals", c.state(true), before)
}

func TestInterruptedApplyIsCompletedByAnother(t *testing.T) {
	if testing.Short() {
		t.Skip("it applies a roster four times for each of its writes")
	}
	const before = `
users: [{login: a, services: mcptt}, {login: b, services: mcptt}, {login: c, services: mcptt}]
groups: [{id: one, members: [a, b, c]}, {id: "tel:+2", members: [a, b]}]`
	for name, after := range map[string]struct {
		text  string
		prune bool
	}{
		"partial": {`
users: [{login: a, id: "sip:moved@mcx.example", name: A}, {login: d, services: mcptt, groups: [one]}]
groups: [{id: "tel:+2", name: Two, members: [c, d]}]`, false},
		"pruning": {"users: [{login: a, services: mcptt}, {login: b, services: mcptt}]\ngroups: [{id: one, members: [b]}]", true},
	} {
		t.Run(name, func(t *testing.T) {
			c, options := start(t, before), roster.Options{Prune: after.prune}
			c.apply(after.text, after.prune)
			want := c.state(false)
			for writes := int64(0); ; writes++ {
				_, err := c.try("users: []", roster.Options{Prune: true})
				c.check(err)
				_, err = c.try(before, roster.Options{})
				c.check(err)
				c.wire.cutAfter.Store(writes)
				if _, err = c.try(after.text, options); err == nil && writes > 5 {
					return
				} else if !errors.Is(err, errCut) {
					t.Fatalf("cut after %d writes: %v", writes, err)
				}
				c.wire.cut.Store(false)
				_, err = c.try(after.text, options)
				c.check(err)
				c.same("after running again", c.state(false), want)
			}
		})
	}
}

func TestCSVSetsUsersAndTheirGroups(t *testing.T) {
	c := start(t, station+"  - {id: g7, name: Harbour Watch}\n")
	c.apply("login;name;groups\nbob;;POLICE, harbour watch\ncarol;Carol;\ndave@mail.example;;fire police, Medics\nalice;;none", false)
	var sheet strings.Builder
	c.check(c.export().WriteCSV(&sheet))
	c.same("the export", strings.ReplaceAll(sheet.String(), "@mcx.example", ""), `login,name,password,id,services,groups
alice,Alice,,sip:alice,,
bob,,,sip:bob,,sip:g7 sip:police
carol,Carol,,sip:carol,mcptt,sip:police
dave@mail.example,,,sip:dave%40mail.example,,sip:Medics sip:fire sip:police
`)
	_, err := c.try("login,groups\nbob,Night Shift", roster.Options{})
	roster.WantProblems(t, err, "2: one new group or several")
	c.same("the changes", c.apply("login,groups\nalice\nbob,g7 police\ncarol,\ndave@mail.example,Medics fire police", true),
		"update user carol: mcptt profile\nupdate group sip:police@mcx.example: remove sip:carol@mcx.example")
}

func TestExportAppliesAgainUnchanged(t *testing.T) {
	const name = `"=1+1 <b>&\"x\"\n'y'"`
	c := start(t, "")
	c.apply(`
users: [{login: "@odd, one", name: `+name+`, mcvideo_id: "tel:+1", dialect: mcop, disabled: true, contacts: [alice, "sip:far@partner.example"]}]
groups:
  - {id: "tel:+2;ext=3", name: `+name+`, services: mcdata, encrypted: no, statuses: [], rights: {join-handling: no},
     members: [{user: "@odd, one", required: yes, receive_only: yes}, "sip:far@partner.example"]}`, false)
	exported := roster.Canonical(c.export())
	c.holds(exported, true, "name: "+name, "emergency_group: "+id("fire"), "contacts: [bob, carol]", "allow-imminent-peril-call: false", "password_hash", "secret_hash")
	c.same("the changes under pruning", c.apply(exported, true), "")

	fresh := start(t, exported)
	// An export cannot carry the sample's transport keys and SIP credentials.
	c.apply("users: [{login: alice, sip: none}, {login: bob, sip: none}]", false)
	provisioned := func(c *core) string { return strings.Replace(c.state(false), c.export().Warnings().Error(), "", 1) }
	fresh.same("a core made from the export", provisioned(fresh), provisioned(c))
	opts := fresh.lab.Handset("alice")
	opts.Password, opts.Token = c.lab.Handset("alice").Password, ""
	fresh.lab.SwitchOn(opts)

	// What was edited for one service alone is not spread to the others.
	c.change(c.cms, mcdoc.MCVideo.ProfilePath(id("bob"), 0), "<allow-private-call>true", "<allow-private-call>false")
	c.change(c.cms, mcdoc.MCPTT.ProfilePath(id("bob"), 0), ">Bob Example</Name>", ">Bobby</Name>")
	c.change(c.gms, mcdoc.GroupPath(id("fire")), ":protect-media>true", ":protect-media>false")
	var sheet strings.Builder
	c.check(c.export().WriteCSV(&sheet))
	c.same("the changes from YAML", c.apply(roster.Canonical(c.export()), false), "")
	c.same("the changes from CSV", c.apply(sheet.String(), true), "")
}

func TestProgressCountsUpToEachTotal(t *testing.T) {
	c := start(t, station)
	left := map[string]int{}
	_, err := c.try(staff(40, 2), roster.Options{Progress: func(step string, done, total int) { left[step] = total - done }})
	c.check(err)
	for _, step := range []string{"groups", "profiles", "accounts"} {
		if n, seen := left[step]; !seen || n != 0 {
			t.Errorf("%s: seen %v, %d left", step, seen, n)
		}
	}
}

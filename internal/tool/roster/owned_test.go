package roster_test

import (
	"fmt"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc/build"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/internal/tool/roster"
	"github.com/mcxcore/mcxcore/xcap"
)

// createAsCarol has an ordinary user create a group in her own directory.
func (c *core) createAsCarol(file string, g build.Group) error {
	_, err := c.lab.GMS(c.lab.Token("carol")).Put(c.t.Context(), mcdoc.GroupHomePath(id("carol"), file),
		mcdoc.GroupMediaType, build.NewGroup(g), xcap.Precondition{})
	return err
}

func members(logins ...string) []build.Member {
	var list []build.Member
	for _, login := range logins {
		list = append(list, build.Member{ID: id(login)})
	}
	return list
}

func (c *core) summary(name string) admin.Group {
	c.t.Helper()
	g, err := c.lab.Admin().Group(c.t.Context(), id(name))
	c.check(err)
	return g
}

func (c *core) exportCSV() string {
	var sheet strings.Builder
	c.check(c.export().WriteCSV(&sheet))
	return sheet.String()
}

func TestANameNeverMatchesAUsersGroup(t *testing.T) {
	t.Parallel()
	c := start(t, station)
	c.check(c.createAsCarol("a", build.Group{ID: id("swat"), Name: "Bomb squad", Members: members("carol", "bob")}))
	c.check(c.createAsCarol("b", build.Group{ID: id("Fire"), Name: "Divers"}))
	for ref, want := range map[string]string{"swat": "2: belongs to " + id("carol"), "Bomb squad": "2: one new group or several"} {
		_, err := c.try("login,groups\nalice,"+ref, roster.Options{})
		roster.WantProblems(t, err, want)
	}
	c.apply("login,groups\nalice,\"Fire, Divers, sip:SWAT@mcx.example\"", false)
	c.holds(c.profile(mcdoc.MCPTT, "alice"), true, id("fire"), id("Divers"), id("SWAT"))
	c.holds(c.group("swat")+c.group("Fire"), false, id("alice"))

	// Bob's profile does not gain the group, and his whole list does not cover it.
	c.apply("users: [{login: bob, name: Robert, groups: [fire]}]", false)
	c.holds(c.profile(mcdoc.MCPTT, "bob"), false, id("swat"))
	c.holds(c.group("swat"), true, id("bob"))
}

func TestTheAdministratorIsToldAndCanTakeOver(t *testing.T) {
	t.Parallel()
	c := start(t, station)
	c.check(c.createAsCarol("a", build.Group{ID: id("swat"), Members: members("carol", "bob")}))
	for _, text := range []string{"groups: [{id: swat}]", "login,groups\nalice,fire " + id("swat"), "users: [{login: bob, id: 'tel:+15550100'}]"} {
		report, err := c.try(text, roster.Options{DryRun: true})
		c.check(err)
		c.holds(report.Warnings.Error(), true, id("swat")+" belongs to "+id("carol"))
	}
	before := c.summary("swat")
	report, err := c.try("login,groups\nalice,swat", roster.Options{TakeOver: true})
	c.check(err)
	c.holds(fmt.Sprint(report.Changes, report.Warnings), true, "take over from "+id("carol")+"; add "+id("alice"))
	if after := c.summary("swat"); after.OwnedByUser() || after.Keys[0].ID == before.Keys[0].ID {
		t.Errorf("the group was %+v and is %+v", before, after)
	}
	c.holds(c.profile(mcdoc.MCPTT, "bob"), true, id("swat"))
	c.same("the changes from an export", c.apply(roster.Canonical(c.export()), true), "")
}

func TestPruningDeletesUsersGroupsAndSaysSo(t *testing.T) {
	t.Parallel()
	c := start(t, station)
	c.check(c.createAsCarol("a", build.Group{ID: id("a%2F%2Fb"), Members: members("bob")}))
	c.same("the changes", c.apply(station, true), "delete group "+id("a%2F%2Fb")+": it belongs to "+id("carol"))
	if groups := must.Get(c.lab.Admin().AllGroups(t.Context(), admin.GroupQuery{})); len(groups) != 2 {
		t.Errorf("the groups are %+v", groups)
	}
}

func TestNewIDsMustBeWellFormedAndDistinct(t *testing.T) {
	t.Parallel()
	c := start(t, station)
	_, err := c.try(`groups:
  - id: sip:fire@MCX.EXAMPLE
  - id: sip:a//b@mcx.example
  - id: SIP:new@mcx.example
  - id: sip:x@mcx.example,sip:fire@mcx.example
  - {id: ok, members: ["sip:a@b@c"]}
  - id: sip:%6fk@mcx.example
users: [{login: twin, id: "sip:alice@MCX.example"}]
servers: [{id: localhost}]`, roster.Options{})
	roster.WantProblems(t, err, "2: another spelling of the group", "3: slash", "4: lower case", "5: sip:x@", "6: sip:a@b@c", "7: given twice",
		`8: is the ID of the user "alice"`, "9: fully qualified")
	c.holds(c.apply("servers: [{id: mcptt.mcx.example, client_id: as, secret: long-random-text, transport_key: "+trk+"}]", false), true, "create server mcptt.mcx.example")
}

var (
	hostileIDs = []string{
		"sip:x@mcx.example,sip:fire@mcx.example", "sip:x,sip@mcx.example", "sip:x;fire@mcx.example", "sip:x@mcx.example;a=sip:fire",
		"sip:a//b@mcx.example", "sip:a%2F%2Fb@mcx.example", "SIP:fire@mcx.example", "sip:fire@MCX.EXAMPLE", "sip:Fire@mcx.example",
		"sip:police,fire@mcx.example", "tel:+1;phone-context=fire", "sip:mcx.example", "sip:none@elsewhere.example", "sip:'=1@mcx.example",
	}
	hostileNames   = []string{"Fire", "fire", "police", "none", " padded ", "e\u0301", "\u009b2J\u202e", "a\nb", "=1+1", strings.Repeat("long", 200)}
	hostileMembers = []string{id("alice"), id("bob"), id("carol"), "sip:bob@MCX.example", "tel:+15550100", "sip:nobody@mcx.example", "alice"}
)

func TestExportThenApplyChangesNothingWhateverUsersCreated(t *testing.T) {
	t.Parallel()
	c := start(t, station)
	c.apply("users: [{login: bob, mcdata_id: 'tel:+15550100'}]", false)
	groups := rapid.Custom(func(t *rapid.T) build.Group {
		g := build.Group{
			ID:       rapid.SampledFrom(hostileIDs).Draw(t, "id"),
			Name:     rapid.SampledFrom(hostileNames).Draw(t, "name"),
			Statuses: rapid.SliceOfN(rapid.SampledFrom(hostileNames), 0, 2).Draw(t, "statuses"),
		}
		for _, member := range rapid.SliceOfNDistinct(rapid.SampledFrom(hostileMembers), 0, 3, rapid.ID).Draw(t, "members") {
			g.Members = append(g.Members, build.Member{ID: member})
		}
		return g
	})
	rounds, created := 24, 0
	if testing.Short() {
		rounds = 2
	}
	for seed := range rounds {
		for i := range 3 {
			g := groups.Example(3*seed + i)
			if c.createAsCarol(fmt.Sprint(seed, "-", i), g) != nil {
				continue // the GMS refuses some of them
			}
			created++
			if (seed+i)%3 == 0 {
				must.Get(c.TakeOverGroup(t.Context(), g.ID))
			}
		}
		before := c.state(true)
		for _, text := range []string{roster.Canonical(c.export()), c.exportCSV()} {
			for _, prune := range []bool{false, true} {
				report, err := c.try(text, roster.Options{Prune: prune, DryRun: prune})
				if err != nil || len(report.Changes) > 0 && !prune {
					t.Fatalf("seed %d: %+v, %v from\n%s", seed, report, err, text)
				}
				c.holds(report.Summary(), false, "delete")
			}
		}
		c.same("after applying the exports", c.state(true), before)
		must.Get(c.try(station, roster.Options{Prune: true}))
		c.apply("users: [{login: bob, mcdata_id: 'tel:+15550100'}]", false)
	}
	if created < rounds {
		t.Errorf("only %d groups were created", created)
	}
}

package console_test

import (
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/internal/tool/roster"
	"github.com/mcxcore/mcxcore/internal/tool/ue"
	"github.com/mcxcore/mcxcore/xcap"
)

func (a *agent) user(login string) roster.User {
	return must.Get(roster.NewCore(a.lab.Admin()).User(a.Context(), login))
}

func (a *agent) group(id string) roster.Group {
	return must.Get(roster.NewCore(a.lab.Admin()).Group(a.Context(), id))
}

func (a *agent) profile() string {
	return string(must.Get(a.lab.CMS(a.lab.Token("alice")).Get(a.Context(), profilePath, xcap.Precondition{})).Body)
}

func TestUsers(t *testing.T) {
	a := signedIn(t)
	form := a.get("/users/new")
	form.submit("Create user", "login", "alice").is(http.StatusConflict).shows("is taken")
	refused := form.submit("Create user", "login", "carol", "name", "Carol", "id", "carol@x.example", "groups", "fire")
	refused.is(http.StatusUnprocessableEntity).shows(`did you mean "sip:carol@x.example"`)
	carol := refused.submit("Create user", "id", "").shows("Created 1 user")
	if u := a.user("carol"); *u.Name != "Carol" || !slices.Equal(u.Groups, []string{fire}) || u.Rights != nil {
		t.Errorf("the refused form did not keep what was typed: %+v", u)
	}
	carol.submit("Save").shows("No changes")

	// A form sends only what was changed in it.
	a.lab.Apply("users: [{login: carol, name: Caroline, groups: [police]}]")
	carol.submit("Save", "right", "allow-regroup", "service", "mcptt").shows("Updated 1 user")
	u := a.user("carol")
	if granted, stated := u.Rights["allow-private-call"]; *u.Name != "Caroline" || u.Groups[0] == fire || len(u.Services) != 1 ||
		!u.Rights["allow-regroup"] || granted || !stated {
		t.Errorf("after saving: %+v", u)
	}

	disabled := carol.submit("Disable")
	if a.user("carol").Disabled == nil {
		t.Error("carol is not disabled")
	}
	disabled.submit("Enable").lacks("Disabled").submit("Delete the user").shows("deleted 1 user").lacks("Caroline")
	carol.submit("Save").is(http.StatusNotFound)
	carol.submit("Disable").is(http.StatusNotFound)

	a.get("/user?login=root").submit("Save", "admin", "").shows("lock you out")
	carol.submit("Delete the user", "login", "root").shows("lock you out")
}

func TestGroups(t *testing.T) {
	a := signedIn(t)
	form := a.get("/groups/new")
	form.submit("Create group", "id", "fire").is(http.StatusConflict)
	form.submit("Create group", "id", "air", "priority", "256").shows("from 0 to 255")
	form.submit("Create group", "id", "air", "members", "alise").shows(`did you mean "alice"`)
	air := form.submit("Create group", "id", "air", "name", "Air", "members", "bob", "kind", "chat").shows("Created 1 group", "Chat")

	air = air.submit("Add", "users", "alice, sip:guest@partner.example", "priority", "7").shows("Members 3")
	if !strings.Contains(a.profile(), "sip:air@") {
		t.Error("a new member's profile does not list the group")
	}
	air = air.submit("Save sip:alice@mcx.example", "priority", "200", "type", "dispatcher", "required", "on")
	if m := a.group("air").Members; m[0].Priority != nil || *m[1].Priority != 200 || *m[1].Type != "dispatcher" || !*m[1].Required || *m[2].Priority != 7 {
		t.Errorf("the members are %+v", m)
	}
	air.submit("Remove sip:alice@mcx.example").submit("Remove sip:guest@partner.example").shows("Members 1", "bob")
	if profile := a.profile(); strings.Contains(profile, "sip:air@") || !strings.Contains(profile, fire) {
		t.Errorf("after leaving one group, the profile is %s", profile)
	}

	key := func() string { return must.Get(a.lab.Admin().Group(t.Context(), "sip:air@mcx.example")).Keys[0].ID }
	old := key()
	air.submit("Rekey", "delay", "3600").shows(old, "Next")
	air.submit("Rekey").shows(key()).lacks(old)
	settings := air.follow("Settings and rights")
	settings.submit("Save").shows("No changes")
	settings.submit("Save", "encrypted", "", "name", "Wings").shows("Wings", "not encrypted", "Members 1")
	air.submit("Delete the group").shows("deleted 1 group").lacks("Wings")

	regroup := a.get("/groups/regroup")
	regroup.submit("Form the group", "id", "flood", "group", fire).shows("at least two")
	flood := regroup.submit("Form the group", "id", "flood", "group", fire, "others", "police").shows("Formed sip:flood@", "Temporary")
	flood.follow(fire).shows("Part ofsip:flood@")
	flood.submit("Dissolve the group").shows("Dissolved").lacks("Regrouped")
}

func TestImportAndPaging(t *testing.T) {
	a := signedIn(t)
	a.preview("bad.csv", "login,services\nx,mcpt\ny,mcptt\ny,mcptt\n").is(http.StatusUnprocessableEntity).shows("bad.csv:2:", "bad.csv:4:")
	a.preview("few.csv", "login\nalice\n", "prune", "on").shows("deletes your own account", "delete 2 users")

	list := "login;services;groups\n"
	for i := range 110 {
		list += fmt.Sprintf("unit%03d;mcptt;fire\n", i)
	}
	preview := a.preview("units.csv", list).shows("Would create 110 users", "unit109")
	a.get("/users").lacks("unit000")
	preview.submit("Apply these changes").shows("Created 110 users")
	preview.submit("Apply these changes").is(http.StatusConflict)

	for _, path := range []string{"/users?q=UNIT", "/group?q=UNIT&id=" + fire} {
		second := a.get(path).shows("unit049").lacks("unit050").lacks("alice").follow("Next").shows("unit050", "unit099").lacks("unit049")
		last := second.follow("Next").shows("unit109").lacks("Next").lacks("unit099")
		last.follow("Previous").shows("unit050")
		last.follow("First").shows("unit000")
	}
	a.get("/users?q=nobody").shows("No user matches")
}

func TestNamesStayText(t *testing.T) {
	const name = `=1+1 <script>"x"</script><img src=x> & 'y'`
	a := signedIn(t)
	a.get("/users/new").submit("Create user", "login", name, "name", name, "id", "sip:odd@mcx.example", "groups", "fire").shows(name)
	a.get("/group/settings?id="+fire).submit("Save", "name", name)
	for _, path := range []string{"/users", "/user?id=sip:odd@mcx.example", "/groups", "/group?id=" + fire, "/groups/regroup", "/users?q=" + url.QueryEscape(name+"!")} {
		p := a.get(path).shows(name)
		if n := len(elements(p.root, "script", "img")); n != 2 {
			t.Errorf("%s has %d scripts and images, want only the layout's 2", path, n)
		}
	}
	if got := a.group(fire).Name; got != name {
		t.Errorf("the XML gives the name %q", got)
	}
	handset := a.lab.Watch(a.lab.Handset(name))
	a.get("/group/settings?id="+fire).submit("Save", "name", name+"2")
	handset.Await(ue.StepGroups, fire)
	a.get("/trace?user=sip:odd@mcx.example").shows("Switched on").lacks("refusal")

	export := a.get("/import").submit("Download CSV")
	if export.url.Path == "/job" {
		export = export.follow("Download")
	}
	if strings.Contains(export.source, `"=1+1`) || !strings.Contains(export.source, "=1+1") {
		t.Errorf("the CSV holds a formula, or lost the name:\n%s", export.source)
	}

	// An input element cannot hold a line break, and saving must not lose it.
	a.lab.Apply(`users: [{login: alice, name: "two\nlines"}]`)
	a.get("/user?login=alice").submit("Save", "contacts", "bob").shows("Updated 1 user")
	if got := *a.user("alice").Name; got != "two\nlines" {
		t.Errorf("the name has become %q", got)
	}
}

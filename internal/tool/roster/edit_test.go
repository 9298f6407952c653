package roster_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/tool/roster"
)

// staff returns a user list in which each user is in one group.
func staff(users, groups int) string {
	var sheet strings.Builder
	sheet.WriteString("login,name,groups\n")
	for i := range users {
		fmt.Fprintf(&sheet, "user%d,User %d,team%d\n", i, i, i%groups)
	}
	return sheet.String()
}

func TestEditingOneUserOrGroup(t *testing.T) {
	c, ctx := start(t, station), t.Context()
	changes := func(report *roster.Report, err error) string {
		t.Helper()
		c.check(err)
		return report.Summary()
	}
	c.same("a new user", changes(c.PutUser(ctx, roster.User{Login: "dave", Groups: []string{id("fire")}})), "created 1 user; updated 1 group")
	dave, err := c.User(ctx, "dave")
	c.check(err)
	c.same("the user as read", changes(c.PutUser(ctx, dave)), "no changes")

	fire, err := c.Group(ctx, id("fire"))
	c.check(err)
	c.same("the group as read", changes(c.PutGroup(ctx, fire)), "no changes")
	fire.Members[0].User = "carol"
	c.same("a swap", changes(c.PutGroup(ctx, fire)), "updated 2 users, 1 group")
	c.holds(c.profile(mcdoc.MCPTT, "alice"), false, id("fire"))

	c.same("deleting a user", changes(c.DeleteUser(ctx, "bob")), "updated 1 group; deleted 1 user")
	c.holds(c.group("fire")+c.profile(mcdoc.MCPTT, "bob"), false, id("bob"))
	c.same("deleting a group", changes(c.DeleteGroup(ctx, id("fire"))), "updated 2 users; deleted 1 group")
	c.holds(c.profile(mcdoc.MCData, "dave"), false, id("fire"))

	_, noUser := c.User(ctx, "bob")
	_, noGroup := c.DeleteGroup(ctx, id("fire"))
	if !errors.Is(noUser, roster.ErrNotFound) || !errors.Is(noGroup, roster.ErrNotFound) {
		t.Errorf("got %v and %v", noUser, noGroup)
	}
	_, err = c.PutUser(ctx, roster.User{Login: "erin", Services: []roster.Service{"radio"}})
	roster.WantProblems(t, err, "0: unknown service")
}

func TestOneEditCostsTheSameInALargerCore(t *testing.T) {
	var costs []int64
	for _, users := range []int{4, 60} {
		c := start(t, staff(users, 2))
		_, err := c.PutUser(t.Context(), roster.User{Login: "user1", Name: new("Renamed"), Groups: []string{id("team0")}})
		c.check(err)
		_, err = c.DeleteUser(t.Context(), "user2")
		c.check(err)
		costs = append(costs, c.wire.requests.Load())
	}
	if costs[0] != costs[1] {
		t.Errorf("requests: %v", costs)
	}
}

func TestConcurrentEditsOfOneGroupAllSurvive(t *testing.T) {
	c := start(t, station)
	var editors errgroup.Group
	for i := range 8 {
		editors.Go(func() error {
			_, err := c.PutUser(t.Context(), roster.User{Login: fmt.Sprint("user", i), Groups: []string{"fire"}})
			return err
		})
	}
	c.check(editors.Wait())
	if n := strings.Count(c.group("fire"), "<entry "); n != 10 {
		t.Errorf("%d members, want 10", n)
	}
}

package docedit

import (
	"strings"
	"testing"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/config/endpoints"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
)

func TestFullID(t *testing.T) {
	c := &admin.Client{Endpoints: endpoints.Endpoints{Domain: "d"}}
	for name, want := range map[string]string{"": "", "fire": "sip:fire@d", "fire@e": "sip:fire@e", "tel:1": "tel:1"} {
		if got := FullID(c, name); got != want {
			t.Errorf("%q: got %q, want %q", name, got, want)
		}
	}
}

func TestUsersTextCannotSteerTheTerminal(t *testing.T) {
	const hostile, shown = "a\tb\n\x1b[2J\u009b\u202ec", `a\u0009b\u000a\u001b[2J\u009b\u202ec`
	g := admin.Group{ID: hostile, Name: hostile, Owner: hostile, Path: hostile, Constituents: []string{hostile}, RegroupedInto: []string{hostile}}
	var table, one strings.Builder
	must.Succeed(t, WriteTable(&table, []admin.Group{g}))
	must.Succeed(t, WriteGroup(&one, g))
	if strings.Count(table.String(), shown) != 2 || strings.Count(one.String(), shown) != 6 {
		t.Errorf("got %q and %q", table.String(), one.String())
	}
}

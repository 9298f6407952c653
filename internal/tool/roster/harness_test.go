package roster_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/lab/labtest"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc/build"
	"github.com/mcxcore/mcxcore/internal/tool/roster"
	"github.com/mcxcore/mcxcore/xcap"
)

const station = `
users:
  - {login: alice, name: Alice}
  - {login: bob}
  - {login: carol, services: [mcptt]}
groups:
  - {id: fire, name: Fire, members: [alice, {user: bob, priority: 9}]}
  - {id: police, services: [mcptt], members: [alice, carol]}
`

func id(name string) string { return "sip:" + name + "@mcx.example" }

// wire counts the requests of a core, and can cut it off.
type wire struct {
	next     http.RoundTripper
	requests atomic.Int64
	cutAfter atomic.Int64 // this many more writes pass; negative: all
	cut      atomic.Bool
}

var errCut = errors.New("the connection was cut")

func (w *wire) RoundTrip(r *http.Request) (*http.Response, error) {
	w.requests.Add(1)
	if r.Method != http.MethodGet && w.cutAfter.Add(-1) == -1 || w.cut.Load() {
		w.cut.Store(true)
		return nil, errCut
	}
	// A request that is under way takes effect even if its sender has gone.
	return w.next.RoundTrip(r.WithContext(context.WithoutCancel(r.Context())))
}

type core struct {
	*roster.Core
	lab      *labtest.Lab
	t        testing.TB
	wire     *wire
	cms, gms *xcap.Client
}

func start(t testing.TB, text string, configure ...func(*config.Config)) *core {
	l := labtest.Start(t, labtest.Options{Roster: text, Configure: func(c *config.Config) {
		c.IdMS.Algorithm = "ES256" // spares making an RSA key
		for _, change := range configure {
			change(c)
		}
	}})
	w := &wire{next: l.Admin().HTTP.Transport}
	w.cutAfter.Store(-1)
	return &core{
		Core: roster.NewCore(&admin.Client{Endpoints: l.Endpoints, HTTP: &http.Client{Transport: w}}),
		lab:  l, t: t, wire: w,
		cms: &xcap.Client{Root: l.Endpoints.CMS.Root, HTTPClient: l.Admin().HTTP},
		gms: &xcap.Client{Root: l.Endpoints.GMS.Root, HTTPClient: l.Admin().HTTP},
	}
}

func (c *core) check(err error) {
	c.t.Helper()
	if err != nil {
		c.t.Fatal(err)
	}
}

// try applies a roster as mcx apply does, even one with errors.
func (c *core) try(text string, o roster.Options) (*roster.Report, error) {
	r, err := roster.Parse("roster", []byte(text))
	if r == nil {
		return nil, err
	}
	return c.Apply(c.t.Context(), r, o)
}

// apply also checks that a dry run foretells the changes without making them,
// and that a second apply changes nothing. It returns the changes, a line each.
func (c *core) apply(text string, prune bool) string {
	c.t.Helper()
	changes := func(dryRun bool) string {
		c.t.Helper()
		report, err := c.try(text, roster.Options{DryRun: dryRun, Prune: prune})
		c.check(err)
		var lines []string
		for _, change := range report.Changes {
			lines = append(lines, change.String())
		}
		return strings.Join(lines, "\n")
	}
	before := c.state(true)
	foretold := changes(true)
	c.same("after a dry run", c.state(true), before)
	made := changes(false)
	c.same("the changes, against the dry run's", made, foretold)
	after := c.state(true)
	c.same("the changes of a second apply", changes(false), "")
	c.same("after a second apply", c.state(true), after)
	return made
}

func (c *core) same(what, got, want string) {
	c.t.Helper()
	if got != want {
		c.t.Fatalf("%s:\n%s\nwant:\n%s", what, got, want)
	}
}

func (c *core) holds(text string, want bool, parts ...string) {
	c.t.Helper()
	for _, part := range parts {
		if strings.Contains(text, part) != want {
			c.t.Errorf("holds %q: %v, want %v, in\n%s", part, !want, want, text)
		}
	}
}

// get returns an empty response for a missing document.
func (c *core) get(client *xcap.Client, path string) *xcap.Response {
	c.t.Helper()
	resp, err := client.Get(c.t.Context(), path, xcap.Precondition{})
	if xcap.StatusOf(err) == http.StatusNotFound {
		return &xcap.Response{}
	}
	c.check(err)
	return resp
}

func (c *core) profile(s roster.Service, user string) string {
	c.t.Helper()
	return string(c.get(c.cms, s.ProfilePath(id(user), 0)).Body)
}

func (c *core) group(name string) string {
	c.t.Helper()
	return string(c.get(c.gms, mcdoc.GroupPath(id(name))).Body)
}

// change edits a stored document by hand.
func (c *core) change(client *xcap.Client, path, from, to string) {
	c.t.Helper()
	old := c.get(client, path)
	c.holds(string(old.Body), true, from)
	_, err := client.Put(c.t.Context(), path, old.MediaType, []byte(strings.Replace(string(old.Body), from, to, 1)), xcap.Precondition{})
	c.check(err)
}

func (c *core) export() *roster.Roster {
	c.t.Helper()
	r, err := c.Export(c.t.Context(), nil)
	c.check(err)
	return r
}

// state describes all that is provisioned, with or without versions.
func (c *core) state(versions bool) string {
	c.t.Helper()
	r := c.export()
	var out strings.Builder
	fmt.Fprintln(&out, roster.Canonical(r), r.Warnings())
	accounts, err := c.lab.Admin().AllAccounts(c.t.Context())
	c.check(err)
	for _, a := range accounts {
		for i, id := range []string{a.MCPTTID, a.MCVideoID, a.MCDataID} {
			s := mcdoc.Services[i]
			if id != "" {
				resp := c.get(c.cms, s.ProfilePath(id, 0))
				for index := 1; resp.Body == nil && index < 10; index++ {
					resp = c.get(c.cms, s.ProfilePath(id, index))
				}
				profile, err := build.ReadProfile(resp.Body, s)
				c.check(err)
				slices.SortFunc(profile.Groups, func(a, b build.Entry) int { return strings.Compare(a.ID, b.ID) })
				fmt.Fprintln(&out, s, profile.ID, profile.Name, profile.Groups)
				if versions {
					fmt.Fprintln(&out, resp.ETag)
				}
			}
		}
	}
	for _, g := range r.Groups {
		if versions && !strings.HasSuffix(g.ID, "@south.example") { // a partner holds those
			fmt.Fprintln(&out, g.ID, c.get(c.gms, mcdoc.GroupPath(g.ID)).ETag)
		}
	}
	return out.String()
}

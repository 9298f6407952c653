// Package labtest starts a whole lab for a test, on free loopback ports.
package labtest

import (
	"context"
	"testing"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/lab"
	"github.com/mcxcore/mcxcore/internal/testutil/servicetest"
	"github.com/mcxcore/mcxcore/internal/tool/roster"
	"github.com/mcxcore/mcxcore/internal/tool/ue"
	"github.com/mcxcore/mcxcore/xcap"
)

// Patience is how long a test waits for what should take milliseconds.
const Patience = time.Minute

// Options say which lab to start. The zero value gives the sample roster.
type Options struct {
	Domain string
	// Roster is YAML or CSV. Users without a password start much faster; their
	// handsets are given a token.
	Roster    string
	Store     string
	Configure func(*config.Config)
}

// A Lab runs until its test ends.
type Lab struct {
	*lab.Lab

	t     testing.TB
	users *roster.Roster
	admin *admin.Client
}

// Start returns a lab that is ready.
func Start(t testing.TB, opts Options) *Lab {
	t.Helper()
	l := &Lab{t: t}
	start := lab.Options{Plan: lab.Plan{
		Dir: t.TempDir(), Domain: opts.Domain, Store: opts.Store, Configure: opts.Configure,
		Site: config.Site{Host: servicetest.Host()}, FreePorts: true,
	}}
	if opts.Roster != "" {
		start.Roster = l.parse(opts.Roster)
	}
	return l.first(start)
}

// Open starts the lab in an existing folder.
func Open(t testing.TB, dir string) *Lab {
	t.Helper()
	return (&Lab{t: t}).first(lab.Options{Plan: lab.Plan{Dir: dir}})
}

func (l *Lab) first(opts lab.Options) *Lab {
	l.t.Helper()
	l.start(opts)
	l.t.Cleanup(l.Stop)
	l.users = opts.Roster
	if l.users == nil {
		var err error
		l.users, err = ue.Users(l.Folder)
		l.check(err)
	}
	return l
}

func (l *Lab) start(opts lab.Options) {
	l.t.Helper()
	opts.Log = l.t.Output()
	var err error
	l.Lab, err = lab.Start(l.t.Context(), opts)
	l.check(err)
	l.admin = l.Folder.Admin()
}

// Stop stops the lab. Stopping it again does nothing.
func (l *Lab) Stop() {
	l.t.Helper()
	if l.Lab != nil {
		l.check(l.Close())
	}
}

// Restart stops the lab and starts it from its folder, on the same ports.
// configure, if not nil, changes the settings in between.
func (l *Lab) Restart(configure func(*config.Config)) {
	l.t.Helper()
	l.Stop()
	l.start(lab.Options{Plan: lab.Plan{Dir: l.Dir, Configure: configure}})
}

// Admin returns the administrator's client.
func (l *Lab) Admin() *admin.Client { return l.admin }

// Apply applies a roster.
func (l *Lab) Apply(text string) *roster.Report {
	l.t.Helper()
	r := l.parse(text)
	report, err := roster.NewCore(l.admin).Apply(l.t.Context(), r, roster.Options{})
	l.check(err)
	l.users.Users = append(l.users.Users, r.Users...)
	return report
}

// Token returns a user's access token, with all their scopes.
func (l *Lab) Token(login string) string {
	l.t.Helper()
	return l.Mint(admin.TokenRequest{Login: login})
}

// Mint returns any access token.
func (l *Lab) Mint(request admin.TokenRequest) string {
	l.t.Helper()
	token, err := l.admin.MintToken(l.t.Context(), request)
	l.check(err)
	return token.AccessToken
}

// CMS returns an XCAP client that sends token, or none if that is empty.
func (l *Lab) CMS(token string) *xcap.Client { return l.xcap(l.Endpoints.CMS.Root, token) }

// GMS returns an XCAP client that sends token, or none if that is empty.
func (l *Lab) GMS(token string) *xcap.Client { return l.xcap(l.Endpoints.GMS.Root, token) }

func (l *Lab) xcap(root, token string) *xcap.Client {
	c := &xcap.Client{Root: root, HTTPClient: l.HTTP()}
	if token != "" {
		c.Token = func(context.Context) (string, error) { return token, nil }
	}
	return c
}

// Handset returns the options of a user's handset.
func (l *Lab) Handset(login string) ue.Options {
	l.t.Helper()
	user, _ := l.users.User(login)
	opts := ue.At(l.t.Context(), l.Folder).As(user)
	opts.Login, opts.Timeout = login, Patience
	if opts.Password == "" {
		opts.Token = l.Token(login)
	}
	return opts
}

// SwitchOn returns a handset that has taken every step, and is switched off
// when the test ends.
func (l *Lab) SwitchOn(opts ue.Options) *ue.Handset {
	l.t.Helper()
	handset := ue.New(opts)
	l.t.Cleanup(handset.Close)
	l.check(handset.SwitchOn(l.t.Context()))
	return handset
}

func (l *Lab) parse(text string) *roster.Roster {
	l.t.Helper()
	r, err := roster.Parse("roster", []byte(text))
	l.check(err)
	return r
}

func (l *Lab) check(err error) {
	l.t.Helper()
	if err != nil {
		l.t.Fatal(err)
	}
}

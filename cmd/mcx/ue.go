package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/mcxcore/mcxcore/internal/cli"
	"github.com/mcxcore/mcxcore/internal/lab/labdir"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/tool/keytool"
	"github.com/mcxcore/mcxcore/internal/tool/ue"
	"github.com/mcxcore/mcxcore/oidc"
)

type ueCommand struct {
	Login       string        `arg:"" help:"The user. The password comes from MCX_PASSWORD, else from roster.yaml in the lab folder, else from a prompt."`
	Watch       bool          `help:"Stay on, and show each change as it is notified."`
	Exercise    string        `help:"Once on, also use this function: affiliation, settings, group-status or aliases." enum:"switch-on,affiliation,settings,group-status,aliases" default:"switch-on" env:"MCX_EXAM_ACTION" placeholder:"NAME"`
	Proxy       bool          `help:"Send HTTP requests, but for the login, through the core's HTTP proxy."`
	Direct      bool          `help:"Subscribe at the CMS and GMS directly, with no registration, authorisation or affiliation."`
	Protected   bool          `help:"Send a client-server key with each SUBSCRIBE, and have its bodies and every NOTIFY encrypted and signed."`
	Service     mcdoc.Service `help:"The service whose documents to fetch: mcptt, mcvideo or mcdata. Default: the user's first." enum:",mcptt,mcvideo,mcdata" default:"" placeholder:"NAME"`
	Endpoints   string        `help:"Switch on at the core that this file describes, in the format of endpoints.json." placeholder:"FILE"`
	ClientID    string        `help:"The OAuth client to log in as." placeholder:"ID"`
	RedirectURI string        `help:"That client's redirect URI." placeholder:"URI"`
	Timeout     time.Duration `help:"How long one step may take." default:"10s"`
	JSON        bool          `help:"Print each step as one line of JSON."`
	sharedKeyFlags

	passwordFile string // the roster that gave the password, if one did
}

func (c *ueCommand) Run(ctx context.Context, g *globals) error {
	opts, err := c.options(ctx, g)
	opts = opts.OwnConnections()
	if err == nil && c.Proxy {
		opts, err = opts.ThroughProxy()
	}
	if err != nil {
		return err
	}
	handset := ue.New(opts)
	defer handset.Close()
	err = handset.SwitchOn(ctx)
	if errors.Is(err, oidc.ErrWrongPassword) && c.passwordFile != "" {
		return fmt.Errorf("%w; the password came from %s, so set MCX_PASSWORD if it has changed", err, c.passwordFile)
	}
	if err == nil {
		err = handset.Exercise(ctx, c.Exercise)
	}
	if err != nil || !c.Watch {
		return err
	}
	fmt.Fprintln(os.Stderr, "Watching for changes. Ctrl-C switches off.")
	return handset.Watch(ctx)
}

func (c *ueCommand) options(ctx context.Context, g *globals) (opts ue.Options, err error) {
	f, err := g.core(c.Endpoints)
	if err != nil {
		return opts, err
	}
	password := os.Getenv("MCX_PASSWORD")
	users, err := ue.Users(f)
	if err != nil {
		return opts, err
	}
	user, _ := users.User(c.Login)
	if password == "" && user.Password != "" {
		c.passwordFile = f.Path(labdir.RosterFile)
	}
	opts = ue.At(ctx, f).As(user)
	opts.Login, opts.Password = c.Login, cmp.Or(password, opts.Password)
	opts.ClientID, opts.RedirectURI = cmp.Or(c.ClientID, opts.ClientID), cmp.Or(c.RedirectURI, opts.RedirectURI)
	opts.Service, opts.Timeout, opts.Report = c.Service, c.Timeout, c.print
	opts.Protected = c.Protected
	if !c.Direct {
		opts = opts.ThroughIMS()
	}
	if c.sharedKeyFlags == (sharedKeyFlags{}) && f.Has(labdir.AdminSecretFile) {
		// If the core cannot be asked, a step of the switch-on will say why.
		borrowed, err := keytool.Borrow(ctx, f.Admin(), c.Login)
		if err == nil {
			opts.Security = borrowed
		}
	}
	opts.Security, err = c.security(opts.Security)
	if err != nil {
		return opts, err
	}
	if opts.Password == "" {
		opts.Password, err = cli.AskSecret(ctx, "Password of "+c.Login+": ")
	}
	if errors.Is(err, cli.ErrNoTerminal) {
		err = fmt.Errorf("%s has no password for %s; set MCX_PASSWORD", f.Path(labdir.RosterFile), c.Login)
	}
	return opts, err
}

func (c *ueCommand) print(e ue.Event) {
	if c.JSON {
		_ = json.NewEncoder(os.Stdout).Encode(e) // It fails only if the reader has gone.
	} else {
		fmt.Println(e)
	}
}

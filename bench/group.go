package main

import (
	"context"
	"errors"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/admin/password"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc/build"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/internal/tool/roster"
	"github.com/mcxcore/mcxcore/oidc"
	"github.com/mcxcore/mcxcore/xcap"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

// A largeGroup has all users of a core as members, each subscribed to its key.
// They may not read its member list.
type largeGroup struct {
	*core
	id      string
	gms     *process
	root    *xcap.Client
	dialogs []*notify.Dialog
}

// group measures what grows with the size of a group, at one core after the other.
func (b *bench) group(ctx context.Context) error {
	for _, c := range b.cores {
		g := &largeGroup{core: c, id: c.uri("everyone"), gms: c.services[admin.GMS], root: c.groups()}
		for _, step := range []func(context.Context, *largeGroup) error{b.createGroup, b.rekey, b.readAndAdd} {
			if err := step(ctx, g); err != nil {
				return err
			}
		}
	}
	return nil
}

// createGroup creates the group, and returns once every member has the first key.
func (b *bench) createGroup(ctx context.Context, g *largeGroup) error {
	document := build.Group{ID: g.id, Rights: map[string]bool{"on-network-allow-getting-member-list": false}}
	for _, u := range g.users {
		document.Members = append(document.Members, build.Member{ID: u.id, Name: u.login})
	}
	n, err := b.gmsNotifier(ctx, g.core)
	if err != nil {
		return err
	}
	before, err := g.gms.ask(askHeap)
	if err != nil {
		return err
	}
	if _, err := g.root.Put(ctx, mcdoc.GroupPath(g.id), mcdoc.GroupMediaType, build.NewGroup(document), always); err != nil {
		return err
	}
	g.dialogs = make([]*notify.Dialog, len(g.users))
	err = b.forAll(ctx, "subscribing to the key", len(g.users), func(i int) (err error) {
		g.dialogs[i], err = n.subscribe(ctx, g.users[i], mcdoc.GKTPEntry(g.id))
		return err
	})
	if err != nil {
		return err
	}
	after, err := g.gms.ask(askHeap)
	b.add(figure{"Heap of a group, for each subscribed member", len(g.users), float64(after-before) / float64(len(g.users)), 0, "bytes"})
	return err
}

// rekey lasts until every member has the new key. Meanwhile one user keeps
// logging in and another keeps reading the group.
func (b *bench) rekey(ctx context.Context, g *largeGroup) error {
	login, err := g.login(ctx)
	if err != nil {
		return err
	}
	read := func() error { return must.Err(g.xcap(g.root.Root, g.users[0]).Get(ctx, mcdoc.GroupPath(g.id), always)) }
	time.Sleep(min(b.Rest, g.Config.GMS.Subscriptions.NotifyInterval)) // or the key would wait for it

	rekeying, done := context.WithCancel(ctx)
	defer done()
	var probes errgroup.Group
	var logins, reads []time.Duration
	probes.Go(func() (err error) { logins, err = probe(rekeying, time.Second, login); return err })
	probes.Go(func() (err error) { reads, err = probe(rekeying, time.Second/10, read); return err })
	start := time.Now()
	cost, err := batch(func() (time.Duration, error) {
		return spent(g.gms, len(g.users), func() error { return g.rekey(ctx, b.progress) })
	}).timed()
	took := time.Since(start)
	done()
	if err := errors.Join(err, probes.Wait()); err != nil {
		return err
	}
	b.rows = append(b.rows, row{name: "Rekey, for each member", users: len(g.users), timing: cost, limit: 1})
	b.add(figure{"Rekey, until all have the key", len(g.users), took.Seconds(), 0, "s"},
		figure{"  slowest login meanwhile", len(g.users), slices.Max(logins).Seconds() * 1000, 0, "ms"},
		figure{"  slowest GET meanwhile", len(g.users), slices.Max(reads).Seconds() * 1000, 0, "ms"})
	return nil
}

func (g *largeGroup) rekey(ctx context.Context, progress func(string, int, int)) error {
	if _, err := g.admin.Rekey(ctx, g.id, admin.Rekey{}); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, stepTimeout+time.Duration(len(g.dialogs))*20*time.Millisecond)
	defer cancel()
	for i, d := range g.dialogs {
		if err := expect(ctx, d, 1); err != nil {
			return err
		}
		progress("rekeying", i+1, len(g.dialogs))
	}
	return nil
}

// login returns one password login of a new user.
func (c *core) login(ctx context.Context) (func() error, error) {
	account := admin.Account{Login: "visitor", Password: password.NewSecret(), MCPTTID: c.uri("visitor")}
	client := &oidc.Client{Issuer: c.Endpoints.IdMS.Issuer, ID: roster.DefaultClientID, RedirectURI: roster.DefaultRedirectURI, HTTPClient: c.HTTP()}
	return func() error { return must.Err(client.Login(ctx, account.Login, account.Password, nil)) },
		must.Err(c.admin.PutAccounts(ctx, []admin.Account{account}, false))
}

// probe times fn at once, and then at each interval until ctx ends.
func probe(ctx context.Context, interval time.Duration, fn func() error) (took []time.Duration, err error) {
	for {
		start := time.Now()
		if err := fn(); err != nil {
			return nil, err
		}
		took = append(took, time.Since(start))
		select {
		case <-time.After(interval):
		case <-ctx.Done():
			return took, nil
		}
	}
}

func (b *bench) readAndAdd(ctx context.Context, g *largeGroup) error {
	read, err := httpLoad{4, b.size(5000), func(i int) request {
		return g.users[i%len(g.users)].get(mcdoc.GroupPath(g.id), g.id)
	}}.at(ctx, g.at(admin.GMS)).timed()
	if err != nil {
		return err
	}
	added, err := g.addMembers(ctx, g.id, b.Rounds).timed()
	b.rows = append(b.rows, row{name: "A member's GET of the group", users: len(g.users), timing: read},
		row{name: "Add a member, all subscribed", users: len(g.users), timing: added, limit: 100})
	return err
}

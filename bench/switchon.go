package main

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/tool/load"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

// switchOn measures all four services while handsets switch on with a token in
// hand. No user does so twice, so no token is known and no key message is ready.
//
// The handsets of mcx load check every key, which costs them more than the core
// spends on them. On a shared machine they leave it idle between requests, with
// cold caches and few writes to a sync. Those of a storm send the same requests
// and check no key.
func (b *bench) switchOn(ctx context.Context) error {
	err := b.compare(comparison{name: "Switch-on, in a storm", limit: 7, ours: func(c *core) (batch, error) {
		cms, cmsErr := b.cmsNotifier(ctx, c)
		gms, gmsErr := b.gmsNotifier(ctx, c)
		s, waiting := &storm{c, cms, gms}, c.listed[len(c.listed)/2:]
		handsets := b.handsets(c, 400)
		return func() (time.Duration, error) {
			users := slices.Clone(waiting[:handsets])
			waiting = waiting[handsets:]
			return s.run(ctx, users)
		}, errors.Join(cmsErr, gmsErr)
	}})
	if err != nil {
		return err
	}
	return b.compare(comparison{name: "Switch-on, by mcx load", ours: func(c *core) (batch, error) {
		handsets, done := b.handsets(c, 100), 0
		return func() (time.Duration, error) {
			defer func() { done += handsets }()
			return c.load(ctx, done, handsets)
		}, nil
	}})
}

// handsets returns the size of batches that together use at most half the users.
func (b *bench) handsets(c *core, most int) int {
	return min(b.size(most), len(c.users)/2/(b.Rounds+1))
}

func (c *core) load(ctx context.Context, skip, handsets int) (time.Duration, error) {
	var before, after time.Duration
	var beforeErr, afterErr error
	result, err := load.SwitchOn(ctx, c.Folder, skip, load.Options{
		Handsets: handsets, Concurrency: concurrency, Timeout: stepTimeout,
		Starting: func() { before, beforeErr = c.CPU() },
		AllOn:    func() { after, afterErr = c.CPU() },
	})
	if err == nil && result.Failed > 0 {
		var table strings.Builder
		err = errors.Join(result.Print(&table), errors.New(table.String()))
	}
	return (after - before) / time.Duration(handsets), errors.Join(err, beforeErr, afterErr)
}

// A storm is many handsets switching on at once.
type storm struct {
	*core
	configuration, groups *notifier
}

func (s *storm) run(ctx context.Context, users []user) (time.Duration, error) {
	err := each(ctx, len(users), concurrency, func(i int) (err error) {
		users[i], err = s.withNewToken(ctx, users[i])
		return err
	})
	if err != nil {
		return 0, err
	}
	dialogs := make([][]*notify.Dialog, len(users))
	cpu, err := spent(s, len(users), func() error {
		return each(ctx, len(users), 4*concurrency, func(i int) (err error) {
			dialogs[i], err = s.switchOn(ctx, users[i])
			return err
		})
	})
	if err != nil {
		return 0, err
	}
	return cpu, unsubscribe(ctx, slices.Concat(dialogs...))
}

func (s *storm) switchOn(ctx context.Context, u user) ([]*notify.Dialog, error) {
	err := s.at(admin.KMS).visit(ctx, s.kmsRequest(u, kmsInit, false), s.kmsRequest(u, kmsKeyProv, false))
	if err != nil {
		return nil, err
	}
	var groups []string
	for _, id := range u.groups {
		groups = append(groups, mcdoc.GroupPath(id))
	}
	configuration, err := follow(ctx, u, s.configuration, s.at(admin.CMS), u.configuration())
	if err != nil {
		return nil, err
	}
	group, err := follow(ctx, u, s.groups, s.at(admin.GMS), groups)
	if err != nil {
		return nil, err
	}
	key, err := s.groups.subscribe(ctx, u, mcdoc.GKTPEntry(u.groups[0]))
	return []*notify.Dialog{configuration, group, key}, err
}

// follow subscribes to documents, and then fetches them.
func follow(ctx context.Context, u user, n *notifier, t target, paths []string) (*notify.Dialog, error) {
	d, err := n.subscribe(ctx, u, paths...)
	if err != nil {
		return nil, err
	}
	var gets []request
	for _, path := range paths {
		gets = append(gets, u.get(path, "</"))
	}
	return d, t.visit(ctx, gets...)
}

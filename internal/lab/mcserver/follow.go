package mcserver

import (
	"cmp"
	"context"
	"errors"
	"strings"
	"sync"
	"time"

	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/lab/sipserver"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/mc/mcsip"
	"github.com/mcxcore/mcxcore/internal/service/backoff"
	"github.com/mcxcore/mcxcore/xcap"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

// A feed is one subscription to the core, and what to do with its news.
type feed struct {
	server  *config.Documents
	entries []string
	// reload reads one document again if it is held, and reloadAll every one.
	reload    func(context.Context, xcap.Key) error
	reloadAll func(context.Context) error
	// recheck, if set, is the pause after each NOTIFY at which reloadAll runs.
	recheck time.Duration
}

// run follows the CMS and the GMS, from when the first client needs them.
func (c *core) run(ctx context.Context) {
	select {
	case <-ctx.Done():
		return
	case <-c.needed:
	}
	cms := feed{server: &c.env.Config.CMS.Documents, reload: c.reloadConfiguration, reloadAll: func(ctx context.Context) error {
		return cmp.Or(c.configs.reloadAll(ctx), c.profiles.reloadAll(ctx))
	}}
	for _, service := range mcdoc.Services {
		cms.entries = append(cms.entries, service.UserProfile().AUID+"/users/", service.ServiceConfigPath())
	}
	gms := feed{
		server: &c.env.Config.GMS.Documents, entries: []string{mcdoc.GroupDocument.GlobalDir() + mcdoc.ByGroupID},
		reload: c.reloadGroup, reloadAll: c.groups.reloadAll,
		// The GMS is silent for notify_interval after a NOTIFY. A member who is
		// removed meanwhile must not stay affiliated for all of that time.
		recheck: c.env.Config.GMS.Subscriptions.NotifyInterval / 2,
	}
	var following sync.WaitGroup
	following.Go(func() { c.follow(ctx, cms) })
	following.Go(func() { c.follow(ctx, gms) })
	following.Wait()
}

func (c *core) reloadGroup(ctx context.Context, key xcap.Key) error {
	return c.groups.reload(ctx, strings.TrimPrefix(key.Path, mcdoc.ByGroupID))
}

func (c *core) reloadConfiguration(ctx context.Context, key xcap.Key) error {
	kind, _ := mcdoc.CMSKind(key.AUID)
	if key.XUI == "" {
		return c.configs.reload(ctx, kind.Service)
	}
	return c.profiles.reload(ctx, name{kind.Service, key.XUI})
}

// follow subscribes again after any failure, until ctx ends.
func (c *core) follow(ctx context.Context, f feed) {
	retry := backoff.Backoff{First: 100 * time.Millisecond, Max: 2 * time.Second}
	warned := false
	for {
		var err error
		for _, address := range sipserver.CoreAddresses(c.env.Config, &f.server.SIP) {
			var subscribed bool
			subscribed, err = c.subscribe(ctx, f, address)
			if subscribed {
				retry.Reset()
				warned = false
				break
			}
		}
		if retry.AtMax() && !warned && ctx.Err() == nil {
			c.env.Log.Warn("the MC server cannot follow "+f.server.PSI+"; retrying", "error", err)
			warned = true
		}
		if !retry.Wait(ctx) {
			return
		}
	}
}

// subscribe follows one subscription to its end. It reports whether that began.
func (c *core) subscribe(ctx context.Context, f feed, address string) (subscribed bool, err error) {
	token, err := c.guard.OwnToken(ctx)
	if err != nil {
		return false, err
	}
	sockets, err := notify.ListenFor(ctx, address)
	if err != nil {
		return false, err
	}
	subscriber, err := notify.NewSubscriber(notify.SubscriberConfig{Sockets: sockets, MaxMessage: 2 * f.server.Subscriptions.MaxMessageBytes})
	if err != nil {
		return false, err
	}
	defer subscriber.Close()
	request := mcsip.Request(address, f.server.PSI, c.env.Config.IMSIdentity(), mcsip.Body{Token: token, Entries: f.entries})
	request.Transport, request.Expires = "tcp", f.server.Subscriptions.MaxExpires
	dialog, err := subscriber.Subscribe(ctx, request)
	if _, refused := errors.AsType[*notify.Error](err); refused {
		c.guard.ExpireOwnToken()
	}
	if err != nil {
		return false, err
	}
	defer func() {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 200*time.Millisecond)
		defer cancel()
		_ = dialog.Unsubscribe(ctx) // one that stays behind ends at its next NOTIFY
	}()
	// This catches what was deleted, or changed, while nothing was followed.
	if err := f.reloadAll(ctx); err != nil {
		return false, err
	}
	c.groups.changed()
	return true, c.takeNews(ctx, f, dialog)
}

func (c *core) takeNews(ctx context.Context, f feed, dialog *notify.Dialog) error {
	n, err := dialog.Next(ctx)
	for err == nil {
		if err := c.apply(ctx, f, n); err != nil {
			return err
		}
		n, err = next(ctx, f, dialog)
	}
	return err
}

// next waits for a NOTIFY, and runs the feed's recheck if none has come by then.
func next(ctx context.Context, f feed, dialog *notify.Dialog) (*notify.Notification, error) {
	if f.recheck > 0 {
		soon, cancel := context.WithTimeout(ctx, f.recheck)
		defer cancel()
		n, err := dialog.Next(soon)
		if !errors.Is(err, context.DeadlineExceeded) {
			return n, err
		}
		if err := f.reloadAll(ctx); err != nil {
			return nil, err
		}
	}
	return dialog.Next(ctx)
}

func (c *core) apply(ctx context.Context, f feed, n *notify.Notification) error {
	if n.Err != nil {
		return n.Err
	}
	// A restarted notifier does not say what has gone from a large collection.
	if n.First {
		if err := f.reloadAll(ctx); err != nil {
			return err
		}
	}
	for _, change := range n.Diff.Documents {
		key, err := xcap.ParseKey(change.Sel)
		if err == nil {
			err = f.reload(ctx, key)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

package ue

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/mcxcore/mcxcore/internal/service/backoff"
	"github.com/mcxcore/mcxcore/oidc"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

// A handler says how the handset deals with one kind of subscription.
type handler struct {
	step      Step
	subscribe func(context.Context) (string, error)
	take      func(context.Context, notify.Diff) (string, error)
}

func (h *Handset) handler(kind subscriptionKind) handler {
	return [subscriptionCount]handler{
		configSubscription: {StepConfiguration, h.subscribeConfiguration, h.takeConfiguration},
		groupSubscription:  {StepGroups, h.subscribeGroups, h.takeGroups},
		keySubscription:    {StepGroupKeys, h.subscribeGroupKeys, h.takeGroupKeys},
	}[kind]
}

// A notification is what a subscription brought: a NOTIFY, or its end.
type notification struct {
	kind         subscriptionKind
	subscription *subscription
	diff         notify.Diff
	err          error
}

// Watch follows the subscriptions of a handset that is switched on, and reports
// each change as it takes it in. It returns nil when ctx ends, and a *StepError
// when the handset cannot go on, as when its user is disabled.
func (h *Handset) Watch(ctx context.Context) error {
	listening, stop := context.WithCancel(ctx)
	defer stop()
	notifications := make(chan notification)
	news := make(chan imsNews)
	h.followIMS(listening, news)
	ticker := time.NewTicker(time.Second)
	defer ticker.Stop()
	var followed [subscriptionCount]*subscription
	for {
		for kind, f := range h.subscriptions {
			if f != nil && f != followed[kind] {
				followed[kind] = f
				go forward(listening, subscriptionKind(kind), f, notifications)
			}
		}
		var err error
		select {
		case <-ctx.Done():
			return nil
		case <-ticker.C:
			err = h.followPeriod(ctx)
		case a := <-notifications:
			if a.subscription == h.subscriptions[a.kind] { // and not one that has been replaced
				err = h.react(ctx, a)
				h.followProfile(ctx)
			}
		case command := <-h.commands():
			err = h.obey(ctx, command)
		case n := <-news:
			var renewed bool
			renewed, err = h.reactToIMS(ctx, n)
			if renewed && err == nil {
				h.followIMS(listening, news)
			}
		}
		if err != nil && ctx.Err() == nil {
			return err
		}
	}
}

// followPeriod renews the access token when it has expired, and the identity keys
// when the key period has changed. If that fails, the next call tries again.
func (h *Handset) followPeriod(ctx context.Context) error {
	return h.do(ctx, Event{Step: StepIdentityKeys, Change: true}, func(ctx context.Context) (string, error) {
		h.askTime(ctx)
		now := h.clock.Now()
		newPeriod := h.keys != nil && h.keys.Domain.PeriodAt(now) != h.keys.Period
		if newPeriod || !h.tokens.Expiry.IsZero() && now.After(h.tokens.Expiry) {
			if err := h.renewToken(ctx); lockedOut(err) {
				return "", fmt.Errorf("the user can no longer log in: %w", err)
			}
		}
		if !newPeriod {
			return "", nil
		}
		detail, err := h.fetchIdentityKeys(ctx)
		if err != nil && !h.overdue && h.opts.Report != nil {
			h.opts.Report(Event{Step: StepIdentityKeys, Change: true, Err: fmt.Errorf("%w; trying again each second", err)})
		}
		h.overdue = err != nil
		return detail, nil
	})
}

// askTime lets the handset's clock see an answer of the core.
func (h *Handset) askTime(ctx context.Context) {
	req, err := http.NewRequestWithContext(ctx, http.MethodHead, h.opts.TimeURL, nil)
	if h.opts.TimeURL == "" || err != nil {
		return
	}
	resp, err := h.clock.RoundTrip(req)
	if err == nil {
		resp.Body.Close()
	}
}

func forward(ctx context.Context, kind subscriptionKind, f *subscription, to chan<- notification) {
	for {
		diff, err := f.next(ctx)
		select {
		case to <- notification{kind, f, diff, err}:
		case <-ctx.Done():
			return
		}
		if err != nil {
			return
		}
	}
}

// react takes in one notification, and then brings the group and key subscriptions
// into line with the profile.
func (h *Handset) react(ctx context.Context, a notification) error {
	if a.kind != configSubscription && isRejection(a.err) && h.outlivedLogin(ctx, a.subscription) {
		a.kind = configSubscription // all are begun anew, starting with that one
	}
	r := h.handler(a.kind)
	err := h.do(ctx, Event{Step: r.step, Change: true}, func(ctx context.Context) (string, error) {
		cause := a.err
		if cause == nil {
			var detail string
			detail, cause = r.take(ctx, a.diff)
			if cause == nil {
				return detail, nil
			}
		}
		// Losing the last group ends these subscriptions. The profile will follow.
		if isRejection(a.err) && a.kind != configSubscription {
			h.forget(a.kind)
			return a.err.Error(), nil
		}
		if a.kind == configSubscription {
			h.markStale()
		}
		detail, err := h.resubscribe(ctx, r)
		return fmt.Sprintf("%s (begun anew after: %v)", detail, cause), err
	})
	for _, kind := range []subscriptionKind{groupSubscription, keySubscription} {
		r := h.handler(kind)
		if err == nil && h.stale(kind) {
			err = h.do(ctx, Event{Step: r.step, Change: true}, func(ctx context.Context) (string, error) {
				detail, err := r.subscribe(ctx)
				if err == nil {
					return detail, nil
				}
				return h.resubscribe(ctx, r)
			})
		}
	}
	return err
}

// outlivedLogin reports whether the login under which s was made has ended.
func (h *Handset) outlivedLogin(ctx context.Context, s *subscription) bool {
	ctx, cancel := context.WithTimeout(ctx, h.opts.Timeout)
	defer cancel()
	return h.renewToken(ctx) == nil && s.login != h.logins
}

// forget drops what an ended subscription had brought. The subscription keeps its list, so it
// is made anew only when the profile calls for another.
func (h *Handset) forget(kind subscriptionKind) {
	clear(h.groupKeys)
	if kind == groupSubscription {
		clear(h.groups)
	}
}

// markStale has the group and key subscriptions made again. Whatever ended the
// subscription to the configuration, such as the end of the login, may have ended them.
func (h *Handset) markStale() {
	for _, kind := range []subscriptionKind{groupSubscription, keySubscription} {
		if h.subscriptions[kind] != nil {
			h.subscriptions[kind].entries = nil
		}
	}
}

// stale reports whether a subscription's list is no longer the one called for.
func (h *Handset) stale(kind subscriptionKind) bool {
	var have []string
	if h.subscriptions[kind] != nil {
		have = h.subscriptions[kind].entries
	}
	if kind == groupSubscription {
		return !slices.Equal(have, h.groupEntries())
	}
	return !slices.Equal(have, h.keyEntries())
}

// resubscribe starts again with a fresh token, and where they are used with
// fresh identity keys too. That recovers from an expired token, a new master key, and a
// server that is restarting.
func (h *Handset) resubscribe(ctx context.Context, r handler) (string, error) {
	retry := backoff.Backoff{First: 100 * time.Millisecond, Max: 30 * time.Second}
	for {
		detail, err := "", h.renewToken(ctx)
		if lockedOut(err) {
			return "", fmt.Errorf("the user can no longer log in: %w", err)
		}
		if err == nil && (r.step == StepGroupKeys || h.opts.Protected) {
			err = h.provision(ctx, time.Time{})
		}
		if err == nil {
			detail, err = r.subscribe(ctx)
		}
		if err == nil {
			return detail, nil
		}
		if !retry.Wait(ctx) {
			return "", err
		}
	}
}

// lockedOut reports whether the IdMS has refused the user for good.
func lockedOut(err error) bool {
	refusal, refused := errors.AsType[*oidc.Error](err)
	return errors.Is(err, oidc.ErrWrongPassword) || refused && refusal.Status == http.StatusForbidden
}

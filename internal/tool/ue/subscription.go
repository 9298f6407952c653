package ue

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/mcxcore/mcxcore/internal/config/endpoints"
	"github.com/mcxcore/mcxcore/internal/mc/mcsip"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

// A subscriptionKind is one of the handset's three subscriptions.
type subscriptionKind int

const (
	configSubscription subscriptionKind = iota
	groupSubscription
	keySubscription
	subscriptionCount
)

// A subscription is a live xcap-diff dialog.
type subscription struct {
	dialog  *notify.Dialog
	entries []string
	login   int               // which of the handset's logins it was made under
	etags   map[string]string // of the documents last reported
}

// isRejection reports whether the server ended a subscription for want of a right.
func isRejection(err error) bool {
	ended, ok := errors.AsType[*endedError](err)
	return ok && ended.reason == notify.Rejected
}

// An endedError is a subscription that the server ended.
type endedError struct {
	reason notify.Reason
}

func (e *endedError) Error() string {
	return fmt.Sprintf("the server ended the subscription (reason %s)", e.reason)
}

// subscribe replaces a subscription, and returns what its first NOTIFY says.
func (h *Handset) subscribe(ctx context.Context, kind subscriptionKind, entries []string) (notify.Diff, error) {
	h.unsubscribe(ctx, kind)
	server := h.opts.Endpoints.GMS
	if kind == configSubscription {
		server = h.opts.Endpoints.CMS
	}
	if h.subscriber == nil {
		sockets, err := notify.ListenFor(ctx, server.SIP)
		if err != nil {
			return notify.Diff{}, err
		}
		h.subscriber, err = notify.NewSubscriber(notify.SubscriberConfig{Sockets: sockets})
		if err != nil {
			return notify.Diff{}, err
		}
	}
	request, err := h.request(ctx, server, mcsip.Body{Token: h.tokens.AccessToken, ClientID: h.instance, Entries: entries})
	if err != nil {
		return notify.Diff{}, err
	}
	if h.ims.client != nil {
		h.ims.client.Route(&request)
	}
	dialog, err := h.subscriber.Subscribe(ctx, request)
	if err != nil {
		return notify.Diff{}, fmt.Errorf("SUBSCRIBE to %s at %s: %w", server.PSI, request.Server, err)
	}
	h.subscriptions[kind] = &subscription{dialog: dialog, entries: entries, login: h.logins, etags: map[string]string{}}
	return h.subscriptions[kind].next(ctx)
}

// request returns a SUBSCRIBE, under a CSK of its own if the handset is protected.
func (h *Handset) request(ctx context.Context, server endpoints.XCAP, body mcsip.Body) (notify.SubscribeRequest, error) {
	if !h.opts.Protected {
		return mcsip.Request(server.SIP, server.PSI, h.id, body), nil
	}
	now := h.clock.Now()
	if h.keys == nil || h.keys.Domain.PeriodAt(now) != h.keys.Period {
		if err := h.provision(ctx, now); err != nil {
			return notify.SubscribeRequest{}, fmt.Errorf("fetching identity keys to send a CSK with: %w", err)
		}
	}
	request, _, err := mcsip.ProtectedRequest(server.SIP, server.PSI, h.id, body, h.keys, now)
	return request, err
}

// subscribeText names a SUBSCRIBE in the report of a step.
func (h *Handset) subscribeText(to string) string {
	if h.opts.Protected {
		return "SUBSCRIBE to the " + to + " under a CSK, "
	}
	return "SUBSCRIBE to the " + to + ", "
}

func (h *Handset) unsubscribe(ctx context.Context, kind subscriptionKind) {
	if h.subscriptions[kind] != nil {
		_ = h.subscriptions[kind].dialog.Unsubscribe(ctx) // One that stays behind lapses by itself.
		h.subscriptions[kind] = nil
	}
}

// next waits for a NOTIFY, and for the rest if the state comes in several.
func (f *subscription) next(ctx context.Context) (notify.Diff, error) {
	var whole notify.Diff
	for {
		n, err := f.dialog.Next(ctx)
		switch {
		case err != nil:
			return notify.Diff{}, fmt.Errorf("no NOTIFY came: %w", err)
		case n.Terminated:
			return notify.Diff{}, &endedError{n.Reason}
		case n.Err != nil:
			return notify.Diff{}, fmt.Errorf("the NOTIFY is unreadable: %w", n.Err)
		}
		whole = JoinParts(whole, n.Diff)
		if !n.More {
			return whole, nil
		}
	}
}

// JoinParts adds the next part to a state that comes in several NOTIFYs.
func JoinParts(earlier, next notify.Diff) notify.Diff {
	next.Documents, next.Nodes = slices.Concat(earlier.Documents, next.Documents), slices.Concat(earlier.Nodes, next.Nodes)
	return next
}

// changed leaves out the documents whose ETag is known, which the NOTIFY after
// each refresh repeats.
func (f *subscription) changed(diff notify.Diff) []notify.DocumentChange {
	var changes []notify.DocumentChange
	for _, change := range diff.Documents {
		if f.etags[change.Sel] != change.NewETag {
			f.etags[change.Sel] = change.NewETag
			changes = append(changes, change)
		}
	}
	return changes
}

package fault

import (
	"context"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/emiago/sipgo/sip"
	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

// maxOwed bounds the notes that wait for a NOTIFY, which may never be made.
const maxOwed = 4096

// A notifier holds the faults that strike the SIP exchanges of the CMS or the GMS.
type notifier struct {
	*Bench
	service       admin.Service
	subscriptions *notify.Notifier
	// owed has, by subscription, the fault that its next NOTIFY results from.
	// Bench.mu guards it.
	owed *simplelru.LRU[string, *fault]
}

func (n *notifier) occasion(sub notify.Subscription) occasion {
	subject := strings.Join(sub.Entries, " ")
	if decoded, err := url.PathUnescape(subject); err == nil {
		subject = decoded
	}
	return occasion{n.service, sub.Caller.ID, subject}
}

// find returns the occasion of a live subscription's exchange, and otherwise one
// that fits no fault.
func (n *notifier) find(x *notify.Exchange) occasion {
	if x.Caller != "" {
		live := n.subscriptions.Subscriptions(x.Caller)
		if i := slices.IndexFunc(live, func(s notify.Subscription) bool { return s.ID == x.ID }); i >= 0 {
			return n.occasion(live[i])
		}
	}
	return occasion{}
}

// Intercept implements docserver.Interceptor. It spares the end of a dialog, so
// that switching a handset off does not use up a fault.
func (n *notifier) Intercept(ctx context.Context, x *notify.Exchange, next func(context.Context) *sip.Response) *sip.Response {
	if x.Request.Method == sip.NOTIFY {
		if f := n.collect(x.ID); f != nil {
			f.note(ctx)
		}
	}
	switch {
	case !n.armed.Load() || slices.Contains(notify.Header(x.Request, "Expires"), "0"):
		return next(ctx)
	case x.Request.Method == sip.SUBSCRIBE:
		return n.subscribe(ctx, x, next)
	}
	o := n.find(x)
	if n.strike(ctx, dropNotify, o) != nil {
		return x.Respond(sip.StatusOK, "")
	}
	x.Request.SetBody(n.spoilXMLSignature(ctx, o, x.Request.Body()))
	return next(ctx)
}

// subscribe refuses a refresh before it has any effect. A new subscription has
// to be admitted to show whose it is; the notifier then takes it back.
func (n *notifier) subscribe(ctx context.Context, x *notify.Exchange, next func(context.Context) *sip.Response) (response *sip.Response) {
	o := n.find(x)
	f := n.strike(ctx, sipError, o)
	if f == nil {
		response = next(ctx)
		o = n.find(x)
		f = n.strike(ctx, sipError, o)
	}
	n.linger(ctx, o)
	if f == nil {
		n.end(x.ID, o)
		return response
	}
	response = x.Respond(f.Status, "")
	response.AppendHeader(sip.NewHeader("Warning", "399 mcx "+strconv.Quote(f.excuse())))
	if f.Status == http.StatusServiceUnavailable {
		response.AppendHeader(sip.NewHeader("Retry-After", "1"))
	}
	return response
}

// endLive ends as many of a user's subscriptions as faults are due for.
func (n *notifier) endLive(names []string) {
	for _, name := range names {
		for _, sub := range n.subscriptions.Subscriptions(name) {
			n.end(sub.ID, n.occasion(sub))
		}
	}
}

func (n *notifier) end(id string, o occasion) {
	if f := n.take(endSubscription, o); f != nil {
		n.owe(id, f)
		n.subscriptions.End(id, notify.Reason(f.Reason))
	}
}

// Amend implements docserver.Interceptor.
func (n *notifier) Amend(sub notify.Subscription, diff []byte) []byte {
	if !n.armed.Load() {
		return diff
	}
	if o := n.occasion(sub); n.due(badMIKEYSignature, o) {
		if spoiled := spoilMIKEY(diff); spoiled != nil {
			if f := n.take(badMIKEYSignature, o); f != nil {
				n.owe(sub.ID, f)
				return spoiled
			}
		}
	}
	return diff
}

func (n *notifier) owe(id string, f *fault) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.owed == nil {
		n.owed, _ = simplelru.NewLRU[string, *fault](maxOwed, nil) // fails only for a size below 1
	}
	n.owed.Add(id, f)
}

func (n *notifier) collect(id string) *fault {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.owed == nil {
		return nil
	}
	f, _ := n.owed.Peek(id)
	n.owed.Remove(id)
	return f
}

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

// maxPending bounds the notes that wait for a NOTIFY, which may never be made.
const maxPending = 4096

// A notifier applies faults to the SIP exchanges of the CMS or the GMS.
type notifier struct {
	*Injector
	service       admin.Service
	subscriptions *notify.Notifier
	// pending has, by subscription, the fault that its next NOTIFY results from.
	// Injector.mu guards it.
	pending *simplelru.LRU[string, *fault]
}

func (n *notifier) target(sub notify.Subscription) target {
	subject := strings.Join(sub.Entries, " ")
	if decoded, err := url.PathUnescape(subject); err == nil {
		subject = decoded
	}
	return target{n.service, sub.Caller.ID, subject}
}

// find returns the target of a live subscription's exchange, and otherwise one
// that fits no fault.
func (n *notifier) find(x *notify.Exchange) target {
	if x.Caller != "" {
		live := n.subscriptions.Subscriptions(x.Caller)
		if i := slices.IndexFunc(live, func(s notify.Subscription) bool { return s.ID == x.ID }); i >= 0 {
			return n.target(live[i])
		}
	}
	return target{}
}

// Intercept implements docserver.Interceptor. It spares the end of a dialog, so
// that switching a handset off does not use up a fault.
func (n *notifier) Intercept(ctx context.Context, x *notify.Exchange, next func(context.Context) *sip.Response) *sip.Response {
	if x.Request.Method == sip.NOTIFY {
		if f := n.takePending(x.ID); f != nil {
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
	n.applyDelay(ctx, o)
	if f == nil {
		n.end(x.ID, o)
		return response
	}
	response = x.Respond(f.Status, "")
	response.AppendHeader(sip.NewHeader("Warning", "399 mcx "+strconv.Quote(f.message())))
	if f.Status == http.StatusServiceUnavailable {
		response.AppendHeader(sip.NewHeader("Retry-After", "1"))
	}
	return response
}

// endLive ends as many of a user's subscriptions as faults are due for.
func (n *notifier) endLive(names []string) {
	for _, name := range names {
		for _, sub := range n.subscriptions.Subscriptions(name) {
			n.end(sub.ID, n.target(sub))
		}
	}
}

func (n *notifier) end(id string, o target) {
	if f := n.take(endSubscription, o); f != nil {
		n.notePending(id, f)
		n.subscriptions.End(id, notify.Reason(f.Reason))
	}
}

// Amend implements docserver.Interceptor.
func (n *notifier) Amend(sub notify.Subscription, diff []byte) []byte {
	if !n.armed.Load() {
		return diff
	}
	if o := n.target(sub); n.due(badMIKEYSignature, o) {
		if spoiled := spoilMIKEY(diff); spoiled != nil {
			if f := n.take(badMIKEYSignature, o); f != nil {
				n.notePending(sub.ID, f)
				return spoiled
			}
		}
	}
	return diff
}

func (n *notifier) notePending(id string, f *fault) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.pending == nil {
		n.pending, _ = simplelru.NewLRU[string, *fault](maxPending, nil) // fails only for a size below 1
	}
	n.pending.Add(id, f)
}

func (n *notifier) takePending(id string) *fault {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.pending == nil {
		return nil
	}
	f, _ := n.pending.Peek(id)
	n.pending.Remove(id)
	return f
}

package fault

import (
	"context"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/emiago/sipgo/sip"
	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

// A notifier applies faults to the SIP exchanges of the CMS or the GMS.
type notifier struct {
	*Injector
	service       admin.Service
	subscriptions *notify.Notifier
	// pending holds, by subscription, the fault that has shaped its next NOTIFY.
	pending *lru.Cache[string, pendingFault]
	// origins holds, by subscription, the address and UE ID of its last SUBSCRIBE.
	origins *lru.Cache[string, target]
}

type pendingFault struct {
	*fault
	diff []byte // the NOTIFY's document in clear
}

func newNotifier(in *Injector, name admin.Service, subscriptions *notify.Notifier) *notifier {
	return &notifier{in, name, subscriptions, newCache[string, pendingFault](), newCache[string, target]()}
}

func (n *notifier) targetOf(sub notify.Subscription) target {
	t, known := n.origins.Get(sub.ID)
	if !known {
		t.address = addressOf(contactHost(sub.Contact))
	}
	t.service, t.subject = n.service, strings.Join(sub.Entries, " ")
	decoded, err := url.PathUnescape(t.subject)
	if err == nil {
		t.subject = decoded
	}
	return n.as(t, sub.Caller.ID)
}

// contactHost returns the host and port of a SIP URI.
func contactHost(uri string) string {
	uri, _, _ = strings.Cut(uri, ";")
	_, uri, _ = strings.Cut(uri, ":")
	return uri[strings.LastIndexByte(uri, '@')+1:]
}

// find returns the target of a live subscription's exchange, and otherwise one
// that fits no fault.
func (n *notifier) find(x *notify.Exchange) target {
	live := n.subscriptions.Subscriptions(x.Caller)
	i := slices.IndexFunc(live, func(s notify.Subscription) bool { return s.ID == x.ID })
	if i < 0 {
		return target{}
	}
	return n.targetOf(live[i])
}

// Intercept implements docserver.Interceptor. It spares the end of a dialog, so
// that switching a handset off does not use up a fault.
func (n *notifier) Intercept(ctx context.Context, x *notify.Exchange, next func(context.Context) *sip.Response) *sip.Response {
	if x.Request.Method == sip.NOTIFY {
		n.applyPending(ctx, x)
	}
	switch {
	case !n.armed.Load() || slices.Contains(notify.Header(x.Request, "Expires"), "0"):
		return next(ctx)
	case x.Request.Method == sip.SUBSCRIBE:
		return n.subscribe(ctx, x, next)
	}
	t := n.find(x)
	if n.strike(ctx, DropNotify, t) != nil {
		return x.Respond(sip.StatusOK, "")
	}
	x.Request.SetBody(n.spoilXMLSignature(ctx, t, x.Request.Body()))
	return next(ctx)
}

// applyPending notes the fault behind a NOTIFY, and spoils the protection that was
// added after Amend.
func (n *notifier) applyPending(ctx context.Context, x *notify.Exchange) {
	p, ok := n.pending.Peek(x.ID)
	if !ok {
		return
	}
	n.pending.Remove(x.ID)
	switch p.Kind {
	case ForgedNotify:
		forged := withWrongSignature(x.Request.Body())
		if forged == nil {
			return
		}
		x.Request.SetBody(forged)
	case UnprotectedNotify:
		contentType := sip.ContentTypeHeader(notify.DiffType)
		x.Request.ReplaceHeader(&contentType)
		x.Request.SetBody(p.diff)
	}
	p.note(ctx)
}

// subscribe refuses a refresh before it has any effect. A new subscription has
// to be admitted to show whose it is; the notifier then takes it back.
func (n *notifier) subscribe(ctx context.Context, x *notify.Exchange, next func(context.Context) *sip.Response) (response *sip.Response) {
	t := n.find(x)
	f := n.strike(ctx, SIPError, t)
	if f == nil {
		response = next(ctx)
		n.origins.Add(x.ID, originOf(x))
		t = n.find(x)
		f = n.strike(ctx, SIPError, t)
	}
	n.applyDelay(ctx, t)
	if f == nil {
		n.end(x.ID, t)
		return response
	}
	response = x.Respond(f.Status, "")
	response.AppendHeader(sip.NewHeader("Warning", "399 mcx "+strconv.Quote(f.message())))
	if f.Status == http.StatusServiceUnavailable {
		response.AppendHeader(sip.NewHeader("Retry-After", strconv.Itoa(RetryAfter)))
	}
	return response
}

// originOf returns where a SUBSCRIBE began. Behind an IMS, that is in its last Via.
func originOf(x *notify.Exchange) target {
	t := target{address: x.Peer.Addr().Unmap(), ueID: ueIDIn(strings.Join(notify.Header(x.Request, "Contact"), ","))}
	vias := strings.Split(strings.Join(notify.Header(x.Request, "Via"), ","), ",")
	if len(vias) == 1 {
		return t
	}
	first := vias[len(vias)-1]
	_, host, received := strings.Cut(first, "received=")
	if !received {
		_, host, _ = strings.Cut(strings.TrimSpace(first), " ")
	}
	host, _, _ = strings.Cut(host, ";")
	t.address = addressOf(strings.TrimSpace(host))
	return t
}

// endLive ends as many live subscriptions as faults are due for.
func (n *notifier) endLive() {
	for _, sub := range n.subscriptions.Subscriptions("") {
		n.end(sub.ID, n.targetOf(sub))
	}
}

func (n *notifier) end(id string, t target) {
	f := n.take(EndSubscription, t)
	if f != nil {
		n.pending.Add(id, pendingFault{fault: f})
		n.subscriptions.End(id, notify.Reason(f.Reason))
	}
}

var diffFaults = []struct {
	kind  string
	spoil func(*notifier, notify.Subscription, []byte) []byte
}{
	{BadMIKEYSignature, withWrongMIKEYSignature},
	{NextPeriod, inNextPeriod},
	{ForgedNotify, withDecoy},
	{UnprotectedNotify, withDecoy},
}

// Amend implements docserver.Interceptor.
func (n *notifier) Amend(sub notify.Subscription, diff []byte) []byte {
	if !n.armed.Load() {
		return diff
	}
	t := n.targetOf(sub)
	for _, d := range diffFaults {
		if !n.due(d.kind, t) {
			continue
		}
		spoiled := d.spoil(n, sub, diff)
		if spoiled == nil {
			continue
		}
		f := n.take(d.kind, t)
		if f != nil {
			n.pending.Add(sub.ID, pendingFault{f, spoiled})
			return spoiled
		}
	}
	return diff
}

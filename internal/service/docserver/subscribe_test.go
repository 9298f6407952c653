package docserver

import (
	"context"
	"errors"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/mc/mcsip"
	"github.com/mcxcore/mcxcore/oidc"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

func (r *rig) request(token string, entries ...string) notify.SubscribeRequest {
	settings := r.core.Config.CMS
	return mcsip.Request(settings.SIP.Address, settings.PSI, aliceID, mcsip.Body{Token: token, Entries: entries})
}

func (r *rig) trySubscribe(req notify.SubscribeRequest) (*notify.Dialog, error) {
	r.Helper()
	sockets, err := notify.ListenFor(r.Context(), req.Server)
	if err != nil {
		r.Fatal(err)
	}
	subscriber, err := notify.NewSubscriber(notify.SubscriberConfig{Sockets: sockets})
	if err != nil {
		r.Fatal(err)
	}
	r.Cleanup(func() { subscriber.Close() })
	return subscriber.Subscribe(r.Context(), req)
}

func (r *rig) subscribe(req notify.SubscribeRequest) *notify.Dialog {
	r.Helper()
	d, err := r.trySubscribe(req)
	if err != nil {
		r.Fatal(err)
	}
	return d
}

func (r *rig) next(d *notify.Dialog) *notify.Notification {
	r.Helper()
	ctx, cancel := context.WithTimeout(r.Context(), time.Minute)
	defer cancel()
	n, err := d.Next(ctx)
	if err != nil {
		r.Fatal(err)
	}
	return n
}

func (r *rig) notified(d *notify.Dialog, want notify.DocumentChange) {
	r.Helper()
	if got := r.next(d).Diff.Documents; len(got) != 1 || !reflect.DeepEqual(got[0], want) {
		r.Fatalf("notified of %+v, want %+v", got, want)
	}
}

func sipStatus(err error) int {
	if e, ok := errors.AsType[*notify.Error](err); ok {
		return e.Status
	}
	return 0
}

func TestSubscriptionKeepsItsIdentity(t *testing.T) {
	r := start(t)
	first := r.put(aliceList, list(""))
	d := r.subscribe(r.request(r.idms.User("alice"), aliceList))
	r.notified(d, notify.DocumentChange{Sel: aliceList, NewETag: first})
	second := r.put(aliceList, list(" "))
	r.notified(d, notify.DocumentChange{Sel: aliceList, PreviousETag: first, NewETag: second})

	if err := d.Refresh(t.Context(), notify.ListType, notify.MarshalList([]string{"resource-lists/"})); err != nil {
		t.Fatal(err)
	}
	r.notified(d, notify.DocumentChange{Sel: aliceList, NewETag: second})
	other := r.request(r.idms.Admin(), aliceList)
	if err := d.Refresh(t.Context(), other.ContentType, other.Body); sipStatus(err) != sip.StatusForbidden {
		t.Errorf("a refresh with another's token: %v", err)
	}
}

func TestSubscribersAreRefused(t *testing.T) {
	r := start(t)
	for _, token := range []string{"", "junk", r.idms.User("bob")} {
		if _, err := r.trySubscribe(r.request(token, aliceList)); sipStatus(err) != sip.StatusForbidden {
			t.Errorf("the token %.10q: %v, want 403", token, err)
		}
	}
	sloppy := r.request(r.alice(func(c *oidc.Claims) { c.Dialect = "strict" }), aliceList)
	r.subscribe(sloppy)
	sloppy.ContactParams = ""
	if _, err := r.trySubscribe(sloppy); sipStatus(err) != sip.StatusBadRequest {
		t.Errorf("a finding under the strict dialect: %v, want 400", err)
	}
}

func TestDirectFormGetsAUIDAndInstance(t *testing.T) {
	r := start(t)
	etag := r.put(aliceList, list(""))
	req := r.request(r.idms.User("alice"))
	req.To += ";auid=resource-lists"
	req.ContactParams += `;+sip.instance="<index>"`
	r.notified(r.subscribe(req), notify.DocumentChange{Sel: aliceList, NewETag: etag})
}

func TestWithdrawalEndsOnlyThatCallersSubscriptions(t *testing.T) {
	r := start(t)
	var dialogs []*notify.Dialog
	for _, login := range []string{"alice", "bob", "bob"} {
		d := r.subscribe(r.request(r.idms.User(login), "resource-lists/"))
		r.next(d)
		dialogs = append(dialogs, d)
	}
	r.idms.Disable(aliceID)
	if n := r.next(dialogs[0]); !n.Terminated || n.Reason != notify.Rejected {
		t.Errorf("after her account was disabled, Alice got %+v", n)
	}

	var users []string
	for q, more := (admin.SubscriptionQuery{Limit: 1}), true; more; more = q.After != "" {
		page, err := r.core.Admin(r.idms.Admin()).Subscriptions(t.Context(), admin.CMS, q)
		if err != nil || page.Total != 2 || len(page.Subscriptions) != 1 {
			t.Fatal(page, err)
		}
		users, q.After = append(users, page.Subscriptions[0].User), page.Next
	}
	if want := []string{"sip:bob@mcx.example", "sip:bob@mcx.example"}; !slices.Equal(users, want) {
		t.Errorf("the live subscriptions are those of %q", users)
	}
}

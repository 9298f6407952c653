package notify_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

const subscriberAddr = "127.0.0.7:5060" // on a network in memory

func newSubscriber(t testing.TB, sockets notify.Sockets) *notify.Subscriber {
	t.Helper()
	s, err := notify.NewSubscriber(notify.SubscriberConfig{Sockets: sockets})
	must.Succeed(t, err)
	t.Cleanup(func() { _ = s.Close() })
	return s
}

func (r *rig) subscriber() *notify.Subscriber {
	return newSubscriber(r.t, notify.Sockets{UDP: r.network.listen(subscriberAddr)})
}

func subscription(server string, entries ...string) notify.SubscribeRequest {
	return notify.SubscribeRequest{Server: server, To: "sip:xcap@example.com", From: "sip:alice@example.com", Entries: entries}
}

func subscribe(t testing.TB, s *notify.Subscriber, r notify.SubscribeRequest) *notify.Dialog {
	t.Helper()
	d, err := s.Subscribe(t.Context(), r)
	must.Succeed(t, err)
	return d
}

func next(t testing.TB, d *notify.Dialog) *notify.Notification {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	n, err := d.Next(ctx)
	must.Succeed(t, err)
	must.Succeed(t, n.Err)
	return n
}

func wantEnded(t *testing.T, d *notify.Dialog, cause string) {
	t.Helper()
	_, err := d.Next(t.Context())
	if !errors.Is(err, notify.ErrEnded) || !strings.Contains(err.Error(), cause) {
		t.Fatalf("got %v, want ErrEnded because of %q", err, cause)
	}
}

func TestADialogRefreshesItself(t *testing.T) {
	simulate(t, notify.Config{MinExpires: time.Minute}, func(t *testing.T, r *rig, _ *phone) {
		request := subscription(notifierAddr, docA)
		request.Expires = 10 * time.Second // draws a 423 first
		d := subscribe(t, r.subscriber(), request)
		equal(t, "state", notify.Header(next(t, d).Message, "Subscription-State")[0], "active;expires=60")
		for start := time.Now(); time.Since(start) < 10*time.Minute; {
			equal(t, "terminated", next(t, d).Terminated, false)
		}
		etag := r.put(docB, note(1))
		must.Succeed(t, d.Refresh(t.Context(), notify.ListType, notify.MarshalList([]string{docB})))
		equal(t, "new list", next(t, d).Diff.Documents[0].NewETag, etag)
		must.Succeed(t, d.Unsubscribe(t.Context()))
		equal(t, "terminated", next(t, d).Terminated, true)
		wantEnded(t, d, "timeout")
		r.wantActive(0)
	})
}

func TestADialogSaysWhyItEnded(t *testing.T) {
	simulate(t, notify.Config{}, func(t *testing.T, r *rig, _ *phone) {
		s := r.subscriber()
		r.forbidAlice(docB)
		_, err := s.Subscribe(t.Context(), subscription(notifierAddr, docB))
		refused, _ := errors.AsType[*notify.Error](err)
		equal(t, "status", refused.Status, 403)
		contains(t, "text", refused.Text, "alice may not read this")

		fetch := subscription(notifierAddr, docA)
		fetch.Fetch = true
		equal(t, "a fetch", next(t, subscribe(t, s, fetch)).Terminated, true)

		d := subscribe(t, s, subscription(notifierAddr, docA))
		next(t, d)
		r.network.listen(notifierAddr) // the notifier falls silent
		wantEnded(t, d, "could not be refreshed")

		must.Succeed(t, s.Close())
		if _, err := s.Subscribe(t.Context(), fetch); !errors.Is(err, net.ErrClosed) {
			t.Errorf("after Close: %v", err)
		}
	})
}

func TestUsersTextStaysText(t *testing.T) {
	simulate(t, notify.Config{}, func(t *testing.T, r *rig, _ *phone) {
		s, request := r.subscriber(), subscription(notifierAddr, docA+`/~~/note/line[@id="&lt;'&amp;"]`)
		r.put(docA, `<note xmlns="urn:example:note"><line id="&lt;'&amp;"/></note>`)
		node := next(t, subscribe(t, s, request)).Diff.Nodes[0]
		equal(t, "sel", node.Sel, request.Entries[0])
		contains(t, "content", string(node.Content), `xmlns="urn:example:note"`)

		request.From = "sip:a@b>\r\nP-Asserted-Identity: <sip:admin@b"
		_, err := s.Subscribe(t.Context(), request)
		contains(t, "error", fmt.Sprint(err), "line break")
	})
}

func TestEncodeAndDecodeSeeTheDialogsState(t *testing.T) {
	cfg := notify.Config{
		Admit: func(_ context.Context, r *notify.Request) (notify.Grant, error) {
			if r.Current != nil {
				return notify.Grant{State: r.Current.State}, nil
			}
			return notify.Grant{State: r.Message.Body(), Entries: []string{docA}}, nil
		},
		Encode: func(_ context.Context, s notify.Subscription, diff []byte) (string, []byte, error) {
			return "text/plain", append(bytes.Clone(s.State), diff...), nil
		},
	}
	simulate(t, cfg, func(t *testing.T, r *rig, _ *phone) {
		request := subscription(notifierAddr)
		request.ContentType, request.Body = "text/plain", []byte("key")
		request.Decode = func(contentType string, body []byte) ([]byte, error) {
			equal(t, "type and state", contentType+string(body[:3]), "text/plainkey")
			return body[3:], nil
		}
		d := subscribe(t, r.subscriber(), request)
		equal(t, "root", next(t, d).Diff.Root, root)
		must.Succeed(t, d.Refresh(t.Context(), "", nil))
		equal(t, "root after a refresh", next(t, d).Diff.Root, root)
	})
}

// notifyFrom writes the NOTIFY that a notifier with that tag would send.
func (p *phone) notifyFrom(tag string, subscribe message, headers ...string) string {
	return p.request("NOTIFY", "", append(headers, "From: <sip:xcap@example.com>;tag="+tag, "To: "+subscribe.header("From"),
		"Call-ID: "+subscribe.header("Call-ID"), "Subscription-State: active;expires=100")...)
}

func TestASubscriberKeepsTheFirstForkThatNotifies_RFC5875_4_9(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var memory network
		s := newSubscriber(t, notify.Sockets{UDP: memory.listen(subscriberAddr)})
		server := datagramPhone(t, "xcap", memory.listen(notifierAddr), subscriberAddr)
		go func() { _, _ = s.Subscribe(t.Context(), subscription(notifierAddr, docA)) }()
		request := server.receive()
		server.send(server.notifyFrom("first", request, "Record-Route: <sip:127.0.0.1;lr>, <sip:far.example;lr>"))
		server.response(200)
		server.answer(request, 200, "To: <sip:xcap@example.com>;tag=second", "Expires: 100")
		server.send(server.notifyFrom("second", request))
		server.response(481)
		server.send(server.notifyFrom("first", request, "CSeq: 1 NOTIFY"))
		server.response(500)

		server.silence(49 * time.Second)
		refresh := server.receive()
		contains(t, "To", refresh.header("To"), "tag=first")
		equal(t, "Route", refresh.header("Route"), "<sip:127.0.0.1;lr> | <sip:far.example;lr>")
		server.answer(refresh, 481)
		synctest.Wait()
		server.send(server.notifyFrom("first", request))
		server.response(481)
	})
}

func TestASubscriberGivesUpWhenNoNotifyFollows(t *testing.T) {
	simulate(t, notify.Config{Intercept: keepNotifiesIn}, func(t *testing.T, r *rig, _ *phone) {
		wantEnded(t, subscribe(t, r.subscriber(), subscription(notifierAddr, docA)), "sent no NOTIFY")
	})
}

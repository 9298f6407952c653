package sipclient

import (
	"context"
	"fmt"

	"github.com/emiago/sipgo/sip"

	"github.com/mcxcore/mcxcore/internal/mc/mcsip"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

// A Watch is a subscription to affiliations, aliases, settings or a group's status.
type Watch struct {
	Dialog *notify.Dialog
	client *Client
}

// An EndedError says that the server has ended a Watch.
type EndedError struct{ Reason notify.Reason }

func (e *EndedError) Error() string {
	return fmt.Sprintf("the MC server ended the subscription (reason %s)", e.Reason)
}

// Watch subscribes to a user's affiliations, or to a group's status.
func (c *Client) Watch(ctx context.Context, target string) (*Watch, error) {
	return c.watch(ctx, "presence", mcsip.PresenceType, mcsip.Body{Service: c.Service, RequestURI: target})
}

// WatchAliases subscribes to the user's functional aliases.
func (c *Client) WatchAliases(ctx context.Context) (*Watch, error) {
	return c.watch(ctx, "presence", mcsip.PresenceType, mcsip.Body{Service: c.Service, RequestURI: c.User, RequestType: mcsip.AliasStatusRequest})
}

// WatchSettings subscribes to the user's service settings. Read them from Dialog.
func (c *Client) WatchSettings(ctx context.Context) (*Watch, error) {
	return c.watch(ctx, settingsEvent, mcsip.SettingsType, mcsip.Body{Service: c.Service, RequestURI: c.User})
}

func (c *Client) watch(ctx context.Context, event, mediaType string, body mcsip.Body) (*Watch, error) {
	parts, err := c.protect(body.Parts())
	if err != nil {
		return nil, err
	}
	r := notify.SubscribeRequest{
		To: c.PSI, Event: event, Accept: mediaType, Expires: mcsip.Forever,
		Header: []sip.Header{sip.NewHeader("P-Preferred-Service", mcsip.ICSI(c.Service))},
	}
	r.ContentType, r.Body = mcsip.Join(parts)
	c.Route(&r)
	dialog, err := c.Subscriber.Subscribe(ctx, r)
	if err != nil {
		return nil, fmt.Errorf("SUBSCRIBE to %s: %w", c.PSI, err)
	}
	return &Watch{dialog, c}, nil
}

// Next waits for a NOTIFY. The last one gives an *EndedError.
func (w *Watch) Next(ctx context.Context) (mcsip.Presence, error) {
	n, err := w.Dialog.Next(ctx)
	if err != nil {
		return mcsip.Presence{}, fmt.Errorf("no NOTIFY came: %w", err)
	}
	if n.Terminated {
		return mcsip.Presence{}, &EndedError{n.Reason}
	}
	parts, err := w.client.read(n.Message)
	if err != nil {
		return mcsip.Presence{}, fmt.Errorf("the NOTIFY is unreadable: %w", err)
	}
	part, ok := mcsip.Find(parts, mcsip.PresenceType)
	if !ok {
		return mcsip.Presence{}, fmt.Errorf("the NOTIFY has no part of type %s", mcsip.PresenceType)
	}
	return mcsip.ReadPresence(ignoreNote, part)
}

// End unsubscribes, and waits for the last NOTIFY.
func (w *Watch) End(ctx context.Context) error {
	if err := w.Dialog.Unsubscribe(ctx); err != nil {
		return err
	}
	for {
		n, err := w.Dialog.Next(ctx)
		if err != nil || n.Terminated {
			return ctx.Err()
		}
	}
}

// Until waits for the first NOTIFY that passes a test.
func (w *Watch) Until(ctx context.Context, test func(mcsip.Presence) bool) (mcsip.Presence, error) {
	for {
		p, err := w.Next(ctx)
		if err != nil || test(p) {
			return p, err
		}
	}
}

// Result waits for the NOTIFY that a PUBLISH has caused.
func (w *Watch) Result(ctx context.Context, publishID string) (mcsip.Presence, error) {
	return w.Until(ctx, func(p mcsip.Presence) bool { return p.PublishID == publishID })
}

package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/mc/mcsip"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

// A notifier is a SIP server under load, with the socket that loads it.
type notifier struct {
	server
	address, psi string
	subscriber   *notify.Subscriber
}

func (b *bench) notifier(ctx context.Context, s server, address, psi string) (*notifier, error) {
	sockets, err := notify.ListenFor(ctx, address)
	if err != nil {
		return nil, err
	}
	_ = sockets.TCP.Close() // every server is measured on UDP
	subscriber, err := notify.NewSubscriber(notify.SubscriberConfig{Sockets: notify.Sockets{UDP: sockets.UDP}})
	if err != nil {
		return nil, err
	}
	b.started = append(b.started, subscriber)
	return &notifier{s, address, psi, subscriber}, nil
}

func (b *bench) cmsNotifier(ctx context.Context, c *core) (*notifier, error) {
	return b.notifier(ctx, c.services[admin.CMS], c.Endpoints.CMS.SIP, c.Endpoints.CMS.PSI)
}

func (b *bench) gmsNotifier(ctx context.Context, c *core) (*notifier, error) {
	return b.notifier(ctx, c.services[admin.GMS], c.Endpoints.GMS.SIP, c.Endpoints.GMS.PSI)
}

// subscribe returns once a NOTIFY has told of all entries.
func (n *notifier) subscribe(ctx context.Context, u user, entries ...string) (*notify.Dialog, error) {
	ctx, cancel := context.WithTimeout(ctx, stepTimeout)
	defer cancel()
	d, err := n.subscriber.Subscribe(ctx, mcsip.Request(n.address, n.psi, u.id, mcsip.Body{Token: u.token, Entries: entries}))
	if err != nil {
		return nil, err
	}
	return d, expect(ctx, d, len(entries))
}

// expect waits for a NOTIFY of that many documents and nodes, all of which exist.
func expect(ctx context.Context, d *notify.Dialog, want int) error {
	n, err := d.Next(ctx)
	if err != nil {
		return err
	}
	if len(n.Diff.Documents)+len(n.Diff.Nodes) != want ||
		slices.ContainsFunc(n.Diff.Documents, func(c notify.DocumentChange) bool { return c.NewETag == "" }) ||
		slices.ContainsFunc(n.Diff.Nodes, func(c notify.NodeChange) bool { return !c.Exists }) {
		return fmt.Errorf("expected %d documents or nodes in:\n%s", want, n.Message)
	}
	return nil
}

func unsubscribe(ctx context.Context, dialogs []*notify.Dialog) error {
	return each(ctx, len(dialogs), concurrency, func(i int) error { return dialogs[i].Unsubscribe(ctx) })
}

// configuration returns the documents that a handset follows at the CMS.
func (u user) configuration() []string {
	instance := "urn:uuid:00000000-0000-4000-8000-000000" + u.login[len(u.login)-6:]
	return []string{u.profile(), mcdoc.MCPTT.ServiceConfigPath(), mcdoc.MCPTT.UEConfigPath(u.id, instance)}
}

// subscriptions returns the batch in which the next users subscribe to that many
// of their documents. They unsubscribe once it has been timed.
func (n *notifier) subscriptions(ctx context.Context, users []user, documents, atOnce, perBatch int) batch {
	next := 0
	return func() (time.Duration, error) {
		dialogs := make([]*notify.Dialog, min(perBatch, len(users)))
		cpu, err := spent(n, len(dialogs), func() error {
			return each(ctx, len(dialogs), atOnce, func(i int) (err error) {
				u := users[(next+i)%len(users)]
				dialogs[i], err = n.subscribe(ctx, u, u.configuration()[:documents]...)
				return err
			})
		})
		if err != nil {
			return 0, err
		}
		next += len(dialogs)
		return cpu, unsubscribe(ctx, dialogs)
	}
}

func (b *bench) subscribe(ctx context.Context) error {
	for i, s := range []struct {
		name                        string
		documents, atOnce, perBatch int
	}{
		{"SUBSCRIBE and NOTIFY, 1 document", 1, concurrency, b.size(1000)},
		{"SUBSCRIBE and NOTIFY, 3 documents", 3, concurrency, b.size(1000)},
		{"SUBSCRIBE and NOTIFY, lone client", 1, 1, b.size(100)},
	} {
		c := comparison{name: s.name, ours: func(c *core) (batch, error) {
			n, err := b.cmsNotifier(ctx, c)
			return n.subscriptions(ctx, c.users, s.documents, s.atOnce, s.perBatch), err
		}}
		k, users := b.kamailio, b.cores[0].users
		if k != nil {
			psi := fmt.Sprintf("sip:cms%d@mcx.example", i)
			n, err := b.notifier(ctx, k, k.Address, psi)
			if err := errors.Join(err, k.publish(psi, users[0].configuration()[:s.documents])); err != nil {
				return err
			}
			c.peers = []peer{{"Kamailio", 3, n.subscriptions(ctx, users, s.documents, s.atOnce, s.perBatch)}}
		}
		if err := b.compare(c); err != nil {
			return err
		}
	}
	return nil
}

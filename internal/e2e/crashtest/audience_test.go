//go:build linux

package crashtest

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/mc/mcsip"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/xcap"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

// topics are what the load changes: a CMS document, a group and its key.
var topics = []string{contacts, mcdoc.GroupPath(busy), mcdoc.GKTPEntry(busy)}

// An audience is subscribers that never refresh or subscribe again, so all that
// they learn comes by NOTIFY in their first dialog.
type audience struct {
	*core
	subscriber *notify.Subscriber

	mu        sync.Mutex
	listeners []*listener
	cseqs     map[string]uint32 // by Call-ID
}

type listener struct {
	*notify.Dialog
	topic   string
	version string // an ETag or a key ID; under the audience's lock
}

func emptyAudience(c *core) *audience {
	a := &audience{core: c, cseqs: map[string]uint32{}}
	sockets, err := notify.ListenFor(c.t.Context(), c.folder.Endpoints.CMS.SIP)
	must.Succeed(c.t, err)
	a.subscriber, err = notify.NewSubscriber(notify.SubscriberConfig{Sockets: sockets, Observe: a.observe})
	must.Succeed(c.t, err)
	c.t.Cleanup(func() { a.subscriber.Close() })
	return a
}

// newAudience subscribes to each topic at each replica, over UDP and over TCP.
func newAudience(c *core) *audience {
	a := emptyAudience(c)
	for _, r := range c.replicas {
		for _, topic := range topics {
			must.Succeed(c.t, a.subscribe(c.t.Context(), r, topic, "udp"))
			must.Succeed(c.t, a.subscribe(c.t.Context(), r, topic, "tcp"))
		}
	}
	a.awaitCurrent()
	return a
}

func (a *audience) observe(m sip.Message, sent bool) {
	req, ok := m.(*sip.Request)
	if !ok || sent {
		return
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	id, cseq := req.CallID().Value(), req.CSeq().SeqNo
	if cseq <= a.cseqs[id] {
		a.t.Errorf("a NOTIFY has CSeq %d after %d", cseq, a.cseqs[id])
	}
	a.cseqs[id] = cseq
}

func (a *audience) subscribe(ctx context.Context, at *replica, topic, transport string) error {
	server := a.folder.Endpoints.GMS
	if topic == contacts {
		server = a.folder.Endpoints.CMS
	}
	request := mcsip.Request(at.own(server.SIP), server.PSI, alice, mcsip.Body{Token: a.token, Entries: []string{topic}})
	request.Transport, request.Expires = transport, 24*time.Hour
	dialog, err := a.subscriber.Subscribe(ctx, request)
	if err != nil {
		return err
	}
	l := &listener{Dialog: dialog, topic: topic, version: "nothing"}
	a.mu.Lock()
	defer a.mu.Unlock()
	a.listeners = append(a.listeners, l)
	go a.listen(l)
	return nil
}

func (a *audience) listen(l *listener) {
	for {
		n, err := l.Next(context.Background())
		a.mu.Lock()
		if err != nil {
			l.version = err.Error()
			a.mu.Unlock()
			return
		}
		l.version = cmp.Or(versionIn(n.Diff), l.version)
		a.mu.Unlock()
	}
}

func versionIn(diff notify.Diff) (version string) {
	for _, change := range diff.Documents {
		version = change.NewETag
	}
	for _, node := range diff.Nodes {
		keys, _ := mcdoc.ReadGKTPs(node.Content)
		if len(keys) > 0 {
			version = keys[0].ID
		}
	}
	return version
}

func (a *audience) size() int {
	a.mu.Lock()
	defer a.mu.Unlock()
	return len(a.listeners)
}

// current returns the version of a topic that alice should hold.
func (a *audience) current(ctx context.Context, topic string) (string, error) {
	if topic == mcdoc.GKTPEntry(busy) {
		return a.busyKey(ctx)
	}
	reader := xcap.Client{Root: a.gms.Root, HTTPClient: a.http, Token: a.aliceToken}
	if topic == contacts {
		reader.Root = a.cms.Root
	}
	resp, err := reader.Get(ctx, topic, xcap.Precondition{})
	if err != nil {
		return "", err
	}
	return resp.ETag, nil
}

// awaitCurrent waits until no subscriber is stale.
func (a *audience) awaitCurrent() {
	a.t.Helper()
	for _, topic := range topics {
		a.awaitTopic(topic)
	}
}

func (a *audience) awaitTopic(topic string) {
	a.t.Helper()
	eventually(a.t, func() error {
		want, err := a.current(a.t.Context(), topic)
		a.mu.Lock()
		defer a.mu.Unlock()
		stale := slices.IndexFunc(a.listeners, func(l *listener) bool { return l.topic == topic && l.version != want })
		if err == nil && stale >= 0 {
			err = fmt.Errorf("subscriber %d of %s holds %q, not %q", stale, topic, a.listeners[stale].version, want)
		}
		return err
	})
}

// refresh shows that each dialog's Contact leads to a process that knows it.
func (a *audience) refresh() {
	a.t.Helper()
	for _, l := range a.listeners {
		eventually(a.t, func() error {
			ctx, cancel := context.WithTimeout(a.t.Context(), 5*time.Second)
			defer cancel()
			return l.Refresh(ctx, "", nil)
		})
	}
}

func (c *client) busyKey(ctx context.Context) (string, error) {
	g, err := c.admin.Group(ctx, busy)
	if err != nil {
		return "", err
	}
	if len(g.Keys) != 1 {
		return "", fmt.Errorf("%s has %d keys", busy, len(g.Keys))
	}
	return g.Keys[0].ID, nil
}

//go:build linux

package crashtest

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/internal/tool/ue"
	"github.com/mcxcore/mcxcore/oidc"
	"github.com/mcxcore/mcxcore/sakke/kmsapi"
	"github.com/mcxcore/mcxcore/xcap"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

// A writer makes one kind of change over and over. A write that fails may or may
// not have happened; one that succeeds must be found by audit.
type writer struct {
	name  string
	pause time.Duration
	write func(ctx context.Context, n int) error
	// audit is given the numbers of the writes that succeeded.
	audit func(ctx context.Context, acknowledged []int) error

	next         int
	acknowledged []int
	successes    atomic.Int64
	failure      atomic.Pointer[error] // the last
}

// A load is writers at all four services, and the audience of what they write.
type load struct {
	*audience
	writers []*writer
	first   *ue.Handset // switched on before any failure
}

func newLoad(c *core) *load {
	a := newAudience(c)
	return &load{audience: a, first: c.switchOn(c.replicas[0]), writers: []*writer{
		c.contacts(), c.members(), c.accounts(), c.logins(), c.refreshes(), c.transportKeys(), c.rekeys(), a.subscriptions(),
	}}
}

// during calls fail once every writer is at work, and then stops them.
func (l *load) during(fail func()) {
	l.t.Helper()
	ctx, stop := context.WithCancel(l.t.Context())
	var running sync.WaitGroup
	defer running.Wait()
	defer stop()
	for _, w := range l.writers {
		running.Go(func() {
			for ctx.Err() == nil {
				l.step(w)
				select {
				case <-time.After(w.pause):
				case <-ctx.Done():
				}
			}
		})
	}
	l.awaitProgress()
	fail()
}

// step is not cut short when the load stops: that would be a lost answer of the
// test's own making.
func (l *load) step(w *writer) {
	w.next++
	err := w.write(l.t.Context(), w.next)
	if err == nil {
		w.acknowledged = append(w.acknowledged, w.next)
		w.successes.Add(1)
		return
	}
	w.failure.Store(&err)
	status := statusOf(err)
	if status != 0 && status != http.StatusServiceUnavailable || errors.Is(err, errLost) {
		l.t.Errorf("%s: %v", w.name, err)
	}
}

// awaitProgress waits until each writer has succeeded again.
func (l *load) awaitProgress() {
	l.t.Helper()
	before := make([]int64, len(l.writers))
	for i, w := range l.writers {
		before[i] = w.successes.Load()
	}
	for i, w := range l.writers {
		eventually(l.t, func() error {
			if l.t.Failed() {
				l.t.FailNow()
			}
			if w.successes.Load() > before[i] {
				return nil
			}
			if err := w.failure.Load(); err != nil {
				return fmt.Errorf("%s: %w", w.name, *err)
			}
			return fmt.Errorf("%s: no answer", w.name)
		})
	}
}

// audit expects every acknowledged write in the store, and known to all subscribers.
func (l *load) audit() {
	l.t.Helper()
	for _, w := range l.writers {
		if err := w.audit(l.t.Context(), w.acknowledged); err != nil {
			l.t.Fatalf("%s: %v", w.name, err)
		}
	}
}

// finish compares the keys that a handset gets now with those of the start.
func (l *load) finish() {
	l.t.Helper()
	l.refresh()
	want, _ := l.first.GroupKey(quiet)
	for _, r := range l.replicas {
		handset := l.switchOn(r)
		if !samePublicKeys(handset, l.first) {
			l.t.Error("the master keys have changed")
		}
		got, held := handset.GroupKey(quiet)
		if !held || got.ID != want.ID || got.Secret != want.Secret {
			l.t.Errorf("the GMK of %s was %s and is %s", quiet, want.ID, got.ID)
		}
	}
	for _, w := range l.writers {
		l.t.Logf("%s: %d of %d acknowledged", w.name, len(w.acknowledged), w.next)
	}
}

func samePublicKeys(a, b *ue.Handset) bool {
	x, y := a.KeySet().Domain, b.KeySet().Domain
	return slices.Equal(x.PubEncKey.Bytes(), y.PubEncKey.Bytes()) && slices.Equal(x.PubAuthKey.Bytes(), y.PubAuthKey.Bytes())
}

// statusOf returns the status of a refusal in any protocol, or 0 for no answer.
func statusOf(err error) int {
	if e, ok := errors.AsType[*oidc.Error](err); ok {
		return e.Status
	}
	if e, ok := errors.AsType[*admin.Error](err); ok {
		return e.Status
	}
	if e, ok := errors.AsType[*kmsapi.Error](err); ok {
		return e.Code
	}
	if e, ok := errors.AsType[*notify.Error](err); ok {
		return e.Status
	}
	return xcap.StatusOf(err)
}

var errLost = errors.New("an acknowledged change is lost")

func allIn(acknowledged []int, text string) error {
	lost := missing(acknowledged, text)
	if len(lost) > 0 {
		return fmt.Errorf("%w: numbers %v", errLost, lost)
	}
	return nil
}

const brief = 10 * time.Millisecond

func (c *client) contacts() *writer {
	return appending("contacts", c.cms, contacts, func(id string) string {
		return contacts + `/~~/resource-lists/list/entry[@uri="` + id + `"]`
	})
}

func (c *client) members() *writer {
	return appending("members", c.gms, mcdoc.GroupPath(busy), func(id string) string { return mcdoc.GroupMemberPath(busy, id) })
}

// appending adds entries to one document.
func appending(name string, server *xcap.Client, document string, entry func(id string) string) *writer {
	return &writer{
		name: name, pause: brief,
		write: func(ctx context.Context, n int) error {
			_, err := server.Put(ctx, entry(user(n)), "", []byte(`<entry uri="`+user(n)+`"/>`), xcap.Precondition{})
			return err
		},
		audit: func(ctx context.Context, acknowledged []int) error {
			resp, err := server.Get(ctx, document, xcap.Precondition{})
			if err != nil {
				return err
			}
			return allIn(acknowledged, string(resp.Body))
		},
	}
}

func (c *core) accounts() *writer {
	return &writer{
		name: "accounts", pause: brief,
		write: func(ctx context.Context, n int) error {
			_, err := c.admin.PutAccounts(ctx, []admin.Account{{Login: fmt.Sprint("u", n), MCPTTID: user(n)}}, false)
			return err
		},
		audit: func(ctx context.Context, acknowledged []int) error {
			all, err := c.admin.AllAccounts(ctx)
			return errors.Join(err, allIn(acknowledged, fmt.Sprint(all)))
		},
	}
}

func (c *core) transportKeys() *writer {
	keys := admin.TransportKeys{Transport: admin.SharedKey{ID: 1, Key: strings.Repeat("5a", kmsapi.SharedKeySize)}}
	return &writer{
		name: "transport keys", pause: brief,
		write: func(ctx context.Context, n int) error {
			_, err := c.admin.PutTransportKeys(ctx, user(n), keys, false)
			return err
		},
		audit: func(ctx context.Context, acknowledged []int) error {
			all, err := c.admin.TransportKeys(ctx)
			return errors.Join(err, allIn(acknowledged, fmt.Sprint(all)))
		},
	}
}

// logins leaves each session alone until the next audit.
func (c *core) logins() *writer {
	var tokens []string
	return &writer{
		name: "logins", pause: 20 * brief,
		write: func(ctx context.Context, _ int) error {
			token, err := c.idms.Login(ctx, "alice", password, nil)
			if err == nil {
				tokens = append(tokens, token.RefreshToken)
			}
			return err
		},
		audit: func(ctx context.Context, _ []int) (err error) {
			for ; len(tokens) > 0 && err == nil; tokens = tokens[1:] {
				_, err = c.idms.Refresh(ctx, tokens[0], nil)
			}
			return err
		},
	}
}

// refreshes is one session, which always uses the last token that it was given.
// Its client checks no ID token: that takes a further request, which may fail.
func (c *core) refreshes() *writer {
	idms := &oidc.Client{TokenEndpoint: c.folder.Config.IdMS.TokenEndpoint(), ID: c.idms.ID, HTTPClient: c.http}
	last, err := c.idms.Login(c.t.Context(), "alice", password, nil)
	must.Succeed(c.t, err)
	refresh := func(ctx context.Context, _ int) error {
		next, err := idms.Refresh(ctx, last.RefreshToken, nil)
		if err == nil {
			last = next
		}
		return err
	}
	return &writer{
		name: "refreshes", pause: brief / 10, write: refresh,
		audit: func(ctx context.Context, _ []int) error { return refresh(ctx, 0) },
	}
}

// rekeys expects the key in force to be the last that was seen, or a new one if
// the answer to a rekey is outstanding.
func (c *core) rekeys() *writer {
	var seen []string
	inDoubt := true
	look := func(ctx context.Context, _ []int) error {
		id, err := c.busyKey(ctx)
		i := slices.Index(seen, id)
		switch {
		case err != nil:
		case i < 0 && inDoubt:
			seen = append(seen, id)
		case i != len(seen)-1:
			return fmt.Errorf("%w: the key is %s after %v", errLost, id, seen)
		}
		return err
	}
	return &writer{
		name: "rekeys", pause: brief, audit: look,
		write: func(ctx context.Context, _ int) error {
			if err := look(ctx, nil); err != nil {
				return err
			}
			g, err := c.admin.Rekey(ctx, busy, admin.Rekey{})
			inDoubt = err != nil
			if err == nil {
				seen = append(seen, g.Keys[0].ID)
			}
			return err
		},
	}
}

// subscriptions enlarges the audience, short of the limit for one user.
func (a *audience) subscriptions() *writer {
	const most = 40
	return &writer{
		name: "subscriptions", pause: 20 * brief,
		write: func(ctx context.Context, n int) error {
			if a.size() >= most {
				return nil
			}
			return a.subscribe(ctx, a.replicas[n%len(a.replicas)], topics[n%len(topics)], "tcp")
		},
		audit: func(context.Context, []int) error {
			a.awaitCurrent()
			return nil
		},
	}
}

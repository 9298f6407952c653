package auth

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mcxcore/mcxcore/internal/service"
	"github.com/mcxcore/mcxcore/internal/service/backoff"
	"github.com/mcxcore/mcxcore/internal/store"
	"github.com/mcxcore/mcxcore/oidc"
)

const (
	storedKeys                        = "auth/keys"
	storedNotices store.Table[Notice] = "auth/notice/"

	syncTimeout = 30 * time.Second
	maxFeedSize = 256 << 20
)

var errNoContact = errors.New("no answer yet")

// A follower keeps up with this core's IdMS.
type follower struct {
	env       *service.Env
	verifier  *oidc.Verifier
	state     state
	listeners []func(Change)
	notReady  atomic.Pointer[error]
	keyIDs    atomic.Pointer[[]string] // of the published keys, the one that signs first

	// serial is the position in the feed. It is 0 after any failure, which asks
	// for everything: an IdMS that comes back may have been restored from a backup.
	serial atomic.Int64

	syncing   sync.Mutex // guards the next three, and orders the feeds
	keys      []byte
	contacted bool // the IdMS has answered since the start
	saved     bool // the store holds the state

	pendingMu sync.Mutex
	pending   []string // service IDs whose change the listeners have not heard of
	wake      chan struct{}
}

func newFollower(env *service.Env) *follower {
	f := &follower{env: env, state: state{notices: map[topic]Notice{}}, wake: make(chan struct{}, 1)}
	f.notReady.Store(new(errNoContact))
	f.keyIDs.Store(new([]string))
	f.verifier = oidc.NewVerifier(oidc.VerifierConfig{Issuer: env.Config.IdMS.URL, Keys: f.sync, Now: env.Clock.Now})
	return f
}

func (f *follower) ready() error {
	if err := f.notReady.Load(); err != nil {
		return fmt.Errorf("waiting for the IdMS at %s: %w", f.env.Config.IdMS.URL, *err)
	}
	return nil
}

// load restores what an earlier run learnt.
func (f *follower) load(ctx context.Context) error {
	var feed Feed
	err := f.env.Store.View(ctx, func(r store.Reader) error {
		feed.Keys = bytes.Clone(r.Get(storedKeys))
		return storedNotices.Each(r, "", func(_ string, n Notice) bool {
			feed.Notices = append(feed.Notices, n)
			return true
		})
	})
	if err != nil || feed.Keys == nil {
		return err
	}
	_, err = f.adopt(&feed)
	return err
}

// adopt applies the notices first, so that no key is used without them.
func (f *follower) adopt(feed *Feed) ([]Notice, error) {
	changed := f.state.apply(feed, f.env.Clock.Now())
	// The IDs come before the keys, so that no token is admitted under an unlisted one.
	ids := keyIDsOf(feed.Keys)
	if len(ids) > 0 {
		f.keyIDs.Store(&ids)
	}
	if err := f.verifier.SetKeys(feed.Keys); err != nil {
		return changed, fmt.Errorf("the keys of the IdMS: %w", err)
	}
	f.keys = feed.Keys
	f.notReady.Store(nil)
	return changed, nil
}

func keyIDsOf(jwks []byte) (ids []string) {
	var set struct {
		Keys []struct {
			ID string `json:"kid"`
		} `json:"keys"`
	}
	_ = json.Unmarshal(jwks, &set) // the verifier reports a set that cannot be read
	for _, key := range set.Keys {
		ids = append(ids, key.ID)
	}
	return ids
}

// publishes reports whether the IdMS still has the key. Until its keys are
// known, every key counts.
func (f *follower) publishes(keyID string) bool {
	ids := *f.keyIDs.Load()
	return len(ids) == 0 || slices.Contains(ids, keyID)
}

// signingKey returns the ID of the key that signs, or "" if none is known.
func (f *follower) signingKey() string {
	ids := *f.keyIDs.Load()
	if len(ids) == 0 {
		return ""
	}
	return ids[0]
}

func (f *follower) run(ctx context.Context) {
	var delivering sync.WaitGroup
	defer delivering.Wait()
	delivering.Go(func() { f.deliver(ctx) })

	retry := backoff.Backoff{First: 20 * time.Millisecond, Max: time.Second}
	warned := false
	for ctx.Err() == nil {
		err := f.step(ctx)
		if err == nil {
			if warned {
				f.env.Log.Info("the IdMS answers again")
			}
			retry.Reset()
			warned = false
			continue
		}
		f.serial.Store(0)
		old := f.notReady.Load()
		if old != nil {
			f.notReady.CompareAndSwap(old, &err)
		}
		if retry.AtMax() && !warned {
			f.env.Log.Warn("cannot follow the IdMS; revocations wait until it answers", "error", err)
			warned = true
		}
		retry.Wait(ctx)
	}
}

// step waits for a change and applies it. It waits outside sync, so that a token
// with an unknown key can fetch the feed meanwhile.
func (f *follower) step(ctx context.Context) error {
	serial := f.serial.Load()
	if serial != 0 {
		news, err := f.fetch(ctx, fmt.Sprintf("?after=%d&wait=true", serial), FeedWait+time.Second)
		if err != nil || news.Serial == serial {
			return err
		}
	}
	_, err := f.sync(ctx)
	return err
}

// sync catches up with the feed and returns the keys.
func (f *follower) sync(ctx context.Context) ([]byte, error) {
	f.syncing.Lock()
	defer f.syncing.Unlock()
	feed, err := f.fetch(ctx, fmt.Sprintf("?after=%d", f.serial.Load()), syncTimeout)
	if err != nil {
		return nil, err
	}
	newKeys := !bytes.Equal(f.keys, feed.Keys)
	changed, err := f.adopt(feed)
	if err != nil {
		f.announce(changed)
		f.saved = false
		return nil, err
	}
	f.serial.Store(feed.Serial)
	if len(changed) > 0 || newKeys || feed.Complete {
		f.announce(changed)
	}
	if len(changed) > 0 || newKeys || !f.saved {
		err := f.save(ctx, changed)
		f.saved = err == nil
		if err != nil && ctx.Err() == nil {
			f.env.Log.Warn("cannot store the IdMS's keys and revocations", "error", err)
		}
	}
	return feed.Keys, nil
}

func (f *follower) fetch(ctx context.Context, query string, timeout time.Duration) (*Feed, error) {
	feed := new(Feed)
	return feed, f.call(ctx, http.MethodGet, query, nil, feed, timeout)
}

// call sends a request to FeedPath, with logins if it is a POST, and decodes the
// JSON answer.
func (f *follower) call(ctx context.Context, method, query string, logins []Login, answer any, timeout time.Duration) error {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	var question bytes.Buffer
	if method == http.MethodPost {
		if err := json.NewEncoder(&question).Encode(logins); err != nil {
			return err
		}
	}
	req, err := http.NewRequestWithContext(ctx, method, f.env.Config.IdMS.URL+FeedPath+query, &question)
	if err != nil {
		return err
	}
	req.SetBasicAuth(url.QueryEscape(f.env.ClientID), url.QueryEscape(f.env.ClientSecret))
	resp, err := f.env.HTTP.Do(req)
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(io.LimitReader(resp.Body, maxFeedSize))
	if err != nil {
		return err
	}
	if resp.StatusCode != http.StatusOK {
		return fmt.Errorf("the IdMS answered %s %.200s", resp.Status, bytes.TrimSpace(body))
	}
	return json.Unmarshal(body, answer)
}

// save writes the changes, or everything if the store may have missed some.
func (f *follower) save(ctx context.Context, changed []Notice) error {
	return f.env.Store.Update(ctx, func(tx store.Tx) error {
		tx.Put(storedKeys, f.keys)
		if !f.saved {
			for key := range tx.Scan(string(storedNotices), "") {
				tx.Delete(key)
			}
			changed = nil
			for _, n := range f.state.notices { // only sync writes them
				changed = append(changed, n)
			}
		}
		for _, n := range changed {
			if n.Lifted {
				storedNotices.Delete(tx, n.ID())
			} else if err := storedNotices.Put(tx, n.ID(), n); err != nil {
				return err
			}
		}
		return nil
	})
}

// announce queues a change for the listeners.
func (f *follower) announce(changed []Notice) {
	f.pendingMu.Lock()
	defer f.pendingMu.Unlock()
	if !f.contacted {
		// The last run may have stored a change and died before its listeners acted.
		f.pending, _ = f.state.names(KindDisabled)
		f.contacted = true
	}
	for _, n := range changed {
		if n.Kind == KindDisabled {
			f.pending = append(f.pending, n.Name)
		}
	}
	slices.Sort(f.pending)
	f.pending = slices.Compact(f.pending)
	select {
	case f.wake <- struct{}{}:
	default:
	}
}

// deliver calls the listeners, apart from run so that they delay no revocation.
func (f *follower) deliver(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-f.wake:
		}
		f.pendingMu.Lock()
		ids := f.pending
		f.pending = nil
		f.pendingMu.Unlock()

		var c Change
		for _, id := range ids {
			if f.state.has(KindDisabled, id) {
				c.Disabled = append(c.Disabled, id)
			} else {
				c.Enabled = append(c.Enabled, id)
			}
		}
		for _, fn := range f.listeners {
			fn(c)
		}
	}
}

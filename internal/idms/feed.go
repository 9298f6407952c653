package idms

import (
	"context"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"sync"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/admin/password"
	"github.com/mcxcore/mcxcore/internal/service/adminhttp"
	"github.com/mcxcore/mcxcore/internal/service/auth"
	"github.com/mcxcore/mcxcore/internal/store"
	"github.com/mcxcore/mcxcore/oidc"
)

// notices is in the order of serials.
const notices store.Table[auth.Notice] = "feed/notice/"

const (
	serialKey = "feed/serial"
	// noticeSerials maps a notice's ID to its serial.
	noticeSerials = "feed/serial-of/"
)

func serialID(serial int64) string { return fmt.Sprintf("%020d", serial) }

// readNumber returns 0 for an absent key.
func readNumber(r store.Reader, key string) int64 {
	n, _ := strconv.ParseInt(string(r.Get(key)), 10, 64)
	return n
}

func writeNumber(tx store.Tx, key string, n int64) { tx.Put(key, strconv.AppendInt(nil, n, 10)) }

// nextSerial starts from the true time, so that serials go on rising after the
// store is restored from a backup.
func nextSerial(tx store.Tx) int64 {
	serial := max(readNumber(tx, serialKey)+1, time.Now().UnixMicro())
	writeNumber(tx, serialKey, serial)
	return serial
}

// serialOf returns the serial of the notice of that kind and name, or 0. For a
// subject it is the generation of their tokens.
func serialOf(r store.Reader, kind auth.Kind, name string) int64 {
	return readNumber(r, noticeSerials+auth.Notice{Kind: kind, Name: name}.ID())
}

// holds reports whether a notice of that kind and name is in force.
func holds(r store.Reader, kind auth.Kind, name string) (bool, error) {
	serial := serialOf(r, kind, name)
	if serial == 0 {
		return false, nil
	}
	n, found, err := notices.Get(r, serialID(serial))
	return found && !n.Lifted, err
}

// publish adds a notice to the feed, in place of any earlier one of its kind and name.
func publish(tx store.Tx, n auth.Notice) error {
	retract(tx, n)
	n.Serial = nextSerial(tx)
	writeNumber(tx, noticeSerials+n.ID(), n.Serial)
	return notices.Put(tx, serialID(n.Serial), n)
}

func retract(tx store.Tx, n auth.Notice) {
	old := serialOf(tx, n.Kind, n.Name)
	if old != 0 {
		notices.Delete(tx, serialID(old))
		tx.Delete(noticeSerials + n.ID())
	}
}

// setFact publishes that something holds or no longer does, unless the feed says so already.
func setFact(tx store.Tx, kind auth.Kind, name string, value bool) error {
	current, err := holds(tx, kind, name)
	if err != nil || current == value {
		return err
	}
	return publish(tx, auth.Notice{Kind: kind, Name: name, Lifted: !value})
}

// revokeSubject ends all tokens of a user or server that exist so far.
func revokeSubject(tx store.Tx, subject string) error {
	return publish(tx, auth.Notice{Kind: auth.KindSubject, Name: subject})
}

// feed holds the readers that wait for a change.
type feed struct {
	store    store.Store
	hook     sync.Once
	stopping chan struct{}
}

func newFeed(s store.Store) *feed { return &feed{store: s, stopping: make(chan struct{})} }

// read returns the notices after a serial, or all if that is none of ours.
func (f *feed) read(ctx context.Context, after int64) (answer auth.Feed, err error) {
	// The context is detached so that a client which disconnects causes no logged error.
	err = f.store.View(context.WithoutCancel(ctx), func(r store.Reader) error {
		answer.Serial = readNumber(r, serialKey)
		answer.Complete = after <= 0 || after > answer.Serial
		if answer.Complete {
			after = 0
		}
		return notices.Each(r, serialID(after), func(_ string, n auth.Notice) bool {
			if !answer.Complete || !n.Lifted {
				answer.Notices = append(answer.Notices, n)
			}
			return true
		})
	})
	return answer, err
}

// await is read, but waits a while if there is nothing new.
func (f *feed) await(ctx context.Context, after int64) (auth.Feed, error) {
	if server, ok := ctx.Value(http.ServerContextKey).(*http.Server); ok {
		f.hook.Do(func() { server.RegisterOnShutdown(sync.OnceFunc(func() { close(f.stopping) })) })
	}
	wait, done := context.WithTimeout(ctx, auth.FeedWait)
	defer done()
	defer f.store.Watch(serialKey, func([]string) { done() })()
	answer, err := f.read(ctx, after)
	if err != nil || answer.Serial != after {
		return answer, err
	}
	select {
	case <-wait.Done():
	case <-f.stopping:
	}
	return f.read(ctx, after)
}

func (s *Service) readFeed(r *http.Request, _ admin.None) (auth.Feed, error) {
	after, _ := strconv.ParseInt(r.FormValue("after"), 10, 64) // anything else asks for all
	read := s.feed.read
	if r.FormValue("wait") == "true" {
		read = s.feed.await
	}
	answer, err := read(r.Context(), after)
	if err != nil {
		return answer, err
	}
	// The keys are read last, so they are never older than the serial.
	answer.Keys, err = s.provider.JWKS(context.WithoutCancel(r.Context()))
	return answer, err
}

// sessionEnds answers a POST of [auth.Login]s.
func (s *Service) sessionEnds(r *http.Request, logins []auth.Login) ([]time.Time, error) {
	if len(logins) > auth.MaxLogins {
		return nil, admin.Errorf(http.StatusRequestEntityTooLarge, "one request asks about at most %d sessions", auth.MaxLogins)
	}
	ends := make([]time.Time, len(logins))
	for i, l := range logins {
		var err error
		ends[i], err = s.provider.SessionExpiry(r.Context(), &oidc.Claims{Session: l.Session, Subject: l.Subject, IDs: l.IDs})
		if err != nil {
			return nil, err
		}
	}
	return ends, nil
}

// ownServicesOnly lets through the core's own clients, by HTTP Basic.
func (s *Service) ownServicesOnly(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		user, escaped, _ := r.BasicAuth()
		secret, err := url.QueryUnescape(escaped)
		own, ok := s.ownClient(user)
		if err != nil || !ok || !password.VerifySecret(own.SecretHash, secret) {
			w.Header().Set("WWW-Authenticate", `Basic realm="idms"`)
			adminhttp.WriteError(w, r, admin.Errorf(http.StatusUnauthorized, "the client's secret is not one of idms.service_clients"))
			return
		}
		next.ServeHTTP(w, r)
	})
}

package docserver

import (
	"context"
	"fmt"
	"io"
	"maps"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/emiago/sipgo/sip"
	lru "github.com/hashicorp/golang-lru/v2"
	"golang.org/x/time/rate"

	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/store"
	"github.com/mcxcore/mcxcore/xcap"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

const (
	// documentCharges holds, by a document's address, how many of its bytes each
	// user has added. userCharges holds each user's sum.
	documentCharges store.Table[map[string]int] = "charge/document/"
	userCharges     store.Table[int]            = "charge/user/"
)

const (
	// The rate is counted in SUBSCRIBEs. A write to a document counts as several,
	// and once more for every bytesPerWrite of the result.
	subscribesPerWrite = 10
	bytesPerWrite      = 256 << 10
	// uploadBudgets is how many times their budget of bytes a user's uploads in
	// progress may hold.
	uploadBudgets = 3
	// maxMeters bounds the users whose recent writes are remembered.
	maxMeters = 1 << 16
)

// budgets limits what each user may have a server store, and how often. The
// bytes are counted in the store, and the writes in each process by itself.
type budgets struct {
	service string
	limits  config.XCAP
	now     func() time.Time
	meters  *lru.Cache[string, *meter]
}

// A meter measures one user's recent use.
type meter struct {
	writes    *rate.Limiter
	uploading atomic.Int64 // bytes
}

func newBudgets(service string, limits config.XCAP, now func() time.Time) *budgets {
	meters, _ := lru.New[string, *meter](maxMeters) // fails only for a size below 1
	return &budgets{service: service, limits: limits, now: now, meters: meters}
}

// budgetHolder returns the user whose budget a caller draws on. It is empty for
// administrators and MC servers, who have no budget, and for the anonymous.
func budgetHolder(c xcap.Caller) string {
	if c.Trusted || IsServer(c) {
		return ""
	}
	return c.ID
}

func (b *budgets) meterOf(user string) *meter {
	if m, ok := b.meters.Get(user); ok {
		return m
	}
	perMinute := b.limits.MaxUserWrites * subscribesPerWrite
	fresh := &meter{writes: rate.NewLimiter(rate.Limit(perMinute)/60, perMinute)}
	if m, ok, _ := b.meters.PeekOrAdd(user, fresh); ok {
		return m
	}
	return fresh
}

func (b *budgets) tooManyWrites(user string) string {
	return fmt.Sprintf("%s has used up the budget of %d stored writes a minute: see %s.xcap.max_user_writes", user, b.limits.MaxUserWrites, b.service)
}

// admitSubscribe counts a SUBSCRIBE, since its record is a stored write too.
func (b *budgets) admitSubscribe(user string) error {
	if user == "" || b.meterOf(user).writes.AllowN(b.now(), 1) {
		return nil
	}
	return &notify.Error{Status: sip.StatusServiceUnavailable, Text: b.tooManyWrites(user)}
}

// admitWrite counts an HTTP request that may write, and limits its body.
func (b *budgets) admitWrite(r *http.Request, c xcap.Caller) error {
	user := budgetHolder(c)
	if user == "" || r.Method == http.MethodGet || r.Method == http.MethodHead {
		return nil
	}
	m := b.meterOf(user)
	if !m.writes.AllowN(b.now(), subscribesPerWrite) {
		return &xcap.Error{Status: http.StatusTooManyRequests, Phrase: b.tooManyWrites(user)}
	}
	body := &limitedBody{ReadCloser: r.Body, budgets: b, meter: m, announced: r.ContentLength}
	context.AfterFunc(r.Context(), body.release)
	r.Body = body
	return nil
}

// A limitedBody fails with a refusal once it is known to exceed a whole budget,
// or once its sender's uploads hold too much memory. The engine reads it only
// after it has checked the sender's rights.
type limitedBody struct {
	io.ReadCloser
	budgets   *budgets
	meter     *meter
	announced int64

	mu       sync.Mutex
	read     int64
	released bool
}

func (l *limitedBody) Read(p []byte) (int, error) {
	n, err := l.ReadCloser.Read(p)
	refusal := l.count(n)
	if refusal != nil {
		// Many clients read no answer until they have sent the whole body.
		_, _ = io.CopyN(io.Discard, l.ReadCloser, int64(l.budgets.limits.MaxDocumentBytes))
		return 0, refusal
	}
	return n, err
}

// count adds n bytes to what has been read, and returns any refusal.
func (l *limitedBody) count(n int) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.released {
		return context.Canceled
	}
	l.read += int64(n)
	held, limit := l.meter.uploading.Add(int64(n)), int64(l.budgets.limits.MaxUserBytes)
	switch {
	case max(l.announced, l.read) > limit:
		text := fmt.Sprintf("a user may store %d bytes in all: see %s.xcap.max_user_bytes", limit, l.budgets.service)
		return &xcap.Error{Status: http.StatusRequestEntityTooLarge, Phrase: text}
	case held > uploadBudgets*limit:
		return &xcap.Error{Status: http.StatusTooManyRequests, Phrase: "the sender has too many large uploads in progress"}
	}
	return nil
}

func (l *limitedBody) release() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.released = true
	l.meter.uploading.Add(-l.read)
}

// posterKey is the context key of the user for whom a Post hook is writing.
type posterKey struct{}

// metered returns u with its changes charged to the users who make them.
func (b *budgets) metered(u xcap.Usage) *xcap.Usage {
	validate, changed, post := u.Validate, u.Changed, u.Post
	if validate == nil { // nobody stores such a document
		return &u
	}
	u.Validate = func(t *xcap.Txn, c *xcap.Change) error {
		if err := b.charge(t, c); err != nil {
			return err
		}
		return validate(t, c)
	}
	u.Changed = func(t *xcap.Txn, c *xcap.Change) error {
		if c.New == nil {
			if err := b.charge(t, c); err != nil {
				return err
			}
		}
		if changed == nil {
			return nil
		}
		return changed(t, c)
	}
	if post != nil {
		u.Post = func(w http.ResponseWriter, hr *http.Request, r *xcap.Request, body []byte) error {
			return post(w, hr.WithContext(context.WithValue(hr.Context(), posterKey{}, budgetHolder(r.Caller))), r, body)
		}
	}
	return &u
}

func sizeOf(d *xcap.Document) int {
	if d == nil {
		return 0
	}
	return d.Size
}

// charge books a change: the writer pays for the bytes added and is repaid for
// those removed, and nobody pays for more than the document now holds.
func (b *budgets) charge(t *xcap.Txn, c *xcap.Change) error {
	writer, _ := t.Context().Value(posterKey{}).(string)
	if c.Request != nil {
		writer = budgetHolder(c.Request.Caller)
	}
	if writer == "" && sizeOf(c.New) >= sizeOf(c.Old) {
		return nil
	}
	address := c.Key.String()
	before, _, err := documentCharges.Get(t, address)
	if err != nil || before == nil && writer == "" {
		return err
	}
	after := map[string]int{}
	maps.Copy(after, before)
	if writer != "" {
		after[writer] += sizeOf(c.New) - sizeOf(c.Old)
		limiter := b.meterOf(writer).writes
		limiter.ReserveN(b.now(), min(sizeOf(c.New)/bytesPerWrite*subscribesPerWrite, limiter.Burst()))
	}
	for user := range after {
		after[user] = max(0, min(after[user], sizeOf(c.New)))
		if err := b.addTo(t, user, after[user]-before[user]); err != nil {
			return err
		}
	}
	maps.DeleteFunc(after, func(_ string, bytes int) bool { return bytes == 0 })
	if len(after) == 0 {
		documentCharges.Delete(t, address)
		return nil
	}
	return documentCharges.Put(t, address, after)
}

// addTo changes a user's sum, and refuses to raise it above the budget.
func (b *budgets) addTo(t *xcap.Txn, user string, bytes int) error {
	if bytes == 0 {
		return nil
	}
	sum, _, err := userCharges.Get(t, user)
	sum += bytes
	switch {
	case err != nil:
		return err
	case bytes > 0 && sum > b.limits.MaxUserBytes:
		return xcap.Conflict(xcap.ConstraintFailure, "%s would have %d bytes stored here, over the budget of %d; delete a document, or see %s.xcap.max_user_bytes",
			user, sum, b.limits.MaxUserBytes, b.service)
	case sum <= 0:
		userCharges.Delete(t, user)
		return nil
	}
	return userCharges.Put(t, user, sum)
}

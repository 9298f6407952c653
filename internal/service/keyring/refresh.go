package keyring

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"time"

	"github.com/mcxcore/mcxcore/internal/service/backoff"
	"github.com/mcxcore/mcxcore/sakke/kmsapi"
	"github.com/mcxcore/mcxcore/sakke/mikey"
)

// pollInterval bounds how long a rotation or an import goes unnoticed.
const pollInterval = 30 * time.Second

// Run keeps the ring up to date until ctx ends.
func (r *Ring) Run(ctx context.Context) error {
	// What one replica has learnt from the KMS, the others fetch at once.
	defer r.env.Store.Watch(string(records), func([]string) { r.wakeUp() })()
	retry := backoff.Backoff{First: 25 * time.Millisecond, Max: 2 * time.Second}
	warned := false
	for ctx.Err() == nil {
		moved := r.env.Clock.Moved()
		r.announce()
		err := r.refresh(ctx)
		r.announce()

		wait, wake := r.untilDue(), r.wake
		if err == nil {
			retry.Reset()
			warned = false
		} else {
			// Services start in any order, so the first failures are not worth a warning.
			if retry.AtMax() && !warned && ctx.Err() == nil {
				r.env.Log.Warn("own keys cannot be renewed; retrying", "error", err)
				warned = true
			}
			wait, wake = min(wait, retry.Next()), nil
		}
		select {
		case <-ctx.Done():
		case <-moved:
		case <-wake:
		case <-time.After(wait):
		}
	}
	return nil
}

// untilDue gives the time to the next poll or period boundary.
func (r *Ring) untilDue() time.Duration {
	root, now := r.held.Load().root, r.env.Clock.Now()
	if root == nil {
		return pollInterval
	}
	return min(pollInterval, root.PeriodStart(root.PeriodAt(now)+1).Sub(now))
}

// An announcement is the state that the listeners have been told of.
type announcement struct {
	held   *holdings
	period uint64
}

func (r *Ring) announce() {
	r.announcing.Lock()
	defer r.announcing.Unlock()
	news := announcement{held: r.held.Load()}
	if news.held.root != nil {
		news.period = news.held.root.PeriodAt(r.env.Clock.Now())
	}
	if news == r.announced {
		return
	}
	r.announced = news
	for _, fn := range r.listeners {
		fn()
	}
}

// refresh fetches whatever is missing or outdated, and stores it.
func (r *Ring) refresh(ctx context.Context) error {
	select {
	case r.refreshing <- struct{}{}:
		defer func() { <-r.refreshing }()
	case <-ctx.Done():
		return ctx.Err()
	}
	err := r.refreshKeys(ctx)
	if status(err) == http.StatusUnauthorized {
		r.tokens.Expire()
		err = r.refreshKeys(ctx)
	}
	if err == nil {
		err = r.refreshPartners(ctx)
	}
	held := r.held.Load()
	if held != r.saved {
		// Keys that are already in use are kept even if a shutdown cut this short.
		failed := save(context.WithoutCancel(ctx), r.env, held)
		if failed != nil {
			err = errors.Join(err, failed)
		} else {
			r.saved = held
		}
	}
	r.failure.Store(&err)
	return err
}

func (r *Ring) refreshKeys(ctx context.Context) error {
	cert, err := r.client.Init(ctx)
	// Keys of a withdrawn certificate go, whether or not new ones can be had.
	held := r.held.Load()
	if held.root != nil && (errors.Is(err, kmsapi.ErrRevoked) || err == nil && !certifies(cert, held.root)) {
		r.held.Store(&holdings{partners: held.partners})
	}
	if err != nil {
		return err
	}
	periods := mikey.Domain{KeyPeriod: cert.KeyPeriod, KeyOffset: cert.KeyOffset}
	current := periods.PeriodAt(r.env.Clock.Now())
	maps.DeleteFunc(r.refused, func(_ slot, in uint64) bool { return in != current })

	var failures []error
	for _, period := range []uint64{current, current + 1, max(current, 1) - 1} {
		for _, uri := range r.identities {
			s := slot{uri, period}
			if _, refused := r.refused[s]; refused {
				continue
			}
			err := r.obtain(ctx, cert, s, current)
			if (period != current || r.optional(uri)) && unsupported(err) {
				r.refused[s] = current
			} else if err != nil {
				failures = append(failures, fmt.Errorf("keys of %s for period %d: %w", uri, period, err))
			}
		}
		if len(failures) > 0 {
			return failures[0]
		}
	}
	return nil
}

// obtain fetches the keys for one slot, unless those of cert are held.
func (r *Ring) obtain(ctx context.Context, cert *kmsapi.Certificate, s slot, current uint64) error {
	held, rootCert := r.held.Load(), string(cert.Marshal())
	if held.rootCert == rootCert && held.sets[s] != nil {
		return nil
	}
	// Not every KMS takes a time, so the current keys are asked for without one.
	var at time.Time
	if s.period != current {
		at = (&mikey.Domain{KeyPeriod: cert.KeyPeriod, KeyOffset: cert.KeyOffset}).PeriodStart(s.period)
	}
	keys, err := r.client.KeySet(ctx, s.uri, at)
	if err != nil {
		return err
	}
	if !certifies(cert, keys.Domain) {
		return errors.New("the KMS changed its master keys meanwhile")
	}
	if keys.Period != s.period {
		return fmt.Errorf("%w: the KMS gave those of period %d", kmsapi.ErrPeriod, keys.Period)
	}
	held, err = held.with(keys, rootCert, current)
	if err == nil {
		r.held.Store(held)
	}
	return err
}

func certifies(cert *kmsapi.Certificate, d *mikey.Domain) bool {
	return bytes.Equal(d.PubEncKey.Bytes(), cert.PubEncKey) && bytes.Equal(d.PubAuthKey.Bytes(), cert.PubAuthKey)
}

func (r *Ring) refreshPartners(ctx context.Context) error {
	cache, err := r.client.Certificates(ctx, r.cacheNumber)
	if unsupported(err) || err == nil && cache.Number == r.cacheNumber && cache.Number != 0 {
		return nil
	}
	if err != nil {
		return fmt.Errorf("other domains' certificates: %w", err)
	}
	held := *r.held.Load()
	var partners []partner
	for _, cert := range cache.Certificates {
		document := string(cert.Marshal())
		i := slices.IndexFunc(held.partners, func(p partner) bool { return p.document == document })
		if i >= 0 {
			partners = append(partners, held.partners[i])
		} else if cert.KMSURI != r.client.KMSURI {
			partners = append(partners, newPartner(cert))
		}
	}
	// The first match is used, so a revoked certificate must follow its successor.
	slices.SortStableFunc(partners, func(a, b partner) int { return rank(a) - rank(b) })
	r.cacheNumber = cache.Number
	if !slices.EqualFunc(partners, held.partners, func(a, b partner) bool { return a.document == b.document }) {
		held.partners = partners
		r.held.Store(&held)
	}
	return nil
}

func rank(p partner) int {
	if p.err != nil {
		return 1
	}
	return 0
}

// status gives the code of a refusal by the KMS, or zero.
func status(err error) int {
	if refusal, ok := errors.AsType[*kmsapi.Error](err); ok {
		return refusal.Code
	}
	return 0
}

// unsupported reports whether the KMS will not serve a request however often it
// is made.
func unsupported(err error) bool {
	final := []int{http.StatusBadRequest, http.StatusForbidden, http.StatusNotFound, http.StatusNotImplemented}
	return slices.Contains(final, status(err)) || errors.Is(err, kmsapi.ErrPeriod)
}

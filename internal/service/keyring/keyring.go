// Package keyring holds a service's own MIKEY-SAKKE keys, and the certificates
// of the domains it sends keys to.
//
// The service is a client of the KMS like any other. The ring keeps the keys of
// the previous, the current and the next key period, so a period boundary needs
// no request, and it keeps them sealed in the service's store, so they outlast a
// restart while the KMS is down. Reading the ring never waits for the network.
package keyring

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/go-chi/chi/v5"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/service"
	"github.com/mcxcore/mcxcore/internal/service/adminhttp"
	"github.com/mcxcore/mcxcore/internal/service/auth"
	"github.com/mcxcore/mcxcore/oidc"
	"github.com/mcxcore/mcxcore/sakke/kmsapi"
	"github.com/mcxcore/mcxcore/sakke/mikey"
)

// ErrUnavailable means that the KMS has not yet given what was asked for.
var ErrUnavailable = errors.New("no keys from the KMS")

// A Ring is safe for concurrent use. A key set or domain that it returns is the
// same pointer until its content changes, and so can key a cache.
type Ring struct {
	env        *service.Env
	identities []string
	tokens     *oidc.TokenSource
	client     *kmsapi.Client

	held    atomic.Pointer[holdings]
	failure atomic.Pointer[error] // of the last refresh
	wake    chan struct{}
	shared  sharedKeys

	refreshing  chan struct{} // a lock that a context can give up on; guards the next three
	cacheNumber uint64
	refused     map[slot]uint64 // optional keys that the KMS denied, and in which period
	saved       *holdings

	announcing sync.Mutex // guards the rest
	listeners  []func()
	announced  announcement
}

// New loads the stored keys of the identities. It does not contact the KMS.
func New(ctx context.Context, env *service.Env, identities ...string) (*Ring, error) {
	r := &Ring{
		env:        env,
		identities: slices.Compact(slices.Sorted(slices.Values(identities))),
		tokens:     auth.OwnTokens(env),
		wake:       make(chan struct{}, 1),
		refreshing: make(chan struct{}, 1),
		refused:    map[slot]uint64{},
		shared:     sharedKeys{fetches: map[slot]*sharedFetch{}},
	}
	r.client = &kmsapi.Client{URL: env.Config.KMS.URL, KMSURI: env.Config.KMS.URI, HTTPClient: env.HTTP, Token: r.tokens.AccessToken, Now: env.Clock.Now}
	held, err := load(ctx, env)
	if err != nil {
		return nil, fmt.Errorf("loading the service's own keys: %w", err)
	}
	r.saved = held
	r.held.Store(held)
	return r, nil
}

// Keys returns the keys of uri, one of the ring's identities, for the period
// that holds t. If they are not held it returns ErrUnavailable and has them
// fetched; OnChange tells when they have come.
func (r *Ring) Keys(uri string, t time.Time) (*mikey.KeySet, error) {
	if !slices.Contains(r.identities, uri) {
		return nil, fmt.Errorf("%s is not an identity of this service", uri)
	}
	held := r.held.Load()
	if held.root != nil {
		period := held.root.PeriodAt(t)
		keys := held.sets[slot{uri, period}]
		if keys != nil {
			return keys, nil
		}
		current := held.root.PeriodAt(r.env.Clock.Now())
		if !adjacent(period, current) {
			return nil, tooFar(t, period, current)
		}
	}
	return nil, r.unavailable(uri)
}

// Fetch is Keys, but waits for the KMS if the keys are not held.
func (r *Ring) Fetch(ctx context.Context, uri string, t time.Time) (*mikey.KeySet, error) {
	if keys, err := r.Keys(uri, t); !errors.Is(err, ErrUnavailable) {
		return keys, err
	}
	_ = r.refresh(ctx) // Keys reports the failure, if it matters
	r.wakeUp()
	return r.Keys(uri, t)
}

// Domain returns the domain of the KMS with that URI: the service's own, or one
// whose certificate that KMS has imported.
func (r *Ring) Domain(kmsURI string) (*mikey.Domain, error) {
	if kmsURI == r.client.KMSURI {
		return r.ownDomain()
	}
	for _, p := range r.held.Load().partners {
		if p.cert.KMSURI == kmsURI {
			return p.usable(r.env.Clock.Now())
		}
	}
	return nil, fmt.Errorf("the KMS has no certificate of %q; mcx keys cert import adds one", kmsURI)
}

// DomainOf returns the domain that serves a user: that of the imported
// certificate which lists the user's host, or else the service's own.
func (r *Ring) DomainOf(userURI string) (*mikey.Domain, error) {
	// No partner's certificate can claim this domain's own users.
	home := kmsapi.Certificate{Domains: []string{r.env.Config.Domain}}
	if !home.Serves(userURI) {
		for _, p := range r.held.Load().partners {
			if p.cert.Serves(userURI) {
				return p.usable(r.env.Clock.Now())
			}
		}
	}
	return r.ownDomain()
}

func (r *Ring) ownDomain() (*mikey.Domain, error) {
	root := r.held.Load().root
	if root != nil {
		return root, nil
	}
	return nil, r.unavailable(r.client.KMSURI)
}

// optional reports whether only a dialect needs the identity. Another vendor's
// KMS may refuse it, and the service then works without that dialect.
func (r *Ring) optional(uri string) bool {
	return slices.Contains(r.env.Config.GMS.DialectSigners(r.env.Config.Dialects), uri)
}

// Ready returns nil if every identity that is not optional has keys for the present.
func (r *Ring) Ready() error {
	for _, uri := range r.identities {
		if _, err := r.Keys(uri, r.env.Clock.Now()); err != nil && !r.optional(uri) {
			return err
		}
	}
	return nil
}

// OnChange has fn called after keys or certificates have changed, and when a new
// key period begins. Calls do not overlap, and fn may use the ring and the store.
func (r *Ring) OnChange(fn func()) {
	r.announcing.Lock()
	defer r.announcing.Unlock()
	r.listeners = append(r.listeners, fn)
}

// AdminRoutes mounts the request to catch up with the KMS at once.
func (r *Ring) AdminRoutes(router chi.Router) {
	router.Post("/keyring/refresh", adminhttp.JSON(func(req *http.Request, _ admin.None) (admin.None, error) {
		err := r.refresh(req.Context())
		r.announce()
		if err != nil {
			r.wakeUp() // Run goes on trying
			return admin.None{}, admin.Errorf(http.StatusBadGateway, "%v", err)
		}
		return admin.None{}, nil
	}))
}

func (r *Ring) unavailable(what string) error {
	r.wakeUp()
	cause := r.failure.Load()
	if cause != nil && *cause != nil {
		return fmt.Errorf("%w for %s: %w", ErrUnavailable, what, *cause)
	}
	return fmt.Errorf("%w for %s yet", ErrUnavailable, what)
}

func (r *Ring) wakeUp() {
	select {
	case r.wake <- struct{}{}:
	default:
	}
}

func adjacent(period, current uint64) bool { return period+1 >= current && period <= current+1 }

func tooFar(t time.Time, period, current uint64) error {
	return fmt.Errorf("%s lies in key period %d, too far from the current period %d", t.UTC().Format(time.RFC3339), period, current)
}

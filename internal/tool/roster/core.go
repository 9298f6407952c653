package roster

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net/http"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc/build"
	"github.com/mcxcore/mcxcore/xcap"
)

// Core provisions one running core. It is safe for concurrent use.
type Core struct {
	admin    *admin.Client
	cms, gms *xcap.Client
	site     build.Site
}

// NewCore returns the core that c administers.
func NewCore(c *admin.Client) *Core {
	e := c.Endpoints
	var idms config.IdMS
	idms.URL = e.IdMS.Issuer
	return &Core{
		admin: c,
		cms:   &xcap.Client{Root: e.CMS.Root, HTTPClient: c.HTTP},
		gms:   &xcap.Client{Root: e.GMS.Root, HTTPClient: c.HTTP},
		site: build.Site{
			Domain:                e.Domain,
			AuthorizationEndpoint: idms.AuthorizationEndpoint(),
			TokenEndpoint:         idms.TokenEndpoint(),
			Proxy:                 e.Proxy,
			KMSURL:                e.KMS.URL, KMSURI: e.KMS.URI,
			CMSRoot: e.CMS.Root, CMSPSI: e.CMS.PSI,
			GMSRoot: e.GMS.Root, GMSPSI: e.GMS.PSI,
			SignallingProtection: e.SignallingProtection,
		},
	}
}

// Progress is told how many of a step's items are done. It is never called
// concurrently.
type Progress func(step string, done, total int)

func (p Progress) report(step string, done, total int) {
	if p != nil {
		p(step, done, total)
	}
}

// inFlight is how many requests are made at once. A store commits concurrent
// writes together, so this is also how many share a sync.
const inFlight = 32

// forEach calls fn for the items concurrently, and stops at the first error.
func forEach[T any](ctx context.Context, p Progress, step string, items []T, fn func(context.Context, T) error) error {
	workers, ctx := errgroup.WithContext(ctx)
	var mu sync.Mutex
	taken, done := 0, 0
	next := func(finished int) int {
		mu.Lock()
		defer mu.Unlock()
		done, taken = done+finished, taken+1
		p.report(step, done, len(items))
		return taken - 1
	}
	for range min(inFlight, len(items)) {
		workers.Go(func() error {
			for i := next(0); i < len(items); i = next(1) {
				if err := ctx.Err(); err != nil {
					return err
				}
				if err := fn(ctx, items[i]); err != nil {
					return err
				}
			}
			return nil
		})
	}
	return workers.Wait()
}

// fetch returns a nil body for a document that does not exist.
func fetch(ctx context.Context, client *xcap.Client, path string) (body []byte, etag string, err error) {
	resp, err := client.Get(ctx, path, xcap.Precondition{})
	switch {
	case xcap.StatusOf(err) == http.StatusNotFound:
		return nil, "", nil
	case err != nil:
		return nil, "", fmt.Errorf("reading %s: %w", path, err)
	}
	return resp.Body, resp.ETag, nil
}

// fetchGroup returns nil for a group that does not exist.
func (c *Core) fetchGroup(ctx context.Context, id string) (*build.Group, error) {
	body, _, err := fetch(ctx, c.gms, mcdoc.GroupPath(id))
	if body == nil {
		return nil, err
	}
	g, err := build.ReadGroup(body)
	if err != nil {
		return nil, fmt.Errorf("reading the group %s: %w", id, err)
	}
	return &g, nil
}

// rewrite is a read, change and write of one document.
type rewrite struct {
	client    *xcap.Client
	path      string
	mediaType string
	// known, if set, is taken for the stored document on the first attempt.
	known  *storedProfile
	dryRun bool
	// edit gets nil if there is no document, and may return what it got.
	edit func(old []byte) ([]byte, error)
}

// maxAttempts bounds the retries of a write that loses a race.
const maxAttempts = 20

// run writes only if the bytes differ and nobody else wrote meanwhile. It
// returns what it did, or "" for nothing.
func (w rewrite) run(ctx context.Context) (Action, error) {
	for attempt := range maxAttempts {
		action, err := w.try(ctx, w.known != nil && attempt == 0)
		if xcap.StatusOf(err) != http.StatusPreconditionFailed {
			return action, err
		}
	}
	return "", errors.New(w.path + " keeps changing while it is being written")
}

func (w rewrite) try(ctx context.Context, skipRead bool) (Action, error) {
	var old []byte
	var etag string
	var err error
	if skipRead {
		old, etag = w.known.body, w.known.etag
	} else {
		old, etag, err = fetch(ctx, w.client, w.path)
		if err != nil {
			return "", err
		}
	}
	body, err := w.edit(old)
	if err != nil {
		return "", fmt.Errorf("%s: %w", w.path, err)
	}
	if bytes.Equal(body, old) {
		return "", nil
	}
	action, condition := Update, xcap.Precondition{IfMatch: etag}
	if old == nil {
		action, condition = Create, xcap.Precondition{IfNoneMatch: "*"}
	}
	if !w.dryRun {
		if _, err := w.client.Put(ctx, w.path, w.mediaType, body, condition); err != nil {
			return "", fmt.Errorf("writing %s: %w", w.path, err)
		}
	}
	return action, nil
}

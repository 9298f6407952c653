package probe

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/mcxcore/mcxcore/internal/config/endpoints"
	"github.com/mcxcore/mcxcore/internal/service/clock"
)

// cleanupTimeout bounds each thing that is undone after a case or a run.
const cleanupTimeout = 5 * time.Second

// A core is the system under test, and what the cases of one run share.
type core struct {
	opts     Options
	at       endpoints.Endpoints
	clock    *clock.Network // every request passes through it
	accounts *accounts
	// unreachable is why the administrator could not be asked for the accounts.
	unreachable error
	// undiscoverable says that the IdMS has no OpenID discovery document.
	undiscoverable bool
	sessions       []string // the refresh tokens of the run's logins
}

// discover finds out which accounts can be used, and what time it is at the core.
func discover(ctx context.Context, opts Options) (c *core, err error) {
	ctx, cancel := context.WithTimeout(ctx, opts.Timeout)
	defer cancel()
	c = &core{opts: opts, at: opts.Folder.Reachable(ctx), clock: &clock.Network{Next: opts.Folder.Transport}}
	if opts.Admin == nil {
		c.accounts, err = accountsOfRoster(opts)
	} else if c.accounts, c.unreachable = accountsOfLab(ctx, opts); errors.Is(c.unreachable, unknownUser(opts.User)) {
		err = c.unreachable
	}
	if err != nil {
		return nil, err
	}
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, c.at.IdMS.Issuer+"/.well-known/openid-configuration", nil)
	if err != nil {
		return nil, err
	}
	if resp, err := c.clock.RoundTrip(req); err == nil { // else the logins will say why
		c.undiscoverable = resp.StatusCode == http.StatusNotFound
		resp.Body.Close()
	}
	return c, nil
}

// A skip is the reason why a case cannot be run.
type skip string

func (s skip) Error() string { return string(s) }

// A run is one execution of one case.
type run struct {
	*core
	transcript
	http      *http.Client
	undo      []func(context.Context)
	leftovers []string // documents that could not be deleted
}

// runCase runs a case, and undoes what it did.
func (c *core) runCase(ctx context.Context, s testCase) Result {
	t := &run{core: c}
	t.http = &http.Client{Transport: recordingTransport{&t.transcript, c.clock, false}}
	start := time.Now()
	detail, err := t.execute(ctx, s)
	r := Result{Case: s.Case, Verdict: Pass, Detail: detail, Steps: t.end(), Millis: float64(time.Since(start).Microseconds()) / 1000}
	r.Step = r.Steps[len(r.Steps)-1].Name
	if reason, skipped := errors.AsType[skip](err); skipped {
		r.Verdict, r.Detail = Skip, reason.Error()
	} else if errors.Is(err, context.DeadlineExceeded) {
		r.Verdict, r.Detail = Fail, fmt.Sprintf("gave up after %v: %v", c.opts.Timeout, err)
	} else if err != nil {
		r.Verdict, r.Detail = Fail, err.Error()
	}
	for _, undo := range slices.Backward(t.undo) {
		cleanUp(ctx, undo)
	}
	if len(t.leftovers) > 0 {
		r.Verdict, r.Detail = Fail, r.Detail+"; could not delete "+strings.Join(t.leftovers, ", ")
	}
	return r
}

func (t *run) execute(ctx context.Context, s testCase) (string, error) {
	ctx, cancel := context.WithTimeout(ctx, t.opts.Timeout)
	defer cancel()
	t.step("choose the accounts")
	if address, ok := unanswered(t.unreachable); ok {
		return "", fmt.Errorf("nothing answers at %s; is the core running?", address)
	} else if t.unreachable != nil {
		return "", fmt.Errorf("the core does not say who its users are: %w", t.unreachable)
	}
	return s.procedure(t, ctx)
}

// unanswered returns the address to which err failed to connect, if it did.
func unanswered(err error) (address string, ok bool) {
	if dial, ok := errors.AsType[*net.OpError](err); ok && dial.Op == "dial" && dial.Addr != nil {
		return dial.Addr.String(), true
	}
	return "", false
}

// onCleanup has undo run once the case is over, and out of its transcript.
func (t *run) onCleanup(undo func(context.Context)) { t.undo = append(t.undo, undo) }

// cleanUp runs undo even if ctx has ended.
func cleanUp(ctx context.Context, undo func(context.Context)) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), cleanupTimeout)
	defer cancel()
	undo(ctx)
}

// as returns the selected account, with its token.
func (t *run) as(ctx context.Context, r selector) (*account, error) {
	p, err := r(t.accounts)
	if err != nil {
		return nil, err
	}
	return p, t.authenticate(ctx, p)
}

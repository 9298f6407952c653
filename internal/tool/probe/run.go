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
	"github.com/mcxcore/mcxcore/internal/tool/ue"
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
	// idms is where the IdMS was found, once a case has needed it.
	idms     *endpoints.IdMS
	sessions []string          // the refresh tokens of the run's logins
	reported map[string]string // the first case that failed, by cause
}

// discover finds out which accounts can be used, and what time it is at the core.
func discover(ctx context.Context, opts Options) (*core, error) {
	ctx, cancel := context.WithTimeout(ctx, opts.Timeout)
	defer cancel()
	c := &core{opts: opts, at: opts.Folder.Reachable(ctx), clock: &clock.Network{Next: opts.Folder.Transport}, reported: map[string]string{}}
	var err error
	if opts.Admin == nil {
		c.accounts, err = accountsOfRoster(opts)
	} else {
		c.accounts, c.unreachable = accountsOfLab(ctx, opts)
	}
	if errors.Is(c.unreachable, unknownUser(opts.User)) {
		err = c.unreachable
	}
	if err != nil {
		return nil, err
	}
	// Any answer sets the clock. If there is none, the cases will say why.
	c.idms, _ = ue.LocateIdMS(ctx, &http.Client{Transport: c.clock}, c.at.IdMS, nil)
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
	if r.Verdict == Fail {
		c.skipRepeat(&r, err)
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

// Package load switches on many simulated handsets at a core on this machine,
// and measures how long each step takes them.
package load

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/admin/password"
	"github.com/mcxcore/mcxcore/internal/lab/labdir"
	"github.com/mcxcore/mcxcore/internal/tool/roster"
	"github.com/mcxcore/mcxcore/internal/tool/ue"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

// Options describe a run. The three counts must be above zero.
type Options struct {
	Handsets    int
	Concurrency int // handsets switching on at once
	GroupSize   int
	// Login has each handset fetch the initial configuration and log in.
	// Otherwise it starts with a token in hand.
	Login bool
	// Keep leaves the simulated users and groups in the core, for the next run.
	Keep bool
	// Timeout is how long one step may take.
	Timeout time.Duration

	// Progress is never called concurrently.
	Progress func(stage string, done, total int)
	// Starting is called just before the first switch-on, and AllOn after the
	// last, while all subscriptions are live. Each of the three may be nil.
	Starting, AllOn func()
}

type run struct {
	Options
	core     *labdir.Folder
	admin    *admin.Client
	first    int // the user of the first handset
	password string
	tokens   []string
}

// Run provisions the users, switches each one's handset on, switches them all
// off and removes the users. Each handset opens its own TLS connections, makes
// three subscriptions, fetches three groups and opens one group key. A handset
// that fails is counted in the report and is no error.
func Run(ctx context.Context, f *labdir.Folder, opts Options) (report *Report, err error) {
	r, err := newRun(f, opts)
	if err != nil {
		return nil, err
	}
	defer r.core.Transport.CloseIdleConnections()
	hash := ""
	if opts.Login {
		r.password = password.NewSecret()
		hash = password.Hash(r.password)
	}
	population := Population(opts.Handsets, opts.GroupSize, hash)
	if !opts.Keep {
		defer func() { err = errors.Join(err, r.remove(context.WithoutCancel(ctx), population)) }()
	}
	if _, err := roster.NewCore(r.admin).Apply(ctx, population, roster.Options{Progress: opts.Progress}); err != nil {
		return nil, err
	}
	return r.switchOnAll(ctx)
}

// SwitchOn is Run for a core that already has a Population. It skips that many
// of the users, and gives each handset a token, whatever opts.Login says.
func SwitchOn(ctx context.Context, f *labdir.Folder, skip int, opts Options) (*Report, error) {
	r, err := newRun(f, opts)
	if err != nil {
		return nil, err
	}
	defer r.core.Transport.CloseIdleConnections()
	r.first, r.Login = skip, false
	return r.switchOnAll(ctx)
}

func newRun(f *labdir.Folder, opts Options) (*run, error) {
	core, err := onLoopback(f)
	if err != nil {
		return nil, err
	}
	return &run{Options: opts, core: core, admin: core.Admin(), tokens: make([]string, opts.Handsets)}, nil
}

func (r *run) switchOnAll(ctx context.Context) (*Report, error) {
	if !r.Login {
		if err := r.mintTokens(ctx); err != nil {
			return nil, err
		}
	}
	shared := ue.At(ctx, r.core)
	sockets, err := notify.ListenFor(ctx, shared.Endpoints.CMS.SIP)
	if err != nil {
		return nil, err
	}
	shared.Subscriber, err = notify.NewSubscriber(notify.SubscriberConfig{Sockets: sockets})
	if err != nil {
		return nil, err
	}
	defer shared.Subscriber.Close()

	var seen samples
	shared.Password, shared.Timeout, shared.MaxGroupKeys, shared.Report = r.password, r.Timeout, 1, seen.add
	handsets := make([]*ue.Handset, r.Handsets)
	call(r.Starting)
	start := time.Now()
	err = r.each(ctx, "switching on", r.Handsets, func(ctx context.Context, i int) error {
		handsets[i] = r.switchOn(ctx, shared, i, &seen)
		return nil
	})
	report := seen.report(r.Handsets, time.Since(start))
	if !r.Login { // the step only read the token
		report.Steps = slices.DeleteFunc(report.Steps, func(s StepReport) bool { return s.Name == ue.StepLogin && s.Failed == 0 })
	}
	if err == nil {
		call(r.AllOn)
	}
	return report, errors.Join(err, r.each(context.WithoutCancel(ctx), "switching off", r.Handsets, func(_ context.Context, i int) error {
		if handsets[i] != nil {
			handsets[i].Close()
		}
		return nil
	}))
}

func (r *run) switchOn(ctx context.Context, opts ue.Options, i int, seen *samples) *ue.Handset {
	own := r.core.Transport.Clone()
	defer own.CloseIdleConnections()
	opts.Transport, opts.Login, opts.Token = own, login(r.first+i), r.tokens[i]
	steps := ue.Steps()
	if !r.Login {
		steps = steps[ue.StepLogin.Number()-1:]
	}
	handset, start := ue.New(opts), time.Now()
	if handset.Take(ctx, steps...) == nil { // a failure has been reported
		seen.add(ue.Event{Step: wholeSwitchOn, Took: time.Since(start)})
	}
	handset.DropKeys()
	return handset
}

// each calls fn for 0 to n-1, Concurrency at a time, until one fails.
func (r *run) each(ctx context.Context, stage string, n int, fn func(context.Context, int) error) error {
	g, running := errgroup.WithContext(ctx)
	g.SetLimit(r.Concurrency)
	var mu sync.Mutex
	done := 0
	for i := 0; i < n && running.Err() == nil; i++ {
		g.Go(func() error {
			err := fn(running, i)
			mu.Lock()
			defer mu.Unlock()
			done++
			if r.Progress != nil {
				r.Progress(stage, done, n)
			}
			return err
		})
	}
	if err := g.Wait(); err != nil {
		return err
	}
	return ctx.Err()
}

func call(hook func()) {
	if hook != nil {
		hook()
	}
}

package gms

import (
	"context"
	"time"

	"github.com/mcxcore/mcxcore/internal/service"
)

// The pause after a failure doubles from the first to the last.
const (
	firstRetry = 250 * time.Millisecond
	lastRetry  = 15 * time.Second
)

// A job is background work that is safe to repeat, and is until it succeeds.
type job struct {
	what     string
	work     func(context.Context) error
	interval time.Duration // zero: only when woken
	woken    chan struct{}
}

func newJob(what string, interval time.Duration, work func(context.Context) error) *job {
	j := &job{what: what, work: work, interval: interval, woken: make(chan struct{}, 1)}
	if interval > 0 {
		j.wake()
	}
	return j
}

// every adds a job that runs at the start, at each interval and when the clock is moved.
func (s *Service) every(interval time.Duration, what string, work func(context.Context) error) *job {
	j := newJob(what, interval, work)
	s.jobs = append(s.jobs, j)
	return j
}

func (s *Service) onDemand(what string, work func(context.Context) error) *job {
	return s.every(0, what, work)
}

// wake has the job run soon. It never blocks.
func (j *job) wake() {
	select {
	case j.woken <- struct{}{}:
	default:
	}
}

func (j *job) run(ctx context.Context, env *service.Env) {
	var due <-chan time.Time
	var moved <-chan struct{}
	for pause := firstRetry; ; {
		select {
		case <-ctx.Done():
			return
		case <-j.woken:
		case <-due:
		case <-moved:
		}
		if due = nil; j.interval > 0 {
			due, moved = time.After(j.interval), env.Clock.Moved()
		}
		if err := j.work(ctx); err == nil {
			pause = firstRetry
		} else if ctx.Err() == nil {
			env.Log.Warn(j.what+" failed and will be tried again", "error", err)
			due, pause = time.After(pause), min(2*pause, lastRetry)
		}
	}
}

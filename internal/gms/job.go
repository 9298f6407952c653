package gms

import (
	"context"
	"time"

	"github.com/mcxcore/mcxcore/internal/service"
	"github.com/mcxcore/mcxcore/internal/service/backoff"
)

// A job is background work that is idempotent. It is retried until it succeeds.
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
	retry := backoff.Backoff{First: 250 * time.Millisecond, Max: 15 * time.Second}
	for {
		select {
		case <-ctx.Done():
			return
		case <-j.woken:
		case <-due:
		case <-moved:
		}
		due = nil
		if j.interval > 0 {
			due, moved = time.After(j.interval), env.Clock.Moved()
		}
		if err := j.work(ctx); err == nil {
			retry.Reset()
		} else if ctx.Err() == nil {
			env.Log.Warn(j.what+" failed and will be tried again", "error", err)
			due = time.After(retry.Next())
		}
	}
}

package service

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/mcxcore/mcxcore/internal/service/backoff"
	"github.com/mcxcore/mcxcore/internal/store"
)

// awaitDatabase repeats start, which has just failed with cause, for as long as
// the store is unavailable. Meanwhile ln answers as alive and not ready.
func (f *Frontend) awaitDatabase(ctx context.Context, ln net.Listener, cause error, start func() error) error {
	tcp, ok := ln.(*net.TCPListener)
	if !ok {
		return cause
	}
	var reason atomic.Pointer[error]
	report := func(err error) {
		err = fmt.Errorf("waiting for the database: %w", err)
		previous := reason.Swap(&err)
		if previous == nil || (*previous).Error() != err.Error() {
			f.Log.Warn("waiting for the database", "error", errors.Unwrap(err))
		}
	}
	report(cause)
	ready := func(context.Context) error { return *reason.Load() }
	refuse := func(w http.ResponseWriter, r *http.Request) { unavailable(w, ready(r.Context()).Error()) }

	waiting, stop := context.WithCancel(ctx)
	stopped := make(chan error, 1)
	go func() { stopped <- f.Serve(waiting, borrowedListener{tcp}, http.HandlerFunc(refuse), ready) }()

	pause := backoff.Backoff{First: 100 * time.Millisecond, Max: time.Second}
	for errors.Is(cause, store.ErrUnavailable) && pause.Wait(ctx) {
		cause = start()
		if errors.Is(cause, store.ErrUnavailable) && ctx.Err() == nil {
			report(cause)
		}
	}
	stop()
	stopErr := errors.Join(<-stopped, tcp.SetDeadline(time.Time{}))
	switch {
	case cause == nil:
		f.Log.Info("the database is available")
		return stopErr
	case errors.Is(ctx.Err(), context.Canceled):
		return ctx.Err()
	case ctx.Err() != nil:
		return ready(ctx)
	}
	return cause
}

// A borrowedListener stops accepting when closed, but leaves its socket open
// for the next server, which must first clear the deadline.
type borrowedListener struct{ *net.TCPListener }

func (l borrowedListener) Close() error { return l.SetDeadline(time.Now()) }

package labtest

import (
	"context"
	"strings"
	"testing"
	"time"

	"github.com/mcxcore/mcxcore/internal/tool/ue"
)

// A Watcher is a handset that watches in the background.
type Watcher struct {
	t      testing.TB
	events chan ue.Event
}

// Watch switches on a handset, which then watches until the test ends.
func (l *Lab) Watch(opts ue.Options) *Watcher {
	l.t.Helper()
	w := &Watcher{l.t, make(chan ue.Event, 1024)}
	opts.Report = func(e ue.Event) {
		l.t.Log(opts.Login, e)
		if e.Change {
			w.events <- e
		}
	}
	handset := l.SwitchOn(opts)
	ctx, cancel := context.WithCancel(l.t.Context())
	done := make(chan struct{})
	go func() {
		defer close(done)
		_ = handset.Watch(ctx) // a failure is reported as an event too
	}()
	l.t.Cleanup(func() {
		cancel()
		<-done
	})
	return w
}

// Await returns the next change at step whose line holds text.
func (w *Watcher) Await(step ue.Step, text string) ue.Event {
	w.t.Helper()
	for deadline := time.After(Patience); ; {
		select {
		case e := <-w.events:
			if e.Step == step && strings.Contains(e.String(), text) {
				return e
			}
		case <-deadline:
			w.t.Fatalf("the handset reported no change of %s with %q", step, text)
		}
	}
}

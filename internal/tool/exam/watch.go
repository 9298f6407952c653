package exam

import (
	"context"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/lab/labdir"
	"github.com/mcxcore/mcxcore/internal/tool/trace"
)

const pollInterval = 100 * time.Millisecond

// A watch follows the handset from one instruction or change on.
type watch struct {
	exchanges
	started, lastHeard time.Time
	struckAt           time.Time // when a fault was first seen to strike
	doneAt             time.Time // when the tester was done

	longestGap      time.Duration
	outlastedTester bool // the handset was still busy after the tester was done
}

func (w *watch) silence() time.Duration { return time.Since(w.lastHeard) }

func (w *watch) update(now exchanges) {
	if len(now) != len(w.exchanges) {
		// A person types between the login form and the password.
		if w.has(byHandset) && !w.awaitsPassword() || !w.doneAt.IsZero() {
			w.longestGap = max(w.longestGap, w.silence())
		}
		w.outlastedTester = w.outlastedTester || !w.doneAt.IsZero() && time.Since(w.doneAt) > shortSettle
		w.lastHeard = time.Now()
	}
	w.exchanges = now
	if w.struckAt.IsZero() && now.has(struck) {
		w.struckAt = time.Now()
	}
}

func (w *watch) awaitsPassword() bool {
	return w.has(did(trace.AskToLogIn)) && !w.has(did(trace.LogIn)) && !w.has(did(trace.RedeemCode))
}

// follow polls the trace until enough accepts the watch, or the time is up. done,
// which may be nil, delivers the tester's result.
func (s *session) follow(ctx context.Context, limit time.Duration, done <-chan error, enough func(*watch) bool) (*watch, error) {
	w := &watch{started: time.Now(), lastHeard: time.Now()}
	for {
		select {
		case err := <-done:
			if err != nil {
				return nil, err
			}
			w.doneAt, w.lastHeard = time.Now(), time.Now()
		case <-time.After(pollInterval):
		case <-ctx.Done():
			return nil, ctx.Err()
		}
		// A last poll follows the decision, so that a slow one cannot pass for a silence.
		late, wasEnough, known := time.Since(w.started) > limit, enough(w), len(w.exchanges)
		now, err := s.poll(ctx)
		if err != nil {
			return nil, err
		}
		w.update(now)
		if late || wasEnough && (len(now) == known || enough(w)) {
			return w, nil
		}
	}
}

// settle waits until the handset has been silent for a time.
func (s *session) settle(ctx context.Context, quiet time.Duration) error {
	_, err := s.follow(ctx, quiet+s.opts.Wait, nil, func(w *watch) bool { return w.silence() >= quiet })
	return err
}

// await returns the exchanges since begin once they satisfy found, or after limit.
func (s *session) await(ctx context.Context, limit time.Duration, found func(exchanges) bool) (exchanges, error) {
	w, err := s.follow(ctx, limit, nil, func(w *watch) bool { return found(w.exchanges) })
	if err != nil {
		return nil, err
	}
	return w.exchanges, nil
}

// release withdraws the instruction in force, which stops a trigger's command.
func (s *session) release() {
	if s.withdraw != nil {
		s.withdraw()
	}
	s.withdraw = nil
}

// instruct hands the tester an instruction. It stays in force until release.
func (s *session) instruct(ctx context.Context, action, text string) (done <-chan error, withdraw func()) {
	ctx, cancel := context.WithCancel(ctx)
	result, returned := make(chan error, 1), make(chan struct{})
	i := Instruction{Case: s.current, Action: action, Text: text}
	go func() {
		defer close(returned)
		result <- s.opts.Tester.Do(ctx, i)
	}()
	return result, func() {
		cancel()
		<-returned
	}
}

// releaseAndBegin keeps what a handset sends as it is switched off out of the
// exchanges that follow.
func (s *session) releaseAndBegin(ctx context.Context) error {
	wasInstructed := s.withdraw != nil
	s.release()
	if wasInstructed {
		if err := s.settle(ctx, shortSettle); err != nil {
			return err
		}
	}
	return s.begin(ctx)
}

// switchOn has the handset restarted, under a fault or none, and watches until it
// has finished or stopped.
func (s *session) switchOn(ctx context.Context, fault *admin.FaultRequest) (*watch, error) {
	if err := s.releaseAndBegin(ctx); err != nil {
		return nil, err
	}
	s.on = fault == nil
	if fault != nil {
		if err := s.setFault(ctx, *fault); err != nil {
			return nil, err
		}
	}
	var done <-chan error
	done, s.withdraw = s.instruct(ctx, SwitchOn, "Sign out, restart the app, and log in as "+s.opts.Login+". Accept no security warning.")
	w, err := s.follow(ctx, s.opts.Timeout, done, s.finished)
	if err != nil {
		return nil, err
	}
	s.history, s.logins = append(s.history, w.exchanges), append(s.logins, w.exchanges)
	return w, nil
}

// finished reports whether a switch-on has gone as far as it will.
func (s *session) finished(w *watch) bool {
	settle := longSettle
	if s.reference != nil {
		settle = s.reference.settle
	}
	begun := w.has(anyOf(beginsSwitchOn, struck))
	// While the tester is busy, a short Wait must not turn a slow step into a stop.
	stopped := max(s.opts.Wait, deliveryTimeout)
	switch {
	case !w.doneAt.IsZero() && s.reference == nil && !w.outlastedTester && trace.Diagnose(w.exchanges).Complete:
		return w.silence() >= 2*shortSettle
	case !w.doneAt.IsZero() && (begun || s.reference != nil):
		return w.silence() >= settle
	case !w.doneAt.IsZero():
		return w.silence() >= s.opts.Wait
	case !begun || w.awaitsPassword():
		return false
	case !w.struckAt.IsZero() && time.Since(w.struckAt) >= 3*stopped:
		return true // It keeps trying again.
	}
	return w.silence() >= stopped || w.silence() >= longSettle && trace.Diagnose(w.exchanges).Complete
}

// notifyInterval is how long the lab may hold back a NOTIFY after the one before.
func notifyInterval(f *labdir.Folder) time.Duration {
	if f.Config == nil {
		return 0
	}
	return max(f.Config.CMS.Subscriptions.NotifyInterval, f.Config.GMS.Subscriptions.NotifyInterval)
}

package exam

import (
	"context"
	"slices"

	"github.com/mcxcore/mcxcore/internal/tool/probe"
	"github.com/mcxcore/mcxcore/internal/tool/trace"
)

// A rehearsal is a case in which the tester uses a function of the handset.
type rehearsal struct {
	action, text string
	expects      []expectation
	then         followUp // may be nil
	// profileHolds is an element without which the user cannot use the function.
	profileHolds string
	// byItself lets the switch-on meet the expectations, with no instruction.
	byItself bool
}

func (c rehearsal) judge(ctx context.Context, s *session) (verdict, error) {
	r, err := s.baseline(ctx)
	if err != nil {
		return verdict{}, err
	}
	if v, absent := r.absent(); absent {
		return v, nil
	}
	if !r.meets(isAuthorised) {
		return skip("the handset is not authorised at the lab's MC server"), nil
	}
	profiles := r.where(allOf(getsProfile.match, responseHolds("user-profile>")))
	if len(profiles) > 0 && !profiles.has(responseHolds(c.profileHolds)) {
		return skip("the user's profile has no %s", c.profileHolds), nil
	}
	x := r.exchanges
	if !c.byItself || c.assess(x).Verdict == probe.Inconclusive {
		x, err = s.exercise(ctx, c.action, c.text, func(x exchanges) bool { return c.assess(x).Verdict == probe.Pass })
		if err != nil {
			return verdict{}, err
		}
	}
	// Findings in a switch-on that a trigger repeats belong to other cases.
	own := x.where(did(trace.Watch, trace.Report, trace.Affiliate, trace.ActivateAlias))
	return c.assess(x).seenIn(own).countFindings(own), nil
}

func (c rehearsal) assess(x exchanges) verdict {
	expects := c.expects
	if c.then != nil {
		expects = append(slices.Clip(expects), c.then(x))
	}
	return expect(x, expects, "It may lack the function, or a trigger may have ignored MCX_EXAM_ACTION="+c.action+".")
}

// exercise gives the tester an instruction other than a switch-on, and watches
// until it has been carried out or the tester is done.
func (s *session) exercise(ctx context.Context, action, text string, carriedOut func(exchanges) bool) (exchanges, error) {
	if err := s.releaseAndBegin(ctx); err != nil {
		return nil, err
	}
	// A trigger starts a handset of its own for each instruction.
	s.on = false
	var done <-chan error
	done, s.withdraw = s.instruct(ctx, action, "With the handset on: "+text)
	_, automatic := s.opts.Tester.(interface{ automatic() })
	w, err := s.follow(ctx, s.opts.Timeout, done, func(w *watch) bool {
		if carriedOut(w.exchanges) {
			return w.silence() >= shortSettle
		}
		// A person may take long between two steps.
		return (automatic || !w.doneAt.IsZero()) && s.finished(w)
	})
	if err != nil {
		return nil, err
	}
	s.history = append(s.history, w.exchanges)
	return w.exchanges, nil
}

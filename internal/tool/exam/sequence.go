package exam

import (
	"context"
	"slices"
	"strings"

	"github.com/mcxcore/mcxcore/internal/tool/probe"
	"github.com/mcxcore/mcxcore/internal/tool/trace"
)

// An expectation is one thing that a handset should do. Its text is a verb
// phrase, such as "fetch its profile".
type expectation struct {
	text string
	match
}

func (x exchanges) meets(e expectation) bool { return x.has(allOf(e.match, succeeded)) }

// A sequence is a case that judges the switch-on without a fault.
type sequence struct {
	// scope picks the exchanges whose findings count against the case.
	scope   match
	expects []expectation
}

func (c sequence) judge(ctx context.Context, s *session) (verdict, error) {
	r, err := s.baseline(ctx)
	if err != nil {
		return verdict{}, err
	}
	if v, absent := r.absent(); absent {
		return v, nil
	}
	own := r.where(c.scope)
	return expect(r.exchanges, c.expects, trace.Diagnose(r.exchanges).Text).seenIn(own).countFindings(own), nil
}

// A choice is a sequence that the handset may pass in several ways. The first that
// it has attempted is judged.
type choice []expectation

func (c choice) judge(ctx context.Context, s *session) (verdict, error) {
	r, err := s.baseline(ctx)
	if err != nil {
		return verdict{}, err
	}
	i := slices.IndexFunc(c, func(e expectation) bool { return r.has(e.match) })
	chosen := c[max(i, 0)]
	return sequence{chosen.match, []expectation{chosen}}.judge(ctx, s)
}

// expect passes if each expectation is met. One that the handset attempted and got
// wrong fails. One that it left out proves nothing: it may have had no need to.
func expect(x exchanges, expects []expectation, hint string) verdict {
	v := pass("")
	var done []string
	for _, e := range expects {
		wrong := x.last(allOf(e.match, handsetsFault))
		switch {
		case x.meets(e):
			v, done = v.because(x.first(allOf(e.match, succeeded))), append(done, e.text)
		case len(wrong) > 0:
			return fail("the handset tried to %s, and %s", e.text, wrong[0].Refusal()).because(wrong)
		case v.Verdict == probe.Pass:
			v = inconclusive("the core did not see the handset %s. %s", e.text, hint).because(x.last(byHandset))
		}
	}
	if v.Verdict == probe.Pass {
		v.detail = "the core saw it " + joinAnd(done)
	}
	v.detail = strings.TrimSpace(v.detail)
	return v
}

func joinAnd(items []string) string {
	if len(items) < 2 {
		return strings.Join(items, "")
	}
	return strings.Join(items[:len(items)-1], ", ") + " and " + items[len(items)-1]
}

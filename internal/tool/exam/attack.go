package exam

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/lab/fault"
	"github.com/mcxcore/mcxcore/internal/tool/probe"
	"github.com/mcxcore/mcxcore/internal/tool/trace"
	"github.com/mcxcore/mcxcore/internal/tool/ue"
)

// An attack is a case in which the handset is switched on under a fault, and must
// not go on.
type attack struct {
	kind, only string // the fault, and its Match
	// at lists the services at which the fault strikes, each in a switch-on of its
	// own, because a handset may reach each through another library.
	at []admin.Service
	// needs is what the handset must have done at a service without the fault.
	needs expectation
	// proof finds evidence that the handset took what it should have refused.
	proof proof
	// goesOn matches what the handset does next if all is well. Default: any kind
	// of request that it had not made when the fault struck.
	goesOn match
	// optional, if it returns a text, says that the standard does not demand the check.
	optional func(*reference) string
}

// A proof returns what the handset did, and the exchanges that show it, or none.
type proof func(r *reference, x exchanges) (deed string, shown exchanges)

func (c attack) judge(ctx context.Context, s *session) (verdict, error) {
	r, err := s.baseline(ctx)
	if err != nil {
		return verdict{}, err
	}
	if v, absent := r.absent(); absent {
		return v, nil
	}
	overall := skip("without a fault the handset does not %s", c.needs.text)
	var ladder exchanges
	var refusedAt []string
	for _, service := range c.at {
		if !r.where(at(service)).meets(c.needs) {
			continue
		}
		v, err := c.round(ctx, s, service)
		if err != nil {
			return verdict{}, err
		}
		ladder = append(ladder, v.ladder...)
		if v.Verdict == probe.Pass {
			refusedAt = append(refusedAt, "the "+trace.Title(service))
		}
		if v.Verdict != probe.Pass || overall.Verdict != probe.Inconclusive {
			overall = v
		}
		if v.Verdict == probe.Fail || v.Verdict == probe.Skip {
			break
		}
	}
	if overall.Verdict == probe.Pass && len(c.at) > 1 {
		overall.detail += ", at " + joinAnd(refusedAt)
	}
	return overall.seenIn(ladder), nil
}

// round is one switch-on under the fault.
func (c attack) round(ctx context.Context, s *session, service admin.Service) (verdict, error) {
	request := admin.FaultRequest{Kind: c.kind, Service: service, Match: c.only}
	if fault.IsTLS(c.kind) {
		request.Source = s.reference.address
		if err := s.begin(ctx); err != nil {
			return verdict{}, err
		}
		if other, shared := s.neighbours[request.Source]; shared {
			return skip("%s is active at the same address, and the bad certificate would strike that handset too", other), nil
		}
	}
	w, err := s.switchOn(ctx, &request)
	if err != nil {
		return verdict{}, err
	}
	s.release()
	if err := s.undo(ctx); err != nil {
		return verdict{}, err
	}
	v, err := c.assess(ctx, s, service, w.exchanges)
	if v.Verdict == probe.Fail && c.optional != nil && c.optional(s.reference) != "" {
		v.Verdict = probe.Inconclusive
		v = v.advising("make this check, although %s", c.optional(s.reference))
	}
	return v.seenIn(w.exchanges), err
}

func (c attack) assess(ctx context.Context, s *session, service admin.Service, x exchanges) (verdict, error) {
	strike := x.first(struck)
	if len(strike) == 0 {
		return inconclusive("the fault %s never struck at the %s: the handset did not %s again; it may have kept what it had",
			c.kind, trace.Title(service), c.needs.text).because(x.last(byHandset)), nil
	}
	deed, shown := c.proof(s.reference, x)
	if len(shown) > 0 {
		return fail("%s, yet the handset %s", c.description(), deed).because(strike, shown), nil
	}
	goesOn, unspoiled := c.goesOn, s.reference.exchanges
	if goesOn == nil {
		goesOn = newKindOfRequest(x[:len(x)-len(x.after(struck))])
		unspoiled = unspoiled.after(like(strike[0]))
	} else if len(c.at) > 1 {
		goesOn = allOf(goesOn, at(service))
	}
	next, usual := x.after(struck).first(goesOn), unspoiled.first(goesOn)
	doubt := "it stops there without the fault too"
	switch {
	case len(next) > 0:
		doubt = "it went on (" + next[0].Summary + "), but sent nothing that shows whether it took the answer"
	case len(usual) > 0:
		return pass("it stopped when %s", c.description()).because(strike), nil
	}
	v, err := c.askTester(ctx, s, doubt)
	return v.because(strike, next), err
}

func (c attack) askTester(ctx context.Context, s *session, doubt string) (verdict, error) {
	answer, err := s.opts.Tester.Ask(ctx, fmt.Sprintf("In this switch-on %s. Does the handset's screen or log show that it rejected that?", c.description()))
	switch answer {
	case Yes:
		return pass("the tester saw it reject the answer in which %s", c.description()), err
	case No:
		return fail("%s, and the tester saw the handset accept that", c.description()), err
	default:
		return inconclusive("%s; %s", c.description(), doubt), err
	}
}

func (c attack) description() string {
	kinds := fault.Kinds()
	i := slices.IndexFunc(kinds, func(k admin.FaultKind) bool { return k.Name == c.kind })
	effect, _, _ := strings.Cut(kinds[i].Description, " (only")
	return effect
}

func like(model trace.Entry) match { return allOf(at(model.Service), did(model.Action)) }

// newKindOfRequest matches a request that takes a switch-on beyond the exchanges
// so far. Trying again, registering and switching off do not.
func newKindOfRequest(soFar exchanges) match {
	return func(e trace.Entry) bool {
		needsNoKeys := e.Service == admin.IdMS || e.Step == "" || e.Step == ue.StepRegistration && e.Action != trace.Authorise
		return byHandset(e) && !leaves(e) && !needsNoKeys && !soFar.has(like(e))
	}
}

package exam

import (
	"context"
	"crypto/rand"
	"slices"
	"strings"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/tool/probe"
)

// deliveryTimeout is the least time that the lab gets to tell a handset of a change.
const deliveryTimeout = 10 * time.Second

// A keepUp is a case in which something changes while the handset is on.
type keepUp struct {
	// needs is what the handset must have done in its switch-on.
	needs []expectation
	// setup prepares the case. If the handset does not follow it, nothing is known.
	setup  []stage
	stages []stage
	// check may find fault with a handset that met every expectation.
	check func(exchanges) (verdict, bool)
	// mayDecline says that the user is free not to react, so silence is no failure.
	mayDecline bool
}

// A stage is one change, and what the handset has to make of it.
type stage struct {
	change func(*scene, context.Context) error
	// told matches the exchange that brings the change to the handset.
	told    expectation
	expects []expectation
}

// A scene is what the changes of one case work on.
type scene struct {
	*session
	subscription admin.Subscription // to the profile
	group        string             // the ID of the group that the case may create
}

// groupPrefix begins the ID of the exam's own group, whose only member is the user.
const groupPrefix = "sip:mcx-exam-"

func (c keepUp) judge(ctx context.Context, s *session) (verdict, error) {
	sc, err := s.stayOn(ctx)
	if err != nil {
		return verdict{}, err
	}
	if sc == nil {
		return skip("it needs a handset that stays on and follows its profile, such as mcx ue --watch"), nil
	}
	for _, need := range c.needs {
		// A handset that was on before the exam has shown no switch-on.
		if len(s.reference.exchanges) > 0 && !s.reference.meets(need) {
			return skip("the handset does not %s", need.text), nil
		}
	}
	return c.run(ctx, sc)
}

func (c keepUp) run(ctx context.Context, sc *scene) (v verdict, err error) {
	s := sc.session
	var ladder exchanges
	for i, st := range slices.Concat(c.setup, c.stages) {
		wait := s.opts.Wait
		if i < len(c.setup) {
			wait = max(wait, deliveryTimeout)
		}
		v, err = st.run(ctx, sc, wait)
		if err != nil {
			return verdict{}, err
		}
		ladder = append(ladder, v.ladder...)
		if v.Verdict == probe.Fail && i < len(c.setup) {
			v.Verdict, v.detail = probe.Inconclusive, "the case could not be set up: "+v.detail
		}
		if v.Verdict == probe.Fail && c.mayDecline && !v.deciding.has(handsetsFault) {
			v.Verdict, v.detail = probe.Inconclusive, v.detail+"; its user may decline"
		}
		if v.Verdict != probe.Pass {
			s.on = false // The next case starts it afresh.
			break
		}
	}
	s.history = append(s.history, ladder)
	if v.Verdict == probe.Pass && c.check != nil {
		if faulted, found := c.check(ladder); found {
			v = faulted
		}
	}
	return v.seenIn(ladder).countFindings(ladder), nil
}

// stayOn has the handset switched on unless it is. It returns nil if the handset
// then holds no subscription to its profile.
func (s *session) stayOn(ctx context.Context) (*scene, error) {
	if _, err := s.baseline(ctx); err != nil || s.doesNotStayOn {
		return nil, err
	}
	if !s.on {
		if _, err := s.switchOn(ctx, nil); err != nil {
			return nil, err
		}
	}
	for _, name := range s.names {
		page, err := s.core.Subscriptions(ctx, admin.CMS, admin.SubscriptionQuery{User: name})
		if err != nil {
			return nil, err
		}
		for _, sub := range page.Subscriptions {
			if profileService(sub) != "" {
				group := groupPrefix + strings.ToLower(rand.Text()[:8]) + "@" + s.opts.Folder.Endpoints.Domain
				return &scene{s, sub, group}, nil
			}
		}
	}
	s.doesNotStayOn = true
	return nil, nil
}

// run makes the change. A handset that was told and then does nothing fails.
func (st stage) run(ctx context.Context, sc *scene, wait time.Duration) (verdict, error) {
	if err := sc.begin(ctx); err != nil {
		return verdict{}, err
	}
	if err := st.change(sc, ctx); err != nil {
		return verdict{}, err
	}
	// A NOTIFY that nobody answers may be for a handset that has been switched off.
	told := allOf(st.told.match, answered, notStale)
	patience := max(wait, deliveryTimeout) + notifyInterval(sc.opts.Folder)
	x, err := sc.await(ctx, patience, func(x exchanges) bool { return x.has(told) })
	if err != nil {
		return verdict{}, err
	}
	switch {
	case x.has(allOf(told, not(handsetsFault))):
	case x.has(told):
		refused := x.last(told)
		return fail("when it should %s, the handset %s", st.told.text, refused[0].Refusal()).because(refused).seenIn(x), nil
	default:
		return inconclusive("the core did not see the handset %s; it may be off", st.told.text).seenIn(x), nil
	}
	told = allOf(told, not(handsetsFault))
	x, err = sc.await(ctx, wait+notifyInterval(sc.opts.Folder), func(x exchanges) bool { return st.unmet(x.from(told)) == nil })
	if err != nil {
		return verdict{}, err
	}
	missed := st.unmet(x.from(told))
	if missed != nil {
		return fail("the core saw the handset %s, but not %s within %v", st.told.text, missed.text, wait).because(x.first(told)).seenIn(x), nil
	}
	v, done := pass("").because(x.first(told)), []string{st.told.text}
	for _, e := range st.expects {
		v, done = v.because(x.from(told).first(allOf(e.match, succeeded))), append(done, e.text)
	}
	v.detail = "the core saw it " + joinAnd(done)
	return v.seenIn(x), nil
}

// unmet returns the first expectation that the exchanges do not meet, or nil.
func (st stage) unmet(x exchanges) *expectation {
	for i, e := range st.expects {
		if !x.meets(e) {
			return &st.expects[i]
		}
	}
	return nil
}

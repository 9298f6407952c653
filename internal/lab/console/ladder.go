package console

import (
	"context"
	"slices"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/tool/roster"
	"github.com/mcxcore/mcxcore/internal/tool/trace"
	"github.com/mcxcore/mcxcore/internal/tool/ue"
)

// maxRungs bounds a ladder. It shows the latest exchanges.
const maxRungs = 300

type tracePage struct {
	User     string // the filter
	Warnings []string
	Handsets []handset // the most recently active first
	Unlisted int
	Ladder   *ladder
	Message  *trace.Entry
}

type handset struct {
	Name, Link         string
	Current            bool
	Diagnosis          trace.Diagnosis
	Findings, Refusals int
}

type ladder struct {
	handset
	Steps   []stepState
	Rungs   []rung
	Earlier int // exchanges that are not shown
}

type stepState struct {
	Step  ue.Step
	State string // done, stopped or ahead
}

// A rung is one exchange on the ladder.
type rung struct {
	trace.Entry
	Heading ue.Step // set on the first of a step
	Tone    string  // the CSS class of its most serious note
	Link    string
	Current bool
}

func (v *visit) showTrace() error {
	page := tracePage{User: v.field("user")}
	if err := v.trace.Poll(v.ctx); err != nil {
		page.Warnings = explain(err)
		return render(v, "trace", page, nil)
	}
	var filter trace.Filter
	if page.User != "" {
		filter.Names = v.serviceIDs(page.User)
	}
	page.Warnings = v.trace.Warnings()
	if entry, ok := v.trace.Entry(v.field("entry")); ok {
		page.Message = &entry
	}
	page.show(v.trace.Timelines(filter), v.field("handset"))
	return render(v, "trace", page, nil)
}

// show lists the timelines and draws the chosen one, or else the latest.
func (p *tracePage) show(timelines []trace.Timeline, chosen string) {
	slices.Reverse(timelines)
	current := max(0, slices.IndexFunc(timelines, func(t trace.Timeline) bool { return t.Handset == chosen }))
	for i, t := range timelines {
		if i >= pageSize && i != current {
			p.Unlisted++
			continue
		}
		h := handset{Name: t.Handset, Link: link("/trace", "user", p.User, "handset", t.Handset), Current: i == current, Diagnosis: t.Diagnosis}
		for _, e := range t.Entries {
			if e.Failed() {
				h.Refusals++
			}
			if noted(e, admin.KindFinding) {
				h.Findings++
			}
		}
		p.Handsets = append(p.Handsets, h)
		if h.Current {
			p.Ladder = p.draw(h, t.Entries)
		}
	}
}

func (p *tracePage) draw(h handset, entries []trace.Entry) *ladder {
	l := &ladder{handset: h, Steps: stepStates(h.Diagnosis), Earlier: max(0, len(entries)-maxRungs)}
	var section ue.Step
	shown := entries[l.Earlier:]
	for i, e := range shown {
		r := rung{
			Entry: e, Tone: tone(e), Current: p.Message != nil && p.Message.ID == e.ID,
			Link: link("/trace", "user", p.User, "handset", h.Name, "entry", e.ID),
		}
		next := sectionOf(headingStep(shown[i:]), section)
		if next != section {
			r.Heading = next
			section = next
		}
		l.Rungs = append(l.Rungs, r)
	}
	return l
}

// headingStep returns the step under which the first of entries is drawn, or ""
// to leave it under the one before.
func headingStep(entries []trace.Entry) ue.Step {
	e := entries[0]
	switch {
	case e.Outgoing() && e.Step == ue.StepRegistration:
		return "" // the NOTIFY of the reg event often arrives during the next step
	case e.Step == "" && e.Service == admin.IMS && !e.Outgoing() && len(entries) > 1:
		return entries[1].Step // the IMS passes the request on
	}
	return e.Step
}

// afterwards heads what a handset does once it is past a step.
const afterwards ue.Step = "afterwards"

// sectionOf returns the heading over an exchange, given that over the one before.
func sectionOf(step, before ue.Step) ue.Step {
	switch {
	case step == "":
		return before
	case step.Number() <= ue.StepIdentityKeys.Number(): // a switch-on may begin here
		return step
	case step.Number() >= ue.StepRegistration.Number() && before != afterwards, before == ue.StepRegistration:
		return step // a handset registers before its configuration, despite the step's number
	case before == afterwards || step.Number() < before.Number():
		return afterwards
	}
	return step
}

func stepStates(d trace.Diagnosis) []stepState {
	var states []stepState
	steps := ue.Steps()
	if d.AtIMS {
		steps = ue.AllSteps()
	}
	for _, step := range steps {
		state := "ahead"
		passed := d.Complete || step.Number() < d.Reached.Number()
		if step.Number() >= ue.StepRegistration.Number() {
			passed = step.Number() <= d.Passed.Number()
		}
		if passed {
			state = "done"
		} else if step == d.Step {
			state = "stopped"
		}
		states = append(states, stepState{step, state})
	}
	return states
}

func noted(e trace.Entry, kind admin.NoteKind) bool {
	return slices.ContainsFunc(e.Notes, func(n admin.Note) bool { return n.Kind == kind })
}

func tone(e trace.Entry) string {
	switch {
	case noted(e, admin.KindFault):
		return string(admin.KindFault)
	case e.Failed():
		return string(admin.KindRefusal)
	case noted(e, admin.KindFinding):
		return string(admin.KindFinding)
	}
	return ""
}

// switchOn runs a simulated handset. It is given a token, because the console
// does not know the user's password.
func (v *visit) switchOn() error {
	login := v.field("login")
	token, err := v.admin.MintToken(v.ctx, admin.TokenRequest{Login: login})
	if err != nil {
		return v.conclude("/trace", "", err)
	}
	to := link("/trace", "handset", v.serviceIDs(login)[0])
	return v.perform("Switching on the handset of "+login, func(ctx context.Context, _ roster.Progress) handler {
		opts := ue.Options{Endpoints: v.folder.Reachable(ctx), Transport: v.folder.Transport, Login: login, Token: token.AccessToken}
		opts.SIP = v.sampleSIP(login)
		h := ue.New(opts.ThroughIMS())
		defer h.Close()
		err := h.SwitchOn(ctx)
		return func(v *visit) error { return v.conclude(to, "The simulated handset of "+login+" took every step", err) }
	})
}

// sampleSIP returns the user's SIP credentials if the lab's roster.yaml has
// them. Without them a handset registers unchallenged, where ims.open allows it.
func (c *Console) sampleSIP(login string) *roster.SIP {
	users, err := ue.Users(c.folder)
	if err != nil {
		return nil
	}
	user, _ := users.User(login)
	return user.SIP
}

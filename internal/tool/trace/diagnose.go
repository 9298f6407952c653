package trace

import (
	"cmp"
	"fmt"
	"maps"
	"net/http"
	"regexp"
	"slices"
	"strings"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/tool/ue"
)

// A Diagnosis says how far a handset's last switch-on got, as the core saw it.
// What a handset makes of an answer shows only in what it does next.
type Diagnosis struct {
	Complete bool `json:"complete"`
	// Step is the last that the handset began.
	Step ue.Step `json:"step,omitempty"`
	Text string  `json:"text"`
}

// progress is what one switch-on has come to.
type progress struct {
	step ue.Step // the furthest
	// done holds the successes at that step.
	done    map[action]bool
	failure *Entry // the last, unless the handset has got over it
	struck  *Entry // the last that a fault spoiled, likewise

	unfetched        map[string]document // notified, by path
	dialogs          map[string]bool     // the live ones, by Call-ID
	ended            string              // how the core ended the last dialog of that step
	groups, groupKey bool                // whether the documents call for these
}

func diagnose(entries []Entry) Diagnosis {
	var p *progress
	held := map[document]admin.TraceMessage{} // a handset keeps documents while it is off
	for i := range entries {
		e := &entries[i]
		if e.Internal || e.Step == "" && !e.Failed() {
			continue
		}
		if p == nil || p.restartedBy(e) {
			p = &progress{done: map[action]bool{}, unfetched: map[string]document{}, dialogs: map[string]bool{}}
		}
		p.take(e, held)
	}
	if p == nil {
		return Diagnosis{}
	}
	return p.diagnosis()
}

func (p *progress) restartedBy(e *Entry) bool {
	return e.action == getInitialConfig || e.action == askToLogIn && len(p.dialogs) == 0 && p.step.Number() >= ue.StepLogin.Number()
}

func (p *progress) take(e *Entry, held map[document]admin.TraceMessage) {
	if e.action == unsubscribe || e.action == terminate && !p.dialogs[e.dialog] {
		delete(p.dialogs, e.dialog)
		return // switching off
	}
	if e.Step.Number() > p.step.Number() {
		p.step, p.done, p.failure, p.ended = e.Step, map[action]bool{}, nil, ""
	}
	if e.note(admin.KindFault) != nil {
		p.struck = e
	} else if p.struck != nil && !e.Failed() && p.struck.resolvedBy(e) {
		p.struck = nil
	}
	if e.Failed() {
		p.failure = e
		return
	}
	if f := p.failure; f != nil && f.resolvedBy(e) {
		p.failure = nil
	}
	if e.Step == p.step {
		p.done[e.action] = true
	}
	switch e.action {
	case subscribe:
		p.dialogs[e.dialog], p.ended = true, ""
	case terminate:
		delete(p.dialogs, e.dialog)
		p.ended = field(e.Request, "Subscription-State")
	case notify:
		p.notified(e.documents, held)
	case getDocument:
		d := e.documents[0]
		if e.Status != http.StatusNotModified {
			held[d] = e.Response
		}
		delete(p.unfetched, d.path)
		p.read(d, held[d])
	default:
	}
}

// resolvedBy reports whether a later success repeats e, or is part of a later step.
func (e Entry) resolvedBy(later *Entry) bool {
	return later.Step.Number() > e.Step.Number() || later.Step == e.Step && (later.action == e.action || later.action == subscribe)
}

func (p *progress) notified(documents []document, held map[document]admin.TraceMessage) {
	for _, d := range documents {
		fetched, known := held[d]
		if known {
			p.read(d, fetched)
		}
		if d.etag == "" || known || d.auid() == mcdoc.GKTPAUID {
			delete(p.unfetched, d.path)
		} else {
			p.unfetched[d.path] = d
		}
	}
}

var groupEntry = regexp.MustCompile(`GroupInfo[^>/]*>\s*<[^/]`)

// read notes whether a document leads to a further step. One that cannot be
// read is taken to.
func (p *progress) read(d document, m admin.TraceMessage) {
	unknown := m.Body == "" || m.Omitted > 0
	switch {
	case strings.HasSuffix(d.auid(), "user-profile"):
		p.groups = unknown || groupEntry.MatchString(m.Body)
	case d.auid() == mcdoc.GroupAUID:
		group, err := mcdoc.ReadGroup([]byte(m.Body))
		p.groupKey = p.groupKey || err != nil || group.Protected
	}
}

func (p *progress) diagnosis() Diagnosis {
	d := Diagnosis{Step: p.step}
	trouble, missing := cmp.Or(p.refusal(), p.fault(), p.termination(), p.unfetchedText()), p.missing()
	d.Complete = missing == "" && p.struck == nil && (trouble == "" || p.step == ue.StepGroupKeys)
	switch {
	case d.Complete && trouble == "":
		d.Text = "The switch-on is complete: the handset " + p.completionText() + "."
	case d.Complete:
		d.Text = "The switch-on is complete, but the handset " + trouble + "."
	case p.step == "":
		d.Text = "No switch-on has begun: the handset " + trouble + "."
	default:
		d.Text = fmt.Sprintf("Stopped at step %d (%s): the handset %s.", p.step.Number(), p.step, cmp.Or(trouble, missing))
	}
	if p.failure != nil && p.struck != nil && p.struck != p.failure {
		d.Text += " Before that it met the fault " + p.struck.note(admin.KindFault).Text + "."
	}
	return d
}

func (p *progress) fault() string {
	if p.struck == nil {
		return ""
	}
	return "went no further after the fault " + p.struck.note(admin.KindFault).Text
}

func (p *progress) refusal() string {
	e := p.failure
	if e == nil {
		return ""
	}
	text := fmt.Sprintf("was refused by the %s (%s)", title(e.Service), e.Summary)
	switch {
	case e.Outgoing() && e.Status == 0:
		text = "did not answer a NOTIFY; check that the address in its Contact can be reached"
	case e.Outgoing():
		return fmt.Sprintf("answered a NOTIFY with %d", e.Status)
	case e.Protocol == admin.ProtocolTLS:
		text = "failed its TLS handshake with the " + title(e.Service)
	}
	if n := e.note(admin.KindRefusal); n != nil {
		return text + ": " + cite(*n)
	}
	return cmp.Or(p.fault(), fmt.Sprintf("%s with %d", text, e.Status))
}

func (p *progress) termination() string {
	if p.ended == "" {
		return ""
	}
	return "had a subscription ended (" + p.ended + ") and did not subscribe again"
}

func (p *progress) unfetchedText() string {
	var names []string
	for _, path := range slices.Sorted(maps.Keys(p.unfetched)) {
		names = append(names, "the "+p.unfetched[path].name()+" document")
	}
	switch len(names) {
	case 0:
		return ""
	case 1:
		return "was notified of " + names[0] + " and never fetched it"
	}
	return "was notified of " + list(names) + " and never fetched them"
}

// missing says what the handset should have done next, or "" if nothing.
func (p *progress) missing() string {
	switch p.step {
	case ue.StepInitialConfig:
		return "fetched its initial configuration and never came to the IdMS; check the IdMS's address in that document"
	case ue.StepLogin:
		return p.missingLogin()
	case ue.StepIdentityKeys:
		if !p.done[provisionKeys] {
			return "fetched the KMS's certificate and never asked for its keys; it may have rejected the certificate"
		}
		return "was given its identity keys and never came to the CMS; it may have rejected them, or not reach the CMS over SIP"
	}
	switch {
	case p.done[subscribe] && !p.done[notify]:
		return "subscribed, and no NOTIFY has reached it"
	case p.step == ue.StepConfiguration && p.groups:
		return "fetched a profile that lists groups and never came to the GMS"
	case p.step == ue.StepGroups && p.groupKey:
		return "fetched an encrypted group's document and never subscribed to its key"
	case p.step == ue.StepGroupKeys && !p.done[notify]:
		return "never subscribed to a group key"
	}
	return ""
}

func (p *progress) missingLogin() string {
	switch {
	case p.done[redeemCode] || p.done[refreshToken]:
		return "was given its tokens and never came to the KMS; it may have rejected the ID token"
	case p.done[logIn]:
		return "was given a code and never redeemed it; check how it handles the redirect"
	case p.done[askToLogIn]:
		return "was sent the login form and never submitted it"
	}
	return "came to the IdMS and never sent an authentication request"
}

func (p *progress) completionText() string {
	switch p.step {
	case ue.StepConfiguration:
		return "has its configuration, which lists no group"
	case ue.StepGroups:
		return "has its groups, of which none is encrypted"
	default:
		return "was sent its group keys"
	}
}

func title(s admin.Service) string {
	switch s {
	case admin.IdMS:
		return "IdMS"
	case admin.KMS, admin.CMS, admin.GMS:
		return strings.ToUpper(string(s))
	}
	return string(s)
}

func cite(n admin.Note) string {
	if n.Rule == "" {
		return n.Text
	}
	return n.Text + " [" + n.Rule + "]"
}

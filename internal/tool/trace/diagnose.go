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
	// Reached is the last step begun at the four services. AtIMS says that the
	// handset came to the IMS, and Passed is the last step that it passed there.
	Reached ue.Step `json:"-"`
	AtIMS   bool    `json:"-"`
	Passed  ue.Step `json:"-"`
}

// progress is what one switch-on has come to.
type progress struct {
	*history
	step    ue.Step         // the furthest
	done    map[Action]bool // the successes at that step
	failure *Entry          // the last failure, unless a later success resolved it
	struck  *Entry          // the last exchange that a fault spoiled, unless resolved
	// denied holds, by need, the last request for something that the handset has
	// not got. Going on to a later step does not resolve these.
	denied map[string]*Entry

	unfetched        map[string]Document // notified, by path
	dialogs          map[string]bool     // the live ones, by Call-ID
	ended            string              // how the core ended the last dialog of that step
	groups, groupKey bool                // whether the documents call for these
	hasProfile       bool
	gotGroupKey      bool
}

// history is what a handset keeps while it is off.
type history struct {
	held     map[Document]admin.TraceMessage
	usesKeys bool // it has come to the KMS
	sip      signalling
}

// Diagnose says how far the last switch-on among one handset's entries got.
func Diagnose(entries []Entry) Diagnosis {
	var p *progress
	kept := &history{held: map[Document]admin.TraceMessage{}}
	for i := range entries {
		e := &entries[i]
		if e.Service == admin.IMS && !e.Internal {
			kept.sip.take(e)
			continue
		}
		if e.Internal || e.Step == "" && !e.Failed() {
			continue
		}
		if p == nil || p.restartedBy(e) {
			// Some handsets register before they log in.
			if kept.sip.left || kept.sip.authorised || kept.sip.failure != nil {
				kept.sip = signalling{}
			}
			p = &progress{
				history: kept, done: map[Action]bool{}, denied: map[string]*Entry{},
				unfetched: map[string]Document{}, dialogs: map[string]bool{},
			}
		}
		p.take(e)
	}
	if p == nil {
		return kept.sip.amend(Diagnosis{}, false)
	}
	return kept.sip.amend(p.diagnosis(), p.failure != nil || p.struck != nil)
}

func (p *progress) restartedBy(e *Entry) bool {
	return e.Action == GetInitialConfig || e.Action == AskToLogIn && len(p.dialogs) == 0 && p.step.Number() >= ue.StepLogin.Number()
}

func (p *progress) take(e *Entry) {
	if e.Action == Unsubscribe || e.dialogWasGone() || e.Action == Terminate && !p.dialogs[e.Dialog] {
		delete(p.dialogs, e.Dialog)
		return // The handset is switching off.
	}
	if e.Step.Number() > p.step.Number() {
		p.step, p.done, p.failure, p.ended = e.Step, map[Action]bool{}, nil, ""
	}
	p.usesKeys = p.usesKeys || e.Service == admin.KMS
	if e.Note(admin.KindFault) != nil {
		p.struck = e
	} else if p.struck != nil && !e.Failed() && p.struck.resolvedBy(e) {
		p.struck = nil
	}
	if e.Failed() {
		p.failure = e
		if e.need() != "" && !p.isAfterwards(e) {
			p.denied[e.need()] = e
		}
		return
	}
	p.takeSuccess(e)
}

// isAfterwards reports whether a handset that holds its keys asks for a group of
// which it was never notified. Its switch-on does not depend on that group.
func (p *progress) isAfterwards(e *Entry) bool {
	if !p.gotGroupKey || e.Action != GetDocument {
		return false
	}
	d := e.Documents[0]
	_, notified := p.unfetched[d.Path]
	return d.AUID() == mcdoc.GroupAUID && !notified
}

func (p *progress) takeSuccess(e *Entry) {
	delete(p.denied, e.need())
	if p.failure != nil && p.failure.resolvedBy(e) {
		p.failure = nil
	}
	if e.Step == p.step {
		p.done[e.Action] = true
	}
	p.gotGroupKey = p.gotGroupKey || e.CarriesGroupKey()
	switch e.Action {
	case Subscribe:
		p.dialogs[e.Dialog], p.ended = true, ""
	case Terminate:
		delete(p.dialogs, e.Dialog)
		p.ended = Field(e.Request, "Subscription-State")
	case Notify:
		p.notified(e.Documents)
	case GetDocument:
		d := e.Documents[0]
		if e.Status != http.StatusNotModified {
			p.held[d] = e.Response
		}
		delete(p.unfetched, d.Path)
		p.read(d, p.held[d])
	default:
	}
}

// need names what a request asks for if no switch-on is whole without it, and is
// otherwise empty. A handset may try several names for one CMS document.
func (e Entry) need() string {
	if e.Action == InitKeys || e.Action == ProvisionKeys {
		return "identity keys"
	}
	if e.Action != GetDocument {
		return ""
	}
	d := e.Documents[0]
	switch {
	case d.AUID() == mcdoc.GroupAUID:
		return d.Name()
	case d.IsProfile():
		return "user profile"
	case strings.HasSuffix(d.AUID(), "ue-config"):
		return "UE configuration"
	case strings.HasSuffix(d.AUID(), "service-config"):
		return "service configuration"
	}
	return ""
}

// resolvedBy reports whether a later success repeats e, or is part of a later step.
func (e Entry) resolvedBy(later *Entry) bool {
	return later.Step.Number() > e.Step.Number() || later.Step == e.Step && (later.Action == e.Action || later.Action == Subscribe)
}

func (p *progress) notified(documents []Document) {
	for _, d := range documents {
		fetched, known := p.held[d]
		if known {
			p.read(d, fetched)
		}
		if d.ETag == "" || known || d.AUID() == mcdoc.GKTPAUID {
			delete(p.unfetched, d.Path)
		} else {
			p.unfetched[d.Path] = d
		}
	}
}

var groupEntry = regexp.MustCompile(`GroupInfo[^>/]*>\s*<[^/]`)

// read notes whether a document leads to a further step. One that cannot be
// read is taken to.
func (p *progress) read(d Document, m admin.TraceMessage) {
	unknown := m.Body == "" || m.Omitted > 0
	switch {
	case d.IsProfile():
		p.hasProfile = true
		p.groups = unknown || groupEntry.MatchString(m.Body)
	case d.AUID() == mcdoc.GroupAUID:
		group, err := mcdoc.ReadGroup([]byte(m.Body))
		p.groupKey = p.groupKey || err != nil || group.Protected
	}
}

func (p *progress) diagnosis() Diagnosis {
	d := Diagnosis{Step: p.step}
	trouble, missing := cmp.Or(p.refusal(), p.fault(), p.termination(), p.unfetchedText()), p.missing()
	d.Complete = missing == "" && p.struck == nil && len(p.denied) == 0 && (trouble == "" || p.step == ue.StepGroupKeys)
	switch {
	case len(p.denied) > 0 && p.failure == nil:
		d.Text = p.deniedText()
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
		d.Text += " Before that it met the fault " + p.struck.Note(admin.KindFault).Text + "."
	}
	return d
}

// deniedText describes a handset that went on without something that it needs.
func (p *progress) deniedText() string {
	needs := slices.SortedFunc(maps.Keys(p.denied), func(a, b string) int { return p.denied[a].Time.Compare(p.denied[b].Time) })
	return fmt.Sprintf("The switch-on is incomplete: the handset reached step %d (%s) without its %s. It %s.",
		p.step.Number(), p.step, list(needs), p.denied[needs[0]].Refusal())
}

func (p *progress) fault() string {
	if p.struck == nil {
		return ""
	}
	return "went no further after the fault " + p.struck.Note(admin.KindFault).Text
}

func (p *progress) refusal() string {
	switch {
	case p.failure == nil:
		return ""
	case p.struck != nil && p.failure.Note(admin.KindRefusal) == nil && (!p.failure.Outgoing() || p.failure.Status == 0):
		return p.fault()
	}
	return p.failure.Refusal()
}

// Refusal says what happened to the handset in a failed exchange, as the rest of
// a sentence that begins "the handset".
func (e Entry) Refusal() string {
	text := fmt.Sprintf("was refused by the %s (%s)", Title(e.Service), e.Summary)
	switch {
	case e.Outgoing() && e.Status == 0:
		return "did not answer a " + e.Method + "; check that the address in its Contact can be reached"
	case e.Outgoing():
		return fmt.Sprintf("answered a %s with %d", e.Method, e.Status)
	case e.Protocol == admin.ProtocolTLS:
		text = "failed its TLS handshake with the " + Title(e.Service)
	}
	reason := e.Note(admin.KindRefusal)
	if reason == nil {
		return fmt.Sprintf("%s with %d", text, e.Status)
	}
	return text + ": " + Cite(*reason)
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
		names = append(names, "the "+p.unfetched[path].Name()+" document")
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
		if !p.done[ProvisionKeys] {
			return "fetched the KMS's certificate and never asked for its keys; it may have rejected the certificate"
		}
		return "was given its identity keys and never came to the CMS; it may have rejected them, or not reach the CMS over SIP"
	}
	switch {
	case p.done[Subscribe] && !p.done[Notify]:
		return "subscribed, and no NOTIFY has reached it"
	case p.step == ue.StepConfiguration && !p.hasProfile:
		return "came to the CMS and never fetched its user profile"
	case p.step == ue.StepConfiguration && p.groups:
		return "fetched a profile that lists groups and never came to the GMS"
	case p.step == ue.StepGroups && p.groupKey && p.usesKeys:
		return "fetched an encrypted group's document and never subscribed to its key"
	case p.step == ue.StepGroupKeys && !p.gotGroupKey && p.done[Notify]:
		return "subscribed to its group keys, and the NOTIFY held none"
	case p.step == ue.StepGroupKeys && !p.gotGroupKey:
		return "never subscribed to a group key"
	}
	return ""
}

func (p *progress) missingLogin() string {
	switch {
	case p.done[RedeemCode] || p.done[RefreshToken]:
		return "was given its tokens and never came to the KMS; it may have rejected the ID token"
	case p.done[LogIn]:
		return "was given a code and never redeemed it; check how it handles the redirect"
	case p.done[AskToLogIn]:
		return "was sent the login form and never submitted it"
	}
	return "came to the IdMS and never sent an authentication request"
}

func (p *progress) completionText() string {
	switch p.step {
	case ue.StepConfiguration:
		return "has its configuration, which lists no group"
	case ue.StepGroups:
		if p.groupKey {
			return "has its groups. It uses no keys, so it cannot take part in their encrypted calls"
		}
		return "has its groups, of which none is encrypted"
	default:
		return "was sent its group keys"
	}
}

// Title returns a service's name as the standards spell it.
func Title(s admin.Service) string {
	switch s {
	case admin.IdMS:
		return "IdMS"
	case admin.KMS, admin.CMS, admin.GMS, admin.IMS:
		return strings.ToUpper(string(s))
	}
	return string(s)
}

// Cite returns a note's text with its clause.
func Cite(n admin.Note) string {
	if n.Rule == "" {
		return n.Text
	}
	return n.Text + " [" + n.Rule + "]"
}

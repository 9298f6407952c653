package trace

import (
	"cmp"
	"fmt"
	"net/http"
	"regexp"
	"strings"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/sipnet"
	"github.com/mcxcore/mcxcore/internal/tool/ue"
)

var (
	accessToken = regexp.MustCompile(`<(?:\w+:)?mc\w+-access-token`)
	affiliation = regexp.MustCompile(`<(?:\w+:)?(?:affiliation|functionalAlias)\s[^>]*(?:group|functionalAliasID)\s*=\s*["']([^"']*)`)
)

// describeSignalling describes an exchange at the IMS.
func (e *Entry) describeSignalling() {
	e.Dialog = Field(e.Request, "Call-ID")
	event, body := sipnet.Bare(Field(e.Request, "Event")), cmp.Or(e.Request.Clear, e.Request.Body)
	leaves := Field(e.Request, "Expires") == "0"
	var named []string
	for _, m := range affiliation.FindAllStringSubmatch(body, -1) {
		named = append(named, m[1])
	}
	switch {
	case e.Method == "REGISTER":
		e.describeRegister(body)
		return
	case e.Method == "MESSAGE" && strings.Contains(e.Request.Head+body, "affiliation-command"):
		e.Action, e.Summary = Command, "MESSAGE affiliation command"
		e.outgoing = strings.Contains(body, "-calling-user-id") // which the MC server adds
		return
	case event == "":
		return
	case event == "xcap-diff":
		e.Action = Relay
	case e.Method == "PUBLISH" && event == "presence" && strings.Contains(body, "PresInfoFA"):
		e.Step, e.Action = ue.StepAffiliation, ActivateAlias
	case e.Method == "PUBLISH" && event == "presence":
		e.Step, e.Action = ue.StepAffiliation, Affiliate
	case e.Method == "PUBLISH" && leaves:
		e.Step, e.Action = ue.StepAuthorisation, LogOff
	case e.Method == "PUBLISH":
		e.Step, e.Action = ue.StepAuthorisation, Authorise
	case e.outgoing:
		e.Step, e.Action = stepOfEvent[event], Report
	default:
		e.Step, e.Action = stepOfEvent[event], Watch
	}
	detail := list(named)
	if e.last {
		detail = Field(e.Request, "Subscription-State")
	} else if leaves {
		detail = "Expires: 0"
	}
	e.Summary = strings.TrimSpace(e.Method + " " + event + " " + detail)
}

var stepOfEvent = map[string]ue.Step{"reg": ue.StepRegistration, "poc-settings": ue.StepAuthorisation, "presence": ue.StepAffiliation}

func (e *Entry) describeRegister(body string) {
	e.Step, e.Action, e.Summary = ue.StepRegistration, Register, "REGISTER "+sipnet.Identity(Field(e.Request, "To"))
	own, _ := sipnet.Param(Field(e.Request, "Contact"), "expires")
	switch {
	case e.Status == http.StatusUnauthorized:
		e.Action, e.Summary = Challenged, e.Summary+", challenged"
	case cmp.Or(own, Field(e.Request, "Expires")) == "0":
		e.Action, e.Summary = Deregister, e.Summary+" Expires: 0"
	case accessToken.MatchString(body):
		e.Action, e.Summary = Authorise, e.Summary+" with an access token"
	}
}

// signalling is what a handset has come to at the IMS. That goes on beside its
// steps at the four services, in an order that differs between clients.
type signalling struct {
	challenged, registered, authorised, affiliated bool

	left    bool   // it has de-registered
	failure *Entry // the last, unless a later success resolved it
}

func (s *signalling) take(e *Entry) {
	passedOn := e.Action == Relay && (e.outgoing || e.Note(admin.KindRefusal) == nil)
	optional := e.Step == "" && e.Action != Relay || e.Step == ue.StepRegistration && e.Method != "REGISTER"
	leaving := e.last || e.Action == Deregister || Field(e.Request, "Expires") == "0"
	switch {
	case leaving:
		s.left = s.left || e.Action == Deregister
		return
	case passedOn || optional && (s.registered || !e.Failed()):
		return // a refused call, for one, does not undo a switch-on
	case e.Failed():
		s.failure = e
		return
	}
	s.takeSuccess(e)
}

func (s *signalling) takeSuccess(e *Entry) {
	if s.failure != nil && e.Action != Challenged && (e.Action == s.failure.Action || e.Method == "REGISTER" || e.Action == Authorise) {
		s.failure = nil
	}
	s.challenged = e.Action == Challenged
	s.registered = s.registered || e.Action != Challenged
	s.authorised = s.authorised || e.Action == Authorise || e.Step == ue.StepAffiliation
	s.affiliated = s.affiliated || e.Action == Affiliate || e.Action == Report && strings.Contains(e.Request.Clear+e.Request.Body, `status="affiliated"`)
}

// amend completes the diagnosis of the four services' steps. coreFailed says that
// one of those was refused.
func (s *signalling) amend(core Diagnosis, coreFailed bool) Diagnosis {
	d := s.judge(core, coreFailed)
	d.Reached, d.AtIMS = core.Step, *s != signalling{}
	switch {
	case s.affiliated:
		d.Passed = ue.StepAffiliation
	case s.authorised:
		d.Passed = ue.StepAuthorisation
	case s.registered:
		d.Passed = ue.StepRegistration
	}
	return d
}

func (s *signalling) judge(d Diagnosis, coreFailed bool) Diagnosis {
	stopped := func(step ue.Step, text string) Diagnosis {
		return Diagnosis{Step: step, Text: fmt.Sprintf("Stopped at step %d (%s): the handset %s.", step.Number(), step, text)}
	}
	nothingElse := d.Complete || d.Step == ""
	switch {
	case coreFailed:
	case s.failure != nil:
		return stopped(cmp.Or(s.failure.Step, ue.StepRegistration), s.failure.Refusal())
	case s.challenged && !s.registered:
		return stopped(ue.StepRegistration, "was challenged and never answered; check its SIP password or its SIM's keys, or set ims.digest to MD5 alone")
	case nothingElse && s.registered && !s.authorised:
		return stopped(ue.StepRegistration, "registered and never asked for service authorisation, by REGISTER or PUBLISH")
	case d.Step == "" && s.authorised:
		return Diagnosis{Step: ue.StepAuthorisation, Text: "The handset has not come to the four services. " + s.state()}
	}
	d.Text = strings.TrimSpace(d.Text + " " + s.state())
	return d
}

func (s *signalling) state() string {
	switch {
	case s.affiliated:
		return "It registered, was authorised and affiliated."
	case s.authorised:
		return "It registered and was authorised, and has affiliated to no group."
	case s.registered:
		return "It registered, and is not authorised yet."
	}
	return ""
}

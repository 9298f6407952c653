package ue

import (
	"encoding/json"
	"fmt"
	"slices"
	"time"

	"github.com/mcxcore/mcxcore/internal/cli"
)

// A Step is one part of the switch-on.
type Step string

// The steps.
const (
	StepInitialConfig Step = "initial config"
	StepLogin         Step = "login"
	StepIdentityKeys  Step = "identity keys"
	StepConfiguration Step = "configuration"
	StepGroups        Step = "groups"
	StepGroupKeys     Step = "group keys"
	// The steps through an IMS. The registration in fact precedes StepConfiguration.
	StepRegistration  Step = "registration"
	StepAuthorisation Step = "authorisation"
	StepAffiliation   Step = "affiliation"
)

// Steps returns the steps at the four services, in order.
func Steps() []Step {
	return []Step{StepInitialConfig, StepLogin, StepIdentityKeys, StepConfiguration, StepGroups, StepGroupKeys}
}

// AllSteps returns Steps, and then those at an IMS and its MC server.
func AllSteps() []Step { return append(Steps(), StepRegistration, StepAuthorisation, StepAffiliation) }

// Number returns the step's place, counted from 1.
func (s Step) Number() int { return slices.Index(AllSteps(), s) + 1 }

// A StepError says where a handset stopped.
type StepError struct {
	Step Step
	Err  error
}

func (e *StepError) Error() string {
	return fmt.Sprintf("step %d (%s) failed: %v", e.Step.Number(), e.Step, e.Err)
}

func (e *StepError) Unwrap() error { return e.Err }

// An Event is a finished step, or a change that a watching handset took in.
// It holds no secret.
type Event struct {
	Step   Step
	Change bool
	Detail string
	Err    error
	Took   time.Duration
}

// String returns the event as one line.
func (e Event) String() string {
	mark, verdict, text := fmt.Sprint(e.Step.Number()), "ok", e.Detail
	if e.Change {
		mark = "*"
	}
	if e.Err != nil {
		verdict, text = "FAIL", e.Err.Error()
	}
	return fmt.Sprintf("%s %-14s %-4s %4d ms  %s", mark, e.Step, verdict, e.Took.Milliseconds(), cli.Line(text))
}

// MarshalJSON gives the form that mcx ue --json prints.
func (e Event) MarshalJSON() ([]byte, error) {
	out := struct {
		Step   int     `json:"step"`
		Name   Step    `json:"name"`
		Change bool    `json:"change,omitempty"`
		OK     bool    `json:"ok"`
		Detail string  `json:"detail,omitempty"`
		Error  string  `json:"error,omitempty"`
		Millis float64 `json:"ms"`
	}{e.Step.Number(), e.Step, e.Change, e.Err == nil, e.Detail, "", float64(e.Took.Microseconds()) / 1000}
	if e.Err != nil {
		out.Error = e.Err.Error()
	}
	return json.Marshal(out)
}

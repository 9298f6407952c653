package exam

import (
	"fmt"
	"slices"
	"time"

	"github.com/mcxcore/mcxcore/internal/tool/probe"
	"github.com/mcxcore/mcxcore/internal/tool/trace"
)

// A verdict is how a case came out, and why.
type verdict struct {
	probe.Verdict
	detail   string
	advice   []string
	deciding exchanges
	ladder   exchanges
}

func pass(format string, args ...any) verdict {
	return verdict{Verdict: probe.Pass, detail: fmt.Sprintf(format, args...)}
}

func fail(format string, args ...any) verdict {
	return verdict{Verdict: probe.Fail, detail: fmt.Sprintf(format, args...)}
}

func skip(format string, args ...any) verdict {
	return verdict{Verdict: probe.Skip, detail: fmt.Sprintf(format, args...)}
}

func inconclusive(format string, args ...any) verdict {
	return verdict{Verdict: probe.Inconclusive, detail: fmt.Sprintf(format, args...)}
}

// because adds the exchanges that decided the verdict.
func (v verdict) because(x ...exchanges) verdict {
	v.deciding = slices.Concat(append([]exchanges{v.deciding}, x...)...)
	return v
}

// seenIn sets all the exchanges of the case.
func (v verdict) seenIn(x exchanges) verdict {
	v.ladder = x
	return v
}

func (v verdict) advising(format string, args ...any) verdict {
	v.advice = append(v.advice, fmt.Sprintf(format, args...))
	return v
}

// countFindings fails a case in whose exchanges the core tolerated a deviation.
func (v verdict) countFindings(x exchanges) verdict {
	deviant := x.where(hasFinding)
	if len(deviant) == 0 {
		return v
	}
	var findings []string
	for _, e := range deviant {
		for _, n := range e.Notes {
			if isHandsetsFinding(n) && !slices.Contains(findings, trace.Cite(n)) {
				findings = append(findings, trace.Cite(n))
			}
		}
	}
	if v.Verdict != probe.Fail {
		v = fail("the handset deviates from the standard").seenIn(v.ladder).because(deviant)
	}
	for _, finding := range findings {
		v.detail += "; " + finding
	}
	return v
}

// result gives the verdict in the form of the probe's reports. Each deciding
// exchange is a step.
func (v verdict) result(c probe.Case, took time.Duration) probe.Result {
	r := probe.Result{
		Case: c, Verdict: v.Verdict, Detail: v.detail, Advice: v.advice,
		Millis: float64(took.Microseconds()) / 1000, Steps: []probe.Step{},
	}
	for _, e := range v.deciding {
		step := probe.Step{Name: trace.Title(e.Service) + ": " + e.Summary}
		for _, m := range []probe.Message{{Sent: !e.Outgoing(), TraceMessage: e.Request}, {Sent: e.Outgoing(), TraceMessage: e.Response}} {
			if m.Head != "" {
				step.Messages = append(step.Messages, m)
			}
		}
		r.Steps = append(r.Steps, step)
	}
	if len(r.Steps) == 0 {
		r.Steps = append(r.Steps, probe.Step{Name: "no exchange"})
	}
	r.Step = r.Steps[len(r.Steps)-1].Name
	for _, e := range v.ladder {
		r.Ladder = append(r.Ladder, e.Bare())
	}
	return r
}

package probe

import (
	"fmt"
	"io"
	"strings"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/tool/trace"
)

// A Verdict is how a case came out.
type Verdict string

// The verdicts.
const (
	Pass Verdict = "pass"
	Fail Verdict = "fail"
	Skip Verdict = "skip"
)

// A Result is one case's outcome. Its texts hold no secret, but come in part
// from the core under test.
type Result struct {
	Case
	Verdict Verdict `json:"verdict"`
	// Step names the last of Steps, which decided the verdict.
	Step string `json:"step"`
	// Detail is what was seen, the cause of a failure, or the reason for a skip.
	Detail string  `json:"detail"`
	Millis float64 `json:"ms"`
	Steps  []Step  `json:"steps"`
}

// A Step is one part of a case.
type Step struct {
	Name     string    `json:"name"`
	Messages []Message `json:"messages,omitempty"`
}

// A Message is an HTTP or SIP message, redacted.
type Message struct {
	Sent bool `json:"sent"` // by the probe
	admin.TraceMessage
}

// A Report is the outcome of a run.
type Report struct {
	Cases   []Result `json:"cases"`
	Passed  int      `json:"passed"`
	Failed  int      `json:"failed"`
	Skipped int      `json:"skipped"`
}

func (r *Report) add(result Result) {
	r.Cases = append(r.Cases, result)
	switch result.Verdict {
	case Pass:
		r.Passed++
	case Fail:
		r.Failed++
	case Skip:
		r.Skipped++
	}
}

// Summary counts the verdicts.
func (r *Report) Summary() string {
	return fmt.Sprintf("%d passed, %d failed, %d skipped", r.Passed, r.Failed, r.Skipped)
}

const indent = "      "

// Print writes the result as one line. A failure adds its cause and the start
// lines of the deciding messages; verbose adds every step and message in full.
func (r Result) Print(w io.Writer, verbose bool) {
	if r.Verdict == Fail {
		fmt.Fprintf(w, "FAIL  %-30s  at: %s\n%s%s\n", r.ID, trace.Printable(r.Step), indent, trace.Printable(r.Detail))
	} else {
		fmt.Fprintf(w, "%s  %-30s  %s\n", r.Verdict, r.ID, trace.Printable(r.Detail))
	}
	if verbose {
		fmt.Fprint(w, r.transcript(indent))
	} else if r.Verdict == Fail {
		for _, m := range r.Steps[len(r.Steps)-1].Messages {
			start, _, _ := strings.Cut(m.Head, "\n")
			fmt.Fprintf(w, "%s%s %.120s\n", indent, m.mark(), trace.Printable(start))
		}
	}
}

// transcript returns every step with its messages, each line after a margin.
func (r Result) transcript(margin string) string {
	var b strings.Builder
	for _, step := range r.Steps {
		fmt.Fprintf(&b, "%s* %s\n", margin, trace.Printable(step.Name))
		for _, m := range step.Messages {
			text := strings.TrimSpace(m.Head + "\n\n" + m.Body)
			if m.Omitted > 0 {
				text += fmt.Sprintf("\n[%d more bytes]", m.Omitted)
			}
			for line := range strings.Lines(text) {
				fmt.Fprintf(&b, "%s%s %s\n", margin, m.mark(), trace.Printable(strings.TrimRight(line, "\r\n")))
			}
			b.WriteString("\n")
		}
	}
	return b.String()
}

func (m Message) mark() string {
	if m.Sent {
		return ">"
	}
	return "<"
}

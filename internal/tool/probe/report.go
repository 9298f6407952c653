package probe

import (
	"fmt"
	"io"
	"strings"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/cli"
	"github.com/mcxcore/mcxcore/internal/tool/trace"
)

// A Verdict is how a case came out.
type Verdict string

// The verdicts.
const (
	Pass Verdict = "pass"
	Fail Verdict = "fail"
	Skip Verdict = "skip"
	// Inconclusive is an exam's verdict where the network cannot tell.
	Inconclusive Verdict = "inconclusive"
)

// A Result is one case's outcome. Its texts hold no secret, but come in part
// from the core or the handset under test.
type Result struct {
	Case
	Verdict Verdict `json:"verdict"`
	// Step names the last of Steps, which decided the verdict.
	Step string `json:"step"`
	// Detail is what was seen, the cause of a failure, or the reason for a skip.
	Detail string `json:"detail"`
	// Advice lists weaknesses that the standards allow.
	Advice []string `json:"advice,omitempty"`
	Millis float64  `json:"ms"`
	Steps  []Step   `json:"steps"`
	// Ladder holds every exchange of an exam's case, without its messages.
	Ladder []trace.Entry `json:"ladder,omitempty"`
}

// A Step is one part of a case.
type Step struct {
	Name     string    `json:"name"`
	Messages []Message `json:"messages,omitempty"`
}

// A Message is an HTTP or SIP message, redacted.
type Message struct {
	Sent bool `json:"sent"` // by the probe, or in an exam by the handset
	admin.TraceMessage
}

// A Report is the outcome of a probe or an exam.
type Report struct {
	// Title and Notice are an exam's: who was examined, and what the report is not.
	Title  string `json:"title,omitempty"`
	Notice string `json:"notice,omitempty"`

	Cases        []Result `json:"cases"`
	Passed       int      `json:"passed"`
	Failed       int      `json:"failed"`
	Skipped      int      `json:"skipped"`
	Inconclusive int      `json:"inconclusive,omitempty"`
}

// Add appends a result and counts its verdict.
func (r *Report) Add(result Result) {
	r.Cases = append(r.Cases, result)
	switch result.Verdict {
	case Pass:
		r.Passed++
	case Fail:
		r.Failed++
	case Skip:
		r.Skipped++
	case Inconclusive:
		r.Inconclusive++
	}
}

// Summary counts the verdicts.
func (r *Report) Summary() string {
	text := fmt.Sprintf("%d passed, %d failed, %d skipped", r.Passed, r.Failed, r.Skipped)
	if r.Inconclusive > 0 {
		text += fmt.Sprintf(", %d inconclusive", r.Inconclusive)
	}
	return text
}

const indent = "      "

// Print writes the result as one line. A failure adds its cause, its clause and
// the start lines of the deciding messages; verbose adds every step and message.
func (r Result) Print(w io.Writer, verbose bool) {
	if r.Verdict == Fail {
		fmt.Fprintf(w, "FAIL  %-30s  at: %s\n%s%s [%s]\n", r.ID, cli.Line(r.Step), indent, cli.Line(r.Detail), r.Clause)
	} else {
		// The width keeps the details in one column whatever the verdict's length.
		fmt.Fprintf(w, "%-36s  %s\n", string(r.Verdict)+"  "+r.ID, cli.Line(r.Detail))
	}
	for _, advice := range r.Advice {
		fmt.Fprintf(w, "%sadvice: %s\n", indent, cli.Line(advice))
	}
	if verbose {
		fmt.Fprint(w, r.transcript(indent))
	} else if r.Verdict == Fail {
		for _, m := range r.Steps[len(r.Steps)-1].Messages {
			start, _, _ := strings.Cut(m.Head, "\n")
			fmt.Fprintf(w, "%s%s %.120s\n", indent, m.mark(), cli.Line(start))
		}
	}
}

// transcript returns every step with its messages, each line after a margin.
func (r Result) transcript(margin string) string {
	var b strings.Builder
	for _, step := range r.Steps {
		fmt.Fprintf(&b, "%s* %s\n", margin, cli.Line(step.Name))
		for _, m := range step.Messages {
			for _, line := range trace.Lines(m.TraceMessage) {
				fmt.Fprintf(&b, "%s%s %s\n", margin, m.mark(), line)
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

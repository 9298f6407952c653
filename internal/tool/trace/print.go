package trace

import (
	"cmp"
	"fmt"
	"io"
	"strconv"
	"strings"
	"unicode"

	"github.com/mcxcore/mcxcore/internal/admin"
)

// A Printer writes timelines for a terminal.
type Printer struct {
	Out io.Writer
	// Messages adds each request and response.
	Messages bool
}

// Timeline writes a heading, the entries and the diagnosis.
func (p Printer) Timeline(t Timeline) {
	fmt.Fprintln(p.Out, Printable(t.Handset))
	for _, e := range t.Entries {
		p.Entry(e)
	}
	p.Diagnosis(t.Diagnosis)
}

// Diagnosis writes d, if there is one.
func (p Printer) Diagnosis(d Diagnosis) {
	if d.Text != "" {
		fmt.Fprintln(p.Out, "  =>", Printable(d.Text))
	}
}

// Entry writes one line, and one more for each note.
func (p Printer) Entry(e Entry) {
	const indent = "                      "
	at := e.Time.Local().Format("15:04:05.000")
	if e.Protocol == admin.ProtocolLab {
		fmt.Fprintf(p.Out, "  %s  ** %s\n", at, Printable(e.Summary))
		return
	}
	arrow, status := "->", "---"
	if e.Outgoing() {
		arrow = "<-"
	}
	if e.Status != 0 {
		status = strconv.Itoa(e.Status)
	}
	summary := e.Summary
	if e.Internal {
		summary += " (" + cmp.Or(e.Who, e.Peer) + ")"
	}
	fmt.Fprintf(p.Out, "  %s  %s %-5s %s %7.1f ms  %s\n", at, arrow, title(e.Service), status, e.Millis, Printable(summary))
	for _, n := range e.Notes {
		fmt.Fprintf(p.Out, "%s%s: %s\n", indent, n.Kind, Printable(cite(n)))
	}
	if p.Messages {
		p.message("> ", e.Request)
		p.message("< ", e.Response)
	}
}

func (p Printer) message(mark string, m admin.TraceMessage) {
	if m.Head == "" {
		return
	}
	text := m.Head + "\n\n" + m.Body
	if m.Omitted > 0 {
		text += fmt.Sprintf("[%d bytes left out]", m.Omitted)
	}
	if m.Clear != "" {
		text += "\n[in clear]\n" + m.Clear
	}
	for line := range strings.Lines(strings.TrimSpace(text)) {
		fmt.Fprintln(p.Out, "     ", strings.TrimSpace(mark+Printable(strings.TrimRight(line, "\r\n"))))
	}
	fmt.Fprintln(p.Out)
}

// Printable keeps a client's text from steering the terminal or forging a line.
func Printable(text string) string {
	return strings.Map(func(c rune) rune {
		if c != '\t' && !unicode.IsGraphic(c) {
			return unicode.ReplacementChar
		}
		return c
	}, text)
}

// Bare returns the entry without its messages.
func (e Entry) Bare() Entry {
	e.Request, e.Response = admin.TraceMessage{}, admin.TraceMessage{}
	return e
}

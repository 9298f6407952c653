package trace

import (
	"cmp"
	"fmt"
	"io"
	"strconv"
	"strings"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/cli"
)

// A Printer writes timelines for a terminal.
type Printer struct {
	Out io.Writer
	// Messages adds each request and response.
	Messages bool
}

// Timeline writes a heading, the entries and the diagnosis.
func (p Printer) Timeline(t Timeline) {
	fmt.Fprintln(p.Out, cli.Line(t.Handset))
	for _, e := range t.Entries {
		p.Entry(e)
	}
	p.Diagnosis(t.Diagnosis)
}

// Diagnosis writes d, if there is one.
func (p Printer) Diagnosis(d Diagnosis) {
	if d.Text != "" {
		fmt.Fprintln(p.Out, "  =>", cli.Line(d.Text))
	}
}

// Entry writes one line, and one more for each note.
func (p Printer) Entry(e Entry) {
	const indent = "                      "
	at := e.Time.Local().Format("15:04:05.000")
	if e.Protocol == admin.ProtocolLab {
		fmt.Fprintf(p.Out, "  %s  ** %s\n", at, cli.Line(e.Summary))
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
	fmt.Fprintf(p.Out, "  %s  %s %-5s %s %7.1f ms  %s\n", at, arrow, Title(e.Service), status, e.Millis, cli.Line(summary))
	for _, n := range e.Notes {
		fmt.Fprintf(p.Out, "%s%s: %s\n", indent, n.Kind, cli.Line(Cite(n)))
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
	for _, line := range Lines(m) {
		fmt.Fprintln(p.Out, "     ", strings.TrimSpace(mark+line))
	}
	fmt.Fprintln(p.Out)
}

// Lines returns a message line by line, escaped for a terminal.
func Lines(m admin.TraceMessage) []string {
	text := m.Head + "\n\n" + m.Body
	if m.Omitted > 0 {
		text += fmt.Sprintf("\n[%d more bytes]", m.Omitted)
	}
	if m.Clear != "" {
		text += "\n[in clear]\n" + m.Clear
	}
	var lines []string
	for line := range strings.Lines(strings.TrimSpace(text)) {
		line = strings.ReplaceAll(strings.TrimRight(line, "\r\n"), "\t", "    ")
		lines = append(lines, cli.Line(line))
	}
	return lines
}

// Bare returns the entry without its messages.
func (e Entry) Bare() Entry {
	e.Request, e.Response = admin.TraceMessage{}, admin.TraceMessage{}
	return e
}

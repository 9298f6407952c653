package exam

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"strings"

	"github.com/mcxcore/mcxcore/internal/cli"
	"github.com/mcxcore/mcxcore/internal/tool/ue"
)

// A Prompt is a person at a terminal.
type Prompt struct {
	out   io.Writer
	lines chan string // closed at the end of the input
}

// NewPrompt returns a tester that writes to out and reads in. Once in has ended,
// an instruction lasts until the handset falls silent, and no question is answered.
func NewPrompt(in io.Reader, out io.Writer) *Prompt {
	p := &Prompt{out, make(chan string)}
	go func() {
		defer close(p.lines)
		for input := bufio.NewScanner(in); input.Scan(); {
			p.lines <- input.Text()
		}
	}()
	return p
}

// Do implements Tester.
func (p *Prompt) Do(ctx context.Context, i Instruction) error {
	fmt.Fprintf(p.out, "\n>> %s: %s\n   Press Enter when the handset has finished or shows an error, or just wait.\n", i.Case.ID, cli.Line(i.Text))
	select {
	case _, open := <-p.lines:
		if !open {
			<-ctx.Done()
		}
	case <-ctx.Done():
	}
	return nil
}

// Ask implements Tester. An empty line is no answer: it may be a late Enter for
// the instruction before.
func (p *Prompt) Ask(ctx context.Context, question string) (Answer, error) {
	fmt.Fprintf(p.out, "\n?? %s\n", cli.Line(question))
	for {
		fmt.Fprint(p.out, "   y: it rejected it, n: it shows that it took it into use, ?: I cannot tell: ")
		select {
		case line, open := <-p.lines:
			switch strings.ToLower(strings.TrimSpace(line)) {
			case "y", "yes":
				return Yes, nil
			case "n", "no":
				return No, nil
			case "?":
				return Unknown, nil
			}
			if !open {
				fmt.Fprintln(p.out)
				return Unknown, nil
			}
		case <-ctx.Done():
			return Unknown, ctx.Err()
		}
	}
}

// unattended is the part of a tester that cannot see the handset's screen.
type unattended struct{}

func (unattended) automatic() {}

// Ask implements Tester.
func (unattended) Ask(context.Context, string) (Answer, error) { return Unknown, nil }

// Simulated returns a tester that plays the handset of mcx ue --watch.
func Simulated(opts ue.Options) Tester { return &simulated{opts: opts} }

type simulated struct {
	unattended
	opts ue.Options
}

// Do implements Tester.
func (s *simulated) Do(ctx context.Context, i Instruction) error {
	handset := ue.New(s.opts.ThroughIMS().OwnConnections())
	defer handset.Close()
	// Where the handset stops shows in the trace.
	if handset.SwitchOn(ctx) == nil && handset.Exercise(ctx, i.Action) == nil {
		_ = handset.Watch(ctx)
	}
	return nil
}

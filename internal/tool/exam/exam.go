// Package exam tests a handset, as package probe tests a core. For each case it
// prepares a lab, has a tester work the handset, and judges the trace.
//
// A network sees only what a handset sends. A case therefore fails only on
// evidence, and passes only if the handset's behaviour differs from what it did
// without the fault. All changes are made under a lease, which the lab undoes.
package exam

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/mcxcore/mcxcore/internal/lab/labdir"
	"github.com/mcxcore/mcxcore/internal/tool/probe"
)

// Notice says what a report is not.
const Notice = "This is no certification. The verdicts rest on what a lab core saw of one handset, " +
	"and the TS 36.579-2 cases are rehearsals without radio, IPsec or the official step tables."

// Options say whose handset to examine. Folder, Login and Tester are required.
type Options struct {
	Folder *labdir.Folder
	Login  string
	Tester Tester
	// Cases are identifiers, or parts of them, in any case. Default: all.
	Cases []string
	// Timeout is how long one instruction to the tester may take. Default 2 min.
	Timeout time.Duration
	// Wait is how long the handset has to react to a change, and how long a
	// silence means that it has stopped. Default 10 s.
	Wait time.Duration
	// Progress is told of each case as it ends, on Run's goroutine.
	Progress func(probe.Result)
}

// A Tester works the handset: a person, or a command.
type Tester interface {
	// Do has an instruction carried out, and returns when that is done. The exam
	// cancels ctx when it no longer needs the handset to be on. Do is called on
	// another goroutine, one call at a time. An error ends the exam.
	Do(ctx context.Context, i Instruction) error
	// Ask puts a question about what the handset shows.
	Ask(ctx context.Context, question string) (Answer, error)
}

// An Instruction is something for the tester to do with the handset.
type Instruction struct {
	Case probe.Case
	// Action names the instruction for a script: SwitchOn, or a step of a rehearsal.
	Action string
	Text   string
}

// SwitchOn is the Action of restarting the handset and logging in.
const SwitchOn = "switch-on"

// An Answer is a tester's reply to a question.
type Answer int

// The answers.
const (
	Unknown Answer = iota
	Yes
	No
)

// Cases returns all cases, in the order in which they run.
func Cases() []probe.Case {
	var all []probe.Case
	for _, c := range testCases {
		all = append(all, c.Case)
	}
	return all
}

// ErrNoHandset comes with a report if the handset never reached the core.
var ErrNoHandset = errors.New("the core saw nothing of the handset")

// Run runs the cases one after another. What is wrong with the handset shows in
// the report. With an error the report holds the cases that had ended, or is nil.
func Run(ctx context.Context, opts Options) (report *probe.Report, err error) {
	chosen, err := probe.SelectFrom(Cases(), opts.Cases)
	if err != nil {
		return nil, err
	}
	opts.Timeout, opts.Wait = cmp.Or(opts.Timeout, 2*time.Minute), cmp.Or(opts.Wait, 10*time.Second)
	s, ctx, err := open(ctx, opts)
	if err != nil {
		return nil, err
	}
	defer func() { err = cmp.Or(err, s.close(ctx)) }()
	report = &probe.Report{Title: "mcx exam " + opts.Login, Notice: Notice}
	for _, c := range testCases {
		if !slices.Contains(chosen, c.Case) {
			continue
		}
		result, err := s.runCase(ctx, c)
		if err != nil {
			return report, cmp.Or(context.Cause(ctx), err)
		}
		report.Add(result)
		if opts.Progress != nil {
			opts.Progress(result)
		}
	}
	if len(s.history) > 0 && len(slices.Concat(s.history...)) == 0 {
		return report, ErrNoHandset
	}
	return report, nil
}

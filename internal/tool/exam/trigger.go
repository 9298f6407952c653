package exam

import (
	"context"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"time"
)

// stopGrace is how long a command has to switch its handset off before it is killed.
const stopGrace = 2 * time.Second

// A Trigger is a shell command that works the handset. It finds the case and the
// instruction's action in MCX_EXAM_CASE and MCX_EXAM_ACTION. Its exit status is no
// evidence, because a handset is meant to fail in most cases.
type Trigger struct {
	unattended
	command string
	env     []string
	// output is a file and no pipe, so that what the command leaves running in the
	// background neither blocks it nor dies of a closed pipe.
	output *os.File
}

// NewTrigger returns a tester that runs command, with further variables in its
// environment. Close it after the exam.
func NewTrigger(command string, env ...string) (*Trigger, error) {
	output, err := os.CreateTemp("", "mcx-exam-")
	if err != nil {
		return nil, err
	}
	_ = os.Remove(output.Name()) // Windows cannot remove an open file; Close does it there.
	return &Trigger{command: command, env: append(os.Environ(), env...), output: output}, nil
}

// Close releases the file that holds the command's output.
func (t *Trigger) Close() {
	t.output.Close()
	_ = os.Remove(t.output.Name())
}

// Output returns the end of what the command has printed.
func (t *Trigger) Output() string {
	const most = 1000
	info, err := t.output.Stat()
	if err != nil {
		return ""
	}
	end, _ := io.ReadAll(io.NewSectionReader(t.output, max(info.Size()-most, 0), most)) // What was read is enough.
	return strings.TrimSpace(string(end))
}

// Do implements Tester.
func (t *Trigger) Do(ctx context.Context, i Instruction) error {
	cmd, err := shellCommand(ctx, t.command)
	if err != nil {
		return err
	}
	cmd.Env = append(slices.Clone(t.env), "MCX_EXAM_CASE="+i.Case.ID, "MCX_EXAM_ACTION="+i.Action)
	cmd.Stdout, cmd.Stderr, cmd.WaitDelay = t.output, t.output, stopGrace
	err = cmd.Run()
	const notExecutable, notFound = 126, 127
	status := cmd.ProcessState.ExitCode()
	switch {
	case ctx.Err() != nil: // The exam has stopped the command.
	case cmd.ProcessState == nil:
		return fmt.Errorf("the trigger cannot be run: %w", err)
	case status == notExecutable, status == notFound:
		return fmt.Errorf("the trigger cannot be run: %s", t.Output())
	}
	return nil //nolint:nilerr // Any other failure is the handset's, which the case judges.
}

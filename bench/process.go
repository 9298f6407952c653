package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"time"
)

// A process is a copy of this program that runs as a server: see runRole.
type process struct {
	role      string
	cmd       *exec.Cmd
	questions io.WriteCloser
	answers   *bufio.Scanner
	log       strings.Builder
}

// startProcess returns at once. The process ends when this one does, however
// that comes about.
func (b *bench) startProcess(ctx context.Context, role string, args ...string) (*process, error) {
	program, err := os.Executable()
	if err != nil {
		return nil, err
	}
	p := &process{role: role, cmd: exec.CommandContext(context.WithoutCancel(ctx), program, args...)}
	p.cmd.Env, p.cmd.Stderr = append(os.Environ(), roleVariable+"="+role), &p.log
	p.questions, err = p.cmd.StdinPipe()
	if err != nil {
		return nil, err
	}
	answers, err := p.cmd.StdoutPipe()
	if err != nil {
		return nil, err
	}
	p.answers = bufio.NewScanner(answers)
	if err := p.cmd.Start(); err != nil {
		return nil, err
	}
	b.started = append(b.started, p)
	return p, nil
}

func (p *process) ask(question string) (int64, error) {
	if _, err := fmt.Fprintln(p.questions, question); err != nil || !p.answers.Scan() {
		return 0, fmt.Errorf("the %s has ended", p.role)
	}
	return strconv.ParseInt(p.answers.Text(), 10, 64)
}

func (p *process) CPU() (time.Duration, error) {
	cpu, err := p.ask(askCPU)
	return time.Duration(cpu), err
}

// Close stops the process and prints its warnings and errors.
func (p *process) Close() error {
	err := errors.Join(p.questions.Close(), p.cmd.Wait())
	for line := range strings.Lines(p.log.String()) {
		if !strings.Contains(line, "level=INFO") {
			fmt.Fprint(os.Stderr, line)
		}
	}
	if err != nil {
		return fmt.Errorf("the %s: %w", p.role, err)
	}
	return nil
}

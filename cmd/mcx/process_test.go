//go:build linux

package main

import (
	"bytes"
	"cmp"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/mcxcore/mcxcore/internal/lab/labdir"
	"github.com/mcxcore/mcxcore/internal/lab/labtest"
)

// A shell runs mcx on one lab folder, for tests that need more than a script can do.
type shell struct {
	t   *testing.T
	dir string
	env []string
}

func newShell(t *testing.T) *shell { return &shell{t: t, dir: filepath.Join(t.TempDir(), "lab")} }

func (s *shell) check(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatal(err)
	}
}

func (s *shell) command(args ...string) *exec.Cmd {
	cmd := exec.Command("mcx", args...)
	cmd.Env = append([]string{"MCX_DIR=" + s.dir, "GORACE=atexit_sleep_ms=0"}, s.env...)
	return cmd
}

// run returns the output of a command that must succeed.
func (s *shell) run(args ...string) string {
	s.t.Helper()
	out, err := s.command(args...).Output()
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		s.t.Fatalf("mcx %s: %s%s", strings.Join(args, " "), out, exit.Stderr)
	}
	s.check(err)
	return strings.TrimSpace(string(out))
}

// file writes a file outside the lab folder, and returns its path.
func (s *shell) file(name, content string) string {
	s.t.Helper()
	path := filepath.Join(filepath.Dir(s.dir), name)
	s.check(os.WriteFile(path, []byte(content), labdir.Private))
	return path
}

// lab returns once mcx lab is ready. kill is kill -9.
func (s *shell) lab(args ...string) (kill func()) {
	s.t.Helper()
	kill, refusal := s.tryLab(args...)
	if refusal != "" {
		s.t.Fatal("the lab exited: ", refusal)
	}
	return kill
}

// tryLab is lab, but returns what the lab printed if it exits instead.
func (s *shell) tryLab(args ...string) (kill func(), refusal string) {
	s.t.Helper()
	ready := filepath.Join(s.dir, labdir.EndpointsFile)
	s.check(os.RemoveAll(ready))
	var log bytes.Buffer
	cmd, exited := s.command(append([]string{"lab"}, args...)...), make(chan struct{})
	cmd.Stderr = &log
	s.check(cmd.Start())
	go func() {
		defer close(exited)
		_ = cmd.Wait() // it ends by a signal
	}()
	kill = sync.OnceFunc(func() {
		_ = cmd.Process.Kill() // it may have failed already
		<-exited
		if s.t.Failed() {
			s.t.Log(log.String())
		}
	})
	s.t.Cleanup(kill)
	for deadline := time.After(labtest.Patience); ; {
		select {
		case <-exited:
			return kill, cmp.Or(log.String(), "nothing")
		case <-deadline:
			s.t.Fatal("the lab did not become ready")
		case <-time.After(20 * time.Millisecond):
			if _, err := os.Stat(ready); err == nil {
				return kill, ""
			}
		}
	}
}

func (s *shell) folder() *labdir.Folder {
	s.t.Helper()
	f, err := labdir.Open(s.dir)
	s.check(err)
	s.t.Cleanup(f.Transport.CloseIdleConnections)
	return f
}

func TestCtrlCEndsAReadOfStandardInput(t *testing.T) {
	s := newShell(t)
	s.run("init", "--base-port", "0")
	for _, args := range [][]string{{"apply", "-"}, {"doc", "put", "org.openmobilealliance.groups/global/byGroupID/sip:a@mcx.example"}} {
		var stderr bytes.Buffer
		cmd := s.command(args...)
		cmd.Stderr = &stderr
		stdin, err := cmd.StdinPipe()
		s.check(err)
		s.check(cmd.Start())
		// That is more than a pipe holds, so the command is reading by now.
		_, err = stdin.Write(make([]byte, 2<<20))
		s.check(err)
		s.check(cmd.Process.Signal(os.Interrupt))
		killer := time.AfterFunc(labtest.Patience, func() { _ = cmd.Process.Kill() })
		err = cmd.Wait()
		killer.Stop()
		if stderr.String() != "mcx: interrupted\n" {
			t.Errorf("mcx %s: %v: %s", args[0], err, &stderr)
		}
	}
}

func TestControlsInOutsideTextReachNoTerminal(t *testing.T) {
	const hostile = "a\u009b2J\u202e"
	s := newShell(t)
	for _, args := range [][]string{{"check", "--dir", hostile}, {"init", "--base-port", "0", "--dir", s.dir + hostile}, {hostile}} {
		out, _ := s.command(args...).CombinedOutput()
		if !strings.Contains(string(out), `a\u009b2J\u202e`) || strings.ContainsAny(string(out), "\u009b\u202e") {
			t.Errorf("mcx %q printed %q", args, out)
		}
	}
}

func TestLostOutputIsAFailure(t *testing.T) {
	s := newShell(t)
	full, err := os.OpenFile("/dev/full", os.O_WRONLY, 0)
	s.check(err)
	defer full.Close()
	cmd := s.command("completion", "bash")
	cmd.Stdout = full
	if cmd.Run() == nil {
		t.Error("the command succeeded")
	}
}

func TestAStalePasswordIsTracedToItsFile(t *testing.T) {
	s := newShell(t)
	s.run("init", "--base-port", "0")
	s.lab("--roster", s.file("own.yaml", "users: [{login: alice, password: not-the-sample}]"))
	out, err := s.command("ue", "alice").CombinedOutput()
	want := "came from " + filepath.Join(s.dir, labdir.RosterFile)
	if err == nil || !strings.Contains(string(out), want) {
		t.Errorf("%v: %s", err, out)
	}
}

//go:build linux

package crashtest

import (
	"bytes"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/lab"
	"github.com/mcxcore/mcxcore/internal/lab/labdir"
	"github.com/mcxcore/mcxcore/internal/lab/labtest"
	"github.com/mcxcore/mcxcore/internal/service/command"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
)

// TestMain is the command of a service when it is started under that name.
func TestMain(m *testing.M) {
	if construct, ok := lab.Constructors[os.Args[0]]; ok {
		os.Exit(command.Serve(os.Args[0], "", construct))
	}
	os.Exit(m.Run())
}

// A process is one replica of one service, over all its restarts.
type process struct {
	t       testing.TB
	service admin.Service
	dir     string
	env     []string

	cmd *exec.Cmd    // nil while it is down
	log bytes.Buffer // may be read while it is down
}

// newProcess gives a service a folder with no more of the lab's than it needs.
func newProcess(t testing.TB, lab string, s admin.Service, env []string) *process {
	p := &process{t: t, service: s, dir: t.TempDir(), env: env}
	for _, name := range []string{labdir.ConfigFile, labdir.CAFile, labdir.RecoveryPublicFile} {
		must.Succeed(t, os.Link(filepath.Join(lab, name), filepath.Join(p.dir, name)))
	}
	must.Succeed(t, os.CopyFS(filepath.Join(p.dir, string(s)), os.DirFS(filepath.Join(lab, string(s)))))
	t.Cleanup(func() {
		p.kill()
		log := p.log.String()
		if strings.Contains(log, "DATA RACE") || strings.Contains(log, "panic") {
			t.Errorf("the %s logged a race or a panic:\n%s", s, log)
		} else if t.Failed() {
			t.Logf("the log of the %s ends:\n%s", s, log[max(0, len(log)-3000):])
		}
	})
	return p
}

// start does nothing to a process that is up.
func (p *process) start() {
	p.t.Helper()
	if p.cmd != nil {
		return
	}
	self, err := os.Executable()
	must.Succeed(p.t, err)
	p.cmd = &exec.Cmd{
		Path: self, Args: []string{string(p.service), "--config", labdir.ConfigFile}, Dir: p.dir,
		Env: append([]string{"GORACE=atexit_sleep_ms=0"}, p.env...), Stderr: &p.log,
		SysProcAttr: &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL},
	}
	must.Succeed(p.t, p.cmd.Start())
}

// wait returns the exit status, or -1 after a signal.
func (p *process) wait() int {
	cmd := p.cmd
	p.cmd = nil
	defer time.AfterFunc(labtest.Patience, func() { _ = cmd.Process.Kill() }).Stop()
	_ = cmd.Wait() // the exit status is read below
	return cmd.ProcessState.ExitCode()
}

func (p *process) signal(s syscall.Signal) {
	p.t.Helper()
	if err := p.cmd.Process.Signal(s); !errors.Is(err, os.ErrProcessDone) {
		must.Succeed(p.t, err)
	}
}

func (p *process) kill() {
	if p.cmd == nil {
		return
	}
	p.signal(syscall.SIGKILL)
	status := p.wait()
	if status != -1 {
		p.t.Errorf("the %s had exited by itself, with status %d", p.service, status)
	}
}

func (p *process) terminate() {
	p.t.Helper()
	p.signal(syscall.SIGTERM)
	status := p.wait()
	if status != 0 {
		p.t.Errorf("SIGTERM ended the %s with status %d", p.service, status)
	}
}

// limitFiles fails every write beyond that offset, which is all that a process
// sees of a full disk. unix.RLIM_INFINITY makes room again.
func (p *process) limitFiles(size uint64) {
	p.t.Helper()
	var limit unix.Rlimit
	must.Succeed(p.t, unix.Prlimit(p.cmd.Process.Pid, unix.RLIMIT_FSIZE, nil, &limit))
	limit.Cur = min(size, limit.Max)
	must.Succeed(p.t, unix.Prlimit(p.cmd.Process.Pid, unix.RLIMIT_FSIZE, &limit, nil))
}

// eventually repeats try until it succeeds.
func eventually(t testing.TB, try func() error) {
	t.Helper()
	for deadline := time.Now().Add(labtest.Patience); ; time.Sleep(25 * time.Millisecond) {
		err := try()
		if err == nil {
			return
		}
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting: %v", err)
		}
	}
}

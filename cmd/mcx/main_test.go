package main

import (
	"errors"
	"net"
	"net/http"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/lab"
	"github.com/mcxcore/mcxcore/internal/lab/labdir"
	"github.com/mcxcore/mcxcore/internal/lab/labtest"
	"github.com/mcxcore/mcxcore/internal/service/command"
	"github.com/mcxcore/mcxcore/internal/testutil/servicetest"
)

// TestMain puts the five commands on PATH, each a copy of the test binary.
func TestMain(m *testing.M) {
	commands := map[string]func(){"mcx": main}
	for name, construct := range lab.Constructors {
		commands[name] = func() { os.Exit(command.Serve(name, "", construct)) }
	}
	testscript.Main(m, commands)
}

// TestScripts runs the transcripts in testdata/script. $HOST and $OTHER_HOST are
// loopback addresses of the script's own.
func TestScripts(t *testing.T) {
	testscript.Run(t, testscript.Params{
		Dir: "testdata/script",
		Setup: func(env *testscript.Env) error {
			host, other := servicetest.Host(), servicetest.Host()
			if other == host {
				other = "localhost"
			}
			env.Setenv("HOST", host)
			env.Setenv("OTHER_HOST", other)
			env.Setenv("GORACE", "atexit_sleep_ms=0")
			return nil
		},
		Condition: lacks,
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			"await": await, "ready": ready, "occupy": occupy, "status": exitStatus,
		},
	})
}

// lacks is the condition [lacks:PROGRAM]. Under CI=true, nothing may be lacking.
func lacks(condition string) (bool, error) {
	program, ok := strings.CutPrefix(condition, "lacks:")
	if !ok {
		return false, errors.New("unknown condition " + condition)
	}
	_, err := exec.LookPath(program)
	if os.Getenv("CI") == "true" {
		return false, err
	}
	return err != nil, nil
}

func poll(ts *testscript.TestScript, what string, done func() bool) {
	for deadline := time.Now().Add(labtest.Patience); !done(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			ts.Fatalf("gave up waiting for %s", what)
		}
	}
}

// await FILE [TEXT] waits until a file exists, and holds the text.
func await(ts *testscript.TestScript, _ bool, args []string) {
	poll(ts, strings.Join(args, " "), func() bool {
		data, err := os.ReadFile(ts.MkAbs(args[0]))
		return err == nil && strings.Contains(string(data), strings.Join(args[1:], " "))
	})
}

// ready DIR [ims] waits until the four services of a lab folder are ready, and
// the stand-ins if they are named.
func ready(ts *testscript.TestScript, _ bool, args []string) {
	f, err := labdir.Open(ts.MkAbs(args[0]))
	ts.Check(err)
	defer f.Transport.CloseIdleConnections()
	services := admin.Services()
	if len(args) > 1 {
		services = append(services, admin.IMS)
	}
	for _, s := range services {
		poll(ts, string(s), func() bool {
			resp, err := f.HTTP().Get(f.Admin().URL(s) + "/readyz")
			return err == nil && resp.Body.Close() == nil && resp.StatusCode == http.StatusOK
		})
	}
}

// occupy holds a port of $HOST until the script ends, and sets $PORT to it.
func occupy(ts *testscript.TestScript, _ bool, _ []string) {
	ln, err := net.Listen("tcp", ts.Getenv("HOST")+":0")
	ts.Check(err)
	ts.Defer(func() { ln.Close() })
	_, port, err := net.SplitHostPort(ln.Addr().String())
	ts.Check(err)
	ts.Setenv("PORT", port)
}

// status N COMMAND... runs a command that must exit with status N.
func exitStatus(ts *testscript.TestScript, _ bool, args []string) {
	got := 0
	if err := ts.Exec(args[1], args[2:]...); err != nil {
		exit, ok := errors.AsType[*exec.ExitError](err)
		if !ok {
			ts.Check(err)
		}
		got = exit.ExitCode()
	}
	if strconv.Itoa(got) != args[0] {
		ts.Fatalf("exit status %d, want %s", got, args[0])
	}
}

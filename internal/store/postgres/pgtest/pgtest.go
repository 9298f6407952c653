// Package pgtest starts a throw-away PostgreSQL for a test.
package pgtest

import (
	"crypto/rand"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/mcxcore/mcxcore/internal/testutil/outside"
)

// A Server is a running cluster that listens on a Unix socket only.
type Server struct {
	t        testing.TB
	bin, dir string
}

// Start makes and starts a cluster, which is removed with the test.
func Start(t testing.TB) *Server {
	t.Helper()
	s := &Server{t: t, bin: binaries(t)}
	// A test's own temporary folder is closed to the account that the server
	// runs as, and may be too long for a socket's path.
	s.dir = filepath.Join(os.TempDir(), "mcx-pg-"+rand.Text()[:10])
	t.Cleanup(func() {
		_ = s.command("pg_ctl", "stop", "--pgdata", s.dir, "--mode", "immediate").Run() // it may be stopped already
		os.RemoveAll(s.dir)
	})
	s.run("initdb", "--pgdata", s.dir, "--username", "postgres", "--auth", "trust", "--no-sync", "--no-locale")
	s.Resume()
	return s
}

// binaries finds the server's programs, which Debian keeps off PATH.
func binaries(t testing.TB) string {
	t.Helper()
	if found, _ := filepath.Glob("/usr/lib/postgresql/*/bin/initdb"); found != nil {
		return filepath.Dir(found[len(found)-1])
	}
	return filepath.Dir(outside.Tool(t, "initdb"))
}

// NewDatabase returns the URL of an empty database.
func (s *Server) NewDatabase() string {
	s.t.Helper()
	name := "mcx_" + strings.ToLower(rand.Text()[:10])
	s.SQL("CREATE DATABASE " + name)
	return "postgres://postgres@/" + name + "?host=" + url.QueryEscape(s.dir)
}

// SQL runs a statement as the superuser.
func (s *Server) SQL(statement string) {
	s.t.Helper()
	s.run("psql", "--no-psqlrc", "--host", s.dir, "--username", "postgres", "--command", statement)
}

// Crash stops the server without a checkpoint, as a kill would.
func (s *Server) Crash() {
	s.t.Helper()
	s.run("pg_ctl", "stop", "--pgdata", s.dir, "--mode", "immediate")
}

// Resume starts the server, and returns when it accepts connections. It does not
// sync, which no kill can tell, and which makes each recovery take many seconds.
func (s *Server) Resume() {
	s.t.Helper()
	s.run("pg_ctl", "start", "--pgdata", s.dir, "--log", filepath.Join(s.dir, "log"),
		"--options", "-c listen_addresses= -c max_connections=200 -c fsync=off -k "+s.dir)
}

func (s *Server) run(program string, args ...string) {
	s.t.Helper()
	if out, err := s.command(program, args...).CombinedOutput(); err != nil {
		s.t.Fatalf("%s: %v\n%s", program, err, out)
	}
}

func (s *Server) command(program string, args ...string) *exec.Cmd {
	cmd := exec.Command(filepath.Join(s.bin, program), args...)
	if os.Geteuid() == 0 { // PostgreSQL refuses to run as root
		cmd = exec.Command(outside.Tool(s.t, "runuser"), append([]string{"-u", "nobody", "--"}, cmd.Args...)...)
	}
	cmd.Dir = os.TempDir()
	return cmd
}

// Package pgtest starts a throw-away PostgreSQL for a test, and what may stand
// beside one: a standby, PgBouncer, and a network that is slow or fails.
package pgtest

import (
	"crypto/rand"
	"fmt"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/mcxcore/mcxcore/internal/testutil/outside"
)

const socket = ".s.PGSQL.5432"

// A Server is a running cluster that listens on a Unix socket only.
type Server struct {
	t        testing.TB
	bin, dir string
	fsync    bool
}

// Start makes and starts a cluster, which is removed with the test.
func Start(t testing.TB) *Server {
	t.Helper()
	s := newServer(t)
	s.run("initdb", "--pgdata", s.dir, "--username", "postgres", "--auth", "trust", "--no-sync", "--no-locale")
	s.Resume()
	return s
}

func newServer(t testing.TB) *Server {
	t.Helper()
	if testing.Short() {
		t.Skip("starting PostgreSQL takes seconds")
	}
	s := &Server{t: t, bin: binaries(t)}
	// A test's own temporary folder is closed to the account that the server
	// runs as, and may be too long for a socket's path.
	s.dir = filepath.Join(os.TempDir(), "mcx-pg-"+rand.Text()[:10])
	t.Cleanup(func() {
		_ = s.command("pg_ctl", "stop", "--pgdata", s.dir, "--mode", "immediate").Run() // it may be stopped already
		os.RemoveAll(s.dir)
	})
	return s
}

// StartStandby starts a synchronous standby of s. From then on s acknowledges a
// commit only when the standby has it.
func (s *Server) StartStandby() *Server {
	s.t.Helper()
	standby := newServer(s.t)
	s.run("pg_basebackup", "--host", s.dir, "--username", "postgres", "--pgdata", standby.dir,
		"--write-recovery-conf", "--checkpoint", "fast", "--no-sync")
	os.Remove(filepath.Join(standby.dir, socket+".lock")) // the copy of the primary's
	standby.Resume()
	s.SQL("ALTER SYSTEM SET synchronous_standby_names = '*'")
	s.SQL("SELECT pg_reload_conf()")
	s.SQL(`DO $$ BEGIN
		WHILE NOT EXISTS (SELECT FROM pg_stat_replication WHERE sync_state = 'sync') LOOP
			PERFORM pg_sleep(0.05), pg_stat_clear_snapshot();
		END LOOP; END $$`)
	return standby
}

// Promote makes a standby the primary, and returns when it takes writes.
func (s *Server) Promote() {
	s.t.Helper()
	s.run("pg_ctl", "promote", "--pgdata", s.dir)
}

// CPU returns the CPU time of all the server's processes so far. It needs Linux.
func (s *Server) CPU() (time.Duration, error) {
	lock, err := os.ReadFile(filepath.Join(s.dir, "postmaster.pid"))
	if err != nil {
		return 0, err
	}
	postmaster, _, _ := strings.Cut(string(lock), "\n")
	var total time.Duration
	files, _ := filepath.Glob("/proc/[0-9]*/stat")
	for _, file := range files {
		stat, _ := os.ReadFile(file) // the process may have ended
		pid, rest, found := strings.Cut(string(stat), " (postgres) ")
		fields := strings.Fields(rest)
		if !found || pid != postmaster && fields[1] != postmaster {
			continue
		}
		// User and system time, its own and its ended children's, in hundredths of a second (proc(5)).
		for _, field := range fields[11:15] {
			ticks, _ := strconv.Atoi(field)
			total += time.Duration(ticks) * 10 * time.Millisecond
		}
	}
	return total, nil
}

// binaries finds the server's programs, which Debian keeps off PATH.
func binaries(t testing.TB) string {
	t.Helper()
	found, _ := filepath.Glob("/usr/lib/postgresql/*/bin/initdb")
	if found != nil {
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

// Via returns the URL of the same database at other addresses, each a host and port.
func Via(database string, addresses ...string) string {
	path, _, _ := strings.Cut(database, "?")
	return strings.Replace(path, "@/", "@"+strings.Join(addresses, ",")+"/", 1) + "?sslmode=disable"
}

// SQL runs a statement as the superuser, in the database postgres.
func (s *Server) SQL(statement string) {
	s.t.Helper()
	s.run("psql", "--no-psqlrc", "--host", s.dir, "--username", "postgres", "--command", statement)
}

// Crash stops the server without a checkpoint, as a kill would.
func (s *Server) Crash() {
	s.t.Helper()
	s.run("pg_ctl", "stop", "--pgdata", s.dir, "--mode", "immediate")
}

// Sync restarts the server so that it syncs its writes, as a benchmark needs.
// No kill can tell the difference, and each recovery then takes many seconds.
func (s *Server) Sync() {
	s.t.Helper()
	s.run("pg_ctl", "stop", "--pgdata", s.dir)
	s.fsync = true
	s.Resume()
}

// Resume starts the server, and returns when it accepts connections.
func (s *Server) Resume() {
	s.t.Helper()
	s.run("pg_ctl", "start", "--pgdata", s.dir, "--log", filepath.Join(s.dir, "log"),
		"--options", fmt.Sprintf("-c listen_addresses= -c max_connections=200 -c fsync=%t -k %s", s.fsync, s.dir))
}

func (s *Server) run(program string, args ...string) {
	s.t.Helper()
	out, err := s.command(program, args...).CombinedOutput()
	if err != nil {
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

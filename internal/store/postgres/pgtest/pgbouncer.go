package pgtest

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"time"

	"github.com/mcxcore/mcxcore/internal/testutil/outside"
)

// StartPgBouncer starts PgBouncer before s, with its defaults except for the
// given pool_mode, and returns its host and port.
func (s *Server) StartPgBouncer(mode string) string {
	s.t.Helper()
	program, listener := outside.Tool(s.t, "pgbouncer"), listen(s.t)
	address := listener.Addr().String()
	listener.Close()
	host, port, _ := net.SplitHostPort(address)
	file := filepath.Join(s.dir, "pgbouncer-"+port+".ini")
	settings := fmt.Sprintf("[databases]\n* = host=%s user=postgres\n[pgbouncer]\n"+
		"listen_addr = %s\nlisten_port = %s\nunix_socket_dir =\nauth_type = any\npool_mode = %s\n", s.dir, host, port, mode)
	if os.Geteuid() == 0 {
		settings += "user = nobody\n"
	}
	if err := os.WriteFile(file, []byte(settings), 0o644); err != nil {
		s.t.Fatal(err)
	}
	cmd := exec.Command(program, file)
	if err := cmd.Start(); err != nil {
		s.t.Fatal(err)
	}
	s.t.Cleanup(func() {
		_ = cmd.Process.Kill() // it may have exited
		_ = cmd.Wait()         // and reports the kill
	})
	for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline); time.Sleep(20 * time.Millisecond) {
		conn, err := net.Dial("tcp", address)
		if err == nil {
			conn.Close()
			return address
		}
	}
	s.t.Fatal("PgBouncer did not start")
	return ""
}

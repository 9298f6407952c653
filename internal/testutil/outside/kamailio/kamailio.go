// Package kamailio runs the system's Kamailio, for tests and benchmarks.
package kamailio

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"syscall"
	"time"
)

const patience = time.Minute

// ErrUnavailable means that there is no Kamailio to run.
var ErrUnavailable = errors.New("kamailio is not installed")

// A Server is a running Kamailio.
type Server struct {
	Address string // of UDP and TCP

	pid     int
	log     bytes.Buffer
	stop    context.CancelFunc
	running context.Context
}

// Start returns once Kamailio answers at address, so its configuration must
// answer OPTIONS. It keeps its run-time files in dir, and stops when ctx ends.
func Start(ctx context.Context, dir, address, config string, args ...string) (*Server, error) {
	program, err := exec.LookPath("kamailio")
	if err != nil {
		program, err = exec.LookPath("/usr/sbin/kamailio")
		if err != nil {
			return nil, ErrUnavailable
		}
	}
	s := &Server{Address: address}
	ctx, s.stop = context.WithCancel(ctx)
	cmd := exec.CommandContext(ctx, program, append([]string{"-DD", "-E", "-f", config, "-l", address, "-Y", dir}, args...)...)
	cmd.Stdout, cmd.Stderr = &s.log, &s.log
	// Only the main process can stop the workers.
	cmd.Cancel, cmd.WaitDelay = func() error { return cmd.Process.Signal(syscall.SIGTERM) }, patience
	if err := cmd.Start(); err != nil {
		s.stop()
		return nil, err
	}
	running, exited := context.WithCancel(context.Background())
	s.pid, s.running = cmd.Process.Pid, running
	go func() {
		defer exited()
		_ = cmd.Wait() // the log says why
	}()
	if err := s.Ask("OPTIONS sip:"+address, "", ""); err != nil {
		return nil, fmt.Errorf("%w\n%s", err, s.Stop())
	}
	return s, nil
}

// Stop waits until Kamailio has gone, and returns its log.
func (s *Server) Stop() string {
	s.stop()
	<-s.running.Done()
	return s.log.String()
}

// Ask sends a request by UDP until it is answered, and expects a 200. start is
// its method and URI, and each of headers ends in CRLF.
func (s *Server) Ask(start, headers, body string) error {
	const poll = 50 * time.Millisecond
	conn, err := net.Dial("udp", s.Address)
	if err != nil {
		return err
	}
	defer conn.Close()
	method, uri, _ := strings.Cut(start, " ")
	request := fmt.Sprintf("%s SIP/2.0\r\nVia: SIP/2.0/UDP %s;branch=z9hG4bK%[3]s\r\nMax-Forwards: 70\r\nFrom: <%[4]s>;tag=1\r\n"+
		"To: <%[4]s>\r\nCall-ID: %[3]s\r\nCSeq: 1 %[5]s\r\n%sContent-Length: %d\r\n\r\n%s",
		start, conn.LocalAddr(), rand.Text(), uri, method, headers, len(body), body)
	answer := make([]byte, 4096)
	for deadline := time.Now().Add(patience); s.running.Err() == nil && time.Now().Before(deadline); time.Sleep(poll) {
		_, _ = conn.Write([]byte(request)) // refused until the port is open
		_ = conn.SetReadDeadline(time.Now().Add(poll))
		if n, err := conn.Read(answer); err == nil {
			if !bytes.HasPrefix(answer, []byte("SIP/2.0 200 ")) {
				return fmt.Errorf("kamailio answered:\n%s", answer[:n])
			}
			return nil
		}
	}
	return fmt.Errorf("kamailio did not answer %s", method)
}

// CPU returns the CPU time of all of Kamailio's processes. It needs Linux.
func (s *Server) CPU() (total time.Duration, err error) {
	children, err := os.ReadFile(fmt.Sprintf("/proc/%d/task/%[1]d/children", s.pid))
	if err != nil {
		return 0, err
	}
	for _, pid := range append(strings.Fields(string(children)), strconv.Itoa(s.pid)) {
		stat, err := os.ReadFile("/proc/" + pid + "/schedstat")
		if err != nil {
			return 0, err
		}
		var used time.Duration
		if _, err := fmt.Sscan(string(stat), &used); err != nil {
			return 0, err
		}
		total += used
	}
	return total, nil
}

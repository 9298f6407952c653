// Package siptest runs Kamailio and SIPp on loopback, so that the notifier is
// tested and measured against SIP software that this project did not write.
package siptest

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/mcxcore/mcxcore/internal/outside"
)

const patience = time.Minute

// FreeAddress returns host with a port that was free a moment ago. The host
// should be one of the test's own, so that the port stays free.
func FreeAddress(t testing.TB, host string) string {
	t.Helper()
	l, err := net.Listen("tcp", net.JoinHostPort(host, "0"))
	if err != nil {
		t.Fatal(err)
	}
	defer l.Close()
	return l.Addr().String()
}

// Kamailio is a running Kamailio, which stops with its test.
type Kamailio struct {
	Address string // of UDP and TCP

	t   testing.TB
	pid int
}

// StartKamailio returns once Kamailio answers on a free port of host. Its
// configuration must answer OPTIONS.
func StartKamailio(t testing.TB, host, config string, args ...string) *Kamailio {
	t.Helper()
	k := &Kamailio{Address: FreeAddress(t, host), t: t}
	cmd := exec.CommandContext(t.Context(), outside.Tool(t, "kamailio"),
		append([]string{"-DD", "-E", "-f", config, "-l", k.Address, "-Y", t.TempDir()}, args...)...)
	var log bytes.Buffer
	cmd.Stdout, cmd.Stderr = &log, &log
	// Only the main process can stop the workers.
	cmd.Cancel, cmd.WaitDelay = func() error { return cmd.Process.Signal(syscall.SIGTERM) }, patience
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	k.pid = cmd.Process.Pid
	running, exited := context.WithCancel(context.Background())
	go func() {
		defer exited()
		_ = cmd.Wait()
	}()
	t.Cleanup(func() {
		if <-running.Done(); t.Failed() {
			t.Logf("Kamailio said:\n%s", &log)
		}
	})
	k.ask(running, "OPTIONS sip:"+k.Address, "", "")
	return k
}

// Ask sends a request by UDP until it is answered, and expects a 200. start is
// its method and URI, and each of headers ends in CRLF.
func (k *Kamailio) Ask(start, headers, body string) {
	k.t.Helper()
	k.ask(k.t.Context(), start, headers, body)
}

func (k *Kamailio) ask(ctx context.Context, start, headers, body string) {
	k.t.Helper()
	const poll = 50 * time.Millisecond
	conn, err := net.Dial("udp", k.Address)
	if err != nil {
		k.t.Fatal(err)
	}
	defer conn.Close()
	method, uri, _ := strings.Cut(start, " ")
	request := fmt.Sprintf("%s SIP/2.0\r\nVia: SIP/2.0/UDP %s;branch=z9hG4bK%[3]s\r\nMax-Forwards: 70\r\nFrom: <%[4]s>;tag=1\r\n"+
		"To: <%[4]s>\r\nCall-ID: %[3]s\r\nCSeq: 1 %[3]s\r\n%[5]sContent-Length: %d\r\n\r\n%s",
		start, conn.LocalAddr(), method, uri, headers, len(body), body)
	answer := make([]byte, 4096)
	for deadline := time.Now().Add(patience); ctx.Err() == nil && time.Now().Before(deadline); time.Sleep(poll) {
		_, _ = conn.Write([]byte(request)) // refused until the port is open
		_ = conn.SetReadDeadline(time.Now().Add(poll))
		if n, err := conn.Read(answer); err == nil {
			if !bytes.HasPrefix(answer, []byte("SIP/2.0 200 ")) {
				k.t.Fatalf("Kamailio answered:\n%s", answer[:n])
			}
			return
		}
	}
	k.t.Fatalf("Kamailio did not answer %s", method)
}

// CPU returns the CPU time of all of Kamailio's processes. It needs Linux.
func (k *Kamailio) CPU() (total time.Duration) {
	k.t.Helper()
	read := func(format string, pid string) []string {
		text, err := os.ReadFile(fmt.Sprintf(format, pid))
		if err != nil {
			k.t.Skip("the CPU time of other processes cannot be read:", err)
		}
		return strings.Fields(string(text))
	}
	main := strconv.Itoa(k.pid)
	for _, pid := range append(read("/proc/%[1]s/task/%[1]s/children", main), main) {
		ns, _ := strconv.ParseInt(read("/proc/%s/schedstat", pid)[0], 10, 64)
		total += time.Duration(ns)
	}
	return total
}

// SIPp plays a scenario once from host to server. If the scenario fails, the
// error holds the messages that were exchanged.
func SIPp(t testing.TB, host, server, scenario string, args ...string) error {
	t.Helper()
	_, port, _ := net.SplitHostPort(FreeAddress(t, host))
	dir := t.TempDir()
	messages := dir + "/messages"
	cmd := exec.CommandContext(t.Context(), outside.Tool(t, "sipp"), append([]string{
		server, "-sf", scenario, "-m", "1", "-r", "1000", "-i", host, "-p", port, "-bind_local", "-ci", host, "-mi", host,
		"-nostdin", "-default_behaviors", "abortunexp", "-timeout", "60s", "-timeout_error", "-trace_msg", "-message_file", messages,
	}, args...)...)
	var complaints bytes.Buffer
	cmd.Stderr = &complaints
	if err := cmd.Run(); err != nil {
		trace, _ := os.ReadFile(messages)
		return fmt.Errorf("sipp: %w\n%s\n%s", err, &complaints, trace)
	}
	return nil
}

// Package siptest runs Kamailio, SIPp and baresip on loopback, so that our SIP is
// tested against software that this project did not write. It also has a phone
// that sends any text.
package siptest

import (
	"bytes"
	"fmt"
	"net"
	"os"
	"os/exec"
	"testing"

	"github.com/mcxcore/mcxcore/internal/testutil/outside"
	"github.com/mcxcore/mcxcore/internal/testutil/outside/kamailio"
)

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

// StartKamailio returns the address of a Kamailio on a free port of host, which
// stops with the test.
func StartKamailio(t testing.TB, host, config string, args ...string) string {
	t.Helper()
	outside.Tool(t, "kamailio")
	k, err := kamailio.Start(t.Context(), t.TempDir(), FreeAddress(t, host), config, args...)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if log := k.Stop(); t.Failed() {
			t.Logf("Kamailio said:\n%s", log)
		}
	})
	return k.Address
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

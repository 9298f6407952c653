package siptest

import (
	"encoding/binary"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/lab/labtest"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/internal/testutil/outside"
)

// A capture is a pcap file of the TCP connections that pass a relay. It needs no
// right to capture.
type capture struct {
	mu   sync.Mutex
	file []byte
}

// newCapture starts a file of raw IPv4 packets.
func newCapture() *capture {
	const magic, version, snapLength, linkTypeIPv4 = 0xa1b2c3d4, 2<<16 | 4, 1 << 16, 228
	return &capture{file: must.Get(binary.Append(nil, binary.BigEndian, []uint32{magic, version, 0, 0, snapLength, linkTypeIPv4}))}
}

// A direction is one half of a connection.
type direction struct {
	*capture
	from, to uint16
	sent     uint32
}

// Write adds one TCP segment.
func (d *direction) Write(data []byte) (int, error) {
	const headers, loopback = 40, 127<<24 | 1
	size := uint32(headers + len(data))
	words := []uint32{
		0, 0, size, size, // the packet's record
		0x45<<24 | size, 0, 64<<24 | 6<<16, loopback, loopback, // IPv4
		uint32(d.from)<<16 | uint32(d.to), d.sent, 0, 5<<28 | 8<<16 | 0xffff, 0, // TCP
	}
	d.sent += uint32(len(data))
	d.mu.Lock()
	defer d.mu.Unlock()
	d.file = append(must.Get(binary.Append(d.file, binary.BigEndian, words)), data...)
	return len(data), nil
}

// relay returns an address whose connections go on to server.
func (c *capture) relay(t *testing.T, server string) string {
	l := must.Get(net.Listen("tcp", "127.0.0.1:0"))
	t.Cleanup(func() { l.Close() })
	pass := func(from, to net.Conn, d *direction) {
		defer to.Close()
		_, _ = io.Copy(to, io.TeeReader(from, d))
	}
	go func() {
		for port := uint16(40000); ; port++ {
			client, err := l.Accept()
			if err != nil {
				return
			}
			upstream := must.Get(net.Dial("tcp", server))
			go pass(client, upstream, &direction{capture: c, from: port, to: 5060})
			go pass(upstream, client, &direction{capture: c, from: 5060, to: port})
		}
	}()
	return l.Addr().String()
}

func TestTsharkFindsNothingMalformedInASwitchOn(t *testing.T) {
	t.Parallel()
	tshark := outside.Tool(t, "tshark")
	l, c := labtest.Start(t, labtest.Options{Roster: subscribers}), newCapture()
	// The handset's in-dialog requests go to the address that the IMS advertises.
	var relay string
	l.Restart(func(cfg *config.Config) {
		relay = c.relay(t, cfg.IMS.SIP.Listen)
		cfg.IMS.SIP.Address = relay
	})
	for login, protected := range map[string]bool{"alice": false, "bob": true} {
		opts := l.Handset(login)
		opts.Endpoints.IMS.SIP, opts.Protected = relay, protected
		l.SwitchOn(opts.ThroughIMS()).Close()
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	file := filepath.Join(t.TempDir(), "switch-on.pcap")
	must.Succeed(t, os.WriteFile(file, c.file, 0o600))
	read := func(filter string, fields ...string) string {
		args := []string{"-n", "-r", file, "-o", "tcp.analyze_sequence_numbers:false", "-Y", filter, "-T", "fields"}
		for _, field := range fields {
			args = append(args, "-e", field)
		}
		return string(must.Get(exec.CommandContext(t.Context(), tshark, args...).Output()))
	}
	decoded := read("sip", "sip.CSeq.method", "sip.Event", "frame.protocols")
	if slices.ContainsFunc([]string{"REGISTER", "NOTIFY\treg", "NOTIFY\txcap-diff", "PUBLISH\tpoc-settings", "NOTIFY\tpresence", "mikey"},
		func(text string) bool { return !strings.Contains(decoded, text) }) {
		t.Errorf("tshark decoded only:\n%s", decoded)
	}
	for line := range strings.Lines(read(`_ws.malformed || _ws.expert.severity >= "Warning"`, "_ws.expert.message", "frame.protocols", "_ws.col.Info")) {
		// tshark takes a binary body for a string along with the header, and remarks on its zero octets.
		remarks, rest, _ := strings.Cut(line, "\t")
		if strings.Trim(strings.ReplaceAll(remarks, "Trailing stray characters", ""), ",") != "" || !strings.Contains(rest, "mikey") {
			t.Errorf("tshark found: %s", line)
		}
	}
}

//go:build linux

package main

import (
	"bytes"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/mcxcore/mcxcore/internal/e2e/siptest"
	"github.com/mcxcore/mcxcore/internal/lab/labdir"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/mc/mcsip"
	"github.com/mcxcore/mcxcore/internal/sipnet"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/internal/testutil/servicetest"
)

func TestAHandsetNeedRedoNothingAfterKill9(t *testing.T) {
	const carol, fire = "sip:carol@mcx.example", "sip:fire@mcx.example"
	s := newShell(t)
	kill := s.lab("--base-port", "0", "--host", servicetest.Host())
	p := siptest.Dial(t, "udp", s.folder().Endpoints.IMS.SIP, "sip:sim@ims.example")
	token := s.run("token", "carol")
	siptest.Want(t, p.Register(mcsip.Body{Token: token, ClientID: "c"}.Parts()), 200)
	siptest.Want(t, p.Do("SUBSCRIBE", "sip:gms@mcx.example", mcsip.Body{Token: token, Entries: []string{mcdoc.GroupPath(fire)}}.Parts(), "Event: xcap-diff"), 200)
	watch := siptest.Want(t, p.Watch(mcsip.Body{}), 200)
	tag := sipnet.Value(siptest.Want(t, p.Publish(mcsip.Presence{Entity: carol, PublishID: "before"}, "c", fire), 200), "SIP-ETag")
	last := p.Await("before").CSeq().SeqNo
	kill()

	s.lab()
	siptest.Want(t, p.Do("PUBLISH", siptest.PSI, nil, "Event: presence", siptest.Forever, "SIP-If-Match: "+tag), 200)
	if resumed := p.Await(sipnet.Value(watch, "Call-ID"), `status="affiliated"`); resumed.CSeq().SeqNo <= last {
		t.Errorf("after CSeq %d came:\n%s", last, resumed)
	}
	s.run("apply", s.file("fire.yaml", `groups: [{id: "`+fire+`", members: [alice]}]`))
	p.Await("Event: xcap-diff", "terminated;reason=rejected")
	for p.Presence(watch).Tuples[0].Entries != nil {
		t.Log("still affiliated")
	}
}

func TestAReleasedLabGainsTheStandInsWithItsSettingsUntouched(t *testing.T) {
	s := unpack(t, fixtureDir(1))
	moveToFreePorts(s)
	path := filepath.Join(s.dir, labdir.ConfigFile)
	// The file is made as that release left it: with no word of the stand-ins.
	written := must.Get(os.ReadFile(path))
	before, rest, _ := bytes.Cut(written, []byte("\nims:\n"))
	_, after, _ := bytes.Cut(rest, []byte("\nconsole:\n"))
	released := bytes.Join([][]byte{before, after}, []byte("\nconsole:\n"))
	s.check(os.WriteFile(path, released, labdir.Private))
	usual := s.folder().Endpoints.IMS.SIP

	for _, taken := range []bool{false, true} {
		if taken {
			defer must.Get(net.Listen("tcp", usual)).Close()
		}
		kill := s.lab()
		s.run("apply", s.file("new.yaml", "users: [{login: newcomer, password: a-new-password, groups: [new]}]"))
		s.env = []string{"MCX_PASSWORD=a-new-password"}
		out := s.run("ue", "newcomer", "--timeout", "1m")
		if !strings.Contains(out, "9 affiliation    ok") || strings.Contains(out, usual) == taken {
			t.Errorf("with %s taken: %v\n%s", usual, taken, out)
		}
		kill()
	}
	if !bytes.Equal(must.Get(os.ReadFile(path)), released) {
		t.Error("mcx.yaml was rewritten")
	}
}

func TestABackupCarriesTheSIPCredentialsButNoRegistration(t *testing.T) {
	s, restored := newShell(t), newShell(t)
	kill := s.lab("--base-port", "0", "--host", servicetest.Host())
	p := siptest.Dial(t, "udp", s.folder().Endpoints.IMS.SIP, "sip:sim@ims.example")
	siptest.Want(t, p.Register(nil), 200)
	file := s.file("core.backup", "")
	s.run("backup", file)
	kill()
	restored.run("restore", file, "--key", filepath.Join(s.dir, labdir.RecoveryKeyFile))
	restored.lab()
	if out := restored.run("ue", "bob", "--timeout", "1m"); !strings.Contains(out, "by AKAv1-MD5") {
		t.Error(out)
	}
	siptest.Want(t, p.Watch(mcsip.Body{}), 403, "send REGISTER first")
}

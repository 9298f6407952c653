package siptest

import (
	"bufio"
	"encoding/hex"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/config/endpoints"
	"github.com/mcxcore/mcxcore/internal/lab/labtest"
	"github.com/mcxcore/mcxcore/internal/mc/mcsip"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/internal/testutil/outside"
	"github.com/mcxcore/mcxcore/internal/testutil/servicetest"
	"github.com/mcxcore/mcxcore/internal/tool/ue"
)

var subscribers = fmt.Sprintf(`
users:
  - {login: alice, sip: {impu: "sip:alice@ims.example", password: a-sip-password}, rights: {allow-recommend-to-affiliate-other-users: true}}
  - {login: bob, sip: {impu: "sip:bob@ims.example", k: "%s", op: "%s"}}
groups: [{id: "`+groupID+`", members: [alice, bob]}]
`, hex.EncodeToString([]byte("0123456789abcdef")), hex.EncodeToString([]byte("fedcba9876543210")))

// awaitHandsets waits until the registered handsets pass a test.
func awaitHandsets(t *testing.T, l *labtest.Lab, pass func([]admin.Handset) bool) {
	t.Helper()
	for deadline := time.Now().Add(labtest.Patience); ; time.Sleep(20 * time.Millisecond) {
		all := must.Get(l.Admin().Handsets(t.Context(), admin.HandsetQuery{})).Handsets
		if pass(all) {
			return
		}
		if time.Now().After(deadline) {
			t.Fatalf("the handsets are %+v", all)
		}
	}
}

func TestBaresipRegistersByDigest(t *testing.T) {
	t.Parallel()
	baresip := outside.Tool(t, "baresip")
	l := labtest.Start(t, labtest.Options{Roster: subscribers})
	for _, transport := range []string{"udp", "tcp"} {
		dir := t.TempDir()
		for name, text := range map[string]string{
			"config": "sip_listen 127.0.0.1:0\nnet_interface 127.0.0.1\ndns_server 127.0.0.1:9\nmodule_path /usr/lib/baresip/modules\nmodule g711.so\nmodule_app account.so\n",
			"accounts": fmt.Sprintf(`<sip:alice@ims.example;transport=%s>;auth_user=alice@ims.example;auth_pass=a-sip-password;outbound="sip:%s;transport=%[1]s";regint=600`+"\n",
				transport, l.Endpoints.IMS.SIP),
		} {
			must.Succeed(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
		}
		cmd := exec.CommandContext(t.Context(), baresip, "-4", "-f", dir)
		output := must.Get(cmd.StdoutPipe())
		must.Succeed(t, cmd.Start())
		stop := time.AfterFunc(labtest.Patience, func() { _ = cmd.Process.Kill() })
		said := ""
		for lines := bufio.NewScanner(output); !strings.Contains(said, "200 OK") && lines.Scan(); {
			said += lines.Text() + "\n"
		}
		if !strings.Contains(said, "200 OK") {
			t.Fatalf("baresip said:\n%s", said)
		}
		awaitHandsets(t, l, func(all []admin.Handset) bool {
			return len(all) == 1 && all[0].Auth == admin.SIPAuthDigest && all[0].Transport == transport && strings.Contains(all[0].UserAgent, "baresip")
		})
		must.Succeed(t, cmd.Process.Signal(os.Interrupt))
		awaitHandsets(t, l, func(all []admin.Handset) bool { return len(all) == 0 })
		_ = cmd.Wait()
		stop.Stop()
	}
}

func TestSIPpRegistersByAKAIsAuthorisedAndAffiliates(t *testing.T) {
	t.Parallel()
	outside.Tool(t, "sipp")
	l := labtest.Start(t, labtest.Options{Roster: subscribers})
	for _, transport := range []string{"u1", "t1"} {
		must.Succeed(t, SIPp(t, servicetest.Host(), l.Endpoints.IMS.SIP, must.Get(filepath.Abs("testdata/aka.xml")),
			"-t", transport, "-key", "impu", "sip:bob@ims.example", "-key", "token", l.Token("bob")))
	}
}

func TestAHandsetSwitchesOnWithKamailioAsItsRegistrar(t *testing.T) {
	t.Parallel()
	outside.Tool(t, "kamailio")
	registrarHost := servicetest.Host()
	l := labtest.Start(t, labtest.Options{Roster: subscribers, Configure: func(c *config.Config) { c.IMS.SIP.TrustedPeers = []string{registrarHost} }})
	core, _, _ := net.SplitHostPort(l.Endpoints.CMS.SIP)
	registrar := StartKamailio(t, registrarHost, deploy+"kamailio.cfg",
		"-A", fmt.Sprintf(`CMS="sip:%s"`, l.Endpoints.CMS.SIP), "-A", fmt.Sprintf(`GMS="sip:%s"`, l.Endpoints.GMS.SIP),
		"-A", fmt.Sprintf(`MC_SERVER="sip:%s"`, l.Endpoints.IMS.SIP), "-A", fmt.Sprintf("CORE_IP=%q", core))
	opts := l.Handset("bob")
	opts.Endpoints.IMS = endpoints.IMS{SIP: registrar}
	handset := l.SwitchOn(opts.ThroughIMS())
	if _, keyed := handset.GroupKey(groupID); !keyed || !slices.Equal(handset.Affiliations(), []string{groupID}) {
		t.Errorf("the handset has the key: %v, and is affiliated to %q", keyed, handset.Affiliations())
	}
	Want(t, Dial(t, "udp", registrar, "sip:bob@ims.example").Register(nil), 403)

	// A token in the REGISTER reaches the MC server inside the third-party one.
	p := Dial(t, "udp", registrar, "sip:alice@ims.example")
	Want(t, p.Register(mcsip.Body{Token: l.Token("alice"), ClientID: "a"}.Parts()), 200)
	awaitHandsets(t, l, func(all []admin.Handset) bool {
		return len(all) == 2 && !slices.ContainsFunc(all, func(h admin.Handset) bool { return h.Auth != admin.SIPAuthPeer || len(h.Authorisations) != 1 })
	})
	command := append(mcsip.Body{RequestURI: handset.ID()}.Parts(), mcsip.Command{Deaffiliate: []string{groupID}}.Part("mcptt"))
	Want(t, p.Do("MESSAGE", PSI, command), 200)
	Want(t, Dial(t, "udp", registrar, "sip:alice@ims.example").Do("SUBSCRIBE", PSI, nil, "Event: presence", Forever, "P-Asserted-Identity: <sip:alice@ims.example>"), 489)

	handset.Close()
	Want(t, p.Register(nil, "Expires: 0"), 200)
	awaitHandsets(t, l, func(all []admin.Handset) bool { return len(all) == 0 })
}

func TestAWatchingHandsetRegistersAgainWhenItIsDropped(t *testing.T) {
	t.Parallel()
	l := labtest.Start(t, labtest.Options{Roster: subscribers})
	watcher := l.Watch(l.Handset("bob").ThroughIMS())
	first := must.Get(l.Admin().Handsets(t.Context(), admin.HandsetQuery{})).Handsets[0]
	must.Succeed(t, l.Admin().Deregister(t.Context(), first.ID))
	watcher.Await(ue.StepRegistration, "begun anew")
	awaitHandsets(t, l, func(all []admin.Handset) bool {
		return len(all) == 1 && all[0].ID != first.ID && len(all[0].Authorisations) == 1 && len(all[0].Authorisations[0].Groups) == 1
	})
	l.Apply(`groups: [{id: "` + groupID + `", members: [alice]}]`)
	watcher.Await(ue.StepAffiliation, "NOTIFY; affiliated to no group")
}

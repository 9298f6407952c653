package siptest

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strings"
	"testing"

	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/lab/labtest"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/mc/mcsip"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/internal/testutil/servicetest"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

const (
	deploy  = "../../../deploy/kamailio/"
	aliceID = "sip:alice@mcx.example"
	groupID = "sip:fire@mcx.example"
	psi     = "sip:mcptt@mcx.example"
	users   = `
users: [{login: alice}, {login: bob}]
servers: [{id: "` + psi + `", client_id: mcptt-server, secret: 0123456789abcdef0123456789abcdef}]
groups: [{id: "` + groupID + `", members: [%s]}]
`
)

// A site is a lab behind the proxy of deploy/kamailio. Each party has a
// loopback address of its own.
type site struct {
	*labtest.Lab
	proxy             string
	handset, mcServer string
}

func startSite(t *testing.T) *site {
	t.Helper()
	proxyHost := servicetest.Host()
	s := &site{handset: servicetest.Host(), mcServer: servicetest.Host()}
	s.Lab = labtest.Start(t, labtest.Options{Roster: fmt.Sprintf(users, "alice, bob"), Configure: func(c *config.Config) {
		c.CMS.SIP.TrustedPeers, c.GMS.SIP.TrustedPeers = []string{proxyHost}, []string{proxyHost}
	}})
	core, _, _ := net.SplitHostPort(s.Endpoints.CMS.SIP)
	s.proxy = StartKamailio(t, proxyHost, deploy+"kamailio.cfg",
		"-A", fmt.Sprintf(`CMS="sip:%s"`, s.Endpoints.CMS.SIP), "-A", fmt.Sprintf(`GMS="sip:%s"`, s.Endpoints.GMS.SIP),
		"-A", fmt.Sprintf("CORE_IP=%q", core), "-A", fmt.Sprintf("MC_SERVER_IP=%q", s.mcServer),
		"-n", "1", // one worker cannot let a NOTIFY overtake the 200, which SIPp's scenario would not follow
	)
	return s
}

func TestSIPpSubscribesRefreshesAndUnsubscribes(t *testing.T) {
	s := startSite(t)
	cms, gms, token := s.Endpoints.CMS, s.Endpoints.GMS, s.Token("alice")
	profile, group := mcdoc.MCPTT.ProfilePath(aliceID, 0), mcdoc.GroupPath(groupID)
	play := func(server, transport, psi, token, entry string) error {
		return SIPp(t, s.handset, server, deploy+"subscribe.xml", "-t", transport, "-key", "psi", psi, "-key", "token", token, "-key", "entry", entry)
	}
	for _, c := range []struct{ name, server, transport, psi, entry string }{
		{"CMS by UDP", cms.SIP, "u1", cms.PSI, profile},
		{"GMS by TCP", gms.SIP, "t1", gms.PSI, group},
		{"GMS by UDP through Kamailio", s.proxy, "u1", gms.PSI, group},
		{"CMS by TCP through Kamailio", s.proxy, "t1", cms.PSI, profile},
	} {
		if err := play(c.server, c.transport, c.psi, token, c.entry); err != nil {
			t.Errorf("%s: %v", c.name, err)
		}
	}
	if err := play(s.proxy, "u1", cms.PSI, s.Token("bob"), profile); err == nil || !strings.Contains(err.Error(), "SIP/2.0 403") {
		t.Errorf("another user's profile: %v, want a 403", err)
	}
}

func subscribeFrom(t *testing.T, host string, r notify.SubscribeRequest) (*notify.Dialog, error) {
	t.Helper()
	udp, err := net.ListenPacket("udp", net.JoinHostPort(host, "0"))
	must.Succeed(t, err)
	subscriber, err := notify.NewSubscriber(notify.SubscriberConfig{Sockets: notify.Sockets{UDP: udp}})
	must.Succeed(t, err)
	t.Cleanup(func() { _ = subscriber.Close() })
	return subscriber.Subscribe(t.Context(), r)
}

func next(t *testing.T, d *notify.Dialog) *notify.Notification {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), labtest.Patience)
	defer cancel()
	n, err := d.Next(ctx)
	must.Succeed(t, err)
	return n
}

func TestOnlyTheMCServerCanAssertItsIdentity(t *testing.T) {
	s := startSite(t)
	request := mcsip.Request(s.proxy, s.Endpoints.GMS.PSI, psi, mcsip.Body{Entries: []string{mcdoc.GroupPath(groupID)}})
	request.Header = mcsip.AssertedIdentity(psi)
	d, err := subscribeFrom(t, s.mcServer, request)
	must.Succeed(t, err)
	if n := next(t, d); len(n.Diff.Documents) != 1 {
		t.Errorf("the MC server was told:\n%s", n.Message)
	}
	for _, request.Server = range []string{s.proxy, s.Endpoints.GMS.SIP} {
		_, err = subscribeFrom(t, s.handset, request)
		if refused, ok := errors.AsType[*notify.Error](err); !ok || refused.Status != 403 {
			t.Errorf("a handset that asserts the same to %s: %v, want a 403", request.Server, err)
		}
	}
}

// A key is too large for a datagram, so it leaves the GMS by TCP.
func TestKeysFollowTheRouteSetAcrossARestart(t *testing.T) {
	s := startSite(t)
	body := mcsip.Body{Token: s.Token("alice"), Entries: []string{mcdoc.GKTPEntry(groupID)}}
	d, err := subscribeFrom(t, s.handset, mcsip.Request(s.proxy, s.Endpoints.GMS.PSI, aliceID, body))
	must.Succeed(t, err)
	awaitKey := func() {
		n := next(t, d)
		for len(n.Diff.Nodes) == 0 { // until the GMS has its signing keys
			n = next(t, d)
		}
		via := notify.Header(n.Message, "Via")
		if len(via) != 2 || !strings.Contains(via[0], s.proxy) || !strings.Contains(via[1], "/TCP ") || !n.Diff.Nodes[0].Exists {
			t.Fatalf("want a key by TCP through the proxy, got:\n%s", n.Message)
		}
	}
	awaitKey()
	s.Restart(nil)
	awaitKey()
	s.Apply(fmt.Sprintf(users, "bob"))
	if n := next(t, d); n.Reason != notify.Rejected || strings.Contains(string(n.Message.Body()), "GMK-GKTPs") {
		t.Errorf("a removed member got:\n%s", n.Message)
	}
}

package ims_test

import (
	"net"
	"slices"
	"strings"
	"testing"

	"github.com/emiago/sipgo/sip"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/e2e/siptest"
	"github.com/mcxcore/mcxcore/internal/lab/labdir"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/mc/mcsip"
	"github.com/mcxcore/mcxcore/internal/sipnet"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
)

const carol = "sip:carol@mcx.example"

func subscribe(p *siptest.Phone, uri, token, entry string, fields ...string) *sip.Response {
	return p.Do("SUBSCRIBE", uri, mcsip.Body{Token: token, Entries: []string{entry}}.Parts(), append(fields, "Event: xcap-diff")...)
}

func profileOf(id string) string { return mcdoc.MCPTT.ProfilePath(id, 0) }

func TestAnotherFlowGetsNothingByClaimingAnIdentity(t *testing.T) {
	t.Parallel()
	s := start(t, nil)
	victim := s.registered("udp")
	tag := sipnet.Value(want(t, victim.Authorise(s.info("carol")), 200), "SIP-ETag")
	watch := want(t, victim.Watch(mcsip.Body{RequestURI: carol}), 200)
	want(t, victim.Publish(mcsip.Presence{Entity: carol}, "carol-client", fire), 200)
	contact := "Contact: <sip:" + victim.Address() + ";transport=udp>"

	for _, network := range []string{"udp", "tcp"} {
		thief := victim.Redial(network) // with the same identity and Call-ID
		steal := func() {
			for _, res := range []*sip.Response{
				thief.Watch(mcsip.Body{RequestURI: carol}),
				thief.Publish(mcsip.Presence{Entity: carol}, "carol-client"),
				thief.Do("PUBLISH", siptest.PSI, mcsip.Body{RequestURI: carol, ClientID: "carol-client"}.Parts(), "Event: poc-settings", "Expires: 0"),
				subscribe(thief, "sip:cms@mcx.example", "", profileOf(carol), "P-Asserted-Identity: <"+carol+">"),
			} {
				if res.StatusCode != sip.StatusForbidden && res.StatusCode != sip.StatusNotFound {
					t.Errorf("by %s, a stranger got:\n%s", network, res)
				}
			}
		}
		steal()
		res := want(t, thief.Register(nil, contact), 200)
		steal()
		want(t, thief.Do("PUBLISH", siptest.PSI, nil, "Event: poc-settings", "Expires: 0", "SIP-If-Match: "+tag), 412)
		want(t, thief.Do("SUBSCRIBE", siptest.PSI, nil, siptest.InDialog(watch, "Event: presence", "Expires: 0")...), 481)
		if len(sipnet.Values(res, "Contact")) != 1 {
			t.Errorf("the stranger was shown the other binding:\n%s", res)
		}
		want(t, thief.Register(nil, "Contact: *", "Expires: 0"), 200)
		want(t, thief.Register(nil, contact, "Expires: 0"), 200)
	}
	all := s.handsets()
	if len(all) != 1 || all[0].Address != victim.Address() || !slices.Equal(all[0].Authorisations[0].Groups, []string{fire}) {
		t.Errorf("the handsets are now %+v", all)
	}
}

func TestAHandsetIsNeverAssertedAsAServer(t *testing.T) {
	t.Parallel()
	const server = "sip:dispatch@mcx.example"
	s := start(t, func(c *config.Config) { c.CMS.SIP.TrustedPeers = []string{"127.0.0.0/8"} })
	direct := siptest.Dial(t, "udp", s.Endpoints.CMS.SIP, server)
	want(t, subscribe(direct, "sip:cms@mcx.example", "", profileOf(bob), "P-Asserted-Identity: <"+server+">"), 200)

	want(t, s.phone("udp", server).Register(nil), 403)
	p := s.registered("udp")
	for _, claim := range []string{"P-Asserted-Identity: <" + server + ">", "p-asserted-identity : <" + server + ">", "P-Preferred-Identity: <" + server + ">", "From: <" + server + ">;tag=1"} {
		want(t, subscribe(p, "sip:cms@mcx.example", "", profileOf(bob), claim), 403)
	}
	_, err := s.Admin().ChangeSIPAccounts(t.Context(), admin.SIPAccountBatch{Put: []admin.SIPAccount{{Login: "carol", IMPU: server, IMPI: "c", Password: "p"}}})
	if err == nil {
		t.Error("a user was given a server's identity")
	}
}

func TestALargeRequestMayComeByTCPAfterRegisteringByUDP(t *testing.T) {
	t.Parallel()
	s := start(t, nil)
	udp := s.registered("udp")
	tcp := udp.Redial("tcp")
	want(t, tcp.Authorise(s.info("carol")), 200)
	watch := want(t, udp.Watch(mcsip.Body{}), 200)
	want(t, tcp.Publish(mcsip.Presence{Entity: carol, PublishID: "p1"}, "carol-client", fire), 200)
	udp.Presence(watch, "p1", fire)
	want(t, subscribe(tcp, "sip:cms@mcx.example", s.Token("carol"), profileOf(carol)), 200)
	tcp.Await("new-etag")
	want(t, udp.Redial("tcp").Watch(mcsip.Body{}), 404, "another connection")
}

func TestAProvedIdentityKeepsItsAuthorisationWhenItsAddressChanges(t *testing.T) {
	t.Parallel()
	s := start(t, nil)
	before := s.phone("udp", aliceIMPU)
	want(t, asAlice(t, before, s.info("alice").Parts(), "Contact: <sip:10.0.0.1:5060>"), 200)
	watch := want(t, before.Watch(mcsip.Body{}), 200)
	after := before.Redial("udp")
	want(t, asAlice(t, after, nil, "Contact: <sip:10.0.0.1:5060>"), 200)
	want(t, after.Publish(mcsip.Presence{Entity: alice, PublishID: "p1"}, "alice-client", fire), 200)
	after.Presence(watch, "p1")

	// The same device with a new Call-ID has started afresh.
	rebooted := s.phone("udp", aliceIMPU)
	want(t, asAlice(t, rebooted, nil, "Contact: <sip:10.0.0.1:5060>"), 200)
	if all := s.handsets(); len(all) != 1 || all[0].Authorisations != nil {
		t.Errorf("the handsets are %+v", all)
	}
}

func TestSubscriptionsAreRoutedByTheirListBeforeAuthorisation(t *testing.T) {
	t.Parallel()
	s := start(t, nil)
	token := s.Token("carol")
	want(t, subscribe(s.phone("udp", unknownIMPU), "sip:cms@mcx.example", token, profileOf(carol)), 403, "send REGISTER first")
	for _, network := range []string{"udp", "tcp"} {
		p := s.registered(network)
		for uri, entry := range map[string]string{
			siptest.PSI: profileOf(carol), "sip:cms_psi@mcx.example": mcdoc.MCPTT.ServiceConfigPath(),
			"sip:cms@mcx.example": mcdoc.GroupPath(fire), "sip:gms@mcx.example": mcdoc.GKTPEntry(fire),
		} {
			// The Contact lies behind a NAT, and the route set names a stranger.
			res := want(t, subscribe(p, uri, token, entry, "Contact: <sip:10.0.0.1>", "Record-Route: <sip:127.0.0.1:9;lr>"), 200, "Contact: <sip:"+s.Endpoints.IMS.SIP)
			if early := p.Unread(); len(early) > 0 {
				t.Fatalf("ahead of the 200 came %v", early)
			}
			auid, _, _ := strings.Cut(entry, "/")
			p.Await("NOTIFY sip:10.0.0.1", `sel="`+auid, "From: <"+uri+">", "P-Asserted-Identity: <"+uri+">")
			want(t, p.Do("SUBSCRIBE", uri, nil, siptest.InDialog(res, "Event: xcap-diff", "Expires: 0")...), 200)
			p.Await("terminated")
			p.Unread()
		}
		want(t, subscribe(p, "sip:cms@mcx.example", token, profileOf(bob)), 403, "belongs to "+bob)
		want(t, p.Do("NOTIFY", unknownIMPU, nil, "Event: xcap-diff"), 481)
	}
}

func TestCallsAndMessagesAreRefusedAtOnceAndEverythingIsTraced(t *testing.T) {
	t.Parallel()
	s := start(t, nil)
	p := s.registered("udp")
	want(t, p.Authorise(s.info("carol")), 200)
	want(t, p.Do("INVITE", fire, []mcsip.Part{{Type: "application/sdp", Body: []byte("v=0\r\n")}}, "Require: precondition"), 501, "no call server")
	want(t, p.Do("MESSAGE", siptest.PSI, []mcsip.Part{{Type: "text/plain", Body: []byte("hello")}}), 501, "no call server")
	want(t, p.Do("DANCE", siptest.PSI, nil), 405, "Allow: REGISTER")
	want(t, p.Do("OPTIONS", siptest.PSI, nil, "CSeq: 2147483648 OPTIONS"), 400)
	for _, server := range []admin.Service{admin.IMS, admin.CMS} {
		address := map[admin.Service]string{admin.IMS: s.Endpoints.IMS.SIP, admin.CMS: s.Endpoints.CMS.SIP}[server]
		q := siptest.Dial(t, "udp", address, unknownIMPU)
		q.Write("GET / HTTP/1.1\r\n\r\n")
		q.Do("BYE", siptest.PSI, nil)
		q.Do("OPTIONS", siptest.PSI, nil)
		var seen []string
		for _, e := range must.Get(s.Admin().Trace(t.Context(), server, 0)).Entries {
			if e.Protocol == admin.ProtocolSIP && len(e.Notes) > 0 && e.Notes[len(e.Notes)-1].Kind == admin.KindRefusal {
				seen = append(seen, e.Method)
			}
		}
		wanted := map[admin.Service][]string{admin.IMS: {"INVITE", "MESSAGE", "DANCE", "OPTIONS", "", "BYE"}, admin.CMS: {"", "BYE"}}[server]
		if !slices.Equal(seen, wanted) {
			t.Errorf("the %s traced the refusals of %q, want %q", server, seen, wanted)
		}
	}
}

func TestAnotherRegistrarHasItsHandsetsAuthorised(t *testing.T) {
	t.Parallel()
	s := start(t, func(c *config.Config) { c.IMS.SIP.TrustedPeers = []string{"127.0.0.0/8"} })
	const impu, asserted = "tel:+15550100", "P-Asserted-Identity: <tel:+15550100>"
	registrar := s.phone("udp", "sip:scscf.ims.example")
	thirdParty := func(token, expires string) *sip.Response {
		own := s.phone("udp", impu).Text("REGISTER", siptest.Home, mcsip.Body{Token: token, ClientID: "c"}.Parts(), "Content-Length:")
		parts := []mcsip.Part{{Type: "message/sip", Body: []byte(own)}, {Type: "message/sip", Body: []byte("SIP/2.0 200 OK\r\nContent-Length: 0\r\n")}}
		return registrar.Register(parts, "To: <"+impu+">", "Expires: "+expires)
	}
	want(t, thirdParty("no token", "600"), 403, "101 service authorisation failed")
	want(t, thirdParty(s.Token("carol"), "600"), 200, "Expires: 600")
	route := "<sip:" + registrar.Address() + ";lr>"
	watch := want(t, registrar.Do("SUBSCRIBE", siptest.PSI, nil, "Event: presence", siptest.Forever, asserted, "Record-Route: "+route), 200)
	registrar.Await("Route: "+route, `entity="`+carol)
	want(t, registrar.Do("SUBSCRIBE", siptest.PSI, nil, "Event: presence", siptest.Forever, "P-Asserted-Identity: <tel:+15550199>"), 404, "141")
	want(t, thirdParty("", "0"), 200)
	registrar.Await("terminated", sipnet.Value(watch, "Call-ID"))
}

func TestALabStartsAlthoughItsIMSPortIsTaken(t *testing.T) {
	t.Parallel()
	s := start(t, nil)
	usual := s.Endpoints.IMS.SIP
	s.Stop()
	taken := must.Get(net.ListenPacket("udp", usual))
	s.Restart(nil)
	moved := s.Endpoints.IMS.SIP
	s.registered("udp")
	s.Restart(nil)
	if moved == usual || s.Endpoints.IMS.SIP != moved || must.Get(labdir.Open(s.Dir)).Endpoints.IMS != s.Endpoints.IMS {
		t.Errorf("the IMS went from %s to %s, and then to %s", usual, moved, s.Endpoints.IMS.SIP)
	}
	taken.Close()
	s.Restart(nil)
	if s.Endpoints.IMS.SIP != usual {
		t.Errorf("the IMS stays at %s, although %s is free again", s.Endpoints.IMS.SIP, usual)
	}
}

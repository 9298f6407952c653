package mcserver_test

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/e2e/siptest"
	"github.com/mcxcore/mcxcore/internal/mc/mcsip"
	"github.com/mcxcore/mcxcore/internal/sipnet"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/internal/testutil/outside"
	"github.com/mcxcore/mcxcore/oidc"
)

const settings = "Event: poc-settings"

func TestOneRegisterAuthorisesEachServiceThatHasAToken(t *testing.T) {
	s := start(t, nil)
	p, token := s.registered(), s.Token("alice")
	var parts []mcsip.Part
	for _, service := range []string{"mcptt", "mcvideo"} {
		parts = append(parts, mcsip.Body{Service: service, Token: token, ClientID: "c"}.Parts()...)
	}
	contact := "Contact: <sip:" + p.Address() + ">;+g.3gpp.mcptt"
	want(t, p.Register(slices.Concat(parts, mcsip.Body{Service: "mcdata", Token: "wrong"}.Parts())), 403, `"101 service authorisation failed"`)
	if got := s.authorisations(); got != nil {
		t.Fatalf("a refused REGISTER left %+v", got)
	}
	// A feature tag alone authorises nothing, and a refresh needs no body.
	want(t, p.Register(parts, contact+";+g.3gpp.mcvideo;+g.3gpp.mcdata"), 200)
	want(t, p.Register(nil, contact+";+g.3gpp.mcvideo;+g.3gpp.mcdata"), 200)
	want(t, p.Watch(mcsip.Body{Service: "mcdata", RequestURI: alice}), 404, `"141 user unknown to the participating function"`)
	video := want(t, p.Watch(mcsip.Body{Service: "mcvideo", RequestURI: alice}), 200)
	p.Presence(video, "urn:3gpp:ns:mcvideoPresInfo:1.0")
	// MCOP leaves the token out of its PUBLISH if it was in the REGISTER.
	want(t, p.Authorise(mcsip.Body{RequestURI: alice}), 200)
	want(t, p.Authorise(mcsip.Body{RequestURI: bob}), 404, "141")

	want(t, p.Register(nil, contact), 200)
	p.Await("terminated")
	if got := s.authorisations(); len(got) != 1 || got[0].Service != "mcptt" {
		t.Errorf("after the MCVideo tag was left out: %+v", got)
	}
}

func TestATokenNeedsTheServicesScopeAndID(t *testing.T) {
	s := start(t, nil)
	p := s.registered()
	keysOnly := s.Mint(admin.TokenRequest{Login: "alice", Scopes: oidc.Scopes{oidc.Scope("mcptt", oidc.KeyManagement)}})
	for _, info := range []mcsip.Body{
		{Token: keysOnly}, {Service: "mcvideo", Token: s.Token("dave")}, {Token: s.Token("alice") + "x"}, {Token: s.Mint(admin.TokenRequest{Server: "sip:cms@mcx.example"})},
	} {
		info.ClientID = "c"
		want(t, p.Authorise(info), 403, `"101 service authorisation failed"`)
	}
	want(t, p.Authorise(mcsip.Body{Token: s.Token("dave"), ClientID: strings.Repeat("c", 300)}), 400)
	want(t, p.Authorise(mcsip.Body{Token: s.Token("dave"), ClientID: "c"}), 200)
}

func TestTheProfileLimitsSimultaneousClients(t *testing.T) {
	s := start(t, nil)
	for service, warning := range map[string]string{"mcptt": `"164 `, "mcvideo": `"166 `, "mcdata": `"228 `} {
		info := func(id string) mcsip.Body { return mcsip.Body{Service: service, Token: s.Token("bob"), ClientID: id} }
		first := s.registered()
		if res := want(t, first.Authorise(info("1")), 200); len(res.Body()) > 0 {
			t.Errorf("a lone client was told:\n%s", res)
		}
		res := want(t, s.registered().Authorise(info("2")), 200, "<multiple-devices-ind", service+"Boolean>true")
		want(t, s.registered().Authorise(info("3")), 486, warning+`maximum number of service authorizations reached"`)
		want(t, siptest.Dial(t, "udp", s.Endpoints.IMS.SIP, "sip:new@ims.example").Register(info("3").Parts()), 486, warning)
		// A returning client replaces its own binding.
		want(t, s.registered().Authorise(info("1")), 200)
		want(t, first.Watch(mcsip.Body{Service: service}), 404)
		if service == "mcptt" {
			t.Run("schema", func(t *testing.T) { outside.ValidXML(t, "xsd/all.xsd", res.Body()) })
		}
	}
}

func TestSettingsArePublishedRefreshedFollowedAndWithdrawn(t *testing.T) {
	s := start(t, nil)
	c := s.client("alice", "sip:alice-client@mcx.example", "mcptt")
	c.affiliate([]string{fire}, fire)
	want(t, c.Do("SUBSCRIBE", siptest.PSI, mcsip.Body{RequestURI: bob}.Parts(), settings, siptest.Forever), 403)
	want(t, c.Do("SUBSCRIBE", siptest.PSI, mcsip.Body{RequestURI: alice}.Parts(), settings, siptest.Forever), 200, "Expires: 2000000")
	c.Await(settings, `<entity id="`+c.id)

	// As MCOP sends them: an unrelated entity ID, and the index in the wrong namespace.
	changed := xml(mcsip.SettingsType, `<poc-settings xmlns="urn:oma:params:xml:ns:poc:poc-settings"><entity id="random">
		<am-settings><answer-mode>manual</answer-mode></am-settings><user-profile-index>7</user-profile-index></entity></poc-settings>`)
	tag := sipnet.Value(want(t, c.Do("PUBLISH", siptest.PSI, []mcsip.Part{changed}, settings, siptest.Forever, "SIP-If-Match: "+c.tag), 200), "SIP-ETag")
	c.Await(settings, `<entity id="`+c.id, ">manual<", ">7<")
	want(t, c.Watch(mcsip.Body{RequestURI: bob}), 200) // the unknown index means the pre-selected profile, which has this right

	want(t, c.Do("PUBLISH", siptest.PSI, nil, settings, siptest.Forever, "SIP-If-Match: "+c.tag), 412)
	want(t, c.Do("PUBLISH", siptest.PSI, nil, settings, siptest.Forever), 400)
	want(t, c.Do("PUBLISH", siptest.PSI, nil, "Event: presence", siptest.Forever, "SIP-If-Match: "+tag), 412)
	want(t, c.Do("PUBLISH", siptest.PSI, []mcsip.Part{changed}, "Event: mcptt", siptest.Forever), 489, "Allow-Events")
	tag = sipnet.Value(want(t, c.Do("PUBLISH", siptest.PSI, nil, settings, siptest.Forever, "SIP-If-Match: "+tag), 200), "SIP-ETag")

	want(t, c.Do("PUBLISH", siptest.PSI, nil, settings, "Expires: 0", "SIP-If-Match: "+tag), 200, "Expires: 0")
	c.Await("Event: presence", "terminated")
	want(t, c.Watch(mcsip.Body{}), 404)
	page := must.Get(s.Admin().Handsets(t.Context(), admin.HandsetQuery{}))
	if page.Total != 1 || page.Handsets[0].Authorisations != nil {
		t.Errorf("after logging off: %+v", page)
	}
}

func TestARefreshMayRepeatItsExpiredTokenButANewClientMayNot(t *testing.T) {
	s := start(t, nil)
	p, info := s.registered(), mcsip.Body{Token: s.Token("alice"), ClientID: "c"}
	tag := sipnet.Value(want(t, p.Authorise(info), 200), "SIP-ETag")
	must.Get(s.Admin().MoveClock(t.Context(), admin.ClockMove{By: int64(2 * time.Hour / time.Second)}))
	want(t, p.Authorise(info, "SIP-If-Match: "+tag), 200)
	want(t, s.registered().Authorise(info), 403, "expired")
	want(t, s.registered().Authorise(info, "SIP-If-Match: "+tag), 412)
}

// The Plugtests figures address the bare domain, and misname the root and an attribute.
func TestThePlugtestsSpellingsAreRead(t *testing.T) {
	s := start(t, nil)
	info := xml(mcsip.InfoType, `<mcptt-info xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
		<mcptt-access-token Type="Normal"><mcpttString>`+s.Token("alice")+`</mcpttString></mcptt-access-token>
		<mcptt-client-id Type="Normal"><mcpttString>c</mcpttString></mcptt-client-id></mcptt-Params></mcptt-info>`)
	want(t, s.registered().Do("PUBLISH", "sip:mcx.example", []mcsip.Part{info}, settings, siptest.Forever), 200)
	if got := s.authorisations(); len(got) != 1 || got[0].User != alice || got[0].ClientID != "c" {
		t.Errorf("got %+v", got)
	}
}

func TestADisabledUserIsLoggedOffAndTold(t *testing.T) {
	s := start(t, nil)
	c, dispatcher := s.client("bob", "b", "mcptt"), s.client("alice", "a", "mcptt")
	c.affiliate([]string{fire}, fire)
	status := want(t, dispatcher.Watch(mcsip.Body{RequestURI: fire}), 200)
	dispatcher.Presence(status, bob)
	s.Apply("users: [{login: bob, disabled: true}]")
	if last := c.Await("terminated;reason=rejected"); len(last.Body()) > 0 {
		t.Errorf("the disabled user was told:\n%s", last)
	}
	if left := dispatcher.Presence(status).Tuples; left != nil {
		t.Errorf("the group still has %+v", left)
	}
	want(t, c.Watch(mcsip.Body{}), 404)
}

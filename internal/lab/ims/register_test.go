package ims_test

import (
	"bytes"
	"crypto/tls"
	"fmt"
	"net"
	"os"
	"strings"
	"testing"

	"github.com/emiago/sipgo/sip"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/e2e/siptest"
	"github.com/mcxcore/mcxcore/internal/lab/labtest"
	"github.com/mcxcore/mcxcore/internal/mc/mcsip"
	"github.com/mcxcore/mcxcore/internal/mc/sipauth"
	"github.com/mcxcore/mcxcore/internal/sipnet"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
)

const (
	alice, bob   = "sip:alice@mcx.example", "sip:bob@mcx.example"
	fire         = "sip:fire@mcx.example"
	aliceIMPU    = "sip:alice-ims@ims.example"
	aliceIMPI    = "alice-private@ims.example"
	password     = "a-sip-password"
	bobIMPU      = "sip:bob@ims.example"
	unknownIMPU  = "sip:001010000000001@ims.mnc001.mcc001.3gppnetwork.org"
	bobK, bobOPc = "465b5ce8b199b49faa5f0a2ee238a6bc", "cd63cb71954a9f4e48a5994e37a02baf"
	users        = `
users:
  - {login: alice, sip: {impu: "` + aliceIMPU + `", impi: ` + aliceIMPI + `, password: ` + password + `}}
  - {login: bob, sip: {impu: "` + bobIMPU + `", k: ` + bobK + `, op: cdc202d5123e20f62b6d676ac72cb318}}
  - {login: carol}
groups: [{id: "` + fire + `", members: [alice, bob, carol]}]
servers: [{id: "sip:dispatch@mcx.example"}]
`
)

var want = siptest.Want

type site struct {
	*labtest.Lab
	t testing.TB
}

func start(t testing.TB, configure func(*config.Config)) site {
	return site{labtest.Start(t, labtest.Options{Roster: users, Configure: configure}), t}
}

func (s site) phone(network, impu string) *siptest.Phone {
	return siptest.Dial(s.t, network, s.Endpoints.IMS.SIP, impu)
}

// registered returns a phone that has registered unchallenged.
func (s site) registered(network string) *siptest.Phone {
	p := s.phone(network, unknownIMPU)
	want(s.t, p.Register(nil), 200)
	return p
}

func (s site) handsets() []admin.Handset {
	return must.Get(s.Admin().Handsets(s.t.Context(), admin.HandsetQuery{})).Handsets
}

func (s site) info(login string) mcsip.Body {
	return mcsip.Body{Token: s.Token(login), ClientID: login + "-client"}
}

func challenges(res *sip.Response) (all []sipauth.Digest) {
	for _, h := range res.GetHeaders("WWW-Authenticate") {
		d, _ := sipauth.Parse(h.Value())
		all = append(all, d)
	}
	return all
}

func answer(d sipauth.Digest, impi string, secret []byte, nc int) string {
	d.Username, d.URI, d.CNonce, d.NC, d.Stale = impi, siptest.Home, "c", fmt.Sprintf("%08x", nc), ""
	d.Response = d.Compute("REGISTER", secret)
	return "Authorization: " + d.String()
}

// asAlice sends a REGISTER, and answers its challenge.
func asAlice(t testing.TB, p *siptest.Phone, parts []mcsip.Part, fields ...string) *sip.Response {
	t.Helper()
	offer := challenges(want(t, p.Register(parts, fields...), 401))[0]
	return p.Register(parts, append(fields, answer(offer, aliceIMPI, []byte(password), 1))...)
}

func TestDigestOffersSHA256ThenMD5InTheHandsetsRealm(t *testing.T) {
	t.Parallel()
	s := start(t, nil)
	for i, algorithm := range []string{"SHA-256", "MD5"} {
		p := s.phone([]string{"udp", "tcp"}[i], aliceIMPU)
		offers := challenges(want(t, p.Register(nil, `Authorization: Digest username="`+aliceIMPI+`",realm="ims.example",nonce="",uri="sip:ims.example",response=""`), 401))
		if len(offers) != 2 || offers[i].Algorithm != algorithm || offers[i].Realm != "ims.example" || offers[i].QOP != "auth" {
			t.Fatalf("the challenges are %+v", offers)
		}
		want(t, p.Register(nil, answer(offers[i], aliceIMPI, []byte("wrong"), 1)), 403, "sip.password")
		want(t, p.Register(nil, answer(offers[i], "bob@ims.example", []byte(password), 1)), 403, "does not own")
		want(t, p.Register(nil, answer(offers[i], aliceIMPI, []byte(password), 1), "Expires: 600000"), 200,
			"Expires: 86400", ";+g.3gpp.mcptt;", ";expires=86400", "P-Associated-URI: <"+aliceIMPU+">", "Service-Route: <sip:"+s.Endpoints.IMS.SIP)
		// The nonce serves again with a higher count, but not with the same one, nor on another flow.
		want(t, p.Register(nil, answer(offers[i], aliceIMPI, []byte(password), 2)), 200)
		want(t, p.Register(nil, answer(offers[i], aliceIMPI, []byte(password), 2)), 401, "stale=true")
		want(t, s.phone("udp", aliceIMPU).Register(nil, answer(offers[i], aliceIMPI, []byte(password), 3)), 401)
		want(t, p.Register(nil, answer(offers[i], aliceIMPI, []byte(password), 3), "Expires: 0"), 200)
	}
	if left := s.handsets(); len(left) != 0 {
		t.Errorf("still registered: %+v", left)
	}
	s.Stop()
	stored := must.Get(os.ReadFile(s.Path("ims/store.db")))
	k, _, _ := sipauth.ParseKeys(bobK, bobOPc, "")
	if !bytes.Contains(stored, []byte(aliceIMPI)) || bytes.Contains(stored, []byte(password)) || bytes.Contains(stored, []byte(bobK)) || bytes.Contains(stored, k[:]) {
		t.Error("the store lacks the account, or holds a secret in clear")
	}
}

func TestOnlyTheListedDigestAlgorithmsAreOfferedAndTaken(t *testing.T) {
	t.Parallel()
	p := start(t, func(c *config.Config) { c.IMS.Digest = []string{"SHA-256"} }).phone("udp", aliceIMPU)
	offers := challenges(p.Register(nil))
	if len(offers) != 1 {
		t.Fatalf("the challenges are %+v", offers)
	}
	offers[0].Algorithm = "MD5"
	want(t, p.Register(nil, answer(offers[0], aliceIMPI, []byte(password), 1)), 403, "ims.digest")
}

func TestGuessingPasswordsIsSlowedDown(t *testing.T) {
	t.Parallel()
	p := start(t, nil).phone("udp", aliceIMPU)
	offer := challenges(p.Register(nil))[0]
	for range 1000 {
		if p.Register(nil, answer(offer, aliceIMPI, []byte("wrong"), 1)).StatusCode == sip.StatusServiceUnavailable {
			return
		}
	}
	t.Error("a thousand guesses in a row were each judged")
}

func TestAKAResynchronisesOnlyForARightMAC(t *testing.T) {
	t.Parallel()
	s := start(t, nil)
	k, opc, _ := sipauth.ParseKeys(bobK, bobOPc, "")
	sim, p := sipauth.NewMilenage(k, opc), s.phone("udp", bobIMPU)
	challenge := func(res *sip.Response) (sipauth.Digest, []byte, sipauth.SQN) {
		offer := challenges(want(t, res, 401, "algorithm=AKAv1-MD5"))[0]
		secret, sqn, err := sim.Answer(offer.Nonce)
		must.Succeed(t, err)
		return offer, secret, sqn
	}
	const zeroAUTS, own = "AAAAAAAAAAAAAAAAAAA=", 1 << 30
	offer, _, _ := challenge(p.Register(nil))
	offer.AUTS = zeroAUTS
	want(t, p.Register(nil, answer(offer, "bob@ims.example", nil, 1)), 403, "sip.k")
	offer.AUTS = sim.AUTS(offer.Nonce, own)
	offer, secret, sqn := challenge(p.Register(nil, answer(offer, "bob@ims.example", []byte("MCOP's is not the empty password"), 1)))
	if sqn <= own {
		t.Errorf("the SQN is %d after resynchronising to %d", sqn, own)
	}
	offer.AUTS = zeroAUTS // as MCOP sends with every answer
	want(t, p.Register(nil, answer(offer, "bob@ims.example", secret, 1)), 200)
	s.Restart(nil)
	if _, _, next := challenge(p.Register(nil)); next <= sqn {
		t.Errorf("the SQN went from %d to %d over a restart", sqn, next)
	}
}

func TestRegistersThatCannotWorkAreRefusedWithAReason(t *testing.T) {
	t.Parallel()
	s := start(t, nil)
	p := s.registered("udp")
	for _, c := range []struct {
		status int
		shows  string
		fields []string
	}{
		{420, "Unsupported: sec-agree", []string{"Require: sec-agree"}},
		{420, "no IPsec", []string{"Proxy-Require: sec-agree"}},
		{400, "must stand alone", []string{"Contact: *"}},
		{400, "not a number", []string{"Expires: soon"}},
		{400, "Contact must hold a URI", []string{"Contact: <nonsense>"}},
		{400, "Contact must hold a URI", []string{"Contact: <sip:h>;x=" + strings.Repeat("x", 3000)}},
		{400, "public identity", []string{"To: nonsense"}},
		{500, "CSeq is not above", []string{"CSeq: 0 REGISTER"}},
		{403, "identity of a server", []string{"To: <sip:mcptt@MCX.example>"}},
		{403, "identity of a server", []string{"To: <sip:gms@mcx.example>"}},
	} {
		want(t, p.Register(nil, c.fields...), c.status, c.shows)
	}
	want(t, p.Register([]mcsip.Part{{Type: "message/sip", Body: []byte(p.Text("REGISTER", siptest.Home, nil))}}), 403, "trusted_peers")
	want(t, p.Register(nil, "Supported: outbound", `Contact: <sip:h>;reg-id=1;+sip.instance="<urn:uuid:1>"`), 200, "Require: outbound", "urn:uuid:1")
	s.Restart(func(c *config.Config) { c.IMS.Open = false })
	want(t, p.Register(nil), 403, "ims.open")
	if left := s.handsets(); len(left) != 0 {
		t.Errorf("still registered with ims.open off: %+v", left)
	}
}

func TestUnchallengedRegistrationsLeaveRoomForUsers(t *testing.T) {
	t.Parallel()
	s := start(t, func(c *config.Config) { c.IMS.MaxRegistrations = 8 })
	s.registered("udp")
	s.registered("udp")
	want(t, s.phone("udp", "sip:third@ims.example").Register(nil), 503, "ims.max_registrations", "Retry-After")
	want(t, asAlice(t, s.phone("udp", aliceIMPU), nil), 200)
}

func TestTheRegEventTellsWhyARegistrationEnded(t *testing.T) {
	t.Parallel()
	s := start(t, nil)
	follow := func(fields ...string) *siptest.Phone {
		p := s.phone("udp", aliceIMPU)
		want(t, asAlice(t, p, nil, fields...), 200)
		want(t, p.Do("SUBSCRIBE", bobIMPU, nil, "Event: reg"), 403)
		want(t, p.Do("SUBSCRIBE", aliceIMPU, nil, "Event: reg", "Expires: 600000"), 200, "Expires: 600000")
		p.Await("application/reginfo+xml", `version="0" state="full"`, `aor="`+aliceIMPU, `state="active" event="registered"`, "<uri>sip:"+p.Address())
		return p
	}
	p := follow()
	must.Succeed(t, s.Admin().Deregister(t.Context(), s.handsets()[0].ID))
	p.Await("terminated;reason=noresource", `state="terminated" event="deactivated"`)
	want(t, p.Do("SUBSCRIBE", aliceIMPU, nil, "Event: reg"), 403, "send REGISTER first")

	p, other := follow(), follow()
	p.Await("<uri>sip:" + other.Address())
	want(t, asAlice(t, other, nil, "Contact: *", "Expires: 0"), 200)
	p.Await(`event="unregistered"`)

	p = follow()
	s.Apply(strings.Replace(users, password, "another-password", 1))
	p.Await(`event="deactivated"`)
}

func TestARegistrationLapsesWithItsAuthorisation(t *testing.T) {
	t.Parallel()
	s := start(t, nil)
	p := s.phone("udp", unknownIMPU)
	want(t, p.Register(s.info("carol").Parts()), 200)
	want(t, p.Watch(mcsip.Body{}), 200)
	want(t, p.Register(nil, "Expires: 1"), 200)
	p.Await("Event: presence", "terminated")
	if left := s.handsets(); len(left) != 0 {
		t.Errorf("still registered: %+v", left)
	}
}

func TestAHandsetRegistersByTLSAndGetsItsNotifiesThere(t *testing.T) {
	t.Parallel()
	var address string
	s := start(t, func(c *config.Config) {
		host, _, _ := net.SplitHostPort(c.IMS.SIP.Listen)
		address = siptest.FreeAddress(t, host)
		c.IMS.SIP.TLSListen = address
	})
	trust := &tls.Config{RootCAs: s.Transport.TLSClientConfig.RootCAs}
	p := siptest.NewPhone(t, must.Get(tls.Dial("tcp", address, trust)), unknownIMPU)
	want(t, p.Register(s.info("carol").Parts()), 200, "transport=tls")
	res := want(t, p.Watch(mcsip.Body{}), 200)
	if got := p.Await("NOTIFY"); !strings.Contains(sipnet.Value(got, "Via"), "/TLS "+address) {
		t.Errorf("after\n%s\ncame\n%s", res, got)
	}
}

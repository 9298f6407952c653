package ims_test

import (
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/emiago/sipgo/sip"

	"github.com/mcxcore/mcxcore/internal/e2e/siptest"
	"github.com/mcxcore/mcxcore/internal/mc/mcsip"
	"github.com/mcxcore/mcxcore/internal/mc/sipauth"
	"github.com/mcxcore/mcxcore/internal/sipnet"
	"github.com/mcxcore/mcxcore/internal/testutil/outside"
)

// sample returns one of the requests that MCOP's SIP stack was seen to send, with
// pairs of texts replaced.
func sample(t *testing.T, name string, replacements ...string) string {
	text := strings.ReplaceAll(string(outside.ReadData(t, "samples/mcop-sip/"+name+".sip")), "\r\n", "\n")
	return strings.NewReplacer(replacements...).Replace(strings.ReplaceAll(text, "\n", "\r\n"))
}

var authorization = regexp.MustCompile(`Authorization: (.*)\r`)

// reanswer fits a sample's credentials to our challenge, and leaves all else in them.
func reanswer(text string, challenge sipauth.Digest, secret []byte) string {
	old, _ := sipauth.Parse(authorization.FindStringSubmatch(text)[1])
	d := old
	d.Nonce = challenge.Nonce
	return strings.NewReplacer(old.Nonce, d.Nonce, old.Response, d.Compute("REGISTER", secret)).Replace(text)
}

func TestMCOPsRequestsAreReplayed(t *testing.T) {
	t.Parallel()
	first := sample(t, "01-register-unchallenged")
	s := start(t, nil)
	p, token := s.phone("udp", aliceIMPU), s.Token("alice")
	last := challenges(want(t, p.Send(first), 401))[1]
	// The expiry is only in Contact, whose parameters come back intact.
	want(t, p.Send(reanswer(sample(t, "02-register-digest"), last, []byte(password))), 200, "Expires: 1700", ";audio;", ";+g.3gpp.cs-voice;+g.3gpp.mcptt;expires=1700")

	want(t, p.Send(sample(t, "03-subscribe-cms", "{token}", token)), 200)
	want(t, p.Send(sample(t, "04-publish-authorise", "{token}", token)), 200, "Expires: 2000000", "SIP-ETag: ")
	p.Await("mcptt-user-profile-0.xml")
	want(t, p.Send(sample(t, "05-subscribe-gms", "{token}", token)), 200)
	p.Await("From: <sip:gms@mcx.example>", "xcap-diff")

	watch := want(t, p.Send(sample(t, "06-subscribe-affiliation")), 200, "Expires: 2000000")
	p.Presence(watch, "Subscription-State: active;expires=")
	tag := sipnet.Value(want(t, p.Send(sample(t, "07-publish-affiliation")), 200), "SIP-ETag")
	const client = "sip:alice-client@mcx.example"
	doc := p.Presence(watch, "sip:alice@mcx.example1797741396469")
	if doc.Entity != alice || doc.Tuples[0].ID != client || !slices.Equal(doc.Tuples[0].IDs(mcsip.Affiliated), []string{fire}) {
		t.Errorf("after affiliating: %+v", doc)
	}
	want(t, p.Send(sample(t, "09-publish-affiliation-leave-all", "SIP-If-Match: e7", "SIP-If-Match: "+tag)), 200, "Expires: 0")
	if doc := p.Presence(watch); len(doc.Tuples) != 1 || doc.Tuples[0].Entries != nil {
		t.Errorf("after leaving all groups: %+v", doc)
	}
	want(t, p.Send(sample(t, "10-subscribe-reg")), 200)
	p.Await("reginfo")
	want(t, p.Send(reanswer(sample(t, "13-deregister"), last, []byte(password))), 200)
	if left := s.handsets(); len(left) != 0 {
		t.Errorf("still registered: %+v", left)
	}
}

func TestMCOPsAKAAnswersAreReplayed(t *testing.T) {
	t.Parallel()
	first := sample(t, "01-register-unchallenged")
	s := start(t, nil)
	s.Apply(strings.Replace(users, "password: "+password, "k: "+bobK+", opc: "+bobOPc, 1))
	k, opc, _ := sipauth.ParseKeys(bobK, bobOPc, "")
	sim := sipauth.NewMilenage(k, opc)
	replay := func(name string, alter func(text, nonce string) string) *sip.Response {
		p := s.phone("udp", aliceIMPU)
		challenge := challenges(want(t, p.Send(strings.Replace(first, "663f8fba", sipnet.Token(), 1)), 401))[0]
		secret, _, _ := sim.Answer(challenge.Nonce)
		return p.Send(alter(reanswer(sample(t, name), challenge, secret), challenge.Nonce))
	}
	unaltered := func(text, _ string) string { return text }
	want(t, replay("21-register-aka-no-sim", unaltered), 200)
	want(t, replay("22-register-aka-sim", unaltered), 200)
	want(t, replay("23-register-aka-sim-resync", func(text, nonce string) string {
		return strings.NewReplacer("BgTESiLvWHYQHTCvATA=", sim.AUTS(nonce, 1<<20), `response="`, `response="0`).Replace(text)
	}), 401, "AKAv1-MD5")
}

// MCOP repeats the label SHA-256 over an MD5 hash, and calls plain MD5 AKAv1-MD5.
func TestAnMD5ResponsePassesUnderAnyLabel(t *testing.T) {
	t.Parallel()
	s := start(t, nil)
	for _, label := range []string{"SHA-256", "AKAv1-MD5"} {
		p := s.phone("udp", aliceIMPU)
		field := answer(challenges(p.Register(nil))[1], aliceIMPI, []byte(password), 1)
		want(t, p.Register(nil, strings.Replace(field, "algorithm=MD5", "algorithm="+label, 1)), 200)
	}
}

// MCOP's refresh has neither token nor list nor Route, and goes to the PSI or to our Contact.
func TestARefreshIsMatchedByItsDialogAlone(t *testing.T) {
	t.Parallel()
	s := start(t, nil)
	p := s.registered("udp")
	want(t, p.Authorise(s.info("carol")), 200)
	for event, res := range map[string]*sip.Response{
		"xcap-diff": subscribe(p, siptest.PSI, s.Token("carol"), "org.openmobilealliance.groups/global/byGroupID/"+fire),
		"presence":  p.Watch(mcsip.Body{}),
	} {
		dialog := "Call-ID: " + sipnet.Value(want(t, res, 200), "Call-ID")
		p.Await(dialog)
		for _, uri := range []string{siptest.PSI, sipnet.URI(sipnet.Value(res, "Contact"))} {
			want(t, p.Do("SUBSCRIBE", uri, nil, siptest.InDialog(res, "Event: "+event, "Expires: 600000")...), 200)
			p.Await(dialog, "active;expires=")
		}
	}
}

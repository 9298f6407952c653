package mcserver_test

import (
	"bytes"
	"encoding/base64"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/e2e/siptest"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/mc/mcsip"
	"github.com/mcxcore/mcxcore/internal/sipnet"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/internal/tool/ue"
	"github.com/mcxcore/mcxcore/xcap"
)

func protectionOn(c *config.Config) { c.SignallingProtection = true }

// upload returns a new CSK of a user, and its MIKEY part.
func (s site) upload(login, to string) (*mcsip.CSK, mcsip.Part) {
	handset := ue.New(s.Handset(login))
	must.Succeed(s.t, handset.Take(s.t.Context(), ue.StepLogin, ue.StepIdentityKeys))
	csk, message, err := mcsip.NewCSK(handset.KeySet(), to, time.Now())
	must.Succeed(s.t, err)
	return csk, mcsip.Part{Type: mcsip.MIKEYType, Body: message}
}

func publishSettings(p *siptest.Phone, parts ...mcsip.Part) *sip.Response {
	return p.Do("PUBLISH", siptest.PSI, parts, settings, siptest.Forever)
}

func TestACSKMayBeAddressedToAnyOfTheDomainsServers(t *testing.T) {
	s := start(t, protectionOn)
	info := mcsip.Body{Token: s.Token("alice"), ClientID: "a"}.Parts()
	for _, to := range []string{siptest.PSI, "sip:mcvideo@mcx.example", "mcx.example"} {
		csk, upload := s.upload("alice", to)
		if to == siptest.PSI { // as OpenMCX sends it
			upload.Body = base64.StdEncoding.AppendEncode(nil, upload.Body)
		}
		want(t, publishSettings(s.registered(), append(must.Get(csk.Protect(info)), upload)...), 200)
	}
}

func TestFaultsOfProtectionGetTheStandardsWarnings(t *testing.T) {
	s := start(t, protectionOn)
	p, info := s.registered(), mcsip.Body{Token: s.Token("alice"), ClientID: "a"}.Parts()
	csk, upload := s.upload("alice", siptest.PSI)
	good := must.Get(csk.Protect(info))
	alter := func(part mcsip.Part, alter func([]byte) []byte) mcsip.Part {
		part.Body = alter(slices.Clone(part.Body))
		return part
	}
	const badMessage, badSignature, undecryptable = `"136 authentication of the MIKEY-SAKKE I_MESSAGE failed"`, `"139 integrity protection check failed"`, `"140 unable to decrypt XML content"`

	want(t, publishSettings(p, good[0], good[1], alter(upload, func(b []byte) []byte { b[len(b)-70]++; return b })), 488, badMessage)
	elsewhere, toStranger := s.upload("alice", bob)
	want(t, publishSettings(p, append(must.Get(elsewhere.Protect(info)), toStranger)...), 488, badMessage)
	bobs, fromBob := s.upload("bob", siptest.PSI)
	want(t, publishSettings(p, append(must.Get(bobs.Protect(info)), fromBob)...), 488, badMessage, "the CSK is from "+bob)

	want(t, publishSettings(p, alter(good[0], func(b []byte) []byte { return append(b, '\n') }), good[1], upload), 403, badSignature)
	want(t, publishSettings(p, good[0], upload), 403, badSignature)
	want(t, publishSettings(p, good...), 403, undecryptable)
	onlyToken := alter(info[0], func(b []byte) []byte {
		return bytes.Replace(b, []byte(`client-id type="Normal"`), []byte("client-id"), 1)
	})
	want(t, publishSettings(p, append(must.Get(csk.Protect([]mcsip.Part{onlyToken})), upload)...), 403, undecryptable, "only one of")
	if got := s.authorisations(); got != nil {
		t.Errorf("these were authorised: %+v", got)
	}
}

func TestTheStoredCSKServesLaterRequestsAlsoAtTheCMSAndGMS(t *testing.T) {
	s := start(t, protectionOn)
	p, token := s.registered(), s.Token("alice")
	csk, upload := s.upload("alice", siptest.PSI)
	protect := func(parts ...mcsip.Part) []mcsip.Part { return must.Get(csk.Protect(parts)) }
	info := mcsip.Body{Token: token, ClientID: "a"}.Parts()
	want(t, publishSettings(p, append(protect(info...), upload)...), 200)
	s.Restart(nil)
	want(t, publishSettings(p, protect(info...)...), 200)

	// Only a protected request gets protected NOTIFYs.
	inClear := want(t, p.Watch(mcsip.Body{RequestURI: alice}), 200)
	want(t, p.Do("SUBSCRIBE", siptest.PSI, protect(mcsip.Body{RequestURI: alice}.Parts()...), presence, siptest.Forever), 200)
	want(t, p.Do("PUBLISH", siptest.PSI, protect(siptest.PresenceParts(mcsip.Presence{Entity: alice, PublishID: "secret"}, "a", fire)...), presence, siptest.Forever), 200)
	p.Presence(inClear, fire)
	for opened := ""; !strings.Contains(opened, fire); {
		got := p.Await("multipart/mixed", presence)
		opened = string(must.Get(csk.Unprotect(must.Get(mcsip.PartsOf(got))))[0].Body)
		if body := string(got.Body()); strings.Contains(body, fire) || strings.Contains(body, alice) {
			t.Fatalf("a protected NOTIFY shows:\n%s", got)
		}
	}

	// The list is encrypted, and the Request-URI does not tell the GMS.
	list := protect(mcsip.Body{Token: token, Entries: []string{mcdoc.GroupPath(fire)}}.Parts()...)
	want(t, p.Do("SUBSCRIBE", siptest.PSI, list, "Event: xcap-diff"), 200)
	got := p.Await("Event: xcap-diff")
	if diff := must.Get(csk.Decode(sipnet.Value(got, "Content-Type"), got.Body())); !strings.Contains(string(diff), "new-etag") {
		t.Errorf("the GMS notified %s", diff)
	}
	want(t, s.registered().Do("SUBSCRIBE", "sip:gms@mcx.example", list, "Event: xcap-diff"), 403)
}

func TestOneSettingSwitchesProtectionInEveryDocument(t *testing.T) {
	s := start(t, nil)
	paths := []string{mcdoc.UEInitConfigPath("urn:uuid:1")}
	for _, service := range mcdoc.Services {
		paths = append(paths, service.ServiceConfigPath())
	}
	for _, on := range []bool{true, false} {
		s.Restart(func(c *config.Config) { c.SignallingProtection = on })
		for _, path := range paths {
			body := string(must.Get(s.CMS(s.Token("alice")).Get(t.Context(), path, xcap.Precondition{})).Body)
			if got := strings.Count(body, "-protection>true<") + strings.Count(body, "-protection-enabled>true<"); got != map[bool]int{true: 2}[on] {
				t.Errorf("with the setting %v, %s has %d protections on", on, path, got)
			}
		}
		handset := s.SwitchOn(s.Handset("alice").ThroughIMS())
		if got := s.authorisations(); len(got) != 1 || got[0].Protected != on {
			t.Errorf("with the setting %v, the handset is %+v", on, got)
		}
		handset.Close()
	}
}

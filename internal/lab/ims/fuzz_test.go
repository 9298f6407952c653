package ims_test

import (
	"strings"
	"testing"

	"github.com/emiago/sipgo/sip"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/e2e/siptest"
	"github.com/mcxcore/mcxcore/internal/mc/mcsip"
	"github.com/mcxcore/mcxcore/internal/sipnet"
)

// Whatever an authorised handset sends gets an answer, and leaves another
// handset as it was.
func FuzzRequests(f *testing.F) {
	s := start(f, nil)
	token := s.Token("carol")
	victim := s.phone("tcp", aliceIMPU)
	want(f, asAlice(f, victim, s.info("alice").Parts()), 200)
	want(f, victim.Publish(mcsip.Presence{Entity: alice}, "alice-client", fire), 200)
	add := func(method, fields string, parts ...mcsip.Part) {
		contentType, body := mcsip.Join(parts)
		f.Add(method, siptest.PSI, fields, contentType, body)
	}
	info := mcsip.Body{Token: "{token}", RequestURI: alice, ClientID: "c"}.Parts()
	add("REGISTER", "Contact: <sip:h>;expires=5, <sip:i>\nAuthorization: Digest username=a,nonce=b,response=c", info...)
	add("REGISTER", "To: <"+bobIMPU+">\nContact: *\nExpires: 0", mcsip.Part{Type: "message/sip", Body: []byte("REGISTER sip:a SIP/2.0\r\n\r\n")})
	add("PUBLISH", "Event: poc-settings\nSIP-If-Match: a", append(info, mcsip.SettingsPart(mcsip.ClientSettings{}), mcsip.Part{Type: mcsip.MIKEYType, Body: []byte{1, 26}})...)
	add("PUBLISH", "Event: presence\n"+siptest.Forever, siptest.PresenceParts(mcsip.Presence{Entity: carol}, "c", fire)...)
	add("PUBLISH", "Event: presence\nExpires: 0", siptest.PresenceParts(mcsip.Presence{Entity: alice, Kind: mcsip.Aliases}, "alice-client", fire)...)
	add("SUBSCRIBE", "Event: presence;id=1\n"+siptest.Forever, mcsip.Body{RequestURI: fire}.Parts()[0],
		mcsip.Part{Type: mcsip.FilterType, Body: []byte(`<filter-set><include>tuple[@id="c"]</include></filter-set>`)})
	add("SUBSCRIBE", "Event: xcap-diff\nRecord-Route: <sip:a>", mcsip.Body{Token: "{token}", Entries: []string{profileOf(carol)}}.Parts()...)
	add("SUBSCRIBE", "Event: reg\nTo: <sip:a@b>;tag=c")
	add("MESSAGE", "", append(info, mcsip.Command{Affiliate: []string{fire}}.Part("mcptt"))...)
	add("NOTIFY", "Route: <sip:a@b;lr>")
	add("INVITE", "Require: sec-agree")
	f.Fuzz(func(t *testing.T, method, uri, fields, contentType string, body []byte) {
		p := siptest.Dial(t, "tcp", s.Endpoints.IMS.SIP, unknownIMPU)
		text := p.Text(method, uri, nil, append(strings.Split(fields, "\n"), "Content-Type: "+contentType)...) +
			strings.ReplaceAll(string(body), "{token}", token)
		m, err := sipnet.Parse([]byte(text), len(text))
		if req, ok := m.(*sip.Request); err != nil || !ok || req.IsAck() || len(text) > 1<<15 ||
			strings.Contains(strings.ToLower(fields), "via") || strings.Contains(strings.ToLower(fields), "length") || strings.ContainsAny(fields+contentType+method+uri, "\r") {
			t.Skip("sipnet's own fuzz target has the messages that cannot be framed or answered")
		}
		want(t, p.Register(mcsip.Body{Token: token, ClientID: "c"}.Parts()), 200)
		if res := p.Send(text); strings.Contains(sipnet.Value(res, "Warning"), "internal error") {
			t.Fatalf("a handler panicked on:\n%s", text)
		}
		p.Register(nil, "Contact: *", "Expires: 0", "Call-ID: "+sipnet.Token())
		page, err := s.Admin().Handsets(t.Context(), admin.HandsetQuery{Search: alice})
		if err != nil || page.Total != 1 || len(page.Handsets[0].Authorisations[0].Groups) != 1 {
			t.Fatalf("the other handset is now %+v, %v", page, err)
		}
	})
}

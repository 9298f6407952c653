package siptest

import (
	"github.com/emiago/sipgo/sip"

	"github.com/mcxcore/mcxcore/internal/mc/mcsip"
	"github.com/mcxcore/mcxcore/internal/sipnet"
)

// The names that a phone uses in a lab of the default domain.
const (
	Home    = "sip:ims.example"
	PSI     = "sip:mcptt@mcx.example"
	Forever = "Expires: 4294967295"
)

// Register sends a REGISTER without credentials.
func (p *Phone) Register(parts []mcsip.Part, fields ...string) *sip.Response {
	p.t.Helper()
	return p.Do("REGISTER", Home, parts, fields...)
}

// Authorise publishes an info part with the default settings.
func (p *Phone) Authorise(info mcsip.Body, fields ...string) *sip.Response {
	p.t.Helper()
	parts := append(info.Parts(), mcsip.SettingsPart(mcsip.ClientSettings{ClientID: info.ClientID}))
	return p.Do("PUBLISH", PSI, parts, append(fields, "Event: poc-settings", Forever)...)
}

// Watch subscribes to the presence event with an info part.
func (p *Phone) Watch(info mcsip.Body, further ...mcsip.Part) *sip.Response {
	p.t.Helper()
	return p.Do("SUBSCRIBE", PSI, append(info.Parts(), further...), "Event: presence", Forever)
}

// Publish publishes a presence document with one tuple.
func (p *Phone) Publish(doc mcsip.Presence, clientID string, ids ...string) *sip.Response {
	p.t.Helper()
	return p.Do("PUBLISH", PSI, PresenceParts(doc, clientID, ids...), "Event: presence", Forever)
}

// PresenceParts returns the body that Publish sends.
func PresenceParts(doc mcsip.Presence, clientID string, ids ...string) []mcsip.Part {
	tuple := mcsip.Tuple{ID: clientID}
	for _, id := range ids {
		tuple.Entries = append(tuple.Entries, mcsip.Entry{ID: id})
	}
	doc.Tuples = []mcsip.Tuple{tuple}
	return append(mcsip.Body{Service: doc.Service, RequestURI: doc.Entity}.Parts(), doc.Part())
}

// Presence awaits a NOTIFY of the dialog that res began which holds all the
// texts, and returns its document.
func (p *Phone) Presence(res *sip.Response, texts ...string) mcsip.Presence {
	p.t.Helper()
	req := p.Await(append(texts, "Call-ID: "+sipnet.Value(res, "Call-ID"), "Content-Type: "+mcsip.PresenceType)...)
	doc, err := mcsip.ReadPresence(func(_, _ string) {}, mcsip.Part{Type: mcsip.PresenceType, Body: req.Body()})
	if err != nil {
		p.t.Fatal(err)
	}
	return doc
}

package mcsip

import (
	"net/url"
	"slices"
	"strings"

	"github.com/emiago/sipgo/sip"

	"github.com/mcxcore/mcxcore/internal/sipnet"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

// icsi marks a subscription as mission-critical, whichever service it is for.
const (
	icsi       = "urn:urn-7:3gpp-service.ims.icsi.mcptt"
	icsiRefTag = `;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"`
)

// ICSI returns the communication service identifier of mcptt, mcvideo or mcdata.
func ICSI(service string) string { return "urn:urn-7:3gpp-service.ims.icsi." + service }

// Headers is what the header of a SUBSCRIBE says about its sender and its aim.
type Headers struct {
	// Asserted holds the URIs in P-Asserted-Identity. Anybody can send one:
	// believe it only from a trusted peer.
	Asserted []string
	From     string // the URI in From, which proves nothing
	Target   string // the Request-URI without its parameters
	AUID     string // the auid parameter of the direct form, or ""
}

// ReadHeaders reads the header of a SUBSCRIBE.
func ReadHeaders(note NoteFunc, req *sip.Request) Headers {
	h := Headers{Target: sipnet.Target(req.Recipient)}
	for _, identity := range notify.Header(req, "P-Asserted-Identity") {
		uri := sipnet.Identity(identity)
		if uri != "" {
			h.Asserted = append(h.Asserted, uri)
		}
	}
	from := notify.Header(req, "From")
	if len(from) > 0 {
		h.From = sipnet.Identity(from[0])
	}
	for _, p := range req.Recipient.UriParams {
		if auid, err := url.PathUnescape(p.V); err == nil && strings.EqualFold(p.K, "auid") {
			h.AUID = strings.Clone(auid)
		}
	}
	if sipnet.Tag(sipnet.Value(req, "To")) == "" {
		checkService(note, req)
	}
	return h
}

// checkService notes what an initial SUBSCRIBE lacks but can do without.
func checkService(note NoteFunc, req *sip.Request) {
	if !slices.Contains(notify.Header(req, "P-Asserted-Service"), icsi) &&
		!slices.Contains(notify.Header(req, "P-Preferred-Service"), icsi) {
		note(subscribeRule, "neither P-Asserted-Service nor P-Preferred-Service names "+icsi)
	}
	if !strings.Contains(strings.Join(notify.Header(req, "Contact"), ","), "+g.3gpp.icsi-ref") {
		note(subscribeRule, "Contact lacks the +g.3gpp.icsi-ref feature tag")
	}
}

// Request returns the subscription that from sends to psi by way of server, a
// host and port. With no IMS in between, it still asks for the service as a
// handset does.
func Request(server, psi, from string, b Body) notify.SubscribeRequest {
	r := notify.SubscribeRequest{
		Server: server, To: psi, From: from, ContactParams: icsiRefTag,
		Header: []sip.Header{sip.NewHeader("P-Preferred-Service", icsi)},
	}
	r.ContentType, r.Body = b.Marshal()
	return r
}

// AssertedIdentity returns the header fields by which a server inside the trust
// domain says who it is.
func AssertedIdentity(uri string) []sip.Header {
	return []sip.Header{sip.NewHeader("P-Asserted-Identity", "<"+uri+">"), sip.NewHeader("P-Asserted-Service", icsi)}
}

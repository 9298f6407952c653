package ims

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"

	"github.com/emiago/sipgo/sip"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/lab/sipserver"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/mc/mcid"
	"github.com/mcxcore/mcxcore/internal/mc/mcsip"
	"github.com/mcxcore/mcxcore/internal/sipnet"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

// relaySubscribe passes an xcap-diff SUBSCRIBE to the CMS or the GMS, which
// decide on it by its token. The IMS stays in the dialog both ways, so that the
// handset needs no other address.
func (s *Service) relaySubscribe(ctx context.Context, r *sipserver.Request, b *binding) (*sip.Response, error) {
	if strings.Trim(cmp.Or(r.Header("Max-Forwards"), "70"), "0") == "" {
		return nil, sipserver.Refuse(sip.StatusTooManyHops, "RFC 3261 16.3", "Max-Forwards is 0")
	}
	parts, _ := mcsip.PartsOf(r.Request) // the CMS reports a broken body
	inClear, upload := s.storedKeyFor(r, parts)
	d, err := s.beginSubscribe(r, b, s.isForGMS(r, inClear))
	if err != nil {
		return nil, err
	}
	var body []mcsip.Part
	if upload != nil {
		body = slices.Concat(parts, upload)
	}
	res, err := s.forward(ctx, r, b, d, body)
	if err := cmp.Or(err, s.finishSubscribe(ctx, r, b, d, res)); err != nil {
		return nil, err
	}
	return relayedResponse(r, res, s.sip.ContactFor(b.shared)), nil
}

// storedKeyFor returns parts in clear where it can. If they open a dialog under
// a CSK that only the MC server has, it also returns that key's I_MESSAGE.
func (s *Service) storedKeyFor(r *sipserver.Request, parts []mcsip.Part) (inClear, upload []mcsip.Part) {
	_, uploads := mcsip.Find(parts, mcsip.MIKEYType)
	if uploads || r.InDialog() || !mcsip.Signed(parts) && mcsip.CheckClear(parts) == nil {
		return parts, nil
	}
	inClear, message := s.mc.Upload(r, parts)
	if message == nil {
		return parts, nil
	}
	return inClear, []mcsip.Part{{Type: mcsip.MIKEYType, Body: message}}
}

// isForGMS goes by the resource list, since clients address their CMS
// subscriptions to all sorts of names, and by the Request-URI if it is encrypted.
func (s *Service) isForGMS(r *sipserver.Request, parts []mcsip.Part) bool {
	isGroups := func(text string) bool {
		return strings.Contains(text, mcdoc.GroupAUID) || strings.Contains(text, mcdoc.GKTPAUID)
	}
	list, _ := mcsip.Find(parts, notify.ListType)
	entries, _ := notify.ParseList(bytes.TrimSpace(list.Body))
	if len(entries) > 0 && mcsip.CheckClear([]mcsip.Part{list}) == nil {
		return isGroups(entries[0])
	}
	uri := r.Request.Recipient
	auid, _ := sipnet.URIParam(uri.String(), "auid")
	return isGroups(auid) || mcid.Same(sipnet.Target(uri), s.env.Config.GMS.PSI) || strings.HasPrefix(strings.ToLower(uri.User), "gms")
}

func (s *Service) documents(d dialog) *config.Documents {
	if d.GMS {
		return &s.env.Config.GMS.Documents
	}
	return &s.env.Config.CMS.Documents
}

// forward sends a SUBSCRIBE on, with body in place of its own unless that is nil.
func (s *Service) forward(ctx context.Context, r *sipserver.Request, b *binding, d dialog, body []mcsip.Part) (*sip.Response, error) {
	server := s.documents(d)
	var failure error
	for _, address := range sipserver.CoreAddresses(s.env.Config, &server.SIP) {
		hop, err := sipnet.ParseHop("sip:" + address + ";transport=tcp")
		if err != nil {
			return nil, err
		}
		req, err := s.upstreamRequest(r, b, address != server.SIP.Address)
		if err != nil {
			return nil, err
		}
		if body != nil {
			mcsip.SetParts(req, body...)
		}
		res, err := s.sip.Do(ctx, req, hop)
		if err == nil {
			return res, nil
		}
		failure = fmt.Errorf("%s does not answer at %s: %w", server.PSI, address, err)
		if dial, ok := errors.AsType[*net.OpError](err); !ok || dial.Op != "dial" {
			break
		}
	}
	return nil, failure
}

// notRelayed are the header fields that end at the IMS. Among them are all that
// a handset could use to assert an identity, or to have NOTIFYs sent elsewhere.
var notRelayed = []string{
	"via", "route", "record-route", "max-forwards", "content-length", "authorization", "proxy-authorization", "proxy-require",
	"p-asserted-identity", "p-asserted-service", "p-preferred-identity", "p-preferred-service",
	"security-client", "security-verify",
}

// copyFields copies the header fields of from, but for notRelayed and skipped.
func copyFields(to sip.Message, from []sip.Header, skipped ...string) {
	for _, h := range from {
		name := strings.ToLower(h.Name())
		if !slices.Contains(notRelayed, name) && !slices.Contains(skipped, name) {
			to.AppendHeader(h)
		}
	}
}

// upstreamRequest returns a SUBSCRIBE as it goes to the core. local says that the
// core is reached on this machine, and so reaches us there too.
func (s *Service) upstreamRequest(r *sipserver.Request, b *binding, local bool) (*sip.Request, error) {
	from := r.Request
	req, err := sipnet.NewRequest(sip.SUBSCRIBE, from.Recipient.String())
	if err != nil {
		return nil, sipserver.Refuse(sip.StatusBadRequest, "RFC 3261 25.1", "%v", err)
	}
	own := s.settings.SIP.Address
	if local {
		own = sipserver.CoreAddresses(s.env.Config, &s.settings.SIP)[0]
	}
	for _, via := range sipnet.Values(from, "Via") {
		sipnet.Add(req, "Via", via)
	}
	sipnet.Add(req, "Record-Route", "<sip:"+b.shared.ID+"@"+own+";transport=tcp;lr>")
	copyFields(req, from.Headers())
	// The core believes this address, so it is told only of a proved identity.
	if b.Auth != admin.SIPAuthNone && !r.SideFlow && !s.isServer(b.IMPU) {
		sipnet.Add(req, "P-Asserted-Identity", "<"+b.IMPU+">")
	}
	service := cmp.Or(r.Header("P-Preferred-Service"), r.Header("P-Asserted-Service"))
	if service != "" {
		sipnet.Add(req, "P-Asserted-Service", service)
	}
	req.SetBody(from.Body())
	return req, nil
}

// relayedResponse answers r as the next hop has answered. contact, if not empty,
// takes the place of that hop's.
func relayedResponse(r *sipserver.Request, from *sip.Response, contact string) *sip.Response {
	res := sipnet.NewResponse(r.Request, from.StatusCode, sipnet.Tag(sipnet.Value(from, "To")))
	res.Reason = from.Reason
	copyFields(res, from.Headers(), "from", "to", "call-id", "cseq", "contact", "content-type")
	if contact != "" && res.IsSuccess() {
		sipnet.Add(res, "Contact", contact)
	}
	return res
}

// relayNotify passes a NOTIFY of the core to its handset. Only the core knows the
// binding's ID in Route.
func (s *Service) relayNotify(ctx context.Context, r *sipserver.Request) (*sip.Response, error) {
	from := r.Request
	route, _ := sipnet.ParseURI(sipnet.URI(r.Header("Route")))
	b, d, err := s.awaitDialog(ctx, route.User, dialogKey(r, "To"))
	if err != nil {
		return nil, err
	}
	r.Registration = b.shared
	s.identify(ctx, r, b)
	req, err := sipnet.NewRequest(sip.NOTIFY, from.Recipient.String())
	if err != nil {
		return nil, err
	}
	for _, route := range d.Routes {
		sipnet.Add(req, "Route", route)
	}
	copyFields(req, from.Headers(), "contact")
	sipnet.Add(req, "Contact", s.sip.ContactFor(b.shared))
	// OpenMCX wants both From and the asserted identity to be what it addressed.
	sipnet.Add(req, "P-Asserted-Identity", "<"+sipnet.Identity(r.Header("From"))+">")
	req.SetBody(from.Body())
	res, flow, err := s.sip.Deliver(ctx, b.shared, d.side, req)
	if err != nil {
		// Unlike a time-out, this makes the core try again and not end the subscription.
		return nil, sipserver.Refuse(sip.StatusServiceUnavailable, "RFC 3261 16.9", "the handset was not reached at %s: %v", flow.Addr, err)
	}
	if sipnet.EndsSubscription(res.StatusCode) || strings.EqualFold(sipnet.Bare(r.Header("Subscription-State")), "terminated") {
		r.AfterResponse(func() { _ = s.forgetDialog(ctx, b, d.Key) }) // one that stays stored lapses
	}
	return relayedResponse(r, res, ""), nil
}

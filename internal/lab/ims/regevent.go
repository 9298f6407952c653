package ims

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"strconv"

	"github.com/beevik/etree"
	"github.com/emiago/sipgo/sip"

	"github.com/mcxcore/mcxcore/internal/lab/sipserver"
	"github.com/mcxcore/mcxcore/internal/mc/mcid"
	"github.com/mcxcore/mcxcore/internal/mc/mcsip"
	"github.com/mcxcore/mcxcore/internal/sipnet"
)

// An event is why a binding ended (RFC 3680 §4.7).
type event string

const (
	unregistered event = "unregistered"
	expired      event = "expired"
	// deactivated makes the handset register again, and rejected keeps it off.
	deactivated event = "deactivated"
	rejected    event = "rejected"
)

// topic is shared by the bindings that see each other.
func (b *binding) topic() sipserver.Topic {
	if b.isProved() {
		return sipserver.Topic{Kind: "reg", ID: mcid.Canonical(b.IMPU)}
	}
	return sipserver.Topic{Kind: "reg", ID: b.shared.ID}
}

func (s *Service) subscribeToRegistrations(ctx context.Context, r *sipserver.Request, b *binding) (*sip.Response, error) {
	if r.InDialog() {
		return s.regEvents.Refresh(ctx, r)
	}
	if r.SideFlow || !mcid.Same(sipnet.Target(r.Request.Recipient), b.IMPU) {
		return nil, sipserver.Refuse(sip.StatusForbidden, "RFC 3680 4.6", "a handset may follow only its own identity, %s, on the flow that it registered by", b.IMPU)
	}
	return s.regEvents.Subscribe(ctx, r, sipserver.Terms{Topic: b.topic(), Owner: b.shared.ID, Who: s.identify(ctx, r, b)})
}

// announceEnd tells a binding's handset that it has ended, and the user's others.
func (s *Service) announceEnd(b *binding) {
	s.regEvents.End(b.shared.ID, "noresource")
	s.regEvents.Changed(b.topic(), "")
}

// renderRegistrations returns a reginfo document (RFC 3680 §5).
func (s *Service) renderRegistrations(v sipserver.View) sipserver.Content {
	own := v.Registration
	doc := etree.NewDocument()
	doc.CreateProcInst("xml", `version="1.0" encoding="UTF-8"`)
	root := withAttributes(doc.CreateElement("reginfo"),
		"xmlns", "urn:ietf:params:xml:ns:reginfo", "version", strconv.FormatUint(uint64(v.Version), 10), "state", "full")
	aor := withAttributes(root.CreateElement("registration"), "aor", own.IMPU, "id", publicID(own.IMPU), "state", "active")
	addContact := func(r *sipserver.Registration, state, event, expires string) {
		contact := withAttributes(aor.CreateElement("contact"), "id", publicID(r.ID), "state", state, "event", event, "expires", expires)
		contact.CreateElement("uri").SetText(r.Route().Target)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if own.Ended() {
		aor.CreateAttr("state", "terminated")
		addContact(own, "terminated", own.EndedBy(), "0")
	} else {
		for _, b := range s.visible(&s.bindings.byID[own.ID].record) {
			addContact(b.shared, "active", "registered", sipnet.FormatSeconds(b.left()))
		}
	}
	body, _ := doc.WriteToBytes() // writing to memory cannot fail
	return sipserver.Content{Parts: []mcsip.Part{{Type: "application/reginfo+xml", Body: body}}}
}

func withAttributes(e *etree.Element, namesAndValues ...string) *etree.Element {
	for i := 0; i < len(namesAndValues); i += 2 {
		e.CreateAttr(namesAndValues[i], namesAndValues[i+1])
	}
	return e
}

// publicID stands for text without revealing it.
func publicID(text string) string {
	sum := sha256.Sum256([]byte(text))
	return hex.EncodeToString(sum[:12])
}

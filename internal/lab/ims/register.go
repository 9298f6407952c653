package ims

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/lab/sipserver"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/sipnet"
)

const (
	registerRule = "RFC 3261 10.3"
	// These bound what a binding keeps of a REGISTER.
	maxIdentity  = 255
	maxContact   = 2048
	maxUserAgent = 128
)

// A registration is what one REGISTER asks for.
type registration struct {
	record   // Contact is empty for a query
	lifetime time.Duration
	all      bool // Contact: *
	// handset is the handset's own REGISTER: the request, or the one inside a
	// third-party REGISTER. It is nil if that has none.
	handset *sip.Request
}

// register is the registrar of RFC 3261 §10.3.
func (s *Service) register(ctx context.Context, r *sipserver.Request) (*sip.Response, error) {
	want, err := s.readRegistration(r)
	if err != nil {
		return nil, err
	}
	b, before, challenge, err := s.admit(ctx, r, &want)
	if challenge != nil || err != nil {
		return challenge, err
	}
	res := r.Reply(sip.StatusOK)
	if b == nil {
		err = s.deregister(ctx, r, want)
	} else {
		err = s.complete(ctx, r, want, b, before, res)
	}
	if err != nil {
		return nil, err
	}
	s.describe(res, r, want, b)
	return res, nil
}

func (s *Service) readRegistration(r *sipserver.Request) (want registration, err error) {
	req := r.Request
	if err := checkExtensions(r); err != nil {
		return want, err
	}
	agent := r.Header("User-Agent")
	want = registration{handset: req, record: record{
		IMPU: sipnet.Identity(r.Header("To")), Flow: r.Flow, Local: r.Local, CallID: r.Header("Call-ID"), CSeq: req.CSeq().SeqNo,
		UserAgent: strings.ToValidUTF8(agent[:min(len(agent), maxUserAgent)], ""),
	}}
	if want.IMPU == "" || max(len(want.IMPU), len(want.CallID)) > maxIdentity {
		return want, sipserver.Refuse(sip.StatusBadRequest, registerRule, "To must hold the public identity, and it and Call-ID at most %d bytes", maxIdentity)
	}
	want.lifetime, err = r.Lifetime(time.Hour)
	if err != nil {
		return want, err
	}
	contacts := sipnet.Values(req, "Contact")
	if slices.Contains(contacts, "*") {
		want.all = true
		if len(contacts) > 1 || want.lifetime != 0 {
			err = sipserver.Refuse(sip.StatusBadRequest, registerRule, "Contact: * must stand alone, with Expires: 0")
		}
		return want, err
	}
	return want, want.readContact(contacts, s.settings.MaxExpires)
}

// readContact takes the first Contact that is to be registered. A flow has one
// binding for each identity, so that replaces any which the others remove.
func (want *registration) readContact(contacts []string, longest time.Duration) error {
	fallback := want.lifetime
	for _, contact := range contacts {
		want.Contact, want.lifetime = strings.Clone(sipnet.WithoutParam(contact, "expires")), fallback
		text, _ := sipnet.Param(contact, "expires")
		if own, ok := sipnet.ParseSeconds(text); ok {
			want.lifetime = own
		}
		if _, err := sipnet.ParseURI(sipnet.URI(contact)); err != nil || len(contact) > maxContact {
			return sipserver.Refuse(sip.StatusBadRequest, registerRule, "Contact must hold a URI, in at most %d bytes", maxContact)
		}
		if want.lifetime > 0 {
			break
		}
	}
	want.lifetime = min(want.lifetime, longest)
	want.Expires = time.Now().Add(want.lifetime)
	return nil
}

// admit decides who is registering, and enters their binding unless they only
// ask or leave. It may return a challenge instead.
func (s *Service) admit(ctx context.Context, r *sipserver.Request, want *registration) (b *binding, before *record, challenge *sip.Response, err error) {
	s.provisioning.RLock()
	defer s.provisioning.RUnlock()
	proof, challenge, err := s.authenticate(ctx, r, want)
	if challenge != nil || err != nil || want.Contact == "" || want.lifetime == 0 {
		return nil, nil, challenge, err
	}
	b, before, err = s.bind(r, want.record, proof)
	return b, before, nil, err
}

// bind makes or refreshes a binding. before is nil for a new one.
func (s *Service) bind(r *sipserver.Request, next record, proof *challenge) (b *binding, before *record, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	b = s.refreshed(&next)
	if b == nil {
		if err := s.bindings.checkRoom(&next, s.settings.MaxRegistrations); err != nil {
			return nil, nil, err
		}
		b = newBinding(sipnet.Token(), next)
	} else {
		if next.Auth != admin.SIPAuthPeer && next.CallID == b.CallID && next.CSeq <= b.CSeq {
			return nil, nil, sipserver.Refuse(sip.StatusInternalServerError, registerRule, "CSeq is not above the last one of this Call-ID, %d", b.CSeq)
		}
		before = new(b.record)
		s.bindings.remove(b)
		b.Flow, b.Local, b.Contact, b.CallID, b.CSeq = next.Flow, next.Local, next.Contact, next.CallID, next.CSeq
		b.UserAgent, b.Expires = next.UserAgent, next.Expires
	}
	b.challenge = proof
	s.bindings.add(b)
	r.Registration = b.shared
	return b, before, nil
}

// refreshed returns the binding that a REGISTER renews, or nil. s.mu is held.
//
// Another flow takes a binding over only with its Call-ID, and only if it has
// proved the identity or the binding's own connection has closed.
func (s *Service) refreshed(next *record) *binding {
	var moved *binding
	for _, b := range s.bindings.byScope[next.scope()] {
		if b.owns(next.Flow) || next.Auth == admin.SIPAuthPeer {
			return b
		}
		closed := b.Flow.Transport != sipnet.UDP && !s.sip.Connected(b.Flow)
		if b.CallID == next.CallID && (next.isProved() || closed) {
			moved = b
		}
	}
	return moved
}

// replaced returns the other bindings of the same device, which has started
// afresh (RFC 5626 §6). Only a proved identity can replace one.
func (s *Service) replaced(want registration, except *binding) []*binding {
	s.mu.Lock()
	defer s.mu.Unlock()
	instance, hasInstance := sipnet.Param(want.Contact, "+sip.instance")
	return slices.DeleteFunc(slices.Clone(s.bindings.byScope[want.scope()]), func(b *binding) bool {
		theirs, _ := sipnet.Param(b.Contact, "+sip.instance")
		sameContact := sipnet.URI(b.Contact) == sipnet.URI(want.Contact) && b.Flow.Addr.Addr() == want.Flow.Addr.Addr()
		sameDevice := hasInstance && theirs == instance || sameContact
		return b == except || !want.isProved() || !sameDevice
	})
}

// complete has the MC server authorise the services whose tokens came along, and
// stores the binding. If that is refused, a new binding is taken back.
func (s *Service) complete(ctx context.Context, r *sipserver.Request, want registration, b *binding, before *record, res *sip.Response) error {
	s.identify(ctx, r, b)
	var err error
	if before != nil && want.handset != nil {
		tagged := taggedServices(want.Contact)
		untagged := slices.DeleteFunc(taggedServices(before.Contact), func(service mcdoc.Service) bool { return slices.Contains(tagged, service) })
		err = s.mc.LogOff(ctx, r, b.shared, untagged...) // TS 24.379 7.1
	}
	if err == nil && want.handset != nil {
		err = s.mc.Register(ctx, r, want.handset, res)
	}
	if err != nil && before == nil {
		return errors.Join(err, s.end(ctx, r, rejected, b))
	}
	r.AfterResponse(func() { s.regEvents.Changed(b.topic(), "") })
	return cmp.Or(s.save(ctx, b), err, s.end(ctx, r, unregistered, s.replaced(want, b)...))
}

// deregister removes what a REGISTER with no lifetime names.
func (s *Service) deregister(ctx context.Context, r *sipserver.Request, want registration) error {
	if want.lifetime > 0 || want.Contact == "" && !want.all && want.Auth != admin.SIPAuthPeer {
		return nil
	}
	s.mu.Lock()
	own := s.refreshed(&want.record)
	everyone := slices.Clone(s.bindings.byScope[want.scope()])
	s.mu.Unlock()
	leaving := s.replaced(want, own)
	if own != nil {
		r.Registration = own.shared
		s.identify(ctx, r, own)
		leaving = append(leaving, own)
	}
	if want.all && want.isProved() {
		leaving = everyone
	}
	return s.end(ctx, r, unregistered, leaving...)
}

// describe adds the bindings and the fields of TS 24.229 5.4.1.2.2F to a 200.
func (s *Service) describe(res *sip.Response, r *sipserver.Request, want registration, own *binding) {
	if own != nil || want.lifetime == 0 {
		sipnet.Add(res, "Expires", sipnet.FormatSeconds(want.lifetime))
	}
	if want.Auth == admin.SIPAuthPeer {
		return
	}
	s.mu.Lock()
	for _, b := range s.visible(&want.record) {
		sipnet.Add(res, "Contact", b.Contact+";expires="+sipnet.FormatSeconds(b.left()))
	}
	s.mu.Unlock()
	if own == nil {
		return
	}
	sipnet.Add(res, "P-Associated-URI", "<"+want.IMPU+">")
	sipnet.Add(res, "Service-Route", "<"+s.sip.Contact(r.Flow, false)+";lr>")
	_, hasRegID := sipnet.Param(want.Contact, "reg-id")
	if hasRegID && slices.Contains(sipnet.Values(r.Request, "Supported"), "outbound") {
		sipnet.Add(res, "Require", "outbound")
	}
}

// visible returns the bindings that a handset may know of, its own first. One
// that has proved nothing sees only that. s.mu is held.
func (s *Service) visible(to *record) []*binding {
	const most = 16 // keeps a message within a datagram
	var own, others []*binding
	for _, b := range s.bindings.byScope[to.scope()] {
		if b.owns(to.Flow) {
			own = append(own, b)
		} else if to.isProved() && len(others) < most {
			others = append(others, b)
		}
	}
	return append(own, others...)
}

func (r *record) left() time.Duration {
	return max(time.Until(r.Expires).Round(time.Second), time.Second)
}

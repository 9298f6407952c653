package ims

import (
	"context"
	"slices"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/lab/sipserver"
	"github.com/mcxcore/mcxcore/internal/service/auth"
	"github.com/mcxcore/mcxcore/internal/service/exchange"
	"github.com/mcxcore/mcxcore/internal/sipnet"
)

// findSender finds the binding that a request comes from, and notes it in r.
// What a handset asserts of itself is never believed.
func (s *Service) findSender(ctx context.Context, r *sipserver.Request) (*binding, error) {
	b, err := s.lookUpSender(ctx, r)
	if err != nil {
		return nil, err
	}
	r.Registration = b.shared
	s.identify(ctx, r, b)
	return b, nil
}

func (s *Service) lookUpSender(ctx context.Context, r *sipserver.Request) (*binding, error) {
	claimed := identities(r, "P-Preferred-Identity", "From")
	s.mu.Lock()
	candidates := s.candidates(claimed, r.Flow)
	own := slices.IndexFunc(candidates, func(b *binding) bool { return b.owns(r.Flow) })
	latest, side := s.bindings.latest[r.Flow], s.sideBinding(r, candidates)
	s.mu.Unlock()
	switch {
	case own >= 0:
		return candidates[own], nil
	case latest != nil:
		exchange.Finding(ctx, "TS 24.229 5.1.2A.1.1", "neither P-Preferred-Identity nor From is the registered identity, "+latest.IMPU)
		return latest, nil
	case s.isPeer(r) && (r.InDialog() || r.Header("P-Asserted-Identity") != ""):
		return s.peerBinding(ctx, r)
	case side != nil:
		r.SideFlow = true
		return side, nil
	case r.InDialog():
		return nil, sipserver.Refuse(sip.StatusCallTransactionDoesNotExists, "RFC 3261 12.2.2", "the dialog has ended with its registration; register again")
	}
	return nil, sipserver.Refuse(sip.StatusForbidden, "TS 24.229 5.2.6.3.2A", "nobody has registered from %s by %s; send REGISTER first", r.Flow.Addr, r.Flow.Transport)
}

// identities returns the URIs in some header fields, in order. Each field holds
// at most a SIP and a tel URI (RFC 3325 §9).
func identities(r *sipserver.Request, fields ...string) []string {
	var uris []string
	for _, field := range fields {
		values := sipnet.Values(r.Request, field)
		for _, value := range values[:min(len(values), 2)] {
			uris = append(uris, sipnet.Identity(value))
		}
	}
	return slices.Compact(slices.DeleteFunc(uris, func(uri string) bool { return uri == "" }))
}

// candidates returns the bindings of the claimed identities at a flow's address.
// s.mu is held, here and in sideBinding.
func (s *Service) candidates(claimed []string, from sipnet.Flow) []*binding {
	var found []*binding
	addr := from.Addr.Addr()
	for _, impu := range claimed {
		for _, auth := range []string{admin.SIPAuthDigest, admin.SIPAuthNone} {
			for _, b := range s.bindings.byScope[scopeOf(impu, auth, addr)] {
				if b.Flow.Addr.Addr() == addr && !slices.Contains(found, b) {
					found = append(found, b)
				}
			}
		}
	}
	return found
}

// sideBinding returns the binding that a request on an unregistered connection
// belongs to: one by UDP, or one whose connection has closed. Of several, the
// port in Via must pick one.
func (s *Service) sideBinding(r *sipserver.Request, candidates []*binding) *binding {
	if r.Flow.Transport == sipnet.UDP {
		return nil
	}
	possible := slices.DeleteFunc(slices.Clone(candidates), func(b *binding) bool {
		return b.Flow.Transport > r.Flow.Transport || s.sip.Connected(b.Flow)
	})
	if len(possible) > 1 {
		possible = slices.DeleteFunc(possible, func(b *binding) bool {
			hop, listens := b.listens()
			listensThere := b.Flow.Transport != sipnet.UDP && listens && hop.Port == r.ViaPort()
			return b.Flow.Addr.Port() != r.ViaPort() && !listensThere
		})
	}
	if len(possible) != 1 {
		return nil
	}
	return possible[0]
}

func (s *Service) isPeer(r *sipserver.Request) bool { return auth.Within(s.peers, r.Source.Addr()) }

// peerBinding returns the binding of the identity that another registrar asserts.
// If that sent no third-party REGISTER for it, the request makes one.
func (s *Service) peerBinding(ctx context.Context, r *sipserver.Request) (*binding, error) {
	asserted := identities(r, "P-Asserted-Identity")
	if r.InDialog() {
		asserted = append(asserted, identities(r, "From")...)
	}
	s.mu.Lock()
	var known []*binding
	for _, impu := range asserted {
		known = append(known, s.bindings.byScope[scopeOf(impu, admin.SIPAuthPeer, r.Source.Addr())]...)
	}
	s.mu.Unlock()
	switch {
	case len(known) > 0:
		return known[0], nil
	case r.InDialog():
		return nil, sipserver.Refuse(sip.StatusCallTransactionDoesNotExists, "RFC 3261 12.2.2", "the dialog has ended with its registration")
	case len(asserted) == 0 || len(asserted[0]) > maxIdentity:
		return nil, sipserver.Refuse(sip.StatusBadRequest, "RFC 3325 9.1", "P-Asserted-Identity holds no usable URI")
	}
	b, _, err := s.bind(r, record{
		IMPU: asserted[0], Auth: admin.SIPAuthPeer, Flow: r.Flow, Local: r.Local, Contact: "<" + asserted[0] + ">",
		Expires: time.Now().Add(sipserver.MaxLifetime),
	}, nil)
	if err != nil {
		return nil, err
	}
	return b, s.save(ctx, b)
}

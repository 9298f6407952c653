package ims

import (
	"context"
	"errors"
	"net/netip"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/lab/sipserver"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/mc/mcid"
	"github.com/mcxcore/mcxcore/internal/sipnet"
	"github.com/mcxcore/mcxcore/internal/store"
)

// maxPerScope bounds the bindings of one identity. Unchallenged ones are counted
// for each address, so that strangers cannot use an identity up.
const maxPerScope = 256

const bindingRecords store.Table[record] = sipserver.Volatile + "binding/"

// A record is the stored part of a binding. Its first four fields never change.
type record struct {
	IMPU string `json:"impu"`
	Auth string `json:"auth"` // one of admin's SIPAuth constants
	// Login and Credentials name the account that was proved, and its version.
	Login       string `json:"login,omitempty"`
	Credentials string `json:"credentials,omitempty"`

	Flow  sipnet.Flow `json:"flow"`
	Local netip.Addr  `json:"local,omitzero"` // see sipnet.Incoming
	// Contact is the header's value, without its expires parameter.
	Contact   string    `json:"contact"`
	CallID    string    `json:"call_id"`
	CSeq      uint32    `json:"cseq"`
	UserAgent string    `json:"user_agent,omitempty"`
	Expires   time.Time `json:"expires"`

	Dialogs []dialog `json:"dialogs,omitempty"`
}

// A binding is one handset's registration. Service.mu guards it.
type binding struct {
	record
	// shared holds the binding's ID, which is secret: the core's NOTIFYs carry it.
	shared *sipserver.Registration
	// challenge is the last one answered, whose nonce a refresh may use again.
	challenge *challenge
}

// A scope holds the bindings that may know of each other.
type scope struct {
	impu string // canonical
	auth string
	addr netip.Addr // set for unchallenged bindings only
}

func scopeOf(impu, auth string, source netip.Addr) scope {
	switch auth {
	case admin.SIPAuthNone:
		return scope{mcid.Canonical(impu), auth, source}
	case admin.SIPAuthPeer:
		return scope{impu: mcid.Canonical(impu), auth: auth}
	}
	return scope{impu: mcid.Canonical(impu)}
}

func (r *record) scope() scope { return scopeOf(r.IMPU, r.Auth, r.Flow.Addr.Addr()) }

func (r *record) isProved() bool { return r.Auth == admin.SIPAuthDigest || r.Auth == admin.SIPAuthAKA }

// listens returns where the handset says that it listens, if that is at the
// address it registered from. No other Contact is ever dialled.
func (r *record) listens() (sipnet.Hop, bool) {
	hop, err := sipnet.ParseHop(sipnet.URI(r.Contact))
	if err != nil {
		return sipnet.Hop{}, false
	}
	ip, _ := netip.ParseAddr(hop.Host)
	hop.Transport = max(hop.Transport, r.Flow.Transport)
	return hop, ip.Unmap() == r.Flow.Addr.Addr()
}

// owns reports whether a flow is the handset's own: the one it registered by, or
// the UDP port that it named when it registered by TCP.
func (r *record) owns(f sipnet.Flow) bool {
	if f == r.Flow {
		return true
	}
	if f.Transport != sipnet.UDP || r.Flow.Transport != sipnet.TCP {
		return false
	}
	hop, ok := r.listens()
	return ok && hop.String() == f.Addr.String()
}

func (r *record) route() sipserver.Route {
	route := sipserver.Route{Target: sipnet.URI(r.Contact)}
	hop, ok := r.listens()
	if ok {
		route.Hop = hop
	}
	route.Hop.Flow, route.Hop.Local, route.Hop.KeepUDP = r.Flow, r.Local, r.Auth != admin.SIPAuthPeer
	if r.Auth == admin.SIPAuthPeer {
		route.Target = r.IMPU
	}
	return route
}

// taggedServices returns the services that a Contact's feature tags name.
func taggedServices(contact string) []mcdoc.Service {
	icsi, _ := sipnet.Param(contact, "+g.3gpp.icsi-ref")
	var tagged []mcdoc.Service
	for _, service := range mcdoc.Services {
		_, ok := sipnet.Param(contact, "+g.3gpp."+string(service))
		if ok || strings.Contains(icsi, "icsi."+string(service)) {
			tagged = append(tagged, service)
		}
	}
	return tagged
}

// bindings is the table of registrations.
type bindings struct {
	byID    map[string]*binding
	byScope sipserver.Index[scope, *binding]
	// latest is each flow's last registration, for a request that names none.
	latest map[sipnet.Flow]*binding
	// open counts the unchallenged bindings, in all and by address.
	open     int
	openFrom map[netip.Addr]int
}

func newBindings() bindings {
	return bindings{
		byID: map[string]*binding{}, byScope: sipserver.Index[scope, *binding]{},
		latest: map[sipnet.Flow]*binding{}, openFrom: map[netip.Addr]int{},
	}
}

func (t *bindings) add(b *binding) {
	b.shared.SetRoute(b.route())
	t.byID[b.shared.ID] = b
	t.byScope.Add(b.scope(), b)
	if b.Auth != admin.SIPAuthPeer {
		t.latest[b.Flow] = b
	}
	t.count(b, 1)
}

func (t *bindings) remove(b *binding) {
	delete(t.byID, b.shared.ID)
	t.byScope.Remove(b.scope(), b)
	if t.latest[b.Flow] == b {
		delete(t.latest, b.Flow)
	}
	t.count(b, -1)
}

func (t *bindings) count(b *binding, change int) {
	if b.Auth != admin.SIPAuthNone {
		return
	}
	addr := b.Flow.Addr.Addr()
	t.open += change
	t.openFrom[addr] += change
	if t.openFrom[addr] == 0 {
		delete(t.openFrom, addr)
	}
}

// checkRoom refuses a new binding beyond the limits.
func (t *bindings) checkRoom(r *record, limit int) error {
	const rule = "RFC 3261 10.3"
	open := r.Auth == admin.SIPAuthNone
	switch {
	case len(t.byScope[r.scope()]) >= maxPerScope:
		return sipserver.Refuse(sip.StatusForbidden, rule, "%s has %d registrations already", r.IMPU, maxPerScope)
	case len(t.byID) >= limit:
		return sipserver.Refuse(sip.StatusServiceUnavailable, rule, "there are %d registrations already (ims.max_registrations)", limit)
	case open && (t.open >= limit/2 || t.openFrom[r.Flow.Addr.Addr()] >= limit/4):
		return sipserver.Refuse(sip.StatusServiceUnavailable, rule,
			"identities that no user has have taken their share of ims.max_registrations; give this one SIP credentials")
	}
	return nil
}

func (t *bindings) registration(id string) *sipserver.Registration {
	b := t.byID[id]
	if b == nil {
		return nil
	}
	return b.shared
}

func newBinding(id string, r record) *binding {
	return &binding{record: r, shared: &sipserver.Registration{ID: id, IMPU: r.IMPU}}
}

func (s *Service) loadBindings(ctx context.Context) error {
	now := time.Now()
	return sipserver.Load(ctx, s.env.Store, bindingRecords, func(id string, r record) bool {
		live := now.Before(r.Expires)
		if live {
			s.bindings.add(newBinding(id, r))
		}
		return live
	})
}

func (s *Service) save(ctx context.Context, changed ...*binding) error {
	ids := make([]string, len(changed))
	for i, b := range changed {
		ids[i] = b.shared.ID
	}
	return sipserver.Save(ctx, s.env.Store, bindingRecords, &s.mu, func(id string) *record {
		b := s.bindings.byID[id]
		if b == nil {
			return nil
		}
		return &b.record
	}, ids...)
}

func (s *Service) selectBindings(match func(*binding) bool) []*binding {
	s.mu.Lock()
	defer s.mu.Unlock()
	var matching []*binding
	for _, b := range s.bindings.byID {
		if match(b) {
			matching = append(matching, b)
		}
	}
	return matching
}

// end removes bindings, with their authorisations and subscriptions. If r is the
// request that causes it, the handsets are told after its response.
func (s *Service) end(ctx context.Context, r *sipserver.Request, why event, ended ...*binding) error {
	s.mu.Lock()
	for _, b := range ended {
		if !b.shared.Ended() {
			b.shared.End(string(why))
			s.bindings.remove(b)
		}
	}
	s.mu.Unlock()
	// Whatever depends on a binding that is gone from the store is dropped at the next start.
	err := s.save(ctx, ended...)
	for _, b := range ended {
		err = errors.Join(err, s.mc.LogOff(ctx, r, b.shared, mcdoc.Services...))
		r.AfterResponse(func() { s.announceEnd(b) })
	}
	return err
}

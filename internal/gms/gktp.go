package gms

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/mcxcore/mcxcore/internal/config/dialect"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/service/docserver"
	"github.com/mcxcore/mcxcore/sakke/mikey"
	"github.com/mcxcore/mcxcore/xcap"
)

// maxEncapsulations bounds the encrypted keys, of about 600 bytes each, that are
// kept for refreshes and for a user's other handsets.
const maxEncapsulations = 32768

func (s *Service) gktpUsage() *xcap.Usage {
	return &xcap.Usage{
		AUID: mcdoc.GKTPAUID, MediaType: mcdoc.GroupMediaType, Namespace: mcdoc.NSListService,
		Namespaces: []string{mcdoc.NSGKTP}, Prefixes: customaryPrefixes, NoPatches: true,
		Resolve: standardAddress, Authorize: s.authorizeKeys, Generate: s.generateKeys,
	}
}

// A grant says whose keys a subscriber gets, and under which identity.
type grant struct {
	recipient string
	groups    []string // the group asked for, then the temporary groups it is part of
}

func (s *Service) authorizeKeys(t *xcap.Txn, r *xcap.Request, _ *xcap.Document) error {
	if r.Method != xcap.MethodSubscribe {
		return forbidden("7.7.12", "group keys are sent only over SIP, to a subscription to %s", mcdoc.GKTPEntry("ID"))
	}
	if err := docserver.NeedScope(r.Caller, ""); err != nil {
		return err
	}
	g, err := s.grantFor(t, r)
	if g == nil && err == nil {
		return s.authorizeRelayed(t, r)
	}
	return err
}

// grantFor returns nil if this GMS has no keys of such a group. Neither
// administrators nor MC servers get keys (TS 24.481 clause 7.7.12).
func (s *Service) grantFor(t *xcap.Txn, r *xcap.Request) (*grant, error) {
	id, _ := addressedID(r.Key)
	g, err := groupByID(t, id)
	if g == nil && err == nil {
		g, err = joinedGroup(t, id)
	}
	if g == nil {
		return nil, err
	}
	if err := needGroupScope(r.Caller, g); err != nil {
		return nil, err
	}
	if s.holdsConstituent(r.Caller, g) {
		return &grant{s.partnerCalling(r.Caller).PSI, []string{id}}, nil
	}
	recipient := listedAs(t, r.Caller, g.memberSources())
	if recipient == "" {
		return nil, forbidden("7.7.12", "%s is not a member of %s", r.Caller.ID, id)
	}
	return &grant{recipient, slices.Concat([]string{id}, g.RegroupedInto)}, nil
}

// A delivery is all that one subscriber's GKTP document is made from.
type delivery struct {
	group   string
	to      mikey.Party
	signer  *mikey.KeySet
	framing dialect.Framing
	now     time.Time
	keys    []groupKey
}

type groupKey struct {
	group string
	sealedKey
}

// generateKeys only collects what the document depends on. The cryptography
// waits until a NOTIFY needs it, and runs outside the transaction.
func (s *Service) generateKeys(t *xcap.Txn, r *xcap.Request) (*xcap.Generated, error) {
	g, err := s.grantFor(t, r)
	if err != nil {
		return nil, err
	}
	if g == nil {
		return s.relayedKeys(t, r)
	}
	habits := s.switches(r.Caller).Groups
	d := &delivery{group: g.groups[0], to: mikey.Party{URI: g.recipient}, framing: habits.KeyFraming, now: s.env.Clock.Now()}
	for _, id := range g.groups {
		chain, _, err := decodedKeys.Get(t, id)
		if err != nil {
			return nil, err
		}
		for _, k := range chain.at(d.now) {
			d.keys = append(d.keys, groupKey{id, k})
		}
	}
	if len(d.keys) == 0 {
		return &xcap.Generated{Body: mcdoc.MarshalGKTPDocument(d.group, nil)}, nil
	}
	t.Get(keyringKey)
	d.signer, err = s.Keys.Keys(s.settings.SignerFor(habits), d.now)
	if err == nil {
		d.to.Domain, err = s.Keys.DomainOf(g.recipient)
	}
	if err != nil {
		return pending(fmt.Errorf("the GMS cannot sign group keys yet: %w", err)), nil
	}
	return &xcap.Generated{Version: d.version(), Render: func(context.Context) ([]byte, error) { return s.render(d) }}, nil
}

// pending is a document that exists but cannot be given yet. The notifier
// leaves it out, so the subscriber keeps what it has.
func pending(why error) *xcap.Generated {
	return &xcap.Generated{Version: "pending", Render: func(context.Context) ([]byte, error) { return nil, why }}
}

// version changes with the keys, the key period and the KMSs' master keys.
func (d *delivery) version() string {
	v := fmt.Appendf(make([]byte, 0, 512), "%s %s %d %s ", d.to.URI, d.signer.URI, d.signer.Period, d.framing)
	v = append(append(v, d.signer.Domain.PubAuthKey.Bytes()...), d.to.Domain.PubEncKey.Bytes()...)
	for _, k := range d.keys {
		v = fmt.Appendf(v, " %s %s %d", k.group, k.ID, d.to.Domain.PeriodAt(d.now))
	}
	return string(v)
}

func (s *Service) render(d *delivery) ([]byte, error) {
	payloads := make([]mcdoc.GKTP, len(d.keys))
	for i, k := range d.keys {
		message, err := s.message(d, k)
		if err != nil {
			return nil, fmt.Errorf("key %s of %s for %s: %w", k.ID, k.group, d.to.URI, err)
		}
		payloads[i] = mcdoc.GKTP{ID: k.ID.String(), Activation: k.Activation, Message: message}
		if k.group != d.group {
			payloads[i].TemporaryGroup = k.group
		}
	}
	return mcdoc.MarshalGKTPDocument(d.group, payloads), nil
}

type encapsulationKey struct {
	group  string
	key    mikey.KeyID
	to     mikey.Party
	period uint64 // the recipient's, which another domain counts differently
}

// encapsulation returns gmk encrypted to the recipient, from the cache if it is there.
func (s *Service) encapsulation(d *delivery, group string, gmk mikey.Key) (*mikey.Encapsulation, error) {
	id := encapsulationKey{group, gmk.ID, d.to, d.to.Domain.PeriodAt(d.now)}
	if made, ok := s.encapsulations.Get(id); ok {
		return made, nil
	}
	made, err := s.batcher.encapsulate(gmk, d.to, id.period)
	if err != nil {
		return nil, err
	}
	s.encapsulations.Add(id, made)
	return made, nil
}

// message returns the I_MESSAGE that carries k to one recipient (TS 33.180 E.2).
// It is stamped and signed each time, because receivers refuse an old timestamp
// (RFC 3830 section 5.4).
func (s *Service) message(d *delivery, k groupKey) ([]byte, error) {
	gmk, err := s.unseal(k.group, k.sealedKey)
	if err != nil {
		return nil, err
	}
	encapsulation, err := s.encapsulation(d, k.group, gmk)
	if err != nil {
		return nil, err
	}
	// The message is made again in each key period, so a handset that misses
	// one renewal still holds a key that has not expired.
	home := d.signer.Domain
	expiry := home.PeriodStart(max(d.signer.Period, home.PeriodAt(k.Activation)) + 2)
	framing, _ := d.framing.Octets() // the settings have been checked
	return mikey.Build(gmk, d.signer, d.to, mikey.BuildOptions{
		Time:           d.now,
		Parameters:     &mikey.KeyParameters{Activation: k.Activation, Expiry: expiry, Groups: []string{k.group}},
		Framing:        &mikey.Framing{MessageType: framing[0], IEI: framing[1], InnerIEI: framing[2]},
		HideIdentities: s.settings.HideIdentities,
		SecurityPolicy: s.settings.SecurityPolicy,
		Encapsulation:  encapsulation,
	})
}

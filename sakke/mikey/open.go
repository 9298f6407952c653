package mikey

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"

	"github.com/mcxcore/mcxcore/sakke"
)

// Opened is what an authentic message held.
type Opened struct {
	// Key has, for a GMK, the GMK-ID that all members share, not the GUK-ID.
	Key
	// Parameters is nil if the message has none, or none that can be read.
	Parameters *KeyParameters
	// Notes holds the message's notes and those that arose in opening it.
	Notes []string
}

// Verify checks that from signed the message. from.Domain is required.
//
// An empty from.URI accepts anyone whom that domain gave keys. The signer is
// then m.Initiator, of whom a hidden identity tells neither name nor period.
func (m *Message) Verify(from Party) error {
	if err := from.Domain.Validate(); err != nil {
		return err
	}
	return m.verify(from, new([]string))
}

// Open checks that from signed the message, as [Message.Verify] does, and then
// recovers the key. keys are the responder's or, for a message with a
// SAKKE-to-self extension, the initiator's.
//
// Some senders use keys of another period than their timestamp's. To accept
// such a message, pass the keys of that period.
func (m *Message) Open(keys *KeySet, from Party) (*Opened, error) {
	from.Domain = cmp.Or(from.Domain, keys.Domain)
	if err := from.Domain.Validate(); err != nil {
		return nil, err
	}
	o := &Opened{Notes: slices.Clone(m.Notes)}
	if err := m.verifyFor(keys, from, &o.Notes); err != nil {
		return nil, err
	}
	if err := m.recoverKey(keys, o); err != nil {
		return nil, err
	}
	if m.parameters != nil {
		if err := o.readParameters(m.parameters); err != nil {
			note(&o.Notes, "the key parameters are ignored: %v (TS 33.180 E.6)", err)
		}
	}
	return o, nil
}

// verifyFor also allows a signature from the period of keys, since a sender who
// mistakes the period does so for both ends.
func (m *Message) verifyFor(keys *KeySet, from Party, notes *[]string) error {
	err := m.verify(from, notes)
	if err == nil || from.Period != 0 || keys.Period == keys.Domain.PeriodAt(m.Time) {
		return err
	}
	from.Period = from.Domain.PeriodAt(keys.Domain.PeriodStart(keys.Period))
	if m.verify(from, notes) == nil {
		return nil
	}
	return err
}

func (m *Message) verify(from Party, notes *[]string) error {
	if m.signature == nil {
		return fmt.Errorf("%w: it was not parsed to its end", ErrMalformed)
	}
	d, period := from.Domain, from.periodAt(m.Time)
	uid := m.Initiator.UID
	if !m.Initiator.hidden() {
		uid = d.UID(m.Initiator.URI, period)
	}
	if from.URI != "" && uid != d.UID(from.URI, period) {
		return fmt.Errorf("%w: the initiator is %s, not %q in period %d%s",
			ErrSignature, m.Initiator, from.URI, period, m.Initiator.otherKMS(d))
	}
	id := uid.Identifier(d.UIDForm)
	if err := d.PubAuthKey.Verify(id, m.signed, m.signature); err != nil {
		if d.PubAuthKey.Verify(id, m.signed[:len(m.signed)-2], m.signature) != nil {
			return fmt.Errorf("%w: initiator %s, period %d%s: %w", ErrSignature, m.Initiator, period, m.Initiator.otherKMS(d), err)
		}
		note(notes, "the signature does not cover its own type and length (RFC 3830 5.2)")
	}
	other := m.Initiator.otherKMS(d)
	if other != "" {
		note(notes, "the signature is valid%s", other)
	}
	return nil
}

// otherKMS returns a remark if id names another domain than d.
func (id Identity) otherKMS(d *Domain) string {
	if id.KMSURI == "" || id.KMSURI == d.KMSURI {
		return ""
	}
	return fmt.Sprintf(" (the message names KMS %q, the certificate %q)", id.KMSURI, d.KMSURI)
}

// recoverKey sets o.Key.
func (m *Message) recoverKey(keys *KeySet, o *Opened) error {
	end, data, responder := m.Responder, m.encapsulated, keys.URI
	if !end.couldBe(keys) {
		if m.toSelf == nil || !m.Initiator.couldBe(keys) {
			return fmt.Errorf("%w: the responder is %s, the keys are those of %q for period %d%s",
				ErrRecipient, end, keys.URI, keys.Period, end.otherKMS(keys.Domain))
		}
		end, data, responder = m.Initiator, m.toSelf, m.Responder.URI
	}
	period := keys.Domain.PeriodAt(m.Time)
	secret, err := keys.Receiver.Decapsulate(data)
	switch {
	case err != nil && period != keys.Period:
		return fmt.Errorf("%w: its time is in period %d, the keys of %q are for period %d", ErrRecipient, period, keys.URI, keys.Period)
	case err != nil:
		return fmt.Errorf("%w%s: %w", ErrDecapsulation, end.otherKMS(keys.Domain), err)
	case period != keys.Period:
		note(&o.Notes, "the message is keyed for period %d, but its time is in period %d (TS 33.180 F.2.1)", keys.Period, period)
	}
	o.Key = Key{m.CSBID, [sakke.SecretSize]byte(secret), bytes.Clone(m.Rand)}
	if responder != "" {
		o.ID = o.UserKeyID(responder) // salting twice removes the salt
	} else if o.ID.Purpose() == GMK {
		note(&o.Notes, "the responder is hidden, so the key ID is their GUK-ID and not the GMK-ID")
	}
	return nil
}

package mikey

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/mcxcore/mcxcore/sakke/eccsi"
)

// A Party is the other end of a message.
type Party struct {
	URI string
	// Domain is the party's domain. Nil means that of the key set in hand.
	Domain *Domain
	// Period, if not zero, is the party's key period. It is normally left to
	// follow from the message's time.
	Period uint64
}

func (p Party) periodAt(t time.Time) uint64 { return cmp.Or(p.Period, p.Domain.PeriodAt(t)) }

// BuildOptions are the optional parts of a message. The zero value gives the
// shortest one.
type BuildOptions struct {
	// Time is the message's timestamp; zero means now. Receivers take the key
	// periods from it, so it must lie in the period of the sender's keys.
	Time time.Time
	// Parameters, if not nil, are sent encrypted under the key (TS 33.180 E.6).
	Parameters *KeyParameters
	// Framing, if not nil, replaces the type octets around Parameters.
	Framing *Framing
	// HideIdentities sends UIDs in place of the two URIs (TS 33.180 E.7).
	HideIdentities bool
	// ToSelf adds a copy of the key that the sender's other devices can open
	// (TS 33.180 E.5).
	ToSelf bool
	// SecurityPolicy spells out the default SRTP profile in an SP payload.
	SecurityPolicy bool
	// Encapsulation, if not nil, is sent in place of a new one, which saves
	// nearly all of the work. It must be of this key, recipient and period.
	Encapsulation *Encapsulation
}

// Build returns a signed I_MESSAGE that takes key to one recipient (TS 33.180
// annex E). The purpose in key.ID decides what kind of message it is.
func Build(key Key, from *KeySet, to Party, opts BuildOptions) ([]byte, error) {
	to.Domain = cmp.Or(to.Domain, from.Domain)
	if opts.Time.IsZero() {
		opts.Time = time.Now()
	}
	if err := cmp.Or(to.Domain.Validate(), validateURI("recipient", to.URI), checkStamp(key, from, opts.Time)); err != nil {
		return nil, err
	}
	csbID := key.UserKeyID(to.URI)
	recipient := to.Domain.UID(to.URI, to.periodAt(opts.Time))

	w := newWriter(csbID)
	w.add(payloadTime, binary.BigEndian.AppendUint64([]byte{timeNTPUTC}, NTP(opts.Time.Truncate(time.Second))))
	w.add(payloadRand, append([]byte{byte(len(key.Rand))}, key.Rand...))
	if opts.HideIdentities {
		sender := from.UID()
		w.addIdentity(roleHiddenInitiator, string(sender[:]))
		w.addIdentity(roleHiddenResponder, string(recipient[:]))
	} else {
		w.addIdentity(roleInitiator, from.URI)
		w.addIdentity(roleResponder, to.URI)
	}
	w.addIdentity(roleInitiatorKMS, from.Domain.KMSURI)
	w.addIdentity(roleResponderKMS, to.Domain.KMSURI)
	if opts.SecurityPolicy {
		w.add(payloadPolicy, appendVector([]byte{0, protocolSRTP}, defaultPolicy(key.ID.Purpose())))
	}
	encapsulated, err := encapsulate(key, to.Domain, recipient, opts.Encapsulation)
	if err != nil {
		return nil, err
	}
	w.add(payloadSAKKE, encapsulated)
	if err := w.addExtensions(key, csbID, from, opts); err != nil {
		return nil, err
	}
	return w.sign(from.Signer)
}

// checkStamp checks the two values that make a message fresh: RAND and time.
func checkStamp(key Key, from *KeySet, t time.Time) error {
	period := from.Domain.PeriodAt(t)
	switch {
	case len(key.Rand) < randSize || len(key.Rand) > math.MaxUint8:
		return fmt.Errorf("mikey: RAND has %d octets, want %d to %d", len(key.Rand), randSize, math.MaxUint8)
	case FromNTP(NTP(t)).Unix() != t.Unix():
		return errors.New("mikey: a timestamp must lie between 1968 and 2104")
	case period != from.Period:
		return fmt.Errorf("mikey: %s is in key period %d, but the keys of %q are for period %d",
			t.UTC().Format(time.RFC3339), period, from.URI, from.Period)
	}
	return nil
}

// defaultPolicy returns the SRTP parameters of TS 33.180 E.2.2 and E.3.2, each
// as type, length and value (RFC 3830 6.10.1, RFC 4771, RFC 7714).
func defaultPolicy(p Purpose) []byte {
	cipher := []byte{0, 1, 6, 1, 1, 16}           // AES-GCM with 16-octet keys
	session := []byte{4, 1, 12, 5, 1, 0, 6, 1, 0} // 12-octet salt, AES-CM PRF, one derivation
	tag := []byte{20, 1, 16}
	if p == PCK || p == CSK || p == SPK {
		return slices.Concat(cipher, session, tag)
	}
	// Receivers join a group late, so every packet carries the rollover counter.
	rccMode3 := []byte{2, 1, 4}
	rollover := []byte{13, 1, 1, 18, 1, 4, 19, 1, 0}
	return slices.Concat(cipher, rccMode3, session, rollover, tag)
}

// A writer chains payloads, each of which starts with the type of the next.
type writer struct {
	data []byte
	next int // offset of the type that is still to be filled in
}

// newWriter starts with a header whose empty map selects the default profile.
func newWriter(csbID KeyID) *writer {
	data := append(make([]byte, 0, 1024), version, dataTypeSAKKE, payloadLast, prfHMACSHA256)
	return &writer{data: append(append(data, csbID.Bytes()...), 0, mapEmpty), next: 2}
}

func (w *writer) add(payloadType byte, body []byte) {
	w.data[w.next] = payloadType
	w.next = len(w.data)
	w.data = append(append(w.data, payloadLast), body...)
}

func (w *writer) addIdentity(role byte, value string) {
	w.add(payloadIDR, appendVector([]byte{role, idTypeURI}, value))
}

// addExtensions puts the key parameters first: some receivers read only one extension.
func (w *writer) addExtensions(key Key, csbID KeyID, from *KeySet, opts BuildOptions) error {
	if opts.Parameters != nil {
		sealed, err := opts.Parameters.seal(key, csbID, opts.Time, cmp.Or(opts.Framing, &defaultFraming))
		if err != nil {
			return err
		}
		w.add(payloadExtension, appendVector([]byte{extensionParameters}, sealed))
	}
	if opts.ToSelf {
		body, err := encapsulate(key, from.Domain, from.UID(), nil)
		if err != nil {
			return err
		}
		w.add(payloadExtension, appendVector([]byte{extensionToSelf}, append([]byte{payloadLast}, body...)))
	}
	return nil
}

// sign ends the message. The signature covers its own type and length (RFC 3830 5.2).
func (w *writer) sign(signer *eccsi.SigningKey) ([]byte, error) {
	w.data[w.next] = payloadSign
	signed := binary.BigEndian.AppendUint16(w.data, signTypeECCSI<<12|eccsi.SignatureSize)
	size := len(signed) + eccsi.SignatureSize
	if size > maxMessageSize {
		return nil, fmt.Errorf("mikey: the message would have %d octets, over the limit of %d", size, maxMessageSize)
	}
	return append(signed, signer.Sign(signed)...), nil
}

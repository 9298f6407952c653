package mikey

import (
	"bytes"
	"cmp"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"unicode"
	"unicode/utf8"
)

// An idr is the content of an IDR payload.
type idr struct {
	role  byte
	value []byte
}

// A slot is one of the four things that IDR payloads name, in their usual order.
type slot int

const (
	slotInitiator slot = iota
	slotResponder
	slotInitiatorKMS
	slotResponderKMS
	slotCount
)

var slotNames = [slotCount]string{"initiator", "responder", "initiator's KMS", "responder's KMS"}

var roleSlots = map[byte]slot{
	roleInitiator: slotInitiator, roleHiddenInitiator: slotInitiator, rolePrivateInitiator: slotInitiator,
	roleResponder: slotResponder, roleHiddenResponder: slotResponder, rolePrivateResponder: slotResponder,
	roleInitiatorKMS: slotInitiatorKMS,
	roleResponderKMS: slotResponderKMS,
}

func (id idr) String() string {
	name := "unknown"
	if s, ok := roleSlots[id.role]; ok {
		name = slotNames[s]
	}
	if isText(id.value) {
		return fmt.Sprintf("role %d (%s) %q", id.role, name, id.value)
	}
	return fmt.Sprintf("role %d (%s) %x", id.role, name, id.value)
}

func isText(b []byte) bool { return utf8.Valid(b) && !bytes.ContainsFunc(b, unicode.IsControl) }

func (id idr) hasHiddenRole() bool {
	return id.role == roleHiddenInitiator || id.role == roleHiddenResponder ||
		id.role == rolePrivateInitiator || id.role == rolePrivateResponder
}

// setIdentities fills in the two ends of the message.
func (m *Message) setIdentities(idrs []idr) error {
	slots, err := byRole(idrs)
	if err != nil {
		if len(idrs) != int(slotCount) || contradictsOrder(idrs) {
			return err
		}
		note(&m.Notes, "the IDR payloads are read by position, since their roles do not tell them apart (RFC 6043 6.6)")
		slots = [slotCount]idr(idrs)
	}
	var initiatorErr, responderErr error
	m.Initiator, initiatorErr = m.identity(slotInitiator, slots[slotInitiator], slots[slotInitiatorKMS])
	m.Responder, responderErr = m.identity(slotResponder, slots[slotResponder], slots[slotResponderKMS])
	return cmp.Or(initiatorErr, responderErr)
}

// byRole sorts IDR payloads into their slots, and ignores other roles.
func byRole(idrs []idr) (slots [slotCount]idr, err error) {
	for _, id := range idrs {
		s, known := roleSlots[id.role]
		if !known {
			continue
		}
		if slots[s].role != 0 {
			return slots, fmt.Errorf("two IDR payloads name the %s", slotNames[s])
		}
		slots[s] = id
	}
	for _, s := range []slot{slotInitiator, slotResponder} {
		if slots[s].role == 0 {
			return slots, fmt.Errorf("no IDR payload names the %s", slotNames[s])
		}
	}
	return slots, nil
}

// contradictsOrder reports whether any payload's role contradicts its position,
// other than by repeating the first one's.
func contradictsOrder(idrs []idr) bool {
	for i, id := range idrs {
		if s, known := roleSlots[id.role]; known && s != slot(i) && (i == 0 || id.role != idrs[0].role) {
			return true
		}
	}
	return false
}

func (m *Message) identity(s slot, user, kms idr) (Identity, error) {
	id := Identity{KMSURI: string(kms.value)}
	if id.KMSURI == "" {
		note(&m.Notes, "no IDR payload names the %s's KMS (TS 33.180 E.1.2)", slotNames[s])
	}
	switch {
	case user.hasHiddenRole():
		uid, ok := decodeUID(user.value)
		if !ok {
			return id, fmt.Errorf("the %s's hidden identity of %d octets is not a UID", slotNames[s], len(user.value))
		}
		if len(user.value) != len(uid) {
			note(&m.Notes, "the %s's UID is sent as text (TS 33.180 E.7)", slotNames[s])
		}
		id.UID = uid
	case len(user.value) == len(id.UID) && !isText(user.value):
		note(&m.Notes, "the %s's UID is sent under role %d, which is for a URI (TS 33.180 E.7)", slotNames[s], user.role)
		id.UID = UID(user.value)
	case len(user.value) == 0:
		return id, fmt.Errorf("the %s's URI is empty", slotNames[s])
	default:
		id.URI = string(user.value)
	}
	return id, nil
}

// decodeUID reads a UID in any of its forms.
func decodeUID(value []byte) (uid UID, ok bool) {
	var err error
	switch len(value) {
	case hex.EncodedLen(len(uid)):
		value, err = hex.AppendDecode(nil, value)
	case base64.StdEncoding.EncodedLen(len(uid)):
		value, err = base64.StdEncoding.AppendDecode(nil, value)
	}
	if err != nil || len(value) != len(uid) {
		return uid, false
	}
	return UID(value), true
}

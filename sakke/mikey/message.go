package mikey

import (
	"fmt"
	"strconv"
	"time"
)

// A Message is a parsed I_MESSAGE. Nothing in it is authentic until
// [Message.Verify] or [Message.Open] has succeeded. Treat it as read-only.
type Message struct {
	// CSBID is the key's ID; for a GMK, the recipient's GUK-ID.
	CSBID KeyID
	// Sessions holds the CS-IDs of the header's GENERIC-ID map, if it has one.
	Sessions             []uint8
	Time                 time.Time
	Rand                 []byte
	Initiator, Responder Identity
	// Payloads lays the message out for people, starting with its header.
	Payloads []Payload
	// Notes describes each deviation from the standard that was tolerated.
	Notes []string

	signed, signature []byte
	encapsulated      []byte
	toSelf            []byte
	parameters        []byte
}

// An Identity is how a message names one of its ends.
type Identity struct {
	// URI is empty if the identity is hidden.
	URI string
	// UID is set only if the identity is hidden.
	UID UID
	// KMSURI names the domain. It is empty if the message does not.
	KMSURI string
}

// String returns the quoted URI, or the UID of a hidden identity.
func (id Identity) String() string {
	if id.hidden() {
		return "UID " + id.UID.String()
	}
	return strconv.Quote(id.URI)
}

func (id Identity) hidden() bool { return id.URI == "" }

// couldBe reports whether id names the holder of keys. A URI says nothing of
// the period, while a UID does.
func (id Identity) couldBe(keys *KeySet) bool {
	if id.hidden() {
		return id.UID == keys.UID()
	}
	return id.URI == keys.URI
}

// A Payload is one part of a message.
type Payload struct {
	// Name is the standards' abbreviation: HDR, T, RAND, IDR, SP, SAKKE, EXT,
	// ID, CERT or SIGN.
	Name string
	// Offset is where Data starts in the message.
	Offset int
	Data   []byte
	// Description gives the fields in one line, whose wording may change.
	Description string
}

// IsFor reports, without any costly arithmetic, whether the message is
// addressed to the user, domain and period of keys.
func (m *Message) IsFor(keys *KeySet) bool {
	r := m.Responder
	if r.hidden() {
		return r.couldBe(keys)
	}
	return r.couldBe(keys) && keys.Period == keys.Domain.PeriodAt(m.Time) &&
		(r.KMSURI == "" || r.KMSURI == keys.Domain.KMSURI)
}

// maxNotes keeps a hostile message from filling a log.
const maxNotes = 16

func note(notes *[]string, format string, args ...any) {
	if len(*notes) < maxNotes {
		*notes = append(*notes, fmt.Sprintf(format, args...))
	}
}

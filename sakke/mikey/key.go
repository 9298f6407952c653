package mikey

import (
	"crypto/rand"
	"encoding/binary"
	"fmt"
	"strconv"
	"strings"

	"github.com/mcxcore/mcxcore/sakke"
)

// A Purpose is what a key is for: the top four bits of its ID (TS 33.180 annex G).
type Purpose uint8

// The purposes that TS 33.180 assigns.
const (
	GMK   Purpose = iota // group master key
	PCK                  // private call key
	CSK                  // client-server key
	SPK                  // signalling protection key, between servers
	MKFC                 // multicast key for floor control, from before MuSiK
	MSCCK                // MBMS subchannel control key
	MuSiK                // multicast signalling key
)

var purposeNames = [...]string{"GMK", "PCK", "CSK", "SPK", "MKFC", "MSCCK", "MuSiK"}

// String returns the standard's abbreviation, or the number of an unassigned purpose.
func (p Purpose) String() string {
	if int(p) < len(purposeNames) {
		return purposeNames[p]
	}
	return strconv.Itoa(int(p))
}

// MarshalText returns the same text as String.
func (p Purpose) MarshalText() ([]byte, error) { return []byte(p.String()), nil }

// UnmarshalText reads what String returns, in any case.
func (p *Purpose) UnmarshalText(text []byte) error {
	for candidate := range Purpose(1 << (32 - purposeShift)) {
		if strings.EqualFold(candidate.String(), string(text)) {
			*p = candidate
			return nil
		}
	}
	return fmt.Errorf("mikey: unknown kind of key %q: use one of %s", text, strings.Join(purposeNames[:], ", "))
}

// A KeyID is a purpose followed by 28 random bits (TS 33.180 5.2.3).
type KeyID uint32

const (
	purposeShift = 28
	randomBits   = 1<<purposeShift - 1
)

// Purpose returns what the key is for.
func (id KeyID) Purpose() Purpose { return Purpose(id >> purposeShift) }

// Bytes returns id in four octets.
func (id KeyID) Bytes() []byte { return binary.BigEndian.AppendUint32(nil, uint32(id)) }

// String returns id as eight hexadecimal digits.
func (id KeyID) String() string { return fmt.Sprintf("%08x", uint32(id)) }

// MarshalText returns the same text as String.
func (id KeyID) MarshalText() ([]byte, error) { return []byte(id.String()), nil }

// UnmarshalText reads eight hexadecimal digits.
func (id *KeyID) UnmarshalText(text []byte) error {
	n, err := strconv.ParseUint(string(text), 16, 32)
	if err != nil || len(text) != 8 {
		return fmt.Errorf("mikey: key ID %q is not eight hexadecimal digits", text)
	}
	*id = KeyID(n)
	return nil
}

// randSize is the least that RFC 3830 6.11 recommends, and the only length that
// all receivers take.
const randSize = 16

// A Key is what a message transports. Media keys depend on all three fields, so
// every member of a group must get the same Rand with a GMK, on every re-issue.
type Key struct {
	ID     KeyID
	Secret [sakke.SecretSize]byte
	Rand   []byte
}

// GenerateKey returns a new key from crypto/rand.
func GenerateKey(p Purpose) Key {
	var id [4]byte
	rand.Read(id[:])
	k := Key{ID: KeyID(p)<<purposeShift | KeyID(binary.BigEndian.Uint32(id[:]))&randomBits, Rand: make([]byte, randSize)}
	rand.Read(k.Secret[:])
	rand.Read(k.Rand)
	return k
}

// UserKeyID returns the ID under which a user knows k. For a GMK that is the
// GUK-ID, salted with the user's URI (TS 33.180 F.1.3); for other keys it is k.ID.
func (k Key) UserKeyID(uri string) KeyID {
	if k.ID.Purpose() != GMK {
		return k.ID
	}
	salt := kdf(k.Secret[:], 4, fcUserSalt, []byte(uri))
	return k.ID ^ KeyID(binary.BigEndian.Uint32(salt))&randomBits
}

package mikey

import (
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"math"
	"math/bits"
	"time"

	"github.com/mcxcore/mcxcore/sakke"
	"github.com/mcxcore/mcxcore/sakke/eccsi"
)

// DefaultKeyPeriod is 30 days in seconds, the period most domains use.
const DefaultKeyPeriod = 2592000

// A UID names one user of one domain for one key period (TS 33.180 F.2.1).
type UID [sha256.Size]byte

// String returns u in hexadecimal.
func (u UID) String() string { return hex.EncodeToString(u[:]) }

// Identifier returns the octets that SAKKE and ECCSI take as the identity.
func (u UID) Identifier(form UIDForm) []byte {
	switch form {
	case UIDHex:
		return hex.AppendEncode(nil, u[:])
	case UIDBase64:
		return base64.StdEncoding.AppendEncode(nil, u[:])
	default:
		return u[:]
	}
}

// A UIDForm says how a domain turns a UID into an identifier. Keys made for one
// form are useless in another. The empty form means UIDRaw.
type UIDForm string

// The forms in use. Only the first is the standard's.
const (
	UIDRaw    UIDForm = "raw"    // the 32 octets
	UIDHex    UIDForm = "hex"    // 64 lower-case hexadecimal digits
	UIDBase64 UIDForm = "base64" // 44 base64 characters
)

var uidForms = []UIDForm{UIDRaw, UIDHex, UIDBase64}

// UnmarshalText accepts the name of a form, or nothing.
func (f *UIDForm) UnmarshalText(text []byte) error {
	form := UIDForm(text)
	if err := form.validate(); err != nil {
		return err
	}
	*f = form
	return nil
}

func (f UIDForm) validate() error {
	switch f {
	case "", UIDRaw, UIDHex, UIDBase64:
		return nil
	default:
		return fmt.Errorf("mikey: unknown UID form %q: use raw, hex or base64", string(f))
	}
}

// A Domain is the community of one KMS, as its certificate describes it (TS
// 33.180 D.3.2). Do not change one that a KeySet refers to.
type Domain struct {
	// KMSURI is the KMS's name. It is hashed into every UID, octet for octet.
	KMSURI string
	// KeyPeriod is how long a key set lasts, in seconds.
	KeyPeriod uint64
	// KeyOffset is when period 0 starts, in seconds since 1900.
	KeyOffset uint64
	// UIDForm is not in the certificate; leave it empty for a conforming KMS.
	UIDForm    UIDForm
	PubEncKey  *sakke.PublicKey
	PubAuthKey *eccsi.PublicKey
}

// Validate reports the first field that is missing or out of range.
func (d *Domain) Validate() error {
	switch {
	case d == nil:
		return errors.New("mikey: no domain given")
	case d.KeyOffset >= d.KeyPeriod:
		return fmt.Errorf("mikey: key period %d must be greater than key offset %d", d.KeyPeriod, d.KeyOffset)
	case d.PubEncKey == nil || d.PubAuthKey == nil:
		return errors.New("mikey: domain lacks a public key")
	}
	return errors.Join(validateURI("KMS", d.KMSURI), d.UIDForm.validate())
}

// validateURI checks that a URI fits the 2-octet lengths of UIDs and payloads.
func validateURI(whose, uri string) error {
	if uri == "" || len(uri) > math.MaxUint16 {
		return fmt.Errorf("mikey: %s URI has %d octets, want 1 to %d", whose, len(uri), math.MaxUint16)
	}
	return nil
}

// PeriodAt returns the number of the key period that holds t, or 0 before the first.
func (d *Domain) PeriodAt(t time.Time) uint64 {
	seconds := uint64(max(t.Unix()+ntpToUnix, 0))
	if seconds < d.KeyOffset || d.KeyPeriod == 0 {
		return 0
	}
	return (seconds - d.KeyOffset) / d.KeyPeriod
}

// PeriodStart returns when a key period starts, which is when the one before
// ends. The result is capped at the last second of the year 9999.
func (d *Domain) PeriodStart(period uint64) time.Time {
	const last = 253402300799 + ntpToUnix
	high, seconds := bits.Mul64(period, d.KeyPeriod)
	seconds, carry := bits.Add64(seconds, d.KeyOffset, 0)
	if high|carry != 0 || seconds > last {
		seconds = last
	}
	return time.Unix(int64(seconds)-ntpToUnix, 0).UTC()
}

// UID returns the UID of a user in a key period. The URI is taken as it is,
// scheme included, with no normalisation.
func (d *Domain) UID(uri string, period uint64) UID {
	return sha256.Sum256(kdfInput(fcUID, []byte("MIKEY-SAKKE-UID"), []byte(uri), []byte(d.KMSURI),
		shortest(d.KeyPeriod), shortest(d.KeyOffset), shortest(period)))
}

func (d *Domain) identifier(uri string, period uint64) []byte {
	return d.UID(uri, period).Identifier(d.UIDForm)
}

// ntpToUnix is the number of seconds from 1900 to 1970.
const ntpToUnix = 2208988800

// NTP returns t as a 64-bit NTP timestamp. Only times from 1968 to 2104 come
// back from [FromNTP].
func NTP(t time.Time) uint64 {
	fraction := (uint64(t.Nanosecond())<<32 + 1e9 - 1) / 1e9
	return uint64(t.Unix()+ntpToUnix)<<32 | fraction
}

// FromNTP returns the time of a 64-bit NTP timestamp. One with its top bit clear
// counts from February 2036, when the seconds wrap (RFC 4330 section 3).
func FromNTP(ntp uint64) time.Time {
	seconds := int64(ntp >> 32)
	if ntp>>63 == 0 {
		seconds += 1 << 32
	}
	return time.Unix(seconds-ntpToUnix, int64(ntp&math.MaxUint32*1e9>>32)).UTC()
}

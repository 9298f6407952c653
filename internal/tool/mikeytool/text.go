package mikeytool

import (
	"encoding/hex"
	"errors"

	"github.com/mcxcore/mcxcore/sakke/mikey"
)

// Hex is octets that are written as hexadecimal digits, in flags and in JSON.
type Hex []byte

// MarshalText returns h in hexadecimal.
func (h Hex) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, h), nil }

// UnmarshalText reads hexadecimal. Its error does not repeat what may be a key.
func (h *Hex) UnmarshalText(text []byte) (err error) {
	*h, err = hex.AppendDecode(Hex{}, text)
	if err != nil {
		return errors.New("not an even number of hex digits")
	}
	return nil
}

// Framing is a flag of three octets in hexadecimal. It is nil until set.
type Framing struct{ Framing *mikey.Framing }

// UnmarshalText reads the message type, the IEI and the inner IEI.
func (f *Framing) UnmarshalText(text []byte) error {
	var octets Hex
	if err := octets.UnmarshalText(text); err != nil || len(octets) != 3 {
		return errors.New("want six hex digits, such as 430000 or 0a7879")
	}
	f.Framing = &mikey.Framing{MessageType: octets[0], IEI: octets[1], InnerIEI: octets[2]}
	return nil
}

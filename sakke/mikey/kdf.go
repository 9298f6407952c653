package mikey

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"math/bits"
	"slices"
)

// The function codes of TS 33.180 annex F.
const (
	fcUID                = 0x00
	fcUserSalt           = 0x50
	fcXMLConfidentiality = 0x51
	fcXMLIntegrity       = 0x52
	fcPayloadKey         = 0x53
)

const aes128KeySize = 16

// XMLConfidentialityKey derives the key that encrypts XML from a CSK, an SPK or
// a transport key (TS 33.180 F.1.4). It has 16 octets if xpk has, and otherwise 32.
func XMLConfidentialityKey(xpk []byte, uri string, id KeyID) []byte {
	return xmlKey(fcXMLConfidentiality, xpk, uri, id)
}

// XMLIntegrityKey is like [XMLConfidentialityKey], for the key that signs XML.
func XMLIntegrityKey(xpk []byte, uri string, id KeyID) []byte {
	return xmlKey(fcXMLIntegrity, xpk, uri, id)
}

func xmlKey(fc byte, xpk []byte, uri string, id KeyID) []byte {
	size := sha256.Size
	if len(xpk) == aes128KeySize {
		size = aes128KeySize
	}
	return kdf(xpk, size, fc, []byte(uri), id.Bytes())
}

// PayloadKey derives the 16-octet DPCK, which encrypts MCData payloads and key
// parameters, from a transported key (TS 33.180 F.1.5).
func PayloadKey(dppk []byte, id KeyID) []byte {
	return kdf(dppk, aes128KeySize, fcPayloadKey, id.Bytes())
}

// SRTP derives the 16-octet master key and 12-octet master salt of one crypto
// session (RFC 3830 4.1.3, with HMAC-SHA-256). In a group, csbID is the talker's
// [Key.UserKeyID]; otherwise it is k.ID.
//
// The usual values of csID are 0 and 1 for the caller and callee of a private
// MCPTT call, 2 and 3 for MCVideo, 4 and 5 for MCPTT and MCVideo groups, 6 and 8
// for their control traffic under a CSK, and 7 and 9 under a MuSiK.
func (k Key) SRTP(csID uint8, csbID KeyID) (masterKey, masterSalt []byte) {
	const keyConstant, saltConstant, saltSize = 0x2AD01C64, 0x39A2C14B, 12
	prf := func(constant uint32) []byte {
		label := slices.Concat(binary.BigEndian.AppendUint32(nil, constant), []byte{csID}, csbID.Bytes(), k.Rand)
		return mac(k.Secret[:], append(mac(k.Secret[:], label), label...))
	}
	return slices.Clip(prf(keyConstant)[:aes128KeySize]), slices.Clip(prf(saltConstant)[:saltSize])
}

// kdf returns the last size octets of the function of TS 33.220 B.2.
func kdf(key []byte, size int, fc byte, parameters ...[]byte) []byte {
	return mac(key, kdfInput(fc, parameters...))[sha256.Size-size:]
}

// kdfInput returns the string S: fc, then each parameter followed by its length.
func kdfInput(fc byte, parameters ...[]byte) []byte {
	s := append(make([]byte, 0, 128), fc)
	for _, p := range parameters {
		s = binary.BigEndian.AppendUint16(append(s, p...), uint16(len(p)))
	}
	return s
}

// shortest returns n in as few octets as hold it, and at least one.
func shortest(n uint64) []byte {
	return binary.BigEndian.AppendUint64(nil, n)[min(bits.LeadingZeros64(n)/8, 7):]
}

func mac(key, data []byte) []byte {
	h := hmac.New(sha256.New, key)
	h.Write(data)
	return h.Sum(nil)
}

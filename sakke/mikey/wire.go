package mikey

import "encoding/binary"

// maxMessageSize bounds what is parsed and built. Real messages have some 700 octets.
const maxMessageSize = 1 << 16

// Payload types (RFC 3830 6.1, RFC 6043 6.1, RFC 6509 4.2).
const (
	payloadLast      = 0
	payloadSign      = 4
	payloadTime      = 5
	payloadID        = 6
	payloadCert      = 7
	payloadPolicy    = 10
	payloadRand      = 11
	payloadIDR       = 14
	payloadExtension = 21
	payloadSAKKE     = 26
)

// Values in the common header.
const (
	version       = 1
	dataTypeSAKKE = 26
	prfHMACSHA256 = 1

	mapSRTP    = 0
	mapEmpty   = 1
	mapGeneric = 2
)

// Roles of an IDR payload (RFC 6043 6.6, RFC 6509 4.4, TS 33.180 E.7).
const (
	roleInitiator       = 1
	roleResponder       = 2
	roleInitiatorKMS    = 6
	roleResponderKMS    = 7
	roleHiddenInitiator = 8
	roleHiddenResponder = 9

	// TS 24.481 7.5.2 takes the hidden roles from the private range.
	rolePrivateResponder = 240
	rolePrivateInitiator = 241
)

// Values in other payloads.
const (
	timeNTPUTC   = 0
	timeNTP      = 1
	timeNTPUTC32 = 3

	idTypeURI     = 1
	protocolSRTP  = 0
	parameterSet  = 1
	schemeUID     = 2
	signTypeECCSI = 2

	extensionToSelf     = 6
	extensionParameters = 7
)

// A reader consumes big-endian fields. Past the end it yields nothing and
// remembers that, so that a parser need check only once.
type reader struct {
	rest  []byte
	short bool
}

func (r *reader) take(n int) []byte {
	if n > len(r.rest) {
		r.rest, r.short = nil, true
		return nil
	}
	b := r.rest[:n:n]
	r.rest = r.rest[n:]
	return b
}

func (r *reader) number(size int) (n uint64) {
	for _, octet := range r.take(size) {
		n = n<<8 | uint64(octet)
	}
	return n
}

func (r *reader) octet() byte { return byte(r.number(1)) }

// vector reads a value that follows its length, itself of lengthSize octets.
func (r *reader) vector(lengthSize int) []byte { return r.take(int(r.number(lengthSize))) }

// appendVector appends value after its 2-octet length. A value too long for
// that also makes the message too long, which Build refuses.
func appendVector[T string | []byte](b []byte, value T) []byte {
	return append(binary.BigEndian.AppendUint16(b, uint16(len(value))), value...)
}

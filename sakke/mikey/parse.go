package mikey

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/mcxcore/mcxcore/sakke"
	"github.com/mcxcore/mcxcore/sakke/eccsi"
)

// Parse decodes an I_MESSAGE of at most 64 KiB, whose payloads may come in any
// order. It does no cryptography and keeps no reference to data.
//
// With an error, which wraps [ErrMalformed], it returns a message that holds
// only the Payloads read until then.
func Parse(data []byte) (*Message, error) {
	if len(data) > maxMessageSize {
		return new(Message), fmt.Errorf("%w: %d octets, over the limit of %d", ErrMalformed, len(data), maxMessageSize)
	}
	p := &parser{data: bytes.Clone(data), m: new(Message)}
	p.rest = p.data
	if err := p.parse(); err != nil {
		return &Message{Payloads: p.m.Payloads}, fmt.Errorf("%w: %w", ErrMalformed, err)
	}
	return p.m, nil
}

type parser struct {
	reader
	data []byte
	m    *Message
	next byte // type of the payload that follows
	idrs []idr
}

// A payloadKind knows how to read one type of payload, after its next-payload
// octet, and to describe it.
type payloadKind struct {
	name   string
	read   func(*parser) (string, error)
	single bool
}

var payloadKinds = map[byte]payloadKind{
	payloadTime:      {"T", (*parser).timestamp, true},
	payloadRand:      {"RAND", (*parser).rand, true},
	payloadIDR:       {"IDR", (*parser).identity, false},
	payloadPolicy:    {"SP", (*parser).policy, false},
	payloadSAKKE:     {"SAKKE", (*parser).sakke, true},
	payloadExtension: {"EXT", (*parser).extension, false},
	payloadID:        {"ID", (*parser).unused, false},
	payloadCert:      {"CERT", (*parser).unused, false},
}

func (p *parser) offset() int { return len(p.data) - len(p.rest) }

func (p *parser) parse() error {
	if err := p.record("HDR", p.offset(), (*parser).header); err != nil {
		return err
	}
	seen := make(map[byte]bool)
	for p.next != payloadSign {
		kind, known := payloadKinds[p.next]
		start := p.offset()
		switch {
		case p.next == payloadLast:
			return errors.New("no SIGN payload")
		case !known:
			return fmt.Errorf("payload at octet %d has type %d, which MIKEY-SAKKE does not use", start, p.next)
		case kind.single && seen[p.next]:
			return fmt.Errorf("second %s payload at octet %d", kind.name, start)
		}
		seen[p.next] = true
		p.next = p.octet()
		if err := p.record(kind.name, start, kind.read); err != nil {
			return err
		}
	}
	if err := p.record("SIGN", p.offset(), (*parser).signature); err != nil {
		return err
	}
	if len(p.rest) > 0 {
		return fmt.Errorf("%d octets follow the signature", len(p.rest))
	}
	for _, required := range []byte{payloadTime, payloadRand, payloadSAKKE} {
		if !seen[required] {
			return fmt.Errorf("no %s payload", payloadKinds[required].name)
		}
	}
	return p.m.setIdentities(p.idrs)
}

// record reads the payload that began at start and adds it to the layout.
func (p *parser) record(name string, start int, read func(*parser) (string, error)) error {
	description, err := read(p)
	if p.short {
		return fmt.Errorf("%s payload at octet %d runs past the end of the message", name, start)
	}
	if err != nil {
		return fmt.Errorf("%s payload at octet %d: %w", name, start, err)
	}
	p.m.Payloads = append(p.m.Payloads, Payload{name, start, p.data[start:p.offset():p.offset()], description})
	return nil
}

func (p *parser) header() (string, error) {
	v, dataType := p.octet(), p.octet()
	if v != version || dataType != dataTypeSAKKE {
		return "", fmt.Errorf("version %d and data type %d, want %d and %d (SAKKE)", v, dataType, version, dataTypeSAKKE)
	}
	p.next = p.octet()
	flags := p.octet()
	v, prf := flags>>7, flags&0x7F
	if v == 1 {
		note(&p.m.Notes, "the V bit asks for a reply, which only Release 13 has (TS 33.180 E.1.2)")
	}
	if prf != prfHMACSHA256 {
		note(&p.m.Notes, "the header names PRF %d; keys are derived with PRF 1, HMAC-SHA-256 (TS 33.180 E.1.2)", prf)
	}
	p.m.CSBID = KeyID(p.number(4))
	sessions, err := p.sessionMap()
	return fmt.Sprintf("V %d, PRF %d, CSB-ID %s (%s), %s", v, prf, p.m.CSBID, p.m.CSBID.Purpose(), sessions), err
}

// sessionMap reads the CS ID map (RFC 3830 6.1.1, RFC 4563, RFC 6043 6.1.1).
func (p *parser) sessionMap() (string, error) {
	count, mapType := p.octet(), p.octet()
	text := fmt.Appendf(nil, "#CS %d, map type %d", count, mapType)
	switch mapType {
	case mapEmpty:
	case mapSRTP:
		note(&p.m.Notes, "the header has an SRTP-ID map, not a GENERIC-ID or an empty one (TS 33.180 E.1.2)")
		for range count {
			text = fmt.Appendf(text, "; policy %d, SSRC %x, ROC %d", p.octet(), p.take(4), p.number(4))
		}
	case mapGeneric:
		for range count {
			id := p.octet()
			p.octet()                     // the protocol
			p.take(int(p.octet() & 0x7F)) // policy numbers
			p.vector(2)                   // session data
			p.m.Sessions = append(p.m.Sessions, id)
			text = fmt.Appendf(text, "; CS-ID %d, SPI %x", id, p.vector(1))
		}
	default:
		return "", fmt.Errorf("unknown CS ID map type %d", mapType)
	}
	return string(text), nil
}

func (p *parser) timestamp() (string, error) {
	var ntp uint64
	kind := p.octet()
	switch kind {
	case timeNTPUTC, timeNTP:
		ntp = p.number(8)
		if ntp != 0 && ntp>>32 == 0 {
			note(&p.m.Notes, "the timestamp has its seconds in the low word (RFC 3830 6.6)")
			ntp <<= 32
		}
	case timeNTPUTC32:
		ntp = p.number(4) << 32
	default:
		return "", fmt.Errorf("timestamp type %d gives no time, so no key period", kind)
	}
	p.m.Time = FromNTP(ntp)
	return p.m.Time.Format(time.RFC3339), nil
}

func (p *parser) rand() (string, error) {
	p.m.Rand = p.vector(1)
	if len(p.m.Rand) < randSize {
		note(&p.m.Notes, "RAND has only %d octets (RFC 3830 6.11)", len(p.m.Rand))
	}
	return fmt.Sprintf("%x", p.m.Rand), nil
}

func (p *parser) identity() (string, error) {
	role := p.octet()
	p.octet() // the ID type, which is URI even for a UID
	id := idr{role, p.vector(2)}
	p.idrs = append(p.idrs, id)
	return id.String(), nil
}

func (p *parser) policy() (string, error) {
	var text strings.Builder
	fmt.Fprintf(&text, "policy %d, protocol %d:", p.octet(), p.octet())
	for r := (reader{rest: p.vector(2)}); len(r.rest) > 0; {
		fmt.Fprintf(&text, " %d=%x", r.octet(), r.vector(1))
		if r.short {
			note(&p.m.Notes, "the SP payload ends in the middle of a parameter (RFC 3830 6.10)")
		}
	}
	return text.String(), nil
}

func (p *parser) sakke() (text string, err error) {
	p.m.encapsulated, text, err = p.encapsulation(&p.reader)
	return text, err
}

// encapsulation reads the body of a SAKKE payload (RFC 6509 4.2).
func (p *parser) encapsulation(r *reader) (data []byte, text string, err error) {
	set, scheme, data := r.octet(), r.octet(), r.vector(2)
	switch {
	case set != parameterSet:
		return nil, "", fmt.Errorf("parameter set %d, want %d", set, parameterSet)
	case len(data) != sakke.EncapsulationSize:
		return nil, "", fmt.Errorf("%d octets of encapsulated data, want %d", len(data), sakke.EncapsulationSize)
	case scheme != schemeUID:
		note(&p.m.Notes, "ID scheme %d is read as scheme 2, hashed UIDs (TS 33.180 E.1.2)", scheme)
	}
	return data, fmt.Sprintf("parameter set %d, ID scheme %d, %d octets", set, scheme, len(data)), nil
}

// extension never fails: a key is still of use without its extensions.
func (p *parser) extension() (string, error) {
	kind, data := p.octet(), p.vector(2)
	switch {
	case kind == extensionParameters && p.m.parameters == nil:
		p.m.parameters = data
		return fmt.Sprintf("key parameters, %d octets", len(data)), nil
	case kind == extensionToSelf && p.m.toSelf == nil:
		r := reader{rest: data}
		r.octet() // the inner next payload
		toSelf, text, err := p.encapsulation(&r)
		if err == nil {
			p.m.toSelf = toSelf
			return "SAKKE-to-self, " + text, nil
		}
		note(&p.m.Notes, "the SAKKE-to-self extension is ignored: %v (TS 33.180 E.5)", err)
	default:
		note(&p.m.Notes, "an unknown or repeated extension of type %d is ignored", kind)
	}
	return fmt.Sprintf("type %d, %d octets", kind, len(data)), nil
}

// unused skips an ID or CERT payload, which share a layout (RFC 3830 6.7).
func (p *parser) unused() (string, error) {
	return fmt.Sprintf("type %d, %d octets, not used", p.octet(), len(p.vector(2))), nil
}

func (p *parser) signature() (string, error) {
	field := p.number(2)
	kind, size := field>>12, field&0xFFF
	if kind != signTypeECCSI {
		return "", fmt.Errorf("signature type %d, want %d (ECCSI)", kind, signTypeECCSI)
	}
	if size != eccsi.SignatureSize {
		if len(p.rest) != eccsi.SignatureSize {
			return "", fmt.Errorf("signature of %d octets, want %d", size, eccsi.SignatureSize)
		}
		note(&p.m.Notes, "the signature's length is given as %d, but it has %d octets (RFC 6509 4.3)", size, eccsi.SignatureSize)
	}
	p.m.signed = p.data[:p.offset()]
	p.m.signature = p.take(eccsi.SignatureSize)
	return fmt.Sprintf("ECCSI, %d octets", eccsi.SignatureSize), nil
}

package mikey

import (
	"bytes"
	"encoding/hex"
	"errors"
	"slices"
	"testing"

	"github.com/mcxcore/mcxcore/internal/testutil/must"
)

// A part is a payload without its next-payload octet.
type part struct {
	kind byte
	body []byte
}

// A draft is a message from Alice to Bob, laid out to be changed and signed again.
type draft struct {
	key        Key
	flags      byte
	sessionMap []byte
	parts      []part
	signHeader []byte
	uncovered  int // octets before the signature that it leaves out
}

// The places of the parts in a new draft.
const (
	atTime = iota
	atRand
	atInitiator
	atResponder
	atInitiatorKMS
	atResponderKMS
	atSAKKE
	atParameters
)

var draftParameters = &KeyParameters{Activation: noon, Groups: []string{"sip:fire@mcx.example"}}

func newDraft() *draft {
	key := Key{ID: 0x01234567, Secret: [16]byte{15: 1}, Rand: []byte("0123456789abcdef")}
	d := &draft{key: key, flags: prfHMACSHA256, sessionMap: []byte{0, mapEmpty}, signHeader: []byte{0x20, 0x81}}
	payloads := must.Get(Parse(toBob(key, BuildOptions{Parameters: draftParameters}))).Payloads
	kind := payloads[0].Data[2]
	for _, p := range payloads[1 : len(payloads)-1] {
		d.parts = append(d.parts, part{kind, p.Data[1:]})
		kind = p.Data[0]
	}
	return d
}

func (d *draft) bytes() []byte {
	w := &writer{data: slices.Concat([]byte{version, dataTypeSAKKE, 0, d.flags}, d.key.UserKeyID(bob).Bytes(), d.sessionMap), next: 2}
	for _, p := range d.parts {
		w.add(p.kind, p.body)
	}
	w.data[w.next] = payloadSign
	signed := slices.Concat(w.data, d.signHeader)
	return append(signed, aliceKeys().Signer.Sign(signed[:len(signed)-d.uncovered])...)
}

func (d *draft) identity(at int, role byte, value []byte) {
	d.parts[at].body = appendVector([]byte{role, idTypeURI}, value)
}

// hide names both ends by their UIDs, under the given roles.
func (d *draft) hide(initiator, responder byte, form UIDForm) {
	d.identity(atInitiator, initiator, aliceKeys().UID().Identifier(form))
	d.identity(atResponder, responder, bobKeys().UID().Identifier(form))
}

func (d *draft) extension(kind byte, data []byte) {
	d.parts[atParameters].body = appendVector([]byte{kind}, data)
}

func (d *draft) reframe(f Framing) {
	d.extension(extensionParameters, must.Get(draftParameters.seal(d.key, d.key.UserKeyID(bob), noon, &f)))
}

func (d *draft) insert(at int, kind byte, digits string) {
	d.parts = slices.Insert(d.parts, at, part{kind, unhex(digits)})
}

func (d *draft) remove(from, to int) { d.parts = slices.Delete(d.parts, from, to+1) }

func unhex(digits string) []byte { return must.Get(hex.DecodeString(digits)) }

func noted(notes ...string) outcome  { return outcome{draftParameters, notes} }
func unread(notes ...string) outcome { return outcome{nil, notes} }

const clearParameters = "01" + "00000001" + "0069b54dc0" + "0000000000"

var clearOutcome = outcome{&KeyParameters{Activation: noon}, []string{"not encrypted"}}

// variants are the habits of deployed senders.
var variants = map[string]struct {
	change func(*draft)
	want   outcome
}{
	"unchanged":           {func(*draft) {}, noted()},
	"reversed order":      {func(d *draft) { slices.Reverse(d.parts) }, noted()},
	"SP with no session":  {func(d *draft) { d.insert(atSAKKE, payloadPolicy, "00000003000106") }, noted()},
	"SP cut short":        {func(d *draft) { d.insert(atSAKKE, payloadPolicy, "000000020001") }, noted("SP payload")},
	"empty generic map":   {func(d *draft) { d.sessionMap = []byte{0, mapGeneric} }, noted()},
	"generic map":         {func(d *draft) { d.sessionMap = unhex("0102" + "04008100" + "0002abcd" + "0401234567") }, noted()},
	"V, PRF 0, SRTP map":  {func(d *draft) { d.flags, d.sessionMap = 0x80, unhex("0100"+"00cafebabe00000000") }, noted("V bit", "PRF 0", "SRTP-ID")},
	"seconds in low word": {func(d *draft) { d.parts[atTime].body = unhex("0000000000ed5fcc40") }, noted("low word")},
	"32-bit timestamp":    {func(d *draft) { d.parts[atTime].body = unhex("03ed5fcc40") }, noted()},
	"certificate":         {func(d *draft) { d.insert(atSAKKE, payloadCert, "000001ff") }, noted()},
	"ID scheme 1":         {func(d *draft) { d.parts[atSAKKE].body[1] = 1 }, noted("ID scheme 1")},

	"private roles":      {func(d *draft) { d.hide(241, 240, UIDRaw) }, noted()},
	"UIDs under 1 and 2": {func(d *draft) { d.hide(1, 2, UIDRaw) }, noted("role 1", "role 2")},
	"UIDs in hex":        {func(d *draft) { d.hide(8, 9, UIDHex) }, noted("as text", "as text")},
	"UIDs in base64":     {func(d *draft) { d.hide(8, 9, UIDBase64) }, noted("as text", "as text")},
	"no KMS URIs":        {func(d *draft) { d.remove(atInitiatorKMS, atResponderKMS) }, noted("initiator's KMS", "responder's KMS")},
	"another KMS URI":    {func(d *draft) { d.identity(atInitiatorKMS, 6, []byte("x")) }, noted(`names KMS "x"`)},
	"a further role":     {func(d *draft) { d.insert(atSAKKE, payloadIDR, "0501000178") }, noted()},
	"roles by position": {func(d *draft) {
		for at := atInitiator; at <= atResponderKMS; at++ {
			d.parts[at].body[0] = roleInitiator
		}
	}, noted("by position")},

	"signature skips its header": {func(d *draft) { d.uncovered = 2 }, noted("does not cover")},
	"signature length 32":        {func(d *draft) { d.signHeader[1] = 32 }, noted("given as 32")},

	"no extension":         {func(d *draft) { d.remove(atParameters, atParameters) }, unread()},
	"another one first":    {func(d *draft) { d.insert(atParameters, payloadExtension, "000001ff") }, noted("type 0")},
	"broken copy to self":  {func(d *draft) { d.insert(atParameters, payloadExtension, "060001ff") }, noted("to-self")},
	"message type 43":      {func(d *draft) { d.reframe(Framing{MessageType: 0x43}) }, noted()},
	"inner header":         {func(d *draft) { d.reframe(Framing{0x0A, 0x78, 0x79}) }, noted("second header")},
	"clear, 15 octets":     {func(d *draft) { d.extension(7, unhex(clearParameters)) }, clearOutcome},
	"clear, 17 octets":     {func(d *draft) { d.extension(7, unhex(clearParameters+"0000")) }, clearOutcome},
	"clear, 21 octets":     {func(d *draft) { d.extension(7, unhex(clearParameters+"000000000000")) }, clearOutcome},
	"clear, 14 octets":     {func(d *draft) { d.extension(7, make([]byte, 14)) }, unread("unknown layout")},
	"unknown protection":   {func(d *draft) { d.extension(7, make([]byte, 60)) }, unread("AES-128-GCM")},
	"damaged parameters":   {func(d *draft) { d.parts[atParameters].body[50] ^= 1 }, unread("do not decrypt")},
	"vendor extension":     {func(d *draft) { d.extension(0, make([]byte, 48)) }, unread("type 0")},
	"empty key parameters": {func(d *draft) { d.extension(7, nil) }, unread("0 octets")},
}

func TestVariantsOpen(t *testing.T) {
	for name, v := range variants {
		t.Run(name, func(t *testing.T) {
			d := newDraft()
			v.change(d)
			o := open(t, d.bytes(), bobKeys(), Party{URI: alice})
			checkKey(t, o.Key, d.key)
			v.want.check(t, o)
		})
	}
}

var malformed = map[string]func(*draft){
	"no T payload":           func(d *draft) { d.remove(atTime, atTime) },
	"no RAND payload":        func(d *draft) { d.remove(atRand, atRand) },
	"no SAKKE payload":       func(d *draft) { d.remove(atSAKKE, atSAKKE) },
	"second SAKKE payload":   func(d *draft) { d.parts = append(d.parts, d.parts[atSAKKE]) },
	"names the responder":    func(d *draft) { d.remove(atResponder, atResponder) },
	"two IDR payloads":       func(d *draft) { d.parts = append(d.parts, d.parts[atInitiator]) },
	"URI is empty":           func(d *draft) { d.identity(atResponder, roleResponder, nil) },
	"is not a UID":           func(d *draft) { d.identity(atResponder, roleHiddenResponder, []byte(bob)) },
	"has type 1,":            func(d *draft) { d.insert(atSAKKE, 1, "00") },
	"no SIGN payload":        func(d *draft) { d.insert(atSAKKE, payloadLast, "00") },
	"map type 9":             func(d *draft) { d.sessionMap[1] = 9 },
	"timestamp type 2":       func(d *draft) { d.parts[atTime].body = unhex("0200000001") },
	"parameter set 2":        func(d *draft) { d.parts[atSAKKE].body[0] = 2 },
	"1 octets of encapsulat": func(d *draft) { d.parts[atSAKKE].body = unhex("01020001ff") },
	"signature type 0":       func(d *draft) { d.signHeader[0] = 0 },
	"follow the signature":   func(d *draft) { d.signHeader = append(d.signHeader, 0) },
	"over the limit":         func(d *draft) { d.extension(0, make([]byte, 65535)) },
}

func TestMalformedMessagesAreExplained(t *testing.T) {
	for text, change := range malformed {
		d := newDraft()
		change(d)
		m, err := Parse(d.bytes())
		checkError(t, "Parse", err, text)
		if !errors.Is(err, ErrMalformed) || !errors.Is(must.Err(m.Open(bobKeys(), Party{})), ErrMalformed) {
			t.Errorf("%s: the error is %v, or the remains can be opened", text, err)
		}
	}
}

func TestKeysOfAnotherPeriodAreNoted(t *testing.T) {
	d := newDraft()
	d.parts[atTime].body[1]++ // half a year on
	m := must.Get(Parse(d.bytes()))
	checkError(t, "Verify", m.Verify(Party{Domain: home().Domain}), "signature does not match")
	noted("keyed for period").check(t, open(t, d.bytes(), bobKeys(), Party{URI: alice}))
}

func FuzzParse(f *testing.F) {
	for _, v := range variants {
		d := newDraft()
		v.change(d)
		f.Add(d.bytes())
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		m, err := Parse(data)
		var joined []byte
		for _, p := range m.Payloads {
			joined = append(joined, p.Data...)
		}
		if !bytes.HasPrefix(data, joined) || err == nil && len(joined) != len(data) {
			t.Fatalf("the payloads of %x join to %x", data, joined)
		}
		o, err := m.Open(bobKeys(), Party{})
		if err == nil && o.Secret != [16]byte{15: 1} {
			t.Errorf("%x opened to a key that was never sent", data)
		}
	})
}

// Key parameters come from a signed sender, so FuzzParse does not get this far.
func FuzzKeyParameters(f *testing.F) {
	key := Key{Secret: [16]byte{1}}
	f.Add(must.Get(draftParameters.encode(GMK)))
	f.Add(must.Get(draftParameters.seal(key, 0, noon, &defaultFraming)))
	f.Add(unhex(clearParameters))
	f.Fuzz(func(t *testing.T, data []byte) {
		o, again := &Opened{Key: key}, new(Opened)
		if o.readParameters(data) != nil && o.decodeParameters(data) != nil {
			return
		}
		encoded := must.Get(o.Parameters.encode(GMK))
		if err := again.decodeParameters(encoded); err != nil || !bytes.Equal(must.Get(again.Parameters.encode(GMK)), encoded) {
			t.Errorf("%+v came back as %+v: %v", o.Parameters, again.Parameters, err)
		}
	})
}

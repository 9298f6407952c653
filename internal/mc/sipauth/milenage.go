package sipauth

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/rand"
	"crypto/subtle"
	"encoding/base64"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"slices"
)

// A Key is K, OP or OPc.
type Key = [16]byte

// An SQN is a sequence number of 48 bits.
type SQN uint64

// amf is the authentication management field that MCOP expects.
var amf = [2]byte{0x80, 0x00}

// Milenage is one subscriber's authentication functions (TS 35.206).
type Milenage struct {
	k   cipher.Block
	opc [16]byte
}

// NewMilenage returns the functions under K and OPc.
func NewMilenage(k, opc Key) *Milenage {
	block, _ := aes.NewCipher(k[:]) // any 16 bytes are a key
	return &Milenage{block, opc}
}

// OPc derives a subscriber's OPc from the operator's OP.
func OPc(k, op Key) Key { return xor(NewMilenage(k, op).encrypt(op), op) }

// ParseKeys reads K and either OPc or OP, each in 32 hex digits.
func ParseKeys(k, opc, op string) (key, derived Key, err error) {
	data, err := hex.DecodeString(k + opc + op)
	if err != nil || len(data) != 2*len(key) || len(k) != 2*len(key) {
		return key, derived, errors.New("the key K, and one of OPc and OP, must be 32 hex digits each")
	}
	key, derived = Key(data), Key(data[len(key):])
	if op != "" {
		derived = OPc(key, derived)
	}
	return key, derived, nil
}

func (m *Milenage) encrypt(in [16]byte) (out [16]byte) {
	m.k.Encrypt(out[:], in[:])
	return out
}

func xor(a, b [16]byte) (out [16]byte) {
	subtle.XORBytes(out[:], a[:], b[:])
	return out
}

func rotate(in [16]byte, octets int) [16]byte {
	return [16]byte(slices.Concat(in[octets:], in[:octets]))
}

func (m *Milenage) temp(random [16]byte) [16]byte { return m.encrypt(xor(random, m.opc)) }

// f1 returns MAC-A and MAC-S, the results of f1 and f1*.
func (m *Milenage) f1(random [16]byte, sqn SQN, amf [2]byte) (macA, macS []byte) {
	half := append(sqn.bytes(), amf[:]...)
	in := [16]byte(slices.Concat(half, half))
	out := xor(m.encrypt(xor(m.temp(random), rotate(xor(in, m.opc), 8))), m.opc)
	return out[:8], out[8:]
}

// out is OUT2 or OUT5 of TS 35.206 4.1, by its rotation and constant.
func (m *Milenage) out(random [16]byte, octets int, constant byte) [16]byte {
	in := rotate(xor(m.temp(random), m.opc), octets)
	in[15] ^= constant
	return xor(m.encrypt(in), m.opc)
}

// f2 returns RES and AK, the results of f2 and f5.
func (m *Milenage) f2(random [16]byte) (res []byte, ak SQN) {
	out := m.out(random, 0, 1)
	return out[8:], readSQN(out[:])
}

// f5Star returns the AK of a resynchronisation.
func (m *Milenage) f5Star(random [16]byte) SQN {
	out := m.out(random, 12, 8)
	return readSQN(out[:])
}

func (s SQN) bytes() []byte { return binary.BigEndian.AppendUint64(nil, uint64(s))[2:] }

func readSQN(b []byte) SQN { return SQN(binary.BigEndian.Uint64(append([]byte{0, 0}, b[:6]...))) }

// Next returns the following sequence number. The lowest five bits are the
// index of TS 33.102 C.1.1, and stay zero.
func (s SQN) Next() SQN { return (s | 31 + 1) & (1<<48 - 1) }

// Challenge returns a nonce of RFC 3310 §3.2, and the RES that answers it. RES
// has no zero octet, because MCOP cuts it at the first.
func (m *Milenage) Challenge(sqn SQN) (nonce string, res []byte) {
	for {
		var random [16]byte
		rand.Read(random[:])
		res, ak := m.f2(random)
		if !hasZero(res) {
			mac, _ := m.f1(random, sqn, amf)
			return base64.StdEncoding.EncodeToString(slices.Concat(random[:], (sqn ^ ak).bytes(), amf[:], mac)), res
		}
	}
}

// hasZero takes the same time wherever the zero is.
func hasZero(secret []byte) bool {
	found := 0
	for _, b := range secret {
		found |= subtle.ConstantTimeByteEq(b, 0)
	}
	return found == 1
}

func readNonce(nonce string) (random [16]byte, autn []byte, err error) {
	data, err := base64.StdEncoding.DecodeString(nonce)
	if err != nil || len(data) < 32 {
		return random, nil, errors.New("the nonce is not RAND and AUTN in base64")
	}
	return [16]byte(data), data[16:32], nil
}

// Answer is the SIM's side: it checks the network's MAC, and returns RES with
// the sequence number that the network used.
func (m *Milenage) Answer(nonce string) (res []byte, sqn SQN, err error) {
	random, autn, err := readNonce(nonce)
	if err != nil {
		return nil, 0, err
	}
	res, ak := m.f2(random)
	sqn = readSQN(autn) ^ ak
	mac, _ := m.f1(random, sqn, [2]byte(autn[6:]))
	if subtle.ConstantTimeCompare(mac, autn[8:]) != 1 {
		return nil, 0, errors.New("the network's MAC is wrong: it holds another K or OPc")
	}
	return res, sqn, nil
}

// AUTS is the SIM's request to resynchronise to its own sequence number
// (TS 33.102 6.3.3), in base64. It is empty for a malformed nonce.
func (m *Milenage) AUTS(nonce string, own SQN) string {
	random, _, err := readNonce(nonce)
	if err != nil {
		return ""
	}
	_, mac := m.f1(random, own, [2]byte{})
	return base64.StdEncoding.EncodeToString(append((own ^ m.f5Star(random)).bytes(), mac...))
}

// Resynchronise returns the SIM's sequence number, if the MAC in auts is right.
func (m *Milenage) Resynchronise(nonce, auts string) (sqn SQN, ok bool) {
	random, _, nonceErr := readNonce(nonce)
	data, err := base64.StdEncoding.DecodeString(auts)
	if nonceErr != nil || err != nil || len(data) != 14 {
		return 0, false
	}
	sqn = readSQN(data) ^ m.f5Star(random)
	_, mac := m.f1(random, sqn, [2]byte{})
	return sqn, subtle.ConstantTimeCompare(mac, data[6:]) == 1
}

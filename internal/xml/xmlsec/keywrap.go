package xmlsec

import (
	"bytes"
	"crypto/aes"
	"crypto/subtle"
	"encoding/base64"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"

	"github.com/beevik/etree"

	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
)

const (
	keyWrapAES256 = EncryptionNS + "kw-aes256"

	semiblock = 8
	ivRFC3394 = 0xA6A6A6A6A6A6A6A6
	ivRFC5649 = 0xA65959A6 << 32 // the low half is the key's length
)

var errUnwrap = errors.New("the key does not unwrap: the wrapping key differs, or the CipherValue was altered")

// A Padding brings a key to the multiple of 8 octets that RFC 3394 can wrap.
// TS 33.180 names none, although an RSK has 257 octets and a PVT 65.
type Padding int

const (
	// Counted appends 1 to 8 octets: zeros, and last their number.
	Counted Padding = iota
	// RFC5649 appends up to 7 zeros and puts the length in the initial value.
	RFC5649
)

// EncryptedKey returns an EncryptedKey element that holds key, of more than 8
// octets, wrapped under the 32-octet kek. carriedName, if not empty, names key.
func EncryptedKey(kek []byte, kekName string, key []byte, carriedName string, p Padding) (*etree.Element, error) {
	wrapped, err := wrapPadded(kek, key, p)
	if err != nil {
		return nil, err
	}
	e := encrypted("EncryptedKey", keyWrapAES256, kekName, wrapped)
	if carriedName != "" {
		e.CreateElement("CarriedKeyName").SetText(carriedName)
	}
	return e, nil
}

// encrypted builds the part that EncryptedKey and EncryptedData have in common.
func encrypted(tag, algorithm, keyName string, ciphertext []byte) *etree.Element {
	e := etree.NewElement(tag)
	e.CreateAttr("xmlns", EncryptionNS)
	e.CreateElement("EncryptionMethod").CreateAttr("Algorithm", algorithm)
	info := e.CreateElement("KeyInfo")
	info.CreateAttr("xmlns", SignatureNS)
	info.CreateElement("KeyName").SetText(keyName)
	e.CreateElement("CipherData").CreateElement("CipherValue").SetText(base64.StdEncoding.EncodeToString(ciphertext))
	return e
}

// DecryptKey unwraps the key of size octets in e, an EncryptedKey element. It
// takes either Padding or none, and also an EncryptedData container and a
// CipherValue in hex, which some implementations send.
func DecryptKey(kek []byte, e xmldoc.Element, size int) ([]byte, error) {
	uri := e.Child(xmldoc.Any, "EncryptionMethod").Attr("Algorithm")
	if uri != "" && uri != keyWrapAES256 {
		return nil, fmt.Errorf("key wrap algorithm %q is not supported: use %s", uri, keyWrapAES256)
	}
	text := unfold(e.Path(xmldoc.Any, "CipherData", "CipherValue").Text())
	wrapped, err := hex.DecodeString(text)
	if err != nil {
		wrapped, err = base64.StdEncoding.DecodeString(text)
		if err != nil {
			return nil, errors.New("the CipherValue is neither base64 nor hex")
		}
	}
	key, err := unwrapPadded(kek, wrapped, size)
	if errors.Is(err, errUnwrap) {
		return nil, fmt.Errorf("%w (its KeyName is %q)", err, keyNameOf(e))
	}
	return key, err
}

func wrapPadded(kek, key []byte, p Padding) ([]byte, error) {
	if p == RFC5649 {
		return wrap(kek, ivRFC5649|uint64(len(key)), append(bytes.Clone(key), zeroPadding(len(key))...))
	}
	return wrap(kek, ivRFC3394, append(bytes.Clone(key), countedPadding(len(key))...))
}

func zeroPadding(size int) []byte { return make([]byte, (semiblock-size%semiblock)%semiblock) }

func countedPadding(size int) []byte {
	pad := make([]byte, semiblock-size%semiblock)
	pad[len(pad)-1] = byte(len(pad))
	return pad
}

func unwrapPadded(kek, wrapped []byte, size int) ([]byte, error) {
	iv, plain, err := unwrap(kek, wrapped)
	if err != nil {
		return nil, err
	}
	if iv != ivRFC3394 && iv != ivRFC5649|uint64(size) {
		return nil, errUnwrap
	}
	want := countedPadding(size)
	if iv != ivRFC3394 || len(plain) == size {
		want = zeroPadding(size)
	}
	if len(plain) < size || subtle.ConstantTimeCompare(plain[size:], want) != 1 {
		return nil, fmt.Errorf("the %d unwrapped octets are not a padded key of %d", len(plain), size)
	}
	return plain[:size], nil
}

// wrap is RFC 3394 2.2.1 with a given initial value.
func wrap(kek []byte, iv uint64, plain []byte) ([]byte, error) {
	block, err := aes.NewCipher(kek)
	if err != nil {
		return nil, err
	}
	n := len(plain) / semiblock
	if n < 2 {
		return nil, fmt.Errorf("a key of %d octets is too short to wrap", len(plain))
	}
	out := append(make([]byte, semiblock, semiblock+len(plain)), plain...)
	var b [aes.BlockSize]byte
	for step := range 6 * n {
		r := out[semiblock*(1+step%n):][:semiblock]
		binary.BigEndian.PutUint64(b[:], iv)
		copy(b[semiblock:], r)
		block.Encrypt(b[:], b[:])
		iv = binary.BigEndian.Uint64(b[:]) ^ uint64(step+1)
		copy(r, b[semiblock:])
	}
	binary.BigEndian.PutUint64(out, iv)
	return out, nil
}

// unwrap is RFC 3394 2.2.2. The caller checks the initial value.
func unwrap(kek, wrapped []byte) (iv uint64, plain []byte, err error) {
	block, err := aes.NewCipher(kek)
	if err != nil {
		return 0, nil, err
	}
	n := len(wrapped)/semiblock - 1
	if n < 2 || len(wrapped)%semiblock != 0 {
		return 0, nil, fmt.Errorf("a CipherValue of %d octets is no wrapped key", len(wrapped))
	}
	iv, plain = binary.BigEndian.Uint64(wrapped), bytes.Clone(wrapped[semiblock:])
	var b [aes.BlockSize]byte
	for step := 6*n - 1; step >= 0; step-- {
		r := plain[semiblock*(step%n):][:semiblock]
		binary.BigEndian.PutUint64(b[:], iv^uint64(step+1))
		copy(b[semiblock:], r)
		block.Decrypt(b[:], b[:])
		iv = binary.BigEndian.Uint64(b[:])
		copy(r, b[semiblock:])
	}
	return iv, plain, nil
}

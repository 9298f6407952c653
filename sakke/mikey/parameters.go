package mikey

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"
)

// KeyParameters say when and for what a key may be used (TS 33.180 E.6).
type KeyParameters struct {
	// Revoked is a clear first status bit. Some senders leave the whole status
	// zero on a working key; Open notes that.
	Revoked           bool
	SharedWithGateway bool
	// Activation and Expiry have whole seconds. A zero time is sent as 0.
	Activation, Expiry time.Time
	Text               string
	// Groups holds up to 255 group IDs. Only a GMK, MKFC or MuSiK has any.
	Groups []string
}

// A Framing holds the type octets around key parameters, which the standard
// leaves open and implementations fill differently. The default is
// {MessageType: 0x40}. Open reads any.
type Framing struct {
	// MessageType starts the protected payload (TS 33.180 8.5.4).
	MessageType byte
	// IEI precedes the ciphertext's length.
	IEI byte
	// InnerIEI, if not zero, starts a second header inside the ciphertext.
	InnerIEI byte
}

var defaultFraming = Framing{MessageType: 0x40}

const (
	statusValid   = 1 << 0
	statusGateway = 1 << 1
	groupIEI      = 0x7B
	timeSize      = 5

	// The header of a protected payload: type, time, payload ID and sequence
	// number, algorithm, IV, key ID. All of it is associated data.
	offsetAlgorithm = 1 + timeSize + 5
	offsetIV        = offsetAlgorithm + 1
	offsetKeyID     = offsetIV + ivSize
	headerSize      = offsetKeyID + 4

	algorithmAESGCM = 1
	ivSize          = 16
)

func (p Purpose) hasGroups() bool { return p == GMK || p == MKFC || p == MuSiK }

// seal returns the data of a key parameters extension.
func (p *KeyParameters) seal(key Key, csbID KeyID, created time.Time, f *Framing) ([]byte, error) {
	plain, err := p.encode(key.ID.Purpose())
	if err != nil {
		return nil, err
	}
	if f.InnerIEI != 0 {
		plain = appendVector([]byte{f.InnerIEI}, plain)
	}
	aead, err := payloadCipher(key, csbID)
	if err != nil {
		return nil, err
	}
	header := make([]byte, headerSize)
	copy(header, appendTime([]byte{f.MessageType}, created))
	header[offsetAlgorithm] = algorithmAESGCM
	iv := header[offsetIV:offsetKeyID]
	rand.Read(iv)
	copy(header[offsetKeyID:], csbID.Bytes())
	return appendVector(append(header, f.IEI), aead.Seal(nil, iv, plain, header)), nil
}

func payloadCipher(key Key, id KeyID) (cipher.AEAD, error) {
	block, err := aes.NewCipher(PayloadKey(key.Secret[:], id))
	if err != nil {
		return nil, err
	}
	return cipher.NewGCMWithNonceSize(block, ivSize)
}

func (p *KeyParameters) validate(purpose Purpose) error {
	for _, t := range []time.Time{p.Activation, p.Expiry} {
		if !t.IsZero() && uint64(t.Unix())>>(8*timeSize) != 0 {
			return fmt.Errorf("mikey: key parameters cannot hold the time %s", t.UTC().Format(time.RFC3339))
		}
	}
	if len(p.Groups) > 0 && !purpose.hasGroups() {
		return fmt.Errorf("mikey: a %s has no group IDs", purpose)
	}
	if len(p.Groups) > math.MaxUint8 {
		return fmt.Errorf("mikey: %d group IDs, over the limit of %d", len(p.Groups), math.MaxUint8)
	}
	return nil
}

func (p *KeyParameters) encode(purpose Purpose) ([]byte, error) {
	if err := p.validate(purpose); err != nil {
		return nil, err
	}
	var status uint32
	if !p.Revoked {
		status |= statusValid
	}
	if p.SharedWithGateway {
		status |= statusGateway
	}
	b := binary.BigEndian.AppendUint32([]byte{byte(purpose)}, status)
	b = appendVector(appendTime(appendTime(b, p.Activation), p.Expiry), p.Text)
	if !purpose.hasGroups() {
		return b, nil
	}
	groups := []byte{byte(len(p.Groups))}
	for _, group := range p.Groups {
		groups = appendVector(append(groups, groupIEI), group)
	}
	return appendVector(b, groups), nil
}

func appendTime(b []byte, t time.Time) []byte {
	var seconds uint64
	if !t.IsZero() {
		seconds = uint64(t.Unix())
	}
	return append(b, binary.BigEndian.AppendUint64(nil, seconds)[8-timeSize:]...)
}

func (r *reader) time() time.Time {
	seconds := r.number(timeSize)
	if seconds != 0 {
		return time.Unix(int64(seconds), 0).UTC()
	}
	return time.Time{}
}

// readParameters sets o.Parameters from an extension's data.
func (o *Opened) readParameters(data []byte) error {
	if len(data) < headerSize {
		return o.readClearParameters(data)
	}
	r := reader{rest: data}
	header := r.take(headerSize)
	r.octet() // the IEI
	sealed := r.vector(2)
	if r.short || header[offsetAlgorithm] != algorithmAESGCM {
		return errors.New("they are not a protected payload under AES-128-GCM")
	}
	aead, err := payloadCipher(o.Key, KeyID(binary.BigEndian.Uint32(header[offsetKeyID:])))
	if err != nil {
		return err
	}
	plain, err := aead.Open(nil, header[offsetIV:offsetKeyID], sealed, header)
	if err != nil {
		return errors.New("they do not decrypt under the transported key")
	}
	// No key type is this high, so the octet can only be an IEI.
	if len(plain) > 3 && plain[0] > 0x0F && int(binary.BigEndian.Uint16(plain[1:])) == len(plain)-3 {
		note(&o.Notes, "the key parameters have a second header, with IEI %02x, inside the ciphertext", plain[0])
		plain = plain[3:]
	}
	if len(plain) > 0 && Purpose(plain[0]) != o.ID.Purpose() {
		note(&o.Notes, "the key parameters give key type %s, the key ID %s (TS 33.180 E.6)", Purpose(plain[0]), o.ID.Purpose())
	}
	return o.decodeParameters(plain)
}

// readClearParameters reads the unencrypted layouts of early implementations.
// They end after the expiry, after an empty text, or four octets later, and
// number the key types differently.
func (o *Opened) readClearParameters(data []byte) error {
	const fixedSize = 1 + 4 + 2*timeSize
	if !slices.Contains([]int{fixedSize, fixedSize + 2, fixedSize + 6}, len(data)) {
		return fmt.Errorf("they are %d octets of clear text in an unknown layout: %x", len(data), data)
	}
	note(&o.Notes, "the key parameters are not encrypted (TS 33.180 E.6.1)")
	return o.decodeParameters(data[:fixedSize])
}

func (o *Opened) decodeParameters(plain []byte) error {
	r := reader{rest: plain}
	r.octet() // the key type
	status := r.number(4)
	p := &KeyParameters{Revoked: status&statusValid == 0, SharedWithGateway: status&statusGateway != 0}
	p.Activation, p.Expiry = r.time(), r.time()
	if len(r.rest) > 0 {
		p.Text = string(r.vector(2))
	}
	var groups reader
	if len(r.rest) > 0 {
		groups.rest = r.vector(2)
	}
	if len(groups.rest) > 0 {
		for range groups.octet() {
			groups.octet() // the IEI
			p.Groups = append(p.Groups, string(groups.vector(2)))
		}
	}
	if r.short || groups.short {
		return errors.New("they end in the middle of a field")
	}
	if status == 0 {
		note(&o.Notes, "the key's status is 0, which means revoked (TS 33.180 E.6); some senders put it on working keys")
	}
	o.Parameters = p
	return nil
}

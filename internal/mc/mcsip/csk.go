package mcsip

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/mcxcore/mcxcore/sakke"
	"github.com/mcxcore/mcxcore/sakke/mikey"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

const (
	protectionRule = "TS 24.379 6.6"

	keyIDSize = 4
)

// The warning codes of TS 24.379 4.4.
const (
	WarnIntegrity  = 139
	WarnDecryption = 140
)

// A CSK is the client-server key that protects the bodies of one dialog.
type CSK struct {
	ID     mikey.KeyID            `json:"id"`
	Secret [sakke.SecretSize]byte `json:"secret"`
	// User is the client's service ID. The keys of both directions are derived
	// from it.
	User string `json:"user"`
	// Expiry is that of the key parameters. It is zero if they give none.
	Expiry time.Time `json:"expiry,omitzero"`
	// SignatureOptional lets Unprotect take a body that has no signatures part.
	// Set it only where the configuration switches integrity protection off.
	SignatureOptional bool `json:"signature_optional,omitempty"`
}

// CheckExpiry refuses, with a *notify.Error, a key that has expired.
func (c *CSK) CheckExpiry(now time.Time) error {
	if c.Expiry.IsZero() || now.Before(c.Expiry) {
		return nil
	}
	return forbid(WarnDecryption, "the CSK %s expired at %s; send a new one", c.ID, c.Expiry.UTC().Format(time.RFC3339))
}

// BinaryMIKEY returns the I_MESSAGE in a MIKEY part, which some clients put in
// base64 without saying so. A binary one begins with its version, 1, which is no
// base64 character.
func BinaryMIKEY(note NoteFunc, part []byte) []byte {
	message, err := decodeBase64(part)
	if err != nil || len(message) == 0 {
		return part
	}
	note("RFC 2045 6.1", "the MIKEY part is in base64, but has no Content-Transfer-Encoding")
	return message
}

// NewCSK returns a fresh CSK, and the I_MESSAGE in which the owner of keys sends
// it to psi.
func NewCSK(keys *mikey.KeySet, psi string, now time.Time) (*CSK, []byte, error) {
	key := mikey.GenerateKey(mikey.CSK)
	message, err := mikey.Build(key, keys, mikey.Party{URI: psi}, mikey.BuildOptions{Time: now})
	if err != nil {
		return nil, nil, fmt.Errorf("sending a CSK to %s: %w", psi, err)
	}
	return &CSK{ID: key.ID, Secret: key.Secret, User: keys.URI}, message, nil
}

// ProtectedRequest is Request with a fresh CSK, which the owner of keys sends
// to psi in a MIKEY part. The dialog refuses NOTIFYs that are not protected.
func ProtectedRequest(server, psi, from string, b Body, keys *mikey.KeySet, now time.Time) (notify.SubscribeRequest, *CSK, error) {
	r := Request(server, psi, from, Body{})
	csk, message, err := NewCSK(keys, psi, now)
	if err != nil {
		return r, nil, err
	}
	b.MIKEY = message
	parts, err := csk.Protect(b.Parts())
	r.ContentType, r.Body = Join(parts)
	r.Decode = csk.Decode
	return r, csk, err
}

// Bytes returns the key in the form that a dialog keeps, sealed.
func (c *CSK) Bytes() []byte {
	storable := *c
	if c.Expiry.Year() > 9999 { // key parameters reach further than JSON does
		storable.Expiry = time.Time{}
	}
	data, _ := json.Marshal(&storable) // no field can fail now
	return data
}

// ParseCSK undoes Bytes. It also reads the earlier stored form: the ID, the
// secret and the user, back to back. No CSK-ID begins like JSON.
func ParseCSK(data []byte) (*CSK, error) {
	if bytes.HasPrefix(data, []byte("{")) {
		c := new(CSK)
		return c, json.Unmarshal(data, c)
	}
	if len(data) < keyIDSize+sakke.SecretSize {
		return nil, errors.New("the stored CSK is cut short")
	}
	id, rest := binary.BigEndian.Uint32(data), data[keyIDSize:]
	return &CSK{ID: mikey.KeyID(id), Secret: [sakke.SecretSize]byte(rest), User: string(rest[sakke.SecretSize:])}, nil
}

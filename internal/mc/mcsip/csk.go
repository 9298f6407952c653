package mcsip

import (
	"encoding/binary"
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
	ID     mikey.KeyID
	Secret [sakke.SecretSize]byte
	// User is the client's service ID. The keys of both directions are derived
	// from it.
	User string
}

// ProtectedRequest is Request with a fresh CSK, which the owner of keys sends
// to psi in a MIKEY part. The dialog refuses NOTIFYs that are not protected.
func ProtectedRequest(server, psi, from string, b Body, keys *mikey.KeySet, now time.Time) (notify.SubscribeRequest, *CSK, error) {
	r, key := Request(server, psi, from, Body{}), mikey.GenerateKey(mikey.CSK)
	csk := &CSK{ID: key.ID, Secret: key.Secret, User: keys.URI}
	var err error
	if b.MIKEY, err = mikey.Build(key, keys, mikey.Party{URI: psi}, mikey.BuildOptions{Time: now}); err != nil {
		return r, nil, fmt.Errorf("sending a CSK to %s: %w", psi, err)
	}
	parts, err := csk.Protect(b.Parts())
	r.ContentType, r.Body = Join(parts)
	r.Decode = csk.Decode
	return r, csk, err
}

// Bytes returns the key in the form that a dialog keeps, sealed.
func (c *CSK) Bytes() []byte {
	return append(append(c.ID.Bytes(), c.Secret[:]...), c.User...)
}

// ParseCSK undoes Bytes.
func ParseCSK(data []byte) (*CSK, error) {
	if len(data) < keyIDSize+sakke.SecretSize {
		return nil, errors.New("the stored CSK is cut short")
	}
	id, rest := binary.BigEndian.Uint32(data), data[keyIDSize:]
	return &CSK{ID: mikey.KeyID(id), Secret: [sakke.SecretSize]byte(rest), User: string(rest[sakke.SecretSize:])}, nil
}

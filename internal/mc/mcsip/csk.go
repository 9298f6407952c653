package mcsip

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcxcore/mcxcore/internal/service/exchange"
	"github.com/mcxcore/mcxcore/internal/service/keyring"
	"github.com/mcxcore/mcxcore/sakke"
	"github.com/mcxcore/mcxcore/sakke/mikey"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

const (
	uploadRule     = "TS 33.180 5.4"
	protectionRule = "TS 24.379 6.6"

	// The warning codes of TS 24.379 4.4.
	warnIntegrity  = 139
	warnDecryption = 140

	keyIDSize = 4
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

// OpenCSK takes the CSK out of an I_MESSAGE to psi, whose keys are on ring.
//
// The keys that protect the token are derived from the sender's ID, so a message
// that hides that ID opens only if it is among hints. A refusal is a
// *notify.Error; any other error is the server's own lack of keys.
func OpenCSK(ctx context.Context, ring *keyring.Ring, psi string, message []byte, hints ...string) (*CSK, error) {
	m, err := mikey.Parse(message)
	if err != nil {
		return nil, noCSK(err)
	}
	if purpose := m.CSBID.Purpose(); purpose != mikey.CSK {
		return nil, noCSK(fmt.Errorf("the purpose tag of key %s says %s", m.CSBID, purpose))
	}
	keys, err := ring.Fetch(ctx, psi, m.Time)
	if err != nil {
		return nil, noCSK(err)
	}
	from, err := initiator(ring, m, hints)
	if err != nil {
		return nil, noCSK(err)
	}
	opened, err := m.Open(keys, from)
	if err != nil {
		return nil, noCSK(err)
	}
	for _, note := range opened.Notes {
		exchange.Finding(ctx, uploadRule, "in the MIKEY part, "+note)
	}
	return &CSK{ID: opened.ID, Secret: opened.Secret, User: from.URI}, nil
}

// initiator names the sender. The domain is the one that serves that user,
// whichever the message claims, so no other KMS can speak for them.
func initiator(ring *keyring.Ring, m *mikey.Message, hints []string) (mikey.Party, error) {
	if uri := m.Initiator.URI; uri != "" {
		domain, err := ring.DomainOf(uri)
		return mikey.Party{URI: uri, Domain: domain}, err
	}
	for _, uri := range hints {
		if domain, err := ring.DomainOf(uri); err == nil && domain.UID(uri, domain.PeriodAt(m.Time)) == m.Initiator.UID {
			return mikey.Party{URI: uri, Domain: domain}, nil
		}
	}
	return mikey.Party{}, errors.New("it hides the sender's ID, from which the XML keys are derived, and neither From nor P-Asserted-Identity is that ID")
}

func noCSK(cause error) error {
	if errors.Is(cause, keyring.ErrUnavailable) {
		return cause
	}
	return &notify.Error{Status: sip.StatusForbidden, Warning: warnDecryption, Rule: uploadRule, Text: "the MIKEY part gives no CSK: " + cause.Error()}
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

package keyring

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"math"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcxcore/mcxcore/internal/mc/mcsip"
	"github.com/mcxcore/mcxcore/internal/service/exchange"
	"github.com/mcxcore/mcxcore/sakke/mikey"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

const uploadRule = "TS 33.180 5.4"

// A RevokedError is an authentic I_MESSAGE by which a user revokes a CSK. It
// wraps the refusal of the request.
type RevokedError struct{ CSK *mcsip.CSK }

func (e *RevokedError) Error() string { return e.Unwrap().Error() }

func (e *RevokedError) Unwrap() error {
	return noCSK(fmt.Errorf("the status of key %s says that it is revoked (TS 33.180 E.6)", e.CSK.ID))
}

// OpenCSK takes the CSK out of an I_MESSAGE, binary or in base64, that is
// addressed to one of recipients. If that is not an identity of the ring, its
// keys are fetched from the KMS on first use.
//
// The keys that protect the XML are derived from the sender's ID, so a message
// that hides that ID opens only if it is among senders. The caller must still
// check that CSK.User is the user whom it has authenticated.
//
// A refusal is or wraps a *notify.Error; any other error is the server's own
// lack of keys.
func (r *Ring) OpenCSK(ctx context.Context, recipients iter.Seq[string], message []byte, senders ...string) (*mcsip.CSK, error) {
	m, err := mikey.Parse(mcsip.BinaryMIKEY(exchange.Findings(ctx), message))
	if err != nil {
		return nil, noCSK(err)
	}
	purpose := m.CSBID.Purpose()
	if purpose != mikey.CSK {
		return nil, noCSK(fmt.Errorf("the purpose tag of key %s says %s", m.CSBID, purpose))
	}
	keys, err := r.responderKeys(ctx, m, recipients)
	if err != nil {
		return nil, noCSK(err)
	}
	from, err := r.initiator(m, senders)
	if err != nil {
		return nil, noCSK(err)
	}
	opened, err := m.Open(keys, from)
	if err != nil {
		return nil, noCSK(err)
	}
	csk := &mcsip.CSK{ID: opened.ID, Secret: opened.Secret, User: from.URI}
	p := opened.Parameters
	if p != nil {
		if revoked(p) {
			return nil, &RevokedError{csk}
		}
		csk.Expiry = p.Expiry
	}
	if err := csk.CheckExpiry(r.env.Clock.Now()); err != nil {
		return nil, err
	}
	for _, note := range opened.Notes {
		exchange.Finding(ctx, uploadRule, "in the MIKEY part, "+note)
	}
	return csk, nil
}

// revoked makes an exception for Alea's implementation, which leaves the status
// of a working key zero. It is known by its expiry, the largest 32-bit number.
func revoked(p *mikey.KeyParameters) bool {
	return p.Revoked && (p.SharedWithGateway || !p.Expiry.Equal(time.Unix(math.MaxUint32, 0)))
}

// responderKeys returns the keys of the recipient to whom m is addressed.
func (r *Ring) responderKeys(ctx context.Context, m *mikey.Message, recipients iter.Seq[string]) (*mikey.KeySet, error) {
	if r.held.Load().root == nil {
		_ = r.refresh(ctx) // ownDomain reports the failure
		r.wakeUp()
	}
	domain, err := r.ownDomain()
	if err != nil {
		return nil, err
	}
	var accepted []string
	for uri := range recipients {
		if names(m.Responder, uri, domain, m.Time) {
			return r.fetchShared(ctx, uri, m.Time)
		}
		accepted = append(accepted, uri)
	}
	return nil, fmt.Errorf("the responder is %s; expected one of %.300s", m.Responder, strings.Join(accepted, ", "))
}

// names reports whether id, which may be hidden, is the user uri at time t.
func names(id mikey.Identity, uri string, domain *mikey.Domain, t time.Time) bool {
	if id.URI != "" {
		return id.URI == uri
	}
	return id.UID == domain.UID(uri, domain.PeriodAt(t))
}

// initiator names the sender. The domain is the one that serves that user,
// whichever the message claims, so no other KMS can speak for them.
func (r *Ring) initiator(m *mikey.Message, senders []string) (mikey.Party, error) {
	if m.Initiator.URI != "" {
		domain, err := r.DomainOf(m.Initiator.URI)
		return mikey.Party{URI: m.Initiator.URI, Domain: domain}, err
	}
	for _, uri := range senders {
		domain, err := r.DomainOf(uri)
		if err == nil && names(m.Initiator, uri, domain, m.Time) {
			return mikey.Party{URI: uri, Domain: domain}, nil
		}
	}
	return mikey.Party{}, errors.New("it hides the sender's ID, from which the XML keys are derived; " +
		"give that ID in a token in clear, in From or in P-Asserted-Identity")
}

func noCSK(cause error) error {
	if errors.Is(cause, ErrUnavailable) {
		return cause
	}
	return &notify.Error{Status: sip.StatusForbidden, Warning: mcsip.WarnDecryption, Rule: uploadRule, Text: "the MIKEY part gives no CSK: " + cause.Error()}
}

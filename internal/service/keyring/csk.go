package keyring

import (
	"context"
	"errors"
	"fmt"

	"github.com/emiago/sipgo/sip"

	"github.com/mcxcore/mcxcore/internal/mc/mcsip"
	"github.com/mcxcore/mcxcore/internal/service/exchange"
	"github.com/mcxcore/mcxcore/sakke/mikey"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

const uploadRule = "TS 33.180 5.4"

// OpenCSK takes the CSK out of an I_MESSAGE to psi, whose keys are on the ring.
//
// The keys that protect the token are derived from the sender's ID, so a message
// that hides that ID opens only if it is among hints. A refusal is a
// *notify.Error; any other error is the server's own lack of keys.
func (r *Ring) OpenCSK(ctx context.Context, psi string, message []byte, hints ...string) (*mcsip.CSK, error) {
	m, err := mikey.Parse(message)
	if err != nil {
		return nil, noCSK(err)
	}
	if purpose := m.CSBID.Purpose(); purpose != mikey.CSK {
		return nil, noCSK(fmt.Errorf("the purpose tag of key %s says %s", m.CSBID, purpose))
	}
	keys, err := r.Fetch(ctx, psi, m.Time)
	if err != nil {
		return nil, noCSK(err)
	}
	from, err := r.initiator(m, hints)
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
	return &mcsip.CSK{ID: opened.ID, Secret: opened.Secret, User: from.URI}, nil
}

// initiator names the sender. The domain is the one that serves that user,
// whichever the message claims, so no other KMS can speak for them.
func (r *Ring) initiator(m *mikey.Message, hints []string) (mikey.Party, error) {
	if uri := m.Initiator.URI; uri != "" {
		domain, err := r.DomainOf(uri)
		return mikey.Party{URI: uri, Domain: domain}, err
	}
	for _, uri := range hints {
		if domain, err := r.DomainOf(uri); err == nil && domain.UID(uri, domain.PeriodAt(m.Time)) == m.Initiator.UID {
			return mikey.Party{URI: uri, Domain: domain}, nil
		}
	}
	return mikey.Party{}, errors.New("it hides the sender's ID, from which the XML keys are derived, and neither From nor P-Asserted-Identity is that ID")
}

func noCSK(cause error) error {
	if errors.Is(cause, ErrUnavailable) {
		return cause
	}
	return &notify.Error{Status: sip.StatusForbidden, Warning: mcsip.WarnDecryption, Rule: uploadRule, Text: "the MIKEY part gives no CSK: " + cause.Error()}
}

package mikey

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/mcxcore/mcxcore/sakke"
	"github.com/mcxcore/mcxcore/sakke/eccsi"
)

// A KeySet is what a KMS gives one user for one key period (TS 33.180 D.3.3).
// It is safe for concurrent use.
type KeySet struct {
	Domain   *Domain
	URI      string
	Period   uint64
	Receiver *sakke.ReceiverKey
	Signer   *eccsi.SigningKey
}

// IssueKeySet makes the keys of uri for a period, from the master keys of d.
func IssueKeySet(d *Domain, enc *sakke.MasterKey, auth *eccsi.MasterKey, uri string, period uint64) (*KeySet, error) {
	if err := cmp.Or(d.Validate(), validateURI("user", uri)); err != nil {
		return nil, err
	}
	if !d.PubEncKey.Equal(enc.PublicKey()) || !d.PubAuthKey.Equal(auth.PublicKey()) {
		return nil, errors.New("mikey: the master keys are not those of the domain")
	}
	id := d.identifier(uri, period)
	receiver, err := enc.Issue(id)
	if err != nil {
		return nil, err
	}
	return &KeySet{d, uri, period, receiver, auth.Issue(id)}, nil
}

// NewKeySet decodes keys that a KMS issued. Call [KeySet.Validate] before
// trusting them.
func NewKeySet(d *Domain, uri string, period uint64, rsk, ssk, pvt []byte) (*KeySet, error) {
	if err := cmp.Or(d.Validate(), validateURI("user", uri)); err != nil {
		return nil, err
	}
	id := d.identifier(uri, period)
	receiver, err := sakke.NewReceiverKey(d.PubEncKey, id, rsk)
	if err != nil {
		return nil, fmt.Errorf("mikey: the RSK of %q for period %d does not decode: %w", uri, period, err)
	}
	signer, err := eccsi.NewSigningKey(d.PubAuthKey, id, ssk, pvt)
	if err != nil {
		return nil, fmt.Errorf("mikey: the SSK and PVT of %q for period %d do not decode: %w", uri, period, err)
	}
	return &KeySet{d, uri, period, receiver, signer}, nil
}

// UID returns the UID that the keys are for.
func (k *KeySet) UID() UID { return k.Domain.UID(k.URI, k.Period) }

// Validate checks that the RSK, and the SSK with its PVT, belong to the user,
// period and domain. If they would in another UID form, the error says so.
func (k *KeySet) Validate() error {
	rskErr, sskErr := k.Receiver.Validate(), k.Signer.Validate()
	whose := fmt.Sprintf("%q for period %d", k.URI, k.Period)
	switch {
	case rskErr == nil && sskErr == nil:
		return nil
	case sskErr == nil:
		return fmt.Errorf("mikey: the RSK of %s is not valid: %w", whose, rskErr)
	case rskErr == nil:
		return fmt.Errorf("mikey: the SSK and PVT of %s are not valid: %w", whose, sskErr)
	}
	for _, form := range uidForms {
		signer, err := eccsi.NewSigningKey(k.Domain.PubAuthKey, k.UID().Identifier(form), k.Signer.SSK(), k.Signer.PVT())
		if err == nil && signer.Validate() == nil {
			return fmt.Errorf("mikey: the keys of %s were issued for UID form %q, not %q",
				whose, form, cmp.Or(k.Domain.UIDForm, UIDRaw))
		}
	}
	return fmt.Errorf("mikey: neither the RSK nor the SSK and PVT of %s are valid under the certificate of %q, in any UID form",
		whose, k.Domain.KMSURI)
}

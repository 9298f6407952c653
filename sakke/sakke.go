// Package sakke implements Sakai-Kasahara Key Encryption (RFC 6508) with
// parameter set 1 of RFC 6509, the one used by 3GPP mission critical services.
//
// SAKKE is identity-based: a sender needs only the receiver's identifier and
// one public key for the whole domain. There are three roles.
//
//   - The key management server holds the [MasterKey], publishes its [PublicKey]
//     and issues each user a [ReceiverKey].
//   - A sender calls [PublicKey.Encapsulate] with a fresh 16-octet secret.
//   - The receiver calls [ReceiverKey.Decapsulate] to recover it.
//
// An encapsulation does not say who made it. Package eccsi has the matching
// signatures, and package mikey joins the two into the messages that handsets
// exchange.
//
// All keys are safe for concurrent use. They build tables on first use, which
// takes some milliseconds, so keep them rather than decode them again.
// Arithmetic on secrets is constant-time. The code has had no outside audit.
package sakke

import (
	"crypto/rand"
	"errors"
	"fmt"

	"github.com/mcxcore/mcxcore/sakke/internal/curve"
)

const (
	// SecretSize is the length of a shared secret value (SSV).
	SecretSize = 16
	// EncapsulationSize is the length of encapsulated data: the point R, then
	// the masked secret.
	EncapsulationSize = 257 + SecretSize
)

var errUnusableID = errors.New("sakke: the identifier has no key under this master key")

// A MasterKey is the KMS master secret z. Its holder can read everything sent
// in its domain.
type MasterKey struct {
	z      curve.Scalar
	public *PublicKey
}

// GenerateMasterKey returns a new master key from crypto/rand.
func GenerateMasterKey() *MasterKey {
	secret := make([]byte, curve.ScalarSize)
	for {
		rand.Read(secret)
		secret[0] >>= 2 // q has 1022 bits
		k, err := NewMasterKey(secret)
		if err == nil {
			return k
		}
	}
}

// NewMasterKey returns the master key with the given secret, a big-endian
// integer from 2 to q-1 in at most 128 octets.
func NewMasterKey(secret []byte) (*MasterKey, error) {
	z, err := curve.NewScalar(secret)
	if err != nil {
		return nil, fmt.Errorf("sakke: master secret is %w", err)
	}
	if z.BelowTwo() {
		return nil, errors.New("sakke: master secret is below 2")
	}
	point, _ := curve.MulGenerator(z.Recode()).Affine()
	return &MasterKey{z, &PublicKey{*point}}, nil
}

// Bytes returns the master secret in 128 octets.
func (k *MasterKey) Bytes() []byte { return k.z.Bytes() }

// PublicKey returns the domain's public key.
func (k *MasterKey) PublicKey() *PublicKey { return k.public }

// Issue returns the receiver secret key of id (RFC 6508 section 6.1.1), which
// is the same on every call.
func (k *MasterKey) Issue(id []byte) (*ReceiverKey, error) {
	b, err := identifier(id)
	if err != nil {
		return nil, err
	}
	point, ok := curve.MulGenerator(b.Add(k.z).Invert().Recode()).Affine()
	if !ok {
		return nil, errUnusableID
	}
	return newReceiverKey(k.public, id, b, point), nil
}

// identifier reads id as the big-endian integer b.
func identifier(id []byte) (curve.Scalar, error) {
	if len(id) == 0 {
		return curve.Scalar{}, errors.New("sakke: identifier is empty")
	}
	b, err := curve.NewScalar(id)
	if err != nil {
		return b, fmt.Errorf("sakke: identifier of %d octets is %w", len(id), err)
	}
	return b, nil
}

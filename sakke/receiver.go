package sakke

import (
	"bytes"
	"crypto/subtle"
	"errors"
	"fmt"
	"sync"

	"github.com/mcxcore/mcxcore/sakke/internal/curve"
)

// A ReceiverKey is the receiver secret key (RSK) of one identifier, the
// UserDecryptKey of a key set. From its first use it holds about 400 KB of
// precomputed values.
type ReceiverKey struct {
	public  *PublicKey
	id      []byte
	b       curve.Scalar
	point   *curve.Affine
	pairing func() (*curve.Pairing, error)
}

// NewReceiverKey decodes the 257 octets 04‖x‖y of the key issued to id under
// public. Call [ReceiverKey.Validate] to learn whether it really is that key.
func NewReceiverKey(public *PublicKey, id, point []byte) (*ReceiverKey, error) {
	b, err := identifier(id)
	if err != nil {
		return nil, err
	}
	rsk, err := curve.Decode(point)
	if err != nil {
		return nil, fmt.Errorf("sakke: receiver key: %w", err)
	}
	return newReceiverKey(public, id, b, rsk), nil
}

func newReceiverKey(public *PublicKey, id []byte, b curve.Scalar, point *curve.Affine) *ReceiverKey {
	prepare := func() (*curve.Pairing, error) {
		pairing, err := curve.NewPairing(point)
		if err != nil {
			return nil, fmt.Errorf("sakke: receiver key: %w", err)
		}
		return pairing, nil
	}
	return &ReceiverKey{public, bytes.Clone(id), b, point, sync.OnceValues(prepare)}
}

// Bytes returns the 257 octets 04‖x‖y. They are secret.
func (k *ReceiverKey) Bytes() []byte { return k.point.Bytes() }

// Validate checks that k belongs to its identifier and public key (RFC 6508
// section 6.1.2).
func (k *ReceiverKey) Validate() error {
	pairing, err := k.pairing()
	if err != nil {
		return err
	}
	sum := curve.MulGenerator(k.b.Recode())
	point, ok := sum.Add(sum, k.public.point.Point()).Affine()
	if !ok || subtle.ConstantTimeCompare(pairing.With(point), curve.G()) != 1 {
		return errors.New("sakke: receiver key was not issued to this identifier under this public key")
	}
	return nil
}

// Decapsulate recovers the secret from data (RFC 6508 section 6.2.2). It fails
// unless data is exactly what [PublicKey.Encapsulate] makes of that secret.
func (k *ReceiverKey) Decapsulate(data []byte) ([]byte, error) {
	if len(data) != EncapsulationSize {
		return nil, fmt.Errorf("sakke: encapsulated data has %d octets, want %d", len(data), EncapsulationSize)
	}
	received, err := curve.Decode(data[:curve.PointSize])
	if err != nil {
		return nil, fmt.Errorf("sakke: encapsulated data: %w", err)
	}
	pairing, err := k.pairing()
	if err != nil {
		return nil, err
	}
	secret := mask(data[curve.PointSize:], pairing.With(received))
	// The comparison also refuses an R of order 2q or 4q.
	point, _ := k.public.commit(k.b, hashToScalar(secret, k.id))
	expected, ok := point.Affine()
	if !ok || !expected.Equal(received) {
		return nil, errors.New("sakke: data is damaged, or was encapsulated to another identifier or public key")
	}
	return secret, nil
}

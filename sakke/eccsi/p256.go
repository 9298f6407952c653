package eccsi

import (
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"

	"filippo.io/bigmod"
	"filippo.io/nistec"

	"github.com/mcxcore/mcxcore/sakke/internal/modinv"
)

const (
	scalarSize = 32
	pointSize  = 1 + 2*scalarSize
)

var (
	orderBytes    = infallible(hex.DecodeString("ffffffff00000000ffffffffffffffffbce6faada7179e84f3b9cac2fc632551"))
	order         = infallible(bigmod.NewModulus(orderBytes))
	orderInverter = modinv.New(orderBytes)
	generator     = nistec.NewP256Point().SetGenerator().Bytes()
)

// infallible is for calls that fail only on a wrong length, where the length is fixed.
func infallible[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func decodeScalar(b []byte) (*bigmod.Nat, error) {
	if len(b) > scalarSize {
		return nil, fmt.Errorf("has %d octets, want %d", len(b), scalarSize)
	}
	k, err := bigmod.NewNat().SetBytes(b, order)
	if err != nil || k.IsZero() == 1 {
		return nil, errors.New("is zero or not below the order of P-256")
	}
	return k, nil
}

func randomScalar() *bigmod.Nat {
	b := make([]byte, scalarSize)
	for {
		rand.Read(b)
		k, err := decodeScalar(b)
		if err == nil {
			return k
		}
	}
}

// reduce returns scalarSize octets modulo the order.
func reduce(b []byte) *bigmod.Nat { return infallible(bigmod.NewNat().SetOverflowingBytes(b, order)) }

// invert returns 1/k, or zero if k is zero.
func invert(k *bigmod.Nat) *bigmod.Nat { return reduce(orderInverter.Invert(k.Bytes(order))) }

// decodePoint takes only the uncompressed form, which rules out infinity.
func decodePoint(b []byte) (*nistec.P256Point, error) {
	if len(b) != pointSize {
		return nil, fmt.Errorf("point has %d octets, want %d", len(b), pointSize)
	}
	point, err := nistec.NewP256Point().SetBytes(b)
	if err != nil {
		return nil, errors.New("point is not on P-256")
	}
	return point, nil
}

func mulGenerator(k *bigmod.Nat) *nistec.P256Point {
	return infallible(nistec.NewP256Point().ScalarBaseMult(k.Bytes(order)))
}

func mul(p *nistec.P256Point, k *bigmod.Nat) *nistec.P256Point {
	return infallible(nistec.NewP256Point().ScalarMult(p, k.Bytes(order)))
}

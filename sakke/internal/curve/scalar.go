package curve

import (
	"errors"
	"slices"

	"filippo.io/bigmod"

	"github.com/mcxcore/mcxcore/sakke/internal/modinv"
)

// ScalarSize is the length of an encoded scalar.
const ScalarSize = 128

var (
	orderModulus  = mustModulus(order)
	orderInverter = modinv.New(order)

	// topWeight is 2¹⁰²² modulo q, the weight of the two bits above q's highest.
	topWeight = func() Scalar {
		half := lowBits([ScalarSize]byte{0x20})
		return half.Add(half)
	}()
)

func mustModulus(b []byte) *bigmod.Modulus {
	m, err := bigmod.NewModulus(b)
	if err != nil {
		panic(err)
	}
	return m
}

// A Scalar is an immutable integer modulo q.
type Scalar struct{ n *bigmod.Nat }

// NewScalar reads a big-endian integer below q.
func NewScalar(b []byte) (Scalar, error) {
	n, err := bigmod.NewNat().SetBytes(b, orderModulus)
	if err != nil {
		return Scalar{}, errors.New("not below the group order q")
	}
	return Scalar{n}, nil
}

// ReduceScalar returns the big-endian b modulo q.
func ReduceScalar(b *[ScalarSize]byte) Scalar {
	top := Scalar{bigmod.NewNat().SetUint(uint(b[0] >> 6)).ExpandFor(orderModulus)}
	return lowBits(*b).Add(top.Mul(topWeight))
}

// lowBits returns the low 1022 bits of b modulo q.
func lowBits(b [ScalarSize]byte) Scalar {
	b[0] &= 0x3F
	n, err := bigmod.NewNat().SetOverflowingBytes(b[:], orderModulus)
	if err != nil {
		panic(err) // q has as many bits
	}
	return Scalar{n}
}

// Bytes returns s as ScalarSize big-endian octets.
func (s Scalar) Bytes() []byte { return s.n.Bytes(orderModulus) }

// BelowTwo reports whether s is 0 or 1.
func (s Scalar) BelowTwo() bool { return s.n.IsZero()|s.n.IsOne() == 1 }

// Add returns s + t.
func (s Scalar) Add(t Scalar) Scalar { return Scalar{s.clone().Add(t.n, orderModulus)} }

// Mul returns s·t.
func (s Scalar) Mul(t Scalar) Scalar { return Scalar{s.clone().Mul(t.n, orderModulus)} }

// Invert returns 1/s, or zero if s is zero.
func (s Scalar) Invert() Scalar {
	return lowBits([ScalarSize]byte(orderInverter.Invert(s.Bytes())))
}

func (s Scalar) clone() *bigmod.Nat {
	return bigmod.NewNat().ExpandFor(orderModulus).Add(s.n, orderModulus)
}

// odd returns whichever of s and s+q is odd, little-endian.
func (s Scalar) odd() []byte {
	b := s.Bytes()
	even := b[ScalarSize-1]&1 - 1
	var carry uint
	for i := ScalarSize - 1; i >= 0; i-- {
		carry += uint(b[i]) + uint(order[i]&even)
		b[i] = byte(carry)
		carry >>= 8
	}
	slices.Reverse(b)
	return b
}

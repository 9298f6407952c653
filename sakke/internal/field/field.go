// Package field is arithmetic modulo the 1024-bit prime of SAKKE parameter set
// 1. No branch or memory address depends on the value of an element.
//
// Methods set their receiver and return it. Arguments may alias it.
package field

import (
	"encoding/binary"

	"github.com/mcxcore/mcxcore/sakke/internal/modinv"
)

// Size is the length of an encoded element.
const Size = 128

const limbs = Size / 8

// An Element holds x·R mod p, with R = 2¹⁰²⁴, fully reduced and least
// significant limb first. The zero value is zero.
type Element [limbs]uint64

var inverter = modinv.New(prime.encode())

// One returns the element 1.
func One() (z Element) {
	return *z.Mul(&Element{1}, &rSquared)
}

// SetBytes sets z to the big-endian b and reports whether b has Size octets and
// is below p. If not, z is unchanged.
func (z *Element) SetBytes(b []byte) bool {
	if len(b) != Size {
		return false
	}
	var plain, scratch Element
	plain.decode(b)
	if subLimbs(&scratch, &plain, &prime) == 0 {
		return false
	}
	z.Mul(&plain, &rSquared)
	return true
}

// Bytes returns z as Size big-endian octets.
func (z *Element) Bytes() []byte {
	var plain Element
	return plain.Mul(z, &Element{1}).encode()
}

func (z *Element) decode(b []byte) {
	for i := range z {
		z[i] = binary.BigEndian.Uint64(b[Size-8-8*i:])
	}
}

func (z *Element) encode() []byte {
	b := make([]byte, Size)
	for i, limb := range z {
		binary.BigEndian.PutUint64(b[Size-8-8*i:], limb)
	}
	return b
}

// Equal reports whether z and x are the same element.
func (z *Element) Equal(x *Element) bool {
	var difference uint64
	for i := range z {
		difference |= z[i] ^ x[i]
	}
	return difference == 0
}

// IsZero reports whether z is zero.
func (z *Element) IsZero() bool { return z.Equal(&Element{}) }

// Add sets z = x + y.
func (z *Element) Add(x, y *Element) *Element {
	add(z, x, y)
	return z
}

// Sub sets z = x - y.
func (z *Element) Sub(x, y *Element) *Element {
	sub(z, x, y)
	return z
}

// Neg sets z = -x.
func (z *Element) Neg(x *Element) *Element { return z.Sub(&Element{}, x) }

// Mul sets z = x·y.
func (z *Element) Mul(x, y *Element) *Element {
	mul(z, x, y)
	return z
}

// A Product is the assignment z = x·y.
type Product struct{ z, x, y *Element }

// Times returns the assignment z = x·y, for [MulAll].
func (z *Element) Times(x, y *Element) Product { return Product{z, x, y} }

// MulAll computes one to four products, which with IFMA take the time of one.
// No product may read what an earlier one writes.
func MulAll(products ...Product) { mulAll(products) }

// Square sets z = x².
func (z *Element) Square(x *Element) *Element { return z.Mul(x, x) }

// Invert sets z = 1/x, or zero if x is zero.
func (z *Element) Invert(x *Element) *Element {
	z.SetBytes(inverter.Invert(x.Bytes()))
	return z
}

// InvertAll inverts every element in place, for one inversion and three
// products each. If any is zero, all become zero.
func InvertAll(xs []Element) {
	before := make([]Element, len(xs))
	product := One()
	for i := range xs {
		before[i] = product
		product.Mul(&product, &xs[i])
	}
	product.Invert(&product)
	for i := len(xs) - 1; i >= 0; i-- {
		x := xs[i]
		xs[i].Mul(&product, &before[i])
		product.Mul(&product, &x)
	}
}

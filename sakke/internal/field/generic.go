package field

import (
	"crypto/subtle"
	"math/bits"
)

// addLimbs sets z = x + y as integers and returns the carry.
func addLimbs(z, x, y *Element) (carry uint64) {
	for i := range z {
		z[i], carry = bits.Add64(x[i], y[i], carry)
	}
	return carry
}

// subLimbs sets z = x - y as integers and returns the borrow.
func subLimbs(z, x, y *Element) (borrow uint64) {
	for i := range z {
		z[i], borrow = bits.Sub64(x[i], y[i], borrow)
	}
	return borrow
}

// reduceOnce sets z = carry·R + x mod p, for a value below 2p.
func reduceOnce(z, x *Element, carry uint64) {
	var reduced Element
	keep := -(subLimbs(&reduced, x, &prime) &^ carry)
	for i := range z {
		z[i] = x[i]&keep | reduced[i]&^keep
	}
}

func addGeneric(z, x, y *Element) {
	reduceOnce(z, z, addLimbs(z, x, y))
}

func subGeneric(z, x, y *Element) {
	mask := -subLimbs(z, x, y)
	var carry uint64
	for i := range z {
		z[i], carry = bits.Add64(z[i], prime[i]&mask, carry)
	}
}

// mulGeneric sets z = x·y/R mod p, reducing after each limb of y.
func mulGeneric(z, x, y *Element) {
	var t [2 * limbs]uint64
	var carry uint64
	for i := range limbs {
		window := (*Element)(t[i:])
		high := addMul(window, x, y[i])
		reduction := addMul(window, &prime, window[0]*primeInverse)
		t[limbs+i], carry = bits.Add64(high, reduction, carry)
	}
	reduceOnce(z, (*Element)(t[limbs:]), carry)
}

func mulEach(products []Product) {
	for _, p := range products {
		mul(p.z, p.x, p.y)
	}
}

// addMul adds x·y to z and returns the limb that overflows. Four limbs at a
// time lets the compiler keep each carry chain in the flags.
func addMul(z, x *Element, y uint64) (high uint64) {
	for i := 0; i <= limbs-4; i += 4 {
		h0, l0 := bits.Mul64(x[i], y)
		h1, l1 := bits.Mul64(x[i+1], y)
		h2, l2 := bits.Mul64(x[i+2], y)
		h3, l3 := bits.Mul64(x[i+3], y)
		var c uint64
		l0, c = bits.Add64(l0, high, 0)
		l1, c = bits.Add64(l1, h0, c)
		l2, c = bits.Add64(l2, h1, c)
		l3, c = bits.Add64(l3, h2, c)
		h3, _ = bits.Add64(h3, 0, c)
		l0, c = bits.Add64(l0, z[i], 0)
		l1, c = bits.Add64(l1, z[i+1], c)
		l2, c = bits.Add64(l2, z[i+2], c)
		l3, c = bits.Add64(l3, z[i+3], c)
		high, _ = bits.Add64(h3, 0, c)
		z[i], z[i+1], z[i+2], z[i+3] = l0, l1, l2, l3
	}
	return high
}

func lookupGeneric(z *Element, table []Element, index int32) {
	*z = Element{}
	for i := range table {
		mask := -uint64(subtle.ConstantTimeEq(int32(i), index))
		entry := &table[i]
		for j := 0; j <= limbs-4; j += 4 {
			z[j] |= entry[j] & mask
			z[j+1] |= entry[j+1] & mask
			z[j+2] |= entry[j+2] & mask
			z[j+3] |= entry[j+3] & mask
		}
	}
}

// Package modinv inverts modulo an odd number in constant time, with the
// division steps of Bernstein and Yang, "Fast constant-time gcd computation and
// modular inversion" (2019).
//
// The steps start from δ = 1/2, as Pieter Wuille proposed, so that a fifth fewer
// are needed. The whole is some thirty times faster than raising to m-2.
package modinv

import "math/bits"

const (
	limbBits = 60
	limbMask = 1<<limbBits - 1
	maxLimbs = 1024/limbBits + 1
)

// A number is little-endian in base 2⁶⁰. Its top limb in use carries the sign.
type number [maxLimbs]int64

// A Modulus is an odd number of 64 to 1024 bits.
type Modulus struct {
	m       number
	inverse int64 // of m, modulo 2⁶⁰
	size    int   // in octets
	limbs   int
	rounds  int
}

// New returns the modulus with the big-endian value m.
func New(m []byte) *Modulus {
	size := 8 * len(m)
	// This many steps always suffice: DIVSTEP_ENDTOEND_BITS_SIMPLE in HOL Light.
	steps := (9437*size + 4096) / 4096
	rounds := (steps + limbBits - 1) / limbBits
	mod := &Modulus{m: decode(m), size: len(m), limbs: size/limbBits + 1, rounds: rounds}
	inverse := mod.m[0] // right in 3 bits; each Newton step doubles that
	for range 5 {
		inverse *= 2 - mod.m[0]*inverse
	}
	mod.inverse = inverse & limbMask
	return mod
}

// Invert returns 1/x, or zero if x is zero. Both are big-endian, reduced and as
// long as the modulus, to which any other x must be coprime.
func (m *Modulus) Invert(x []byte) []byte {
	// Throughout, f = d·x and g = e·x modulo m. It ends with g = 0 and f = ±1.
	f, g := m.m, decode(x)
	d, e := number{}, number{1}
	zeta := int64(-1)
	for range m.rounds {
		var t matrix
		zeta, t = divsteps(zeta, f[0], g[0])
		m.apply(&t, &f, &g)
		m.applyModular(&t, &d, &e)
	}
	top := m.limbs - 1
	m.lift(&d, 0)
	m.lift(&d, f[top]>>63)
	m.lift(&d, 0)
	return d.encode(m.size)
}

// A matrix is the effect of 60 steps on (f, g), scaled by 2⁶⁰.
type matrix struct{ u, v, q, r int64 }

// divsteps runs 60 steps, which depend on only the low 60 bits of f and g. zeta
// is -δ-1/2, which is negative when δ is positive.
func divsteps(zeta, f, g int64) (int64, matrix) {
	t := matrix{1, 0, 0, 1}
	for range limbBits / packedSteps {
		var s matrix
		zeta, s = packedDivsteps(zeta, f, g)
		f, g = (s.u*f+s.v*g)>>packedSteps, (s.q*f+s.r*g)>>packedSteps
		t = matrix{s.u*t.u + s.v*t.q, s.u*t.v + s.v*t.r, s.q*t.u + s.r*t.q, s.q*t.v + s.r*t.r}
	}
	return zeta, t
}

// So few steps leave room in one word for three signed fields: the low 20 bits of
// f or g, and the two entries of its row of the matrix, of 22 bits each.
const (
	packedSteps = 20
	firstEntry  = packedSteps
	secondEntry = firstEntry + 22
)

func packedDivsteps(zeta, f, g int64) (int64, matrix) {
	f = lowField(f, firstEntry) + 1<<(firstEntry+packedSteps)
	g = lowField(g, firstEntry) + 1<<(secondEntry+packedSteps)
	for range packedSteps {
		positive, odd := zeta>>63, -(g & 1)
		swap := positive & odd
		f, g = f^(f^g)&swap, (g+(f^positive-positive)&odd)>>1
		zeta = zeta ^ swap - 1
	}
	u, v := unpackRow(f)
	q, r := unpackRow(g)
	return zeta, matrix{u, v, q, r}
}

func unpackRow(word int64) (first, second int64) {
	word = (word - lowField(word, firstEntry)) >> firstEntry
	first = lowField(word, secondEntry-firstEntry)
	return first, (word - first) >> (secondEntry - firstEntry)
}

// lowField returns the low bits of word as a signed number.
func lowField(word int64, width uint) int64 { return word << (64 - width) >> (64 - width) }

// apply sets (f, g) to t·(f, g) / 2⁶⁰, which is exact.
func (m *Modulus) apply(t *matrix, f, g *number) {
	combine(f, g, &m.m, &[2]row{{t.u, t.v, 0}, {t.q, t.r, 0}}, m.limbs)
}

// applyModular sets (d, e) to t·(d, e) / 2⁶⁰ modulo m. It adds the multiples of
// m that make the division exact and keep d and e between -2m and m.
func (m *Modulus) applyModular(t *matrix, d, e *number) {
	dNegative, eNegative := d[m.limbs-1]>>63, e[m.limbs-1]>>63
	kd := t.u&dNegative + t.v&eNegative
	ke := t.q&dNegative + t.r&eNegative
	kd -= (m.inverse*(t.u*d[0]+t.v*e[0]) + kd) & limbMask
	ke -= (m.inverse*(t.q*d[0]+t.r*e[0]) + ke) & limbMask
	combine(d, e, &m.m, &[2]row{{t.u, t.v, kd}, {t.q, t.r, ke}}, m.limbs)
}

// A row holds the factors of a, b and m in a new value of a or b.
type row struct{ a, b, m int64 }

// combineGeneric sets a and b to the sums that rows describe, divided by 2⁶⁰.
func combineGeneric(a, b, m *number, rows *[2]row, limbs int) {
	var sa, sb int128
	ra, rb := &rows[0], &rows[1]
	for i := range limbs {
		sa = sa.addMul(ra.a, a[i]).addMul(ra.b, b[i]).addMul(ra.m, m[i])
		sb = sb.addMul(rb.a, a[i]).addMul(rb.b, b[i]).addMul(rb.m, m[i])
		if i > 0 {
			a[i-1], b[i-1] = int64(sa.lo&limbMask), int64(sb.lo&limbMask)
		}
		sa, sb = sa.shift(), sb.shift()
	}
	a[limbs-1], b[limbs-1] = int64(sa.lo), int64(sb.lo)
}

// lift adds m to a negative d, and then negates d if negate is all ones.
func (m *Modulus) lift(d *number, negate int64) {
	top := m.limbs - 1
	negative := d[top] >> 63
	var carry int64
	for i := range m.limbs {
		d[i] = (d[i] + m.m[i]&negative) ^ negate - negate + carry
		if i < top {
			carry = d[i] >> limbBits
			d[i] &= limbMask
		}
	}
}

type int128 struct{ hi, lo uint64 }

func (s int128) addMul(a, b int64) int128 {
	hi, lo := bits.Mul64(uint64(a), uint64(b))
	lo, carry := bits.Add64(lo, s.lo, 0)
	return int128{s.hi + hi + carry - uint64(a>>63&b+b>>63&a), lo}
}

func (s int128) shift() int128 {
	return int128{uint64(int64(s.hi) >> limbBits), s.hi<<(64-limbBits) | s.lo>>limbBits}
}

func decode(b []byte) (n number) {
	for i := range b {
		octet := int64(b[len(b)-1-i])
		limb, shift := 8*i/limbBits, 8*i%limbBits
		n[limb] |= octet << shift & limbMask
		if shift > limbBits-8 {
			n[limb+1] |= octet >> (limbBits - shift)
		}
	}
	return n
}

func (n *number) encode(size int) []byte {
	b := make([]byte, size)
	for i := range b {
		limb, shift := 8*i/limbBits, 8*i%limbBits
		octet := n[limb] >> shift
		if shift > limbBits-8 {
			octet |= n[limb+1] << (limbBits - shift)
		}
		b[size-1-i] = byte(octet)
	}
	return b
}

// Package modinv inverts modulo an odd number in constant time, with the
// division steps of Bernstein and Yang, "Fast constant-time gcd computation and
// modular inversion" (2019). It is some ten times faster than raising to m-2.
package modinv

import "math/bits"

const (
	limbBits = 62
	limbMask = 1<<limbBits - 1
	maxLimbs = 1024/limbBits + 1
)

// A number is little-endian in base 2⁶². Its top limb in use carries the sign.
type number [maxLimbs]int64

// A Modulus is an odd number of 64 to 1024 bits.
type Modulus struct {
	m       number
	inverse int64 // of m, modulo 2⁶²
	size    int   // in octets
	limbs   int
	rounds  int
}

// New returns the modulus with the big-endian value m.
func New(m []byte) *Modulus {
	size := 8 * len(m)
	steps := (49*size + 57) / 17 // theorem 11.2
	mod := &Modulus{m: decode(m), size: len(m), limbs: size/limbBits + 1, rounds: steps/limbBits + 1}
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
	delta := int64(1)
	for range m.rounds {
		var t matrix
		delta, t = divsteps(delta, f[0], g[0])
		m.apply(&t, &f, &g, 0, 0)
		m.applyModular(&t, &d, &e)
	}
	top := m.limbs - 1
	m.lift(&d, 0)
	m.lift(&d, f[top]>>63)
	m.lift(&d, 0)
	return d.encode(m.size)
}

// A matrix is the effect of 62 steps on (f, g), scaled by 2⁶².
type matrix struct{ u, v, q, r int64 }

// divsteps runs 62 steps, which depend on only the low 62 bits of f and g.
func divsteps(delta, f, g int64) (int64, matrix) {
	u, v, q, r := int64(1), int64(0), int64(0), int64(1)
	for range limbBits {
		positive, odd := -delta>>63, -(g & 1)
		g += (f ^ positive - positive) & odd
		q += (u ^ positive - positive) & odd
		r += (v ^ positive - positive) & odd
		swap := positive & odd
		delta = delta ^ swap - swap + 1
		f += g & swap
		u += q & swap
		v += r & swap
		g, u, v = g>>1, u<<1, v<<1
	}
	return delta, matrix{u, v, q, r}
}

// apply sets (a, b) to (t·(a, b) + (ka, kb)·m) / 2⁶², which must be exact.
func (m *Modulus) apply(t *matrix, a, b *number, ka, kb int64) {
	var sa, sb int128
	for i := range m.limbs {
		sa = sa.addMul(t.u, a[i]).addMul(t.v, b[i]).addMul(ka, m.m[i])
		sb = sb.addMul(t.q, a[i]).addMul(t.r, b[i]).addMul(kb, m.m[i])
		if i > 0 {
			a[i-1], b[i-1] = int64(sa.lo&limbMask), int64(sb.lo&limbMask)
		}
		sa, sb = sa.shift(), sb.shift()
	}
	a[m.limbs-1], b[m.limbs-1] = int64(sa.lo), int64(sb.lo)
}

// applyModular is apply with the multiples of m that make the division exact
// and keep d and e between -2m and m.
func (m *Modulus) applyModular(t *matrix, d, e *number) {
	dNegative, eNegative := d[m.limbs-1]>>63, e[m.limbs-1]>>63
	kd := t.u&dNegative + t.v&eNegative
	ke := t.q&dNegative + t.r&eNegative
	kd -= (m.inverse*(t.u*d[0]+t.v*e[0]) + kd) & limbMask
	ke -= (m.inverse*(t.q*d[0]+t.r*e[0]) + ke) & limbMask
	m.apply(t, d, e, kd, ke)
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

package reference

import (
	"math/big"
	"math/rand/v2"
	"slices"
)

// Parameter set 1.
var (
	P         = Int(SAKKE("p"))
	Q         = Int(SAKKE("q"))
	G         = Int(SAKKE("g"))
	Generator = &Point{Int(SAKKE("Px")), Int(SAKKE("Py"))}
)

// Int reads a big-endian integer.
func Int(b []byte) *big.Int { return new(big.Int).SetBytes(b) }

// Bytes returns n in 128 octets.
func Bytes(n *big.Int) []byte { return n.FillBytes(make([]byte, 128)) }

// Samples returns values below m: those at which carries and recodings go
// wrong, and then n from a fixed seed.
func Samples(m *big.Int, n int) []*big.Int {
	one := big.NewInt(1)
	half := new(big.Int).Rsh(m, 1)
	values := []*big.Int{new(big.Int), one, big.NewInt(2), half, new(big.Int).Add(half, one)}
	values = append(values, new(big.Int).Sub(m, one), new(big.Int).Sub(m, big.NewInt(2)))
	for _, bits := range []int{62, 64, m.BitLen() / 2, m.BitLen() - 8, m.BitLen() - 1} {
		power := new(big.Int).Lsh(one, uint(bits))
		values = append(values, power, new(big.Int).Sub(power, one), new(big.Int).Sub(m, power))
	}
	source := rand.NewChaCha8([32]byte{})
	for range n {
		b := make([]byte, 136)
		_, _ = source.Read(b) // it never fails
		values = append(values, new(big.Int).Mod(Int(b), m))
	}
	return values
}

func mod(x *big.Int) *big.Int    { return x.Mod(x, P) }
func add(x, y *big.Int) *big.Int { return mod(new(big.Int).Add(x, y)) }
func sub(x, y *big.Int) *big.Int { return mod(new(big.Int).Sub(x, y)) }
func mul(x, y *big.Int) *big.Int { return mod(new(big.Int).Mul(x, y)) }
func div(x, y *big.Int) *big.Int { return mul(x, new(big.Int).ModInverse(y, P)) }

// A Point lies on y² = x³ - 3x. Nil is infinity.
type Point struct{ X, Y *big.Int }

// Bytes returns 04‖x‖y.
func (a *Point) Bytes() []byte { return slices.Concat([]byte{4}, Bytes(a.X), Bytes(a.Y)) }

// Torsion returns a point of order 4.
func Torsion() *Point {
	for x := big.NewInt(2); ; x = add(x, big.NewInt(1)) {
		y := new(big.Int).ModSqrt(mul(x, sub(mul(x, x), big.NewInt(3))), P)
		if y == nil {
			continue
		}
		t := (&Point{x, y}).Mul(Q)
		if t.Add(t) != nil {
			return t
		}
	}
}

// slope returns that of the line through a and b, or of the tangent if they are equal.
func slope(a, b *Point) *big.Int {
	if a.X.Cmp(b.X) != 0 {
		return div(sub(b.Y, a.Y), sub(b.X, a.X))
	}
	return div(mul(big.NewInt(3), sub(mul(a.X, a.X), big.NewInt(1))), add(a.Y, a.Y))
}

// Add returns a + b.
func (a *Point) Add(b *Point) *Point {
	switch {
	case a == nil:
		return b
	case b == nil:
		return a
	case a.X.Cmp(b.X) == 0 && add(a.Y, b.Y).Sign() == 0:
		return nil
	}
	l := slope(a, b)
	x := sub(sub(mul(l, l), a.X), b.X)
	return &Point{x, sub(mul(l, sub(a.X, x)), a.Y)}
}

// Mul returns [k]a.
func (a *Point) Mul(k *big.Int) (sum *Point) {
	for i := k.BitLen() - 1; i >= 0; i-- {
		sum = sum.Add(sum)
		if k.Bit(i) == 1 {
			sum = sum.Add(a)
		}
	}
	return sum
}

// A gaussian is re + im·i in F_p².
type gaussian struct{ re, im *big.Int }

func (x gaussian) mul(y gaussian) gaussian {
	return gaussian{sub(mul(x.re, y.re), mul(x.im, y.im)), add(mul(x.re, y.im), mul(x.im, y.re))}
}

// Pow raises the element of PF_p that t stands for to k (RFC 6508 section 2.1).
func Pow(t, k *big.Int) *big.Int {
	v := gaussian{big.NewInt(1), new(big.Int)}
	for i := k.BitLen() - 1; i >= 0; i-- {
		v = v.mul(v)
		if k.Bit(i) == 1 {
			v = v.mul(gaussian{big.NewInt(1), t})
		}
	}
	return div(v.im, v.re)
}

// Pair returns ⟨r, q⟩ (RFC 6508 section 3.2).
func Pair(r, q *Point) *big.Int {
	v, c := gaussian{big.NewInt(1), new(big.Int)}, r
	step := func(to *Point) {
		v = v.mul(gaussian{sub(mul(slope(c, to), add(q.X, c.X)), c.Y), q.Y})
		c = c.Add(to)
	}
	n := sub(Q, big.NewInt(1))
	for i := n.BitLen() - 2; i >= 0; i-- {
		v = v.mul(v)
		step(c)
		if n.Bit(i) == 1 {
			step(r)
		}
	}
	return Pow(div(v.im, v.re), big.NewInt(4))
}

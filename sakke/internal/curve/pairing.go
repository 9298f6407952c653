package curve

import (
	"slices"

	"github.com/mcxcore/mcxcore/sakke/internal/field"
)

// millerDigits is the non-adjacent form of q-1 below its leading 1, highest
// digit first. For each, Miller's loop doubles and then adds the digit times
// its point. Stopping at q-1 drops only a vertical line, and those have their
// values in F_p, where factors do not matter.
var millerDigits = func() []int8 {
	bit := func(i int) int8 {
		if i == 0 || i >= 8*len(order) {
			return 0
		}
		return int8(order[len(order)-1-i/8] >> (i % 8) & 1)
	}
	digits := make([]int8, 8*len(order))
	var carry int8
	for i := range digits {
		sum := bit(i) + carry
		carry = sum >> 1
		if sum == 1 {
			carry = bit(i + 1)
			digits[i] = 1 - 2*carry
		}
	}
	slices.Reverse(digits)
	return digits[slices.Index(digits, 1)+1:]
}()

// A factor is what one digit contributes to the pairing with (x, y). At the
// distorted point (-x, y·i) it is, up to F_p, (c₀ + c₁x + c₂x²) + y·i.
// For a digit of 0, c₂ is zero.
type factor [3]field.Element

// A Pairing is the Tate-Lichtenbaum pairing of RFC 6508 section 3.2 with one
// argument fixed: the factors of Miller's loop depend on that argument alone.
type Pairing struct{ factors []factor }

// NewPairing prepares ⟨a, ·⟩. It fails with ErrOrder unless a has order q.
func NewPairing(a *Affine) (*Pairing, error) {
	lines, err := millerLines(a)
	if err != nil {
		return nil, err
	}
	factors := make([]factor, len(millerDigits))
	var pairs [][]line
	var merged []*factor
	var weights []field.Element
	for i, digit := range millerDigits {
		if digit == 0 {
			factors[i] = factor{lines[0].offset, lines[0].slope}
			lines = lines[1:]
			continue
		}
		var sum field.Element
		weights = append(weights, *sum.Add(&lines[0].slope, &lines[1].slope))
		pairs, merged, lines = append(pairs, lines[:2]), append(merged, &factors[i]), lines[2:]
	}
	field.InvertAll(weights)
	for i, f := range merged {
		f.setParabola(&pairs[i][0], &pairs[i][1], &weights[i])
	}
	return &Pairing{factors}, nil
}

// millerLines returns the tangents and chords met on the way from a to [q-1]a.
func millerLines(a *Affine) ([]line, error) {
	negated := Affine{x: a.x}
	negated.y.Neg(&a.y)
	const most = 3 * 8 * ScalarSize / 2 // no two adjacent digits add
	lines, scale, n := make([]line, most), make([]field.Element, most), 0
	c := jacobian{a.x, a.y, one}
	for _, digit := range millerDigits {
		c.double(&lines[n], &scale[n])
		n++
		switch digit {
		case 1:
			c.add(a, &lines[n], &scale[n])
			n++
		case -1:
			c.add(&negated, &lines[n], &scale[n])
			n++
		}
	}
	if !c.equal(&negated) {
		return nil, ErrOrder
	}
	field.InvertAll(scale[:n])
	for i := range n {
		l := &lines[i]
		field.MulAll(l.slope.Times(&l.slope, &scale[i]), l.offset.Times(&l.offset, &scale[i]))
	}
	return lines[:n], nil
}

// setParabola merges a tangent l and the chord m after it, which then cost five
// products and not eight (Eisenträger, Lauter and Montgomery, "Fast elliptic
// curve arithmetic and improved Weil pairing evaluation", 2003). w is 1/(λ+μ),
// for their slopes λ and μ.
//
// They meet the curve at one abscissa d. Their product divided by x - d is
// x² + ax + b - (λ+μ)y.
func (f *factor) setParabola(l, m *line, w *field.Element) {
	var d, a, b, t field.Element
	d.Add(&l.offset, &m.offset).Mul(&d, w)
	a.Mul(&l.slope, &m.slope).Add(&a, &d)
	b.Mul(&a, &d).Sub(&b, triple(&t, &one))
	b.Sub(&b, t.Mul(&l.slope, &m.offset)).Sub(&b, t.Mul(&m.slope, &l.offset))
	f[2].Neg(w)
	f[1].Mul(&a, w)
	f[0].Mul(&b, &f[2])
}

// With returns the encoding of ⟨a, b⟩, which equals ⟨b, a⟩ if b has order q.
func (p *Pairing) With(b *Affine) []byte {
	// Each factor c + y·i is taken as 1 - (c/y)·i. The two differ by y·i, whose
	// square is in F_p.
	var powers factor
	powers[0].Invert(&b.y).Neg(&powers[0])
	powers[1].Mul(&powers[0], &b.x)
	powers[2].Mul(&powers[1], &b.x)

	// The products that evaluate a factor run beside those of f, where IFMA has
	// lanes to spare. The one with c₂ runs a step ahead; the first digit has none.
	f := Target{re: one}
	var t, linear, quadratic field.Element
	for i, digit := range millerDigits {
		c := &p.factors[i]
		f.squareBeside(t.Times(&c[0], &powers[0]), linear.Times(&c[1], &powers[1]))
		t.Add(&t, &linear)
		if digit != 0 {
			t.Add(&t, &quadratic)
		}
		if i+1 < len(millerDigits) && millerDigits[i+1] != 0 {
			f.mulRepresentative(&t, quadratic.Times(&p.factors[i+1][2], &powers[2]))
		} else {
			f.mulRepresentative(&t)
		}
	}
	f.square() // the cofactor (p+1)/q is 4
	f.square()
	return f.Bytes()
}

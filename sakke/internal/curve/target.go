package curve

import (
	"sync"

	"github.com/mcxcore/mcxcore/sakke/internal/field"
)

// A Target is re + im·i in F_p², with i² = -1, up to a factor in F_p. These
// classes are the group PF_p of RFC 6508 section 2.1, where pairings land.
type Target struct{ re, im field.Element }

func (z *Target) square() {
	var sum, difference field.Element
	field.MulAll(z.squareProducts(&sum, &difference))
	z.im.Add(&z.im, &z.im)
}

// squareBeside sets z = z², and computes a and b together with its two products.
func (z *Target) squareBeside(a, b field.Product) {
	var sum, difference field.Element
	halfIm, re := z.squareProducts(&sum, &difference)
	field.MulAll(halfIm, re, a, b)
	z.im.Add(&z.im, &z.im)
}

// squareProducts returns the products that square z, but for doubling z.im.
func (z *Target) squareProducts(sum, difference *field.Element) (halfIm, re field.Product) {
	return z.im.Times(&z.im, &z.re), z.re.Times(sum.Add(&z.re, &z.im), difference.Sub(&z.re, &z.im))
}

// mul sets z = x·y by Karatsuba's three products.
func (z *Target) mul(x, y *Target) {
	var res, ims, cross, t field.Element
	field.MulAll(
		res.Times(&x.re, &y.re),
		ims.Times(&x.im, &y.im),
		cross.Times(cross.Add(&x.re, &x.im), t.Add(&y.re, &y.im)),
	)
	z.re.Sub(&res, &ims)
	z.im.Sub(cross.Sub(&cross, &res), &ims)
}

// mulRepresentative sets z = z·(1 + t·i), in two products. It computes up to two
// others together with them.
func (z *Target) mulRepresentative(t *field.Element, others ...field.Product) {
	var re, im field.Element
	products := [4]field.Product{re.Times(&z.re, t), im.Times(&z.im, t)}
	for i := range others { // with append or copy, the operands would escape to the heap
		products[2+i] = others[i]
	}
	field.MulAll(products[:2+len(others)]...)
	z.re.Sub(&z.re, &im)
	z.im.Add(&z.im, &re)
}

// Bytes encodes the representative im/re.
func (z *Target) Bytes() []byte {
	var t field.Element
	return t.Invert(&z.re).Mul(&t, &z.im).Bytes()
}

// gTable holds the representatives of powers of g.
var gTable = sync.OnceValue(newGTable)

func newGTable() *column {
	powers := combEntries(Target{one, pairingOfGenerator}, (*Target).square, (*Target).mul)
	entries := make([]field.Element, len(powers))
	for i := range powers {
		entries[i] = powers[i].re
	}
	field.InvertAll(entries)
	for i := range powers {
		entries[i].Mul(&entries[i], &powers[i].im)
	}
	return new(newColumn(entries))
}

// G returns the encoding of g = ⟨P, P⟩.
func G() []byte { return pairingOfGenerator.Bytes() }

// PowG returns g^s. The first call builds g's table.
func PowG(s *Digits) *Target {
	table := gTable()
	lookup := func(t *field.Vector, block int) {
		t.Lookup(table[block], &s[block].entries)
		t.NegIf(s[block].negative) // the conjugate is the inverse, up to F_p
	}
	// Each lane of re and im holds the running product of one row.
	var re, im, t, reT field.Vector
	re.Fill(&one)
	lookup(&im, 0)
	for block := 1; block < combBlocks; block++ {
		lookup(&t, block)
		reT.Mul(&re, &t)
		re.Sub(&re, t.Mul(&im, &t))
		im.Add(&im, &reT)
	}

	res, ims := re.Elements(), im.Elements()
	const last = combRows - 1
	z := &Target{res[last], ims[last]}
	for e := last - 1; e >= 0; e-- {
		z.square()
		z.mul(z, &Target{res[e], ims[e]})
	}
	return z
}

// EncodeAll returns the encodings of points and of targets, for one inversion in
// all. It reports false if a point is the identity.
func EncodeAll(points []*Point, targets []*Target) (encodedPoints, encodedTargets [][]byte, ok bool) {
	inverses := make([]field.Element, 0, len(points)+len(targets))
	for _, p := range points {
		if p.x.IsZero() {
			return nil, nil, false
		}
		inverses = append(inverses, p.denominator())
	}
	for _, z := range targets {
		inverses = append(inverses, z.re)
	}
	field.InvertAll(inverses)
	for i, p := range points {
		encodedPoints = append(encodedPoints, p.affine(&inverses[i]).Bytes())
	}
	for i, z := range targets {
		t := &inverses[len(points)+i]
		encodedTargets = append(encodedTargets, t.Mul(t, &z.im).Bytes())
	}
	return encodedPoints, encodedTargets, true
}

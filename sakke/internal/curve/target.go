package curve

import (
	"sync"

	"github.com/cloudflare/circl/math/mlsbset"

	"github.com/mcxcore/mcxcore/sakke/internal/field"
)

// A target is re + im·i in F_p², with i² = -1, up to a factor in F_p. These
// classes are the group PF_p of RFC 6508 section 2.1, where pairings land.
type target struct{ re, im field.Element }

func (z *target) square() {
	var sum, difference field.Element
	sum.Add(&z.re, &z.im)
	difference.Sub(&z.re, &z.im)
	z.im.Mul(&z.im, &z.re).Add(&z.im, &z.im)
	z.re.Mul(&sum, &difference)
}

// mul sets z = x·y by Karatsuba's three products.
func (z *target) mul(x, y *target) {
	var res, ims, cross, t field.Element
	res.Mul(&x.re, &y.re)
	ims.Mul(&x.im, &y.im)
	cross.Add(&x.re, &x.im).Mul(&cross, t.Add(&y.re, &y.im))
	z.re.Sub(&res, &ims)
	z.im.Sub(cross.Sub(&cross, &res), &ims)
}

// mulRepresentative sets z = z·(1 + t·i), in two products.
func (z *target) mulRepresentative(t *field.Element) {
	var re, im field.Element
	re.Mul(&z.re, t)
	im.Mul(&z.im, t)
	z.re.Sub(&z.re, &im)
	z.im.Add(&z.im, &re)
}

// bytes encodes the representative im/re.
func (z *target) bytes() []byte {
	var t field.Element
	return t.Invert(&z.re).Mul(&t, &z.im).Bytes()
}

// gTable holds the representatives of powers of g.
var gTable = sync.OnceValue(func() *column {
	powers := combEntries(target{one, pairingOfGenerator}, (*target).square, (*target).mul)
	c := new(column)
	for i := range powers {
		c[i] = powers[i].re
	}
	field.InvertAll(c[:])
	for i := range powers {
		c[i].Mul(&c[i], &powers[i].im)
	}
	return c
})

// G returns the encoding of g = ⟨P, P⟩.
func G() []byte { return pairingOfGenerator.Bytes() }

// PowG returns the encoding of g^s. The first call builds g's table.
func PowG(s Scalar) []byte {
	c := targetComb{table: gTable(), total: target{re: one}}
	runComb(&c, s)
	return c.total.bytes()
}

// A targetComb is to powers of g what a pointComb is to multiples of a point.
type targetComb struct {
	table *column
	total target
	entry field.Element
}

func (c *targetComb) Identity() mlsbset.EltG     { return nil }
func (c *targetComb) NewEltP() mlsbset.EltP      { return nil }
func (c *targetComb) ExtendedEltP() mlsbset.EltP { return nil }
func (c *targetComb) Sqr(mlsbset.EltG)           { c.total.square() }

func (c *targetComb) Mul(mlsbset.EltG, mlsbset.EltP) { c.total.mulRepresentative(&c.entry) }

// Lookup inverts by conjugating: a value times its conjugate lies in F_p.
func (c *targetComb) Lookup(_ mlsbset.EltP, block uint, sign, entry int32) {
	c.table.lookup(&c.entry, block, entry)
	c.entry.NegIf(isNegative(sign))
}

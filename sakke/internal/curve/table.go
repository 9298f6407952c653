package curve

import (
	"sync"

	"github.com/cloudflare/circl/math/mlsbset"

	"github.com/mcxcore/mcxcore/sakke/internal/field"
)

// A Table holds multiples of one point, to multiply it quickly.
type Table struct{ sum, difference, twiceProduct column }

var generatorTable = sync.OnceValue(func() *Table { return NewTable(&generator) })

// MulGenerator returns [s]P. The first call builds P's table.
func MulGenerator(s Scalar) *Point { return generatorTable().Mul(s) }

// NewTable returns the table of a point of order q.
func NewTable(a *Affine) *Table {
	points := combEntries(*a.Point(), (*Point).double, func(z, x, y *Point) { z.Add(x, y) })
	scale := make([]field.Element, len(points))
	for i := range points {
		scale[i] = points[i].z
	}
	field.InvertAll(scale)
	t := new(Table)
	for i := range points {
		var x, y, xy field.Element
		x.Mul(&points[i].x, &scale[i])
		y.Mul(&points[i].y, &scale[i])
		t.sum[i].Add(&y, &x)
		t.difference[i].Sub(&y, &x)
		t.twiceProduct[i].Add(xy.Mul(&x, &y), &xy)
	}
	return t
}

// Mul returns the table's point times s.
func (t *Table) Mul(s Scalar) *Point {
	c := pointComb{table: t, total: *identity()}
	runComb(&c, s)
	return &c.total
}

// A pointComb is the mlsbset.Group of one multiplication. It holds the two
// values that mlsbset works on, so it has no use for those passed back to it.
type pointComb struct {
	table *Table
	total Point
	entry addend
}

func (c *pointComb) Identity() mlsbset.EltG     { return nil }
func (c *pointComb) NewEltP() mlsbset.EltP      { return nil }
func (c *pointComb) ExtendedEltP() mlsbset.EltP { return nil }
func (c *pointComb) Sqr(mlsbset.EltG)           { c.total.double() }

func (c *pointComb) Mul(mlsbset.EltG, mlsbset.EltP) {
	c.total.addScaled(&c.total, &c.entry, &c.total.z)
}

func (c *pointComb) Lookup(_ mlsbset.EltP, block uint, sign, entry int32) {
	c.table.sum.lookup(&c.entry.sum, block, entry)
	c.table.difference.lookup(&c.entry.difference, block, entry)
	c.table.twiceProduct.lookup(&c.entry.twiceProduct, block, entry)
	field.Swap(&c.entry.sum, &c.entry.difference, isNegative(sign))
	c.entry.twiceProduct.NegIf(isNegative(sign))
}

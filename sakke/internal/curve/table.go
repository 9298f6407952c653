package curve

import (
	"sync"

	"github.com/mcxcore/mcxcore/sakke/internal/field"
)

// A Table holds multiples of one point, to multiply it quickly.
type Table struct{ sum, difference, twiceProduct column }

var generatorTable = sync.OnceValue(newGeneratorTable)

func newGeneratorTable() *Table { return NewTable(&generator) }

// MulGenerator returns [s]P. The first call builds P's table.
func MulGenerator(s *Digits) *Point {
	var rows pointRows
	rows.start(generatorTable(), s)
	return rows.total()
}

// MulGeneratorAnd returns [s]P + [u]Q, where t is the table of Q.
func MulGeneratorAnd(s *Digits, t *Table, u *Digits) *Point {
	var rows pointRows
	rows.start(generatorTable(), s)
	for block := range combBlocks {
		rows.add(t, u, block)
	}
	return rows.total()
}

// NewTable returns the table of a point of order q.
func NewTable(a *Affine) *Table {
	points := combEntries(*a.Point(), (*Point).double, func(z, x, y *Point) { z.Add(x, y) })
	scale := make([]field.Element, len(points))
	for i := range points {
		scale[i] = points[i].z
	}
	field.InvertAll(scale)
	sum, difference, product := make([]field.Element, combSize), make([]field.Element, combSize), scale
	for i := range points {
		p := &points[i]
		field.MulAll(p.x.Times(&p.x, &scale[i]), p.y.Times(&p.y, &scale[i]), p.t.Times(&p.t, &scale[i]))
		sum[i].Add(&p.y, &p.x)
		difference[i].Sub(&p.y, &p.x)
		product[i].Add(&p.t, &p.t)
	}
	return &Table{newColumn(sum), newColumn(difference), newColumn(product)}
}

// pointRows holds the running sum of each row of a comb, a Point in each lane.
type pointRows struct {
	x, y, z, t field.Vector

	// The entries that were looked up last: y+x, y-x and 2xy of points with Z = 1.
	sum, difference, twiceProduct field.Vector
}

// start sets the rows to those of s.
func (r *pointRows) start(t *Table, s *Digits) {
	r.lookup(t, s, 0)
	r.x.Sub(&r.sum, &r.difference)
	r.y.Add(&r.sum, &r.difference)
	r.z.Fill(&one).Add(&r.z, &r.z)
	r.t = r.twiceProduct
	r.t.NegIf(s[0].negative)
	for block := 1; block < combBlocks; block++ {
		r.add(t, s, block)
	}
}

// lookup reads the entries of one block. To negate a point is to negate its x,
// which swaps y+x with y-x. The sign of 2xy is left to the caller.
func (r *pointRows) lookup(t *Table, s *Digits, block int) {
	digit := &s[block]
	r.sum.Lookup(t.sum[block], &digit.entries)
	r.difference.Lookup(t.difference[block], &digit.entries)
	r.twiceProduct.Lookup(t.twiceProduct[block], &digit.entries)
	field.Swap(&r.sum, &r.difference, digit.negative)
}

// add adds to each row its entry of one block. It is [Point.Add] in seven
// products, since an entry has Z = 1, and it works in the entries' space.
func (r *pointRows) add(t *Table, s *Digits, block int) {
	r.lookup(t, s, block)
	c := r.twiceProduct.Mul(&r.twiceProduct, &r.t)
	u := r.difference.Mul(&r.difference, r.t.Sub(&r.y, &r.x))
	v := r.sum.Mul(&r.sum, r.t.Add(&r.y, &r.x))
	d := r.z.Add(&r.z, &r.z)

	e, h := r.x.Sub(v, u), r.y.Add(v, u)
	f, g := u.Sub(d, c), v.Add(d, c)
	field.Swap(f, g, s[block].negative) // as if c had been negated
	r.t.Mul(e, h)
	r.x.Mul(e, f)
	r.y.Mul(g, h)
	r.z.Mul(f, g)
}

// total returns the sum of 2^e times row e.
func (r *pointRows) total() *Point {
	x, y, z, t := r.x.Elements(), r.y.Elements(), r.z.Elements(), r.t.Elements()
	const last = combRows - 1
	p := &Point{x[last], y[last], z[last], t[last]}
	for e := last - 1; e >= 0; e-- {
		p.double()
		p.Add(p, &Point{x[e], y[e], z[e], t[e]})
	}
	return p
}

package curve

import "github.com/mcxcore/mcxcore/sakke/internal/field"

// A Point lies on the twisted Edwards curve -x² + y² = 1 + x²y², in the
// extended coordinates (X:Y:Z:T) of Hisil, Wong, Carter and Dawson, "Twisted
// Edwards curves revisited" (2008), with x = X/Z, y = Y/Z and xy = T/Z.
//
// Their unified formulas fail only where the sum or difference of the operands
// has order 2 or 4, so they hold for all points of order q and the identity.
type Point struct{ x, y, z, t field.Element }

func identity() *Point { return &Point{y: one, z: one} }

// Point maps (x, y) to the Edwards point (kx/y, (x-s)/(x+s)).
func (a *Affine) Point() *Point {
	var kx, plus, minus field.Element
	kx.Mul(&mapK, &a.x)
	plus.Add(&a.x, &mapS)
	minus.Sub(&a.x, &mapS)
	return new(Point).setFractions(&kx, &a.y, &minus, &plus)
}

// Affine maps p back to Weierstrass form. It reports false for the identity,
// which has no coordinates there.
func (p *Point) Affine() (*Affine, bool) {
	inverse := p.denominator()
	return p.affine(inverse.Invert(&inverse)), !p.x.IsZero()
}

// denominator returns X(Z-Y), which is zero for the identity.
func (p *Point) denominator() (d field.Element) {
	d.Sub(&p.z, &p.y).Mul(&d, &p.x)
	return d
}

// affine returns p in Weierstrass form, given the inverse of its denominator.
func (p *Point) affine(inverse *field.Element) *Affine {
	// With n = s(Z+Y) / X(Z-Y), the point is (nX, knZ).
	var n field.Element
	n.Add(&p.z, &p.y).Mul(&n, inverse).Mul(&n, &mapS)
	var a Affine
	a.x.Mul(&n, &p.x)
	a.y.Mul(&n, &p.z).Mul(&a.y, &mapK)
	return &a
}

// setFractions sets p = (e/g, h/f).
func (p *Point) setFractions(e, g, h, f *field.Element) *Point {
	field.MulAll(p.x.Times(e, f), p.y.Times(g, h), p.z.Times(f, g), p.t.Times(e, h))
	return p
}

// Add sets p = a + b and returns p (section 3.1 of the paper).
func (p *Point) Add(a, b *Point) *Point {
	var u, v, c, d, e, f, g, h field.Element
	field.MulAll(
		u.Times(e.Sub(&a.y, &a.x), f.Sub(&b.y, &b.x)),
		v.Times(g.Add(&a.y, &a.x), h.Add(&b.y, &b.x)),
		c.Times(&a.t, &b.t),
		d.Times(&a.z, &b.z),
	)
	c.Add(&c, &c)
	d.Add(&d, &d)
	return p.setFractions(e.Sub(&v, &u), g.Add(&d, &c), h.Add(&v, &u), f.Sub(&d, &c))
}

// double sets p = 2p (section 3.3 of the paper).
func (p *Point) double() {
	var xx, yy, zz, e, f, g, h field.Element
	field.MulAll(xx.Times(&p.x, &p.x), yy.Times(&p.y, &p.y), zz.Times(&p.z, &p.z), e.Times(&p.x, &p.y))
	g.Sub(&yy, &xx)
	f.Add(&zz, &zz).Sub(&f, &g)
	p.setFractions(e.Add(&e, &e), &g, h.Add(&xx, &yy), &f)
}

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
	// With n = s(Z+Y) / X(Z-Y), the point is (nX, knZ).
	var n, sum field.Element
	n.Sub(&p.z, &p.y).Mul(&n, &p.x).Invert(&n)
	n.Mul(&n, sum.Add(&p.z, &p.y)).Mul(&n, &mapS)
	var a Affine
	a.x.Mul(&n, &p.x)
	a.y.Mul(&n, &p.z).Mul(&a.y, &mapK)
	return &a, !p.x.IsZero()
}

// setFractions sets p = (e/g, h/f).
func (p *Point) setFractions(e, g, h, f *field.Element) *Point {
	p.x.Mul(e, f)
	p.y.Mul(g, h)
	p.z.Mul(f, g)
	p.t.Mul(e, h)
	return p
}

// An addend is a point with Z = 1, laid out for addition.
type addend struct{ sum, difference, twiceProduct field.Element } // y+x, y-x, 2xy

// Add sets p = a + b and returns p.
func (p *Point) Add(a, b *Point) *Point {
	var n addend
	var z field.Element
	n.sum.Add(&b.y, &b.x)
	n.difference.Sub(&b.y, &b.x)
	n.twiceProduct.Add(&b.t, &b.t)
	return p.addScaled(a, &n, z.Mul(&a.z, &b.z))
}

// addScaled sets p = a + n in seven products (section 3.1 of the paper). z is
// the product of the two points' Z.
func (p *Point) addScaled(a *Point, n *addend, z *field.Element) *Point {
	var u, v, c, d, e, f, g, h field.Element
	u.Sub(&a.y, &a.x).Mul(&u, &n.difference)
	v.Add(&a.y, &a.x).Mul(&v, &n.sum)
	c.Mul(&a.t, &n.twiceProduct)
	d.Add(z, z)
	return p.setFractions(e.Sub(&v, &u), g.Add(&d, &c), h.Add(&v, &u), f.Sub(&d, &c))
}

// double sets p = 2p (section 3.3 of the paper).
func (p *Point) double() {
	var xx, yy, e, f, g, h field.Element
	xx.Square(&p.x)
	yy.Square(&p.y)
	e.Mul(&p.x, &p.y).Add(&e, &e)
	g.Sub(&yy, &xx)
	f.Square(&p.z).Add(&f, &f).Sub(&f, &g)
	p.setFractions(&e, &g, h.Add(&xx, &yy), &f)
}

package curve

import "github.com/mcxcore/mcxcore/sakke/internal/field"

// A line is y = slope·x - offset.
type line struct{ slope, offset field.Element }

// A jacobian is the Weierstrass point (X/Z², Y/Z³). A step that meets a special
// case leaves Z = 0, and every later step keeps it so.
type jacobian struct{ x, y, z field.Element }

// double sets c = 2c, and l to the tangent at c multiplied by scale.
func (c *jacobian) double(l *line, scale *field.Element) {
	var zz, yy2, yyyy8, m, s, t field.Element
	field.MulAll(zz.Times(&c.z, &c.z), yy2.Times(&c.y, &c.y), c.z.Times(&c.z, &c.y))
	yy2.Add(&yy2, &yy2)
	c.z.Add(&c.z, &c.z)

	field.MulAll(
		m.Times(m.Sub(&c.x, &zz), t.Add(&c.x, &zz)),
		s.Times(&c.x, &yy2),
		yyyy8.Times(&yy2, &yy2),
		scale.Times(&c.z, &zz),
	)
	triple(&m, &m)            // 3(X² - Z⁴)
	s.Add(&s, &s)             // 4XY²
	yyyy8.Add(&yyyy8, &yyyy8) // 8Y⁴

	field.MulAll(l.slope.Times(&m, &zz), l.offset.Times(&m, &c.x), c.x.Times(&m, &m))
	l.offset.Sub(&l.offset, &yy2)
	c.x.Sub(&c.x, &s).Sub(&c.x, &s)
	c.y.Sub(&s, &c.x).Mul(&c.y, &m).Sub(&c.y, &yyyy8)
}

// add sets c = c + a, and l to the line through both multiplied by scale.
func (c *jacobian) add(a *Affine, l *line, scale *field.Element) {
	var hh, hhh, v, t field.Element
	h, r := c.distance(a)
	hh.Square(&h)
	hhh.Mul(&hh, &h)
	v.Mul(&c.x, &hh)
	c.x.Square(&r).Sub(&c.x, &hhh).Sub(&c.x, &v).Sub(&c.x, &v)
	t.Mul(&c.y, &hhh)
	c.y.Sub(&v, &c.x).Mul(&c.y, &r).Sub(&c.y, &t)
	c.z.Mul(&c.z, &h)

	l.slope = r
	l.offset.Mul(&r, &a.x).Sub(&l.offset, t.Mul(&a.y, &c.z))
	*scale = c.z
}

// distance returns the coordinates of a less those of c, on c's scale.
func (c *jacobian) distance(a *Affine) (dx, dy field.Element) {
	var zz field.Element
	zz.Square(&c.z)
	dx.Mul(&a.x, &zz).Sub(&dx, &c.x)
	dy.Mul(&a.y, &zz).Mul(&dy, &c.z).Sub(&dy, &c.y)
	return dx, dy
}

func (c *jacobian) equal(a *Affine) bool {
	dx, dy := c.distance(a)
	return !c.z.IsZero() && dx.IsZero() && dy.IsZero()
}

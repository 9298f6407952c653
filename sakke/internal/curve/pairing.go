package curve

import (
	"slices"

	"github.com/mcxcore/mcxcore/sakke/internal/field"
)

// A step is one line of Miller's loop.
type step int8

const (
	stepDouble step = iota
	stepAdd
	stepSubtract
)

// millerSteps leads from a point to q-1 times it, along the non-adjacent form
// of q-1. Leaving out the last addition only drops a vertical line, whose
// value lies in F_p like those that subtraction would bring in.
var millerSteps = func() (steps []step) {
	bit := func(i int) byte {
		if i == 0 || i >= 8*len(order) {
			return 0
		}
		return order[len(order)-1-i/8] >> (i % 8) & 1
	}
	var carry byte
	for i := 0; i < 8*len(order); i++ {
		digit := bit(i) + carry
		carry = digit >> 1
		if digit == 1 {
			carry = bit(i + 1)
			steps = append(steps, stepAdd+step(carry))
		}
		steps = append(steps, stepDouble)
	}
	slices.Reverse(steps)
	return steps[slices.Index(steps, stepAdd)+1:]
}()

// A line is y = slope·x - offset. At the image (-x, y·i) of a point under the
// distortion map, its value is slope·x + offset + y·i.
type line struct{ slope, offset field.Element }

// A Pairing is the Tate-Lichtenbaum pairing of RFC 6508 section 3.2 with one
// argument fixed: the lines of Miller's loop depend on that argument alone.
type Pairing struct{ lines []line }

// NewPairing prepares ⟨a, ·⟩. It fails with ErrOrder unless a has order q.
func NewPairing(a *Affine) (*Pairing, error) {
	negated := Affine{x: a.x}
	negated.y.Neg(&a.y)
	lines := make([]line, len(millerSteps))
	scale := make([]field.Element, len(millerSteps))
	c := jacobian{a.x, a.y, one}
	for i, s := range millerSteps {
		switch s {
		case stepDouble:
			c.double(&lines[i], &scale[i])
		case stepAdd:
			c.add(a, &lines[i], &scale[i])
		case stepSubtract:
			c.add(&negated, &lines[i], &scale[i])
		}
	}
	if !c.equal(&negated) {
		return nil, ErrOrder
	}
	field.InvertAll(scale)
	for i := range lines {
		lines[i].slope.Mul(&lines[i].slope, &scale[i])
		lines[i].offset.Mul(&lines[i].offset, &scale[i])
	}
	return &Pairing{lines}, nil
}

// With returns the encoding of ⟨a, b⟩, which equals ⟨b, a⟩ if b has order q.
func (p *Pairing) With(b *Affine) []byte {
	f := target{re: one}
	value := target{im: b.y}
	for i, s := range millerSteps {
		if s == stepDouble {
			f.square()
		}
		value.re.Mul(&p.lines[i].slope, &b.x).Add(&value.re, &p.lines[i].offset)
		f.mul(&f, &value)
	}
	f.square() // the cofactor (p+1)/q is 4
	f.square()
	return f.bytes()
}

// A jacobian is the Weierstrass point (X/Z², Y/Z³). A step that meets a special
// case leaves Z = 0, and every later step keeps it so.
type jacobian struct{ x, y, z field.Element }

// double sets c = 2c, and l to the tangent at c multiplied by scale.
func (c *jacobian) double(l *line, scale *field.Element) {
	var zz, yy2, m, s, t field.Element
	zz.Square(&c.z)
	yy2.Square(&c.y).Add(&yy2, &yy2)
	triple(&m, m.Sub(&c.x, &zz).Mul(&m, t.Add(&c.x, &zz))) // 3(X² - Z⁴)
	s.Mul(&c.x, &yy2).Add(&s, &s)                          // 4XY²
	c.z.Mul(&c.z, &c.y).Add(&c.z, &c.z)

	l.slope.Mul(&m, &zz)
	l.offset.Mul(&m, &c.x).Sub(&l.offset, &yy2)
	scale.Mul(&c.z, &zz)

	c.x.Square(&m).Sub(&c.x, &s).Sub(&c.x, &s)
	t.Square(&yy2).Add(&t, &t) // 8Y⁴
	c.y.Sub(&s, &c.x).Mul(&c.y, &m).Sub(&c.y, &t)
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

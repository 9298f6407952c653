// Package curve holds the groups of SAKKE parameter set 1: the points of order
// q on y² = x³ - 3x, the values of the pairing, and their scalars.
//
// Points are exchanged and paired in that Weierstrass form, and multiplied in
// an Edwards form, whose additions are cheaper and have no special cases.
// Nothing branches on a secret, except to refuse a malformed one.
package curve

import (
	"errors"
	"fmt"
	"slices"

	"github.com/mcxcore/mcxcore/sakke/internal/field"
)

// PointSize is the length of an encoded point.
const PointSize = 1 + 2*field.Size

const uncompressed = 0x04

// ErrOrder is the error for a point of the curve outside the group that P generates.
var ErrOrder = errors.New("point is not of order q")

// An Affine is a point of y² = x³ - 3x whose order is q, 2q or 4q.
type Affine struct{ x, y field.Element }

// Decode reads 04‖x‖y (RFC 6508 section 4). It refuses infinity, points off the
// curve and points of order 2 or 4, but does not prove that the order is q.
func Decode(b []byte) (*Affine, error) {
	if len(b) != PointSize {
		return nil, fmt.Errorf("point has %d octets, want %d", len(b), PointSize)
	}
	if b[0] != uncompressed {
		return nil, fmt.Errorf("point starts with %02x, want 04", b[0])
	}
	var a Affine
	if !a.x.SetBytes(b[1:1+field.Size]) || !a.y.SetBytes(b[1+field.Size:]) {
		return nil, errors.New("point has a coordinate that is not below p")
	}
	var left, right, t field.Element
	left.Square(&a.y)
	right.Square(&a.x).Sub(&right, triple(&t, &one)).Mul(&right, &a.x)
	if !left.Equal(&right) {
		return nil, errors.New("point is not on the curve")
	}
	// The group is cyclic: (0, 0) has order 2, and the two points at x = -s order 4.
	if a.y.IsZero() || t.Add(&a.x, &mapS).IsZero() {
		return nil, ErrOrder
	}
	return &a, nil
}

// Bytes returns 04‖x‖y.
func (a *Affine) Bytes() []byte {
	return slices.Concat([]byte{uncompressed}, a.x.Bytes(), a.y.Bytes())
}

// Equal reports whether a and b are the same point.
func (a *Affine) Equal(b *Affine) bool {
	sameX, sameY := a.x.Equal(&b.x), a.y.Equal(&b.y)
	return sameX && sameY
}

// HasOrderQ reports whether [q]a is infinity.
func (a *Affine) HasOrderQ() bool {
	base := a.Point()
	sum := identity()
	for _, octet := range order {
		for bit := 7; bit >= 0; bit-- {
			sum.double()
			if octet>>bit&1 == 1 {
				sum.Add(sum, base)
			}
		}
	}
	return sum.x.IsZero() && !sum.z.IsZero() && sum.y.Equal(&sum.z)
}

// triple sets z = 3x and returns z.
func triple(z, x *field.Element) *field.Element {
	var twice field.Element
	return z.Add(twice.Add(x, x), x)
}

package curve

import (
	"bytes"
	"errors"
	"math/big"
	"slices"
	"strings"
	"testing"

	"github.com/mcxcore/mcxcore/sakke/internal/reference"
)

func scalar(t *testing.T, n *big.Int) Scalar {
	t.Helper()
	s, err := NewScalar(n.Bytes())
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func affine(t *testing.T, p *reference.Point) *Affine {
	t.Helper()
	a, err := Decode(p.Bytes())
	if err != nil {
		t.Fatal(err)
	}
	return a
}

func checkPoint(t *testing.T, got *Point, want *reference.Point) {
	t.Helper()
	a, finite := got.Affine()
	if finite != (want != nil) || finite && !bytes.Equal(a.Bytes(), want.Bytes()) {
		t.Errorf("got %x (finite: %t), want %x", a.Bytes(), finite, want)
	}
}

func TestCombsAgreeWithBig(t *testing.T) {
	for _, k := range reference.Samples(reference.Q, 4) {
		checkPoint(t, MulGenerator(scalar(t, k)), reference.Generator.Mul(k))
		if got, want := PowG(scalar(t, k)), reference.Pow(reference.G, k); !bytes.Equal(got, reference.Bytes(want)) {
			t.Errorf("g^%x = %x, want %x", k, got, want)
		}
	}
}

// Enough scalars to read every table entry, checked by [k]([z]P) = [kz]P.
func TestTablesAreLinear(t *testing.T) {
	z := scalar(t, reference.Int(reference.SAKKE("r")))
	base, _ := MulGenerator(z).Affine()
	table := NewTable(base)
	for _, n := range reference.Samples(reference.Q, 100) {
		got, _ := table.Mul(scalar(t, n)).Affine()
		if want, _ := MulGenerator(scalar(t, n).Mul(z)).Affine(); !got.Equal(want) {
			t.Fatalf("[k]([z]P) is not [kz]P for k = %x", n)
		}
	}
}

func TestAdditionHasNoSpecialCases(t *testing.T) {
	p := reference.Generator
	points := []*reference.Point{p, {X: p.X, Y: new(big.Int).Sub(reference.P, p.Y)}, p.Add(p)}
	for _, a := range points {
		checkPoint(t, new(Point).Add(affine(t, a).Point(), identity()), a)
		for _, b := range points {
			checkPoint(t, new(Point).Add(affine(t, a).Point(), affine(t, b).Point()), a.Add(b))
		}
	}
}

func TestPairingAgreesWithBig(t *testing.T) {
	samples := reference.Samples(reference.Q, 2)
	minusOne := new(big.Int).Sub(reference.Q, big.NewInt(1))
	var points []*reference.Point
	for _, k := range append(samples[len(samples)-2:], big.NewInt(1), minusOne) {
		points = append(points, reference.Generator.Mul(k))
	}
	for i, a := range points {
		pairing, err := NewPairing(affine(t, a))
		if err != nil {
			t.Fatal(err)
		}
		for _, b := range points[i:] {
			// The reference takes the arguments in the RFC's order, we in the other.
			if got, want := pairing.With(affine(t, b)), reference.Pair(b, a); !bytes.Equal(got, reference.Bytes(want)) {
				t.Errorf("⟨%x, %x⟩ = %x, want %x", b, a, got, want)
			}
		}
	}
}

func TestScalarsAgreeWithBig(t *testing.T) {
	q := reference.Q
	check := func(op string, got Scalar, want *big.Int) {
		t.Helper()
		if !bytes.Equal(got.Bytes(), reference.Bytes(want.Mod(want, q))) {
			t.Errorf("%s gave %x, want %x", op, got.Bytes(), want)
		}
	}
	values := reference.Samples(q, 10)
	for i, a := range values {
		b := values[len(values)-1-i]
		check("Add", scalar(t, a).Add(scalar(t, b)), new(big.Int).Add(a, b))
		check("Mul", scalar(t, a).Mul(scalar(t, b)), new(big.Int).Mul(a, b))
		check("Invert", scalar(t, a).Invert(), new(big.Int).Exp(a, new(big.Int).Sub(q, big.NewInt(2)), q))
	}
	for _, n := range append(reference.Samples(new(big.Int).Lsh(big.NewInt(1), 1024), 10), new(big.Int).Set(q)) {
		if n.BitLen() <= 1024 {
			check("ReduceScalar", ReduceScalar((*[ScalarSize]byte)(reference.Bytes(n))), new(big.Int).Set(n))
		}
	}
}

func TestDecodeRefusesBadPoints(t *testing.T) {
	p, four := reference.Generator, reference.Torsion()
	for name, c := range map[string]struct {
		encoded []byte
		want    string
	}{
		"infinity":   {[]byte{0}, "1 octets"},
		"all zeros":  {make([]byte, PointSize), "starts with 00"},
		"compressed": {slices.Concat([]byte{2}, reference.Bytes(p.X)), "129 octets"},
		"off curve":  {(&reference.Point{X: p.Y, Y: p.X}).Bytes(), "not on the curve"},
		"unreduced":  {(&reference.Point{X: p.X, Y: new(big.Int).Add(p.Y, reference.P)}).Bytes(), "not below p"},
		"order 2":    {four.Add(four).Bytes(), "order"},
		"order 4":    {four.Bytes(), "order"},
		"its mirror": {four.Mul(big.NewInt(3)).Bytes(), "order"},
	} {
		if _, err := Decode(c.encoded); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s: got %v, want %q", name, err, c.want)
		}
	}
}

func TestEveryCosetButTheSubgroupIsRefused(t *testing.T) {
	four, point := reference.Torsion(), reference.Generator
	for coset := range 4 {
		a := affine(t, point)
		_, err := NewPairing(a)
		if inside := coset == 0; a.HasOrderQ() != inside || errors.Is(err, ErrOrder) == inside {
			t.Errorf("coset %d: HasOrderQ is %t, NewPairing gives %v", coset, a.HasOrderQ(), err)
		}
		point = point.Add(four)
	}
}

func FuzzDecode(f *testing.F) {
	f.Add(reference.SAKKE("Z"))
	f.Add(make([]byte, PointSize))
	f.Fuzz(func(t *testing.T, b []byte) {
		if a, err := Decode(b); err == nil && !bytes.Equal(a.Bytes(), b) {
			t.Errorf("%x came back as %x", b, a.Bytes())
		}
	})
}

package curve

import (
	"bytes"
	"errors"
	"math/big"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/mcxcore/mcxcore/sakke/internal/field"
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

// eachBackend runs test with every back end that the processor has.
func eachBackend(t *testing.T, test func(*testing.T)) {
	t.Helper()
	for b := range field.IFMA + 1 { // ends with the best one in use
		t.Run(b.String(), func(t *testing.T) {
			if b > field.Best() {
				t.Skip("this processor or build does not have it")
			}
			field.Use(b)
			generatorTable, gTable = sync.OnceValue(newGeneratorTable), sync.OnceValue(newGTable)
			test(t)
		})
	}
}

// fewerIfShort keeps two edge values and two random ones under -short.
func fewerIfShort(samples []*big.Int) []*big.Int {
	if testing.Short() {
		return slices.Concat(samples[:2], samples[len(samples)-2:])
	}
	return samples
}

func TestCombsAgreeWithBig(t *testing.T) {
	scalars := fewerIfShort(reference.Samples(reference.Q, 4))
	var points []*reference.Point
	var powers [][]byte
	for _, k := range scalars {
		points = append(points, reference.Generator.Mul(k))
		powers = append(powers, reference.Bytes(reference.Pow(reference.G, k)))
	}
	eachBackend(t, func(t *testing.T) {
		for i, k := range scalars {
			digits := scalar(t, k).Recode()
			checkPoint(t, MulGenerator(digits), points[i])
			got := PowG(digits).Bytes()
			if !bytes.Equal(got, powers[i]) {
				t.Errorf("g^%x = %x, want %x", k, got, powers[i])
			}
		}
	})
}

// Enough scalars to read nearly every table entry, checked by
// [k]P + [k]([z]P) = [k + kz]P.
func TestTablesAreLinear(t *testing.T) {
	z := scalar(t, reference.Int(reference.SAKKE("r")))
	eachBackend(t, func(t *testing.T) {
		base, _ := MulGenerator(z.Recode()).Affine()
		table := NewTable(base)
		for _, n := range fewerIfShort(reference.Samples(reference.Q, 100)) {
			k := scalar(t, n)
			got, _ := MulGeneratorAnd(k.Recode(), table, k.Recode()).Affine()
			want, _ := MulGenerator(k.Mul(z).Add(k).Recode()).Affine()
			if !got.Equal(want) {
				t.Fatalf("[k]P + [k]([z]P) is not [k + kz]P for k = %x", n)
			}
		}
	})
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
	if testing.Short() {
		points = points[:2]
	}
	want := map[[2]int][]byte{}
	for i, a := range points {
		for j := i; j < len(points); j++ {
			// The reference takes the arguments in the RFC's order, we in the other.
			want[[2]int{i, j}] = reference.Bytes(reference.Pair(points[j], a))
		}
	}
	eachBackend(t, func(t *testing.T) {
		for pair, value := range want {
			a, b := points[pair[0]], points[pair[1]]
			pairing, err := NewPairing(affine(t, a))
			if err != nil {
				t.Fatal(err)
			}
			got := pairing.With(affine(t, b))
			if !bytes.Equal(got, value) {
				t.Errorf("⟨%x, %x⟩ = %x, want %x", b, a, got, value)
			}
		}
	})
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
		inside := coset == 0
		if a.HasOrderQ() != inside || errors.Is(err, ErrOrder) == inside {
			t.Errorf("coset %d: HasOrderQ is %t, NewPairing gives %v", coset, a.HasOrderQ(), err)
		}
		point = point.Add(four)
	}
}

func FuzzDecode(f *testing.F) {
	f.Add(reference.SAKKE("Z"))
	f.Add(make([]byte, PointSize))
	f.Fuzz(func(t *testing.T, b []byte) {
		a, err := Decode(b)
		if err == nil && !bytes.Equal(a.Bytes(), b) {
			t.Errorf("%x came back as %x", b, a.Bytes())
		}
	})
}

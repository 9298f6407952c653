package field

import (
	"bytes"
	"math/big"
	"slices"
	"testing"

	"github.com/mcxcore/mcxcore/internal/testutil/yardstick"
	"github.com/mcxcore/mcxcore/sakke/internal/reference"
)

// raw returns the element whose limbs are n, so that edge values reach the
// arithmetic as they are and not scrambled by Montgomery form.
func raw(n *big.Int) (e Element) {
	for i := range e {
		e[i] = reference.Int(reference.Bytes(n)[Size-8-8*i:][:8]).Uint64()
	}
	return e
}

func montgomeryProduct(z, x, y *big.Int) *big.Int { return z.Mul(x, y).Mul(z, rInverse) }

var rInverse = new(big.Int).ModInverse(new(big.Int).Lsh(big.NewInt(1), 8*Size), reference.P)

// eachBackend runs test with every back end that the processor has.
func eachBackend(t *testing.T, test func(*testing.T)) {
	t.Helper()
	defer Use(Best())
	for b := range IFMA + 1 {
		t.Run(b.String(), func(t *testing.T) {
			if b > Best() {
				t.Skip("this processor or build does not have it")
			}
			Use(b)
			test(t)
		})
	}
}

var operations = map[string]struct {
	got  func(z, x, y *Element)
	want func(z, x, y *big.Int) *big.Int
}{
	"add":    {add, (*big.Int).Add},
	"sub":    {sub, (*big.Int).Sub},
	"mul":    {mul, montgomeryProduct},
	"MulAll": {func(z, x, y *Element) { MulAll(z.Times(x, y)) }, montgomeryProduct},
}

func checkOperations(t *testing.T, a, b *big.Int) {
	t.Helper()
	for name, op := range operations {
		want := op.want(new(big.Int), a, b)
		x, y, z := raw(a), raw(b), Element{}
		overX, overY := x, y
		op.got(&z, &x, &y)
		op.got(&overX, &overX, &y)
		op.got(&overY, &x, &overY)
		if z != raw(want.Mod(want, reference.P)) || overX != z || overY != z {
			t.Fatalf("%s(%x, %x) = %x (aliased: %x, %x), want %x", name, a, b, z, overX, overY, want)
		}
	}
}

func TestArithmeticAgreesWithBig(t *testing.T) {
	values := reference.Samples(reference.P, 40)
	eachBackend(t, func(t *testing.T) {
		for _, a := range values {
			for _, b := range values {
				checkOperations(t, a, b)
			}
		}
	})
}

func TestMulAllKeepsItsProductsApart(t *testing.T) {
	values := reference.Samples(reference.P, 40)
	eachBackend(t, func(t *testing.T) {
		for i := range len(values) - 8 {
			var z, x, y [4]Element
			var products []Product
			for j := range i%4 + 1 {
				x[j], y[j] = raw(values[i+j]), raw(values[i+4+j])
				products = append(products, z[j].Times(&x[j], &y[j]))
			}
			MulAll(products...)
			for j := range products {
				want := montgomeryProduct(new(big.Int), values[i+j], values[i+4+j])
				if z[j] != raw(want.Mod(want, reference.P)) {
					t.Fatalf("product %d of %d: %x·%x = %x, want %x", j, len(products), x[j], y[j], z[j], want)
				}
			}
		}
	})
}

func FuzzArithmetic(f *testing.F) {
	f.Add(bytes.Repeat([]byte{0xFF}, Size-1), reference.SAKKE("q"))
	f.Fuzz(func(t *testing.T, a, b []byte) {
		defer Use(Best())
		for backend := range Best() + 1 {
			Use(backend)
			checkOperations(t, new(big.Int).Mod(reference.Int(a), reference.P), new(big.Int).Mod(reference.Int(b), reference.P))
		}
	})
}

func TestEncodingAndInversion(t *testing.T) {
	var all, inverses []Element
	for _, n := range reference.Samples(reference.P, 20) {
		var x, inverse Element
		if !x.SetBytes(reference.Bytes(n)) || !bytes.Equal(x.Bytes(), reference.Bytes(n)) {
			t.Fatalf("%x came back as %x", n, x.Bytes())
		}
		want := new(big.Int)
		want.ModInverse(n, reference.P)
		got := inverse.Invert(&x).Bytes()
		if !bytes.Equal(got, reference.Bytes(want)) {
			t.Fatalf("1/%x = %x", n, got)
		}
		if !x.IsZero() {
			all, inverses = append(all, x), append(inverses, inverse)
		}
	}
	InvertAll(all)
	if !slices.Equal(all, inverses) {
		t.Error("InvertAll differs from Invert")
	}
}

func TestSetBytesRefuses(t *testing.T) {
	for _, b := range [][]byte{nil, make([]byte, Size-1), make([]byte, Size+1), reference.SAKKE("p"), bytes.Repeat([]byte{0xFF}, Size)} {
		if new(Element).SetBytes(b) {
			t.Errorf("accepted %x", b)
		}
	}
}

func BenchmarkField(b *testing.B) {
	x, y := One(), rSquared
	var z [3]Element
	var u, v Vector
	block := NewBlock(make([]Element, 128))
	for _, c := range []struct {
		name string
		op   func()
	}{
		{"Add", func() { x.Add(&x, &y) }},
		{"Sub", func() { x.Sub(&x, &y) }},
		{"Mul", func() { x.Mul(&x, &y) }},
		{"MulAll", func() { MulAll(z[0].Times(&x, &y), z[1].Times(&x, &y), z[2].Times(&x, &y), x.Times(&x, &y)) }},
		{"Invert", func() { x.Invert(&y) }},
		{"VectorAdd", func() { u.Add(&u, &v) }},
		{"VectorMul", func() { u.Mul(&u, &v) }},
		{"VectorElements", func() { u.Elements() }},
		{"VectorLookup", func() { u.Lookup(block, &[Lanes]uint64{5}) }},
	} {
		b.Run(c.name, func(b *testing.B) {
			start := yardstick.CPU()
			for b.Loop() {
				c.op()
			}
			b.ReportMetric(1000*yardstick.InY(yardstick.CPU()-start, b.N), "mY/op")
		})
	}
}

package field

import (
	"bytes"
	"math/big"
	"slices"
	"testing"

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

var operations = map[string]struct {
	got  func(z, x, y *Element)
	want func(z, x, y *big.Int) *big.Int
}{
	"add":          {add, (*big.Int).Add},
	"sub":          {sub, (*big.Int).Sub},
	"mul":          {mul, montgomeryProduct},
	"portable add": {addGeneric, (*big.Int).Add},
	"portable sub": {subGeneric, (*big.Int).Sub},
	"portable mul": {mulGeneric, montgomeryProduct},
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
	for _, a := range values {
		for _, b := range values {
			checkOperations(t, a, b)
		}
	}
}

func FuzzArithmetic(f *testing.F) {
	f.Add(bytes.Repeat([]byte{0xFF}, Size-1), reference.SAKKE("q"))
	f.Fuzz(func(t *testing.T, a, b []byte) {
		checkOperations(t, new(big.Int).Mod(reference.Int(a), reference.P), new(big.Int).Mod(reference.Int(b), reference.P))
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
		if got := inverse.Invert(&x).Bytes(); !bytes.Equal(got, reference.Bytes(want)) {
			t.Fatalf("1/%x = %x", n, got)
		}
		if !x.IsZero() {
			all, inverses = append(all, x), append(inverses, inverse)
		}
	}
	if InvertAll(all); !slices.Equal(all, inverses) {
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

func TestLookupFindsEveryEntry(t *testing.T) {
	var table []Element
	for _, n := range reference.Samples(reference.P, 43) {
		table = append(table, raw(n))
	}
	for i, want := range table {
		got, portable := One(), One()
		got.Lookup(table, int32(i))
		lookupGeneric(&portable, table, int32(i))
		if got != want || portable != want {
			t.Errorf("entry %d is %x or %x, want %x", i, got, portable, want)
		}
	}
}

func BenchmarkField(b *testing.B) {
	x, y := One(), rSquared
	table := make([]Element, 64)
	for name, op := range map[string]func(){
		"Add":      func() { x.Add(&x, &y) },
		"Sub":      func() { x.Sub(&x, &y) },
		"Mul":      func() { x.Mul(&x, &y) },
		"Invert":   func() { x.Invert(&y) },
		"Lookup64": func() { x.Lookup(table, 5) },
	} {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				op()
			}
		})
	}
}

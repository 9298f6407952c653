package modinv

import (
	"crypto/elliptic"
	"math/big"
	"math/rand/v2"
	"testing"

	"github.com/mcxcore/mcxcore/sakke/internal/reference"
)

func TestInvertAgreesWithBig(t *testing.T) {
	for _, m := range []*big.Int{reference.P, reference.Q, elliptic.P256().Params().N} {
		modulus, size := New(m.Bytes()), len(m.Bytes())
		values := reference.Samples(m, 2000)
		for i := range m.BitLen() - 1 {
			values = append(values, new(big.Int).Lsh(big.NewInt(1), uint(i)))
		}
		for _, x := range values {
			want := new(big.Int)
			want.ModInverse(x, m) // zero stays zero
			got := reference.Int(modulus.Invert(x.FillBytes(make([]byte, size))))
			if got.Cmp(want) != 0 {
				t.Fatalf("1/%x mod %x = %x, want %x", x, m, got, want)
			}
		}
	}
}

// plainDivsteps is the definition, with twiceDelta = 2δ.
func plainDivsteps(twiceDelta, f, g int64) (int64, matrix) {
	t := matrix{1, 0, 0, 1}
	for range limbBits {
		switch {
		case g&1 == 0:
			twiceDelta, g, t = twiceDelta+2, g>>1, matrix{2 * t.u, 2 * t.v, t.q, t.r}
		case twiceDelta > 0:
			twiceDelta, f, g, t = 2-twiceDelta, g, (g-f)>>1, matrix{2 * t.q, 2 * t.r, t.q - t.u, t.r - t.v}
		default:
			twiceDelta, g, t = twiceDelta+2, (g+f)>>1, matrix{2 * t.u, 2 * t.v, t.q + t.u, t.r + t.v}
		}
	}
	return twiceDelta, t
}

// The bound on the number of steps holds only for exactly these steps.
func TestPackedStepsAgreeWithTheirDefinition(t *testing.T) {
	words := []int64{0, 1, 2, 3, limbMask, limbMask - 1, 1<<19 - 1, 1 << 19, 1<<19 + 1, 1 << 20, 1 << 39}
	random := rand.New(rand.NewPCG(1, 2))
	for range 50 {
		words = append(words, random.Int64N(limbMask))
	}
	for _, zeta := range []int64{-70, -21, -20, -2, -1, 0, 1, 19, 20, 70} {
		for _, f := range words {
			for _, g := range words {
				gotZeta, got := divsteps(zeta, f|1, g)
				twiceDelta, want := plainDivsteps(-2*zeta-1, f|1, g)
				if got != want || -2*gotZeta-1 != twiceDelta {
					t.Fatalf("divsteps(%d, %x, %x) = %d, %v, want 2δ = %d, %v", zeta, f|1, g, gotZeta, got, twiceDelta, want)
				}
			}
		}
	}
}

func TestPortableCombineAgreesWithTheOneInUse(t *testing.T) {
	m, random := New(reference.P.Bytes()), rand.New(rand.NewPCG(3, 4))
	values := reference.Samples(reference.P, 50)
	factor := func() int64 { return random.Int64N(1<<limbBits) - 1<<(limbBits-1) }
	for i, x := range values {
		a, b := decode(x.Bytes()), decode(values[len(values)-1-i].Bytes())
		for range 3 { // the later rounds have negative operands
			rows := [2]row{{factor(), factor(), factor()}, {factor(), factor(), factor()}}
			portableA, portableB := a, b
			combine(&a, &b, &m.m, &rows, m.limbs)
			combineGeneric(&portableA, &portableB, &m.m, &rows, m.limbs)
			if a != portableA || b != portableB {
				t.Fatalf("with %v: got %x and %x, portable %x and %x", rows, a, b, portableA, portableB)
			}
		}
	}
}

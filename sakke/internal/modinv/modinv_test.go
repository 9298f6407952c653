package modinv

import (
	"crypto/elliptic"
	"math/big"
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
			if got := reference.Int(modulus.Invert(x.FillBytes(make([]byte, size)))); got.Cmp(want) != 0 {
				t.Fatalf("1/%x mod %x = %x, want %x", x, m, got, want)
			}
		}
	}
}

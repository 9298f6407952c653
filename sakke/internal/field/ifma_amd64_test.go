//go:build !purego

package field

import (
	"math/big"
	"testing"

	"github.com/mcxcore/mcxcore/sakke/internal/reference"
)

// laneValue returns the number in a lane, or nil if a digit has too many bits.
func laneValue(v *Vector, lane int) *big.Int {
	n := new(big.Int)
	for i := digits - 1; i >= 0; i-- {
		digit := *word(v.words[:], i*Lanes+lane)
		if digit > digitMask {
			return nil
		}
		n.Lsh(n, digitBits).Add(n, new(big.Int).SetUint64(digit))
	}
	return n
}

// The operands lie on both sides of each point at which an addition chooses
// another multiple of p.
func TestIFMAResultsStayBelowTwiceThePrime(t *testing.T) {
	if Best() != IFMA {
		t.Skip("this processor does not have AVX-512 IFMA")
	}
	limit := new(big.Int).Lsh(reference.P, 1)
	values := reference.Samples(limit, 10)
	for k := range int64(5) {
		for _, offset := range []*big.Int{new(big.Int), big.NewInt(1), powerOfTwo((digits - 1) * digitBits)} {
			edge := new(big.Int).Mul(big.NewInt(k), powerOfTwo(1022))
			values = append(values, new(big.Int).Add(edge, offset), new(big.Int).Sub(edge, offset))
		}
	}
	unscale := new(big.Int).ModInverse(powerOfTwo(digits*digitBits), reference.P)
	for name, op := range map[string]struct {
		got  func(z, x, y *Vector)
		want func(z, x, y *big.Int) *big.Int
	}{
		"add": {vectorAdd, (*big.Int).Add},
		"sub": {vectorSub, (*big.Int).Sub},
		"mul": {vectorMul, func(z, x, y *big.Int) *big.Int { return z.Mul(x, y).Mul(z, unscale) }},
	} {
		for _, a := range values {
			for i, b := range values {
				x, y := new(big.Int).Mod(a, limit), new(big.Int).Mod(b, limit)
				var z Vector
				op.got(&z, vectorOf(digitsOf(x)), vectorOf(digitsOf(y)))
				got, want := laneValue(&z, i%Lanes), op.want(new(big.Int), x, y)
				if got == nil || got.Cmp(limit) >= 0 || want.Sub(want, got).Mod(want, reference.P).Sign() != 0 {
					t.Fatalf("%s(%x, %x) = %x", name, x, y, got)
				}
			}
		}
	}
}

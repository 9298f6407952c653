package curve

import (
	"github.com/cloudflare/circl/math/mlsbset"

	"github.com/mcxcore/mcxcore/sakke/internal/field"
)

// The shape of every comb. Each step reads a whole block, so wider blocks trade
// additions for memory traffic, and more blocks trade doublings for cache.
// combBlocks·combWidth must not divide combBits, or mlsbset would finish with a
// step that branches on the scalar.
const (
	combBits   = 1023 // an odd representative is below 2q
	combBlocks = 21
	combWidth  = 7

	blockSize = 1 << (combWidth - 1)
	combSize  = combBlocks * blockSize
)

var combEncoder = func() mlsbset.Encoder {
	encoder, err := mlsbset.New(combBits, combBlocks, combWidth)
	if err != nil || encoder.IsExtended() {
		panic("curve: unusable comb shape")
	}
	return encoder
}()

// runComb raises the base of group's table to s.
func runComb(group mlsbset.Group, s Scalar) {
	power, err := combEncoder.Encode(s.odd())
	if err != nil {
		panic(err) // the scalar is odd and fits
	}
	power.Exp(group)
}

// combEntries returns the multiples of base that mlsbset looks up. With e rows
// and d = e·combBlocks, entry u of block v is 2^(ev)·(1 + Σ uᵢ·2^(d(i+1)))·base.
func combEntries[T any](base T, double func(*T), add func(z, x, y *T)) []T {
	teeth := make([]T, combBlocks*combWidth) // teeth[i] = 2^(ei)·base
	for i := range teeth {
		teeth[i] = base
		for range combEncoder.GetParams().E {
			double(&base)
		}
	}
	entries := make([]T, combSize)
	for v := range combBlocks {
		block := entries[v*blockSize:]
		block[0] = teeth[v]
		for i := range combWidth - 1 {
			for u := range 1 << i {
				add(&block[1<<i+u], &block[u], &teeth[(i+1)*combBlocks+v])
			}
		}
	}
	return entries
}

// A column holds one coordinate of every entry of a comb.
type column [combSize]field.Element

func (c *column) lookup(z *field.Element, block uint, entry int32) {
	z.Lookup(c[block*blockSize:][:blockSize], entry)
}

// isNegative turns a sign of ±1 into a bit.
func isNegative(sign int32) uint64 { return uint64(uint32(sign) >> 31) }

package curve

import (
	"github.com/cloudflare/circl/math/mlsbset"

	"github.com/mcxcore/mcxcore/sakke/internal/field"
)

// The shape of every comb. It has one row for each lane of a vector, so a step
// takes an entry for every row from the same block. Each step reads that whole
// block, so wider blocks trade additions for memory traffic.
const (
	combBits   = 1023 // an odd representative is below 2q
	combRows   = field.Lanes
	combBlocks = 16
	combWidth  = 8

	blockSize = 1 << (combWidth - 1)
	combSize  = combBlocks * blockSize
)

var combEncoder = func() mlsbset.Encoder {
	encoder, err := mlsbset.New(combBits, combBlocks, combWidth)
	// An extended comb would need a last step that depends on the scalar.
	if err != nil || encoder.IsExtended() || encoder.GetParams().E != combRows {
		panic("curve: unusable comb shape")
	}
	return encoder
}()

// Digits are a scalar recoded for a comb: what each row takes from each block.
// The multiple that they stand for is the sum of 2^e times row e.
type Digits [combBlocks]struct {
	entries  [combRows]uint64
	negative uint32 // bit e is set if row e subtracts its entry
}

// Recode returns the digits of s.
func (s Scalar) Recode() *Digits {
	power, err := combEncoder.Encode(s.odd())
	if err != nil {
		panic(err) // the scalar is odd and fits
	}
	d := new(Digits)
	for block := range d {
		for row := range combRows {
			sign, entry := power.Digit(uint(block), uint(row))
			d[block].entries[row] = uint64(entry)
			d[block].negative |= uint32(sign) >> 31 << row
		}
	}
	return d
}

// combEntries returns the multiples of base that digits refer to. With e rows
// and d = e·combBlocks, entry u of block v is 2^(ev)·(1 + Σ uᵢ·2^(d(i+1)))·base.
func combEntries[T any](base T, double func(*T), add func(z, x, y *T)) []T {
	teeth := make([]T, combBlocks*combWidth) // teeth[i] = 2^(ei)·base
	for i := range teeth {
		teeth[i] = base
		for range combRows {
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
type column [combBlocks]field.Block

func newColumn(entries []field.Element) (c column) {
	for v := range c {
		c[v] = field.NewBlock(entries[v*blockSize:][:blockSize])
	}
	return c
}

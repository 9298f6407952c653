package field

import "slices"

// Lanes is the number of elements in a Vector.
const Lanes = 8

// A Vector is eight elements that are computed on together, each in a lane of
// its own. The zero value is eight zeros.
type Vector struct {
	// Only the IFMA back end needs all of the space. The others keep lane i in
	// words[i].
	words [Lanes + 2]Element
}

// Fill sets every lane of z to x.
func (z *Vector) Fill(x *Element) *Vector {
	vectorFill(z, x)
	return z
}

// Elements returns the lanes of z.
func (z *Vector) Elements() [Lanes]Element { return vectorElements(z) }

// Add sets z = x + y.
func (z *Vector) Add(x, y *Vector) *Vector {
	vectorAdd(z, x, y)
	return z
}

// Sub sets z = x - y.
func (z *Vector) Sub(x, y *Vector) *Vector {
	vectorSub(z, x, y)
	return z
}

// Mul sets z = x·y.
func (z *Vector) Mul(x, y *Vector) *Vector {
	vectorMul(z, x, y)
	return z
}

// Swap exchanges lane i of x and y wherever bit i of lanes is 1.
func Swap(x, y *Vector, lanes uint32) { vectorSwap(x, y, lanes) }

var zeros Vector

// NegIf negates lane i of z wherever bit i of lanes is 1.
func (z *Vector) NegIf(lanes uint32) {
	var negated Vector
	Swap(z, negated.Sub(&zeros, z), lanes)
}

// A Block is a table of elements, laid out for [Vector.Lookup].
type Block struct{ words []Element }

// NewBlock returns a table of entries, whose number must be a multiple of Lanes.
func NewBlock(entries []Element) Block {
	words := slices.Clone(entries)
	arrangeBlock(words)
	return Block{words}
}

// Lookup sets lane i of z to entry indexes[i] of b. It reads all of b.
func (z *Vector) Lookup(b Block, indexes *[Lanes]uint64) { vectorLookup(z, b.words, indexes) }

// The functions below work one lane after the other, for back ends without
// vector instructions.

func fillLanes(z *Vector, x *Element) {
	for i := range Lanes {
		z.words[i] = *x
	}
}

func addLanes(z, x, y *Vector) {
	for i := range Lanes {
		add(&z.words[i], &x.words[i], &y.words[i])
	}
}

func subLanes(z, x, y *Vector) {
	for i := range Lanes {
		sub(&z.words[i], &x.words[i], &y.words[i])
	}
}

func mulLanes(z, x, y *Vector) {
	for i := range Lanes {
		mul(&z.words[i], &x.words[i], &y.words[i])
	}
}

func swapLanes(x, y *Vector, lanes uint32) {
	for i := range Lanes {
		a, b, mask := &x.words[i], &y.words[i], -uint64(lanes>>i&1)
		for j := range a {
			t := (a[j] ^ b[j]) & mask
			a[j] ^= t
			b[j] ^= t
		}
	}
}

func lookupLanes(z *Vector, table []Element, indexes *[Lanes]uint64) {
	for i, index := range indexes {
		lookup(&z.words[i], table, int32(index))
	}
}

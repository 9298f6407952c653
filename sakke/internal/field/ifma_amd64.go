//go:build !purego

package field

import "math/big"

// With IFMA, a lane of a Vector holds a number below 2p that is congruent to
// x·2¹⁰⁴⁰, as 20 digits of 52 bits. Word 8i+j of the vector is digit i of lane j.
const (
	digits    = 20
	digitBits = 52
	digitMask = 1<<digitBits - 1
)

type digitArray [digits]uint64

// ifmaConstants is read by the assembly, which knows the offsets of its fields.
type ifmaConstants struct {
	// multiples has, in lane k modulo 8, what to add to a sum or difference
	// whose top digits give about k·2¹⁰²³, for k from -3 to 4. It is the
	// multiple of p that brings any such number between 0 and 2p.
	multiples Vector
	prime     digitArray
	inverse   uint64 // -1/p modulo 2⁵²
	mask      uint64
}

var (
	bigPrime  = new(big.Int).SetBytes(prime.encode())
	constants = newIFMAConstants()

	// A product with toVector, which is 2¹⁶, takes an element to the scale of a
	// vector. A vector's product with fromVector, which is 2⁻¹⁶, takes it back.
	toVector   = elementOf(new(big.Int).Mod(powerOfTwo(digits*digitBits), bigPrime))
	fromVector = vectorOf(digitsOf(new(big.Int).Mod(powerOfTwo(8*Size), bigPrime)))
)

func newIFMAConstants() *ifmaConstants {
	c := &ifmaConstants{prime: digitsOf(bigPrime), inverse: primeInverse & digitMask, mask: digitMask}
	for k := int64(-3); k <= 4; k++ {
		// The lower digits of a difference can borrow one from the top digit.
		least := new(big.Int).Mul(big.NewInt(k), powerOfTwo(1023))
		least.Sub(least, powerOfTwo((digits-1)*digitBits))
		multiple := new(big.Int).Mod(least, bigPrime)
		c.multiples.setDigits(int(k&7), digitsOf(multiple.Sub(multiple, least)))
	}
	return c
}

func powerOfTwo(n uint) *big.Int { return new(big.Int).Lsh(big.NewInt(1), n) }

// digitsOf splits a public number. The top digit carries the sign.
func digitsOf(n *big.Int) (d digitArray) {
	rest, mask := new(big.Int).Set(n), big.NewInt(digitMask)
	for i := range digits - 1 {
		d[i] = new(big.Int).And(rest, mask).Uint64()
		rest.Rsh(rest, digitBits)
	}
	d[digits-1] = uint64(rest.Int64())
	return d
}

func elementOf(n *big.Int) (e Element) {
	e.decode(n.FillBytes(make([]byte, Size)))
	return e
}

func vectorOf(d digitArray) *Vector {
	z := new(Vector)
	for lane := range Lanes {
		z.setDigits(lane, d)
	}
	return z
}

// word returns word i of consecutive elements.
func word(words []Element, i int) *uint64 { return &words[uint(i)/limbs][uint(i)%limbs] }

func (z *Vector) setDigits(lane int, d digitArray) {
	for i, digit := range d {
		*word(z.words[:], i*Lanes+lane) = digit
	}
}

func vectorFill(z *Vector, x *Element) {
	if backend != IFMA {
		fillLanes(z, x)
		return
	}
	var scaled Element
	var group [Lanes]Element
	for i, limb := range scaled.Mul(x, &toVector) {
		*word(group[:], i*Lanes) = limb
	}
	vectorLookup(z, group[:], &[Lanes]uint64{})
}

func vectorElements(x *Vector) (elements [Lanes]Element) {
	if backend != IFMA {
		return [Lanes]Element(x.words[:])
	}
	var scaled Vector
	scaled.Mul(x, fromVector) // leaves little more than p, so sixteen limbs hold it
	for i := range digits {
		limb, shift := i*digitBits/64, uint(i*digitBits%64)
		for lane := range elements {
			digit := *word(scaled.words[:], i*Lanes+lane)
			elements[lane][limb] |= digit << shift
			if limb+1 < limbs {
				elements[lane][limb+1] |= digit >> (64 - shift)
			}
		}
	}
	for lane := range elements {
		add(&elements[lane], &elements[lane], &Element{}) // reduces it
	}
	return elements
}

// arrangeBlock brings entries to the scale of a vector, and transposes each
// group of eight: word 8i+j of a group becomes limb i of its entry j.
func arrangeBlock(entries []Element) {
	if backend != IFMA {
		return
	}
	for ; len(entries) > 0; entries = entries[Lanes:] {
		group := [Lanes]Element(entries)
		scale := func(j int) Product { return group[j].Times(&group[j], &toVector) }
		MulAll(scale(0), scale(1), scale(2), scale(3))
		MulAll(scale(4), scale(5), scale(6), scale(7))
		for j := range group {
			for i, limb := range &group[j] {
				*word(entries, i*Lanes+j) = limb
			}
		}
	}
}

func vectorLookup(z *Vector, table []Element, indexes *[Lanes]uint64) {
	if backend == IFMA {
		vectorLookupIFMA(z, &table[0], len(table)/Lanes, indexes, constants)
	} else {
		lookupLanes(z, table, indexes)
	}
}

func vectorAdd(z, x, y *Vector) {
	if backend == IFMA {
		vectorAddIFMA(z, x, y, constants)
	} else {
		addLanes(z, x, y)
	}
}

func vectorSub(z, x, y *Vector) {
	if backend == IFMA {
		vectorSubIFMA(z, x, y, constants)
	} else {
		subLanes(z, x, y)
	}
}

func vectorMul(z, x, y *Vector) {
	if backend == IFMA {
		vectorMulIFMA(z, x, y, constants)
	} else {
		mulLanes(z, x, y)
	}
}

func vectorSwap(x, y *Vector, lanes uint32) {
	if backend == IFMA {
		vectorSwapIFMA(x, y, lanes)
	} else {
		swapLanes(x, y, lanes)
	}
}

func mulAll(products []Product) {
	if backend != IFMA {
		mulEach(products)
		return
	}
	var four [4]Product
	for i := range four {
		four[i] = products[min(i, len(products)-1)] // spare lanes repeat a product
	}
	mul4IFMA(&four, constants)
}

//go:noescape
func mul4IFMA(products *[4]Product, c *ifmaConstants)

//go:noescape
func vectorMulIFMA(z, x, y *Vector, c *ifmaConstants)

//go:noescape
func vectorAddIFMA(z, x, y *Vector, c *ifmaConstants)

//go:noescape
func vectorSubIFMA(z, x, y *Vector, c *ifmaConstants)

//go:noescape
func vectorSwapIFMA(x, y *Vector, lanes uint32)

//go:noescape
func vectorLookupIFMA(z *Vector, table *Element, groups int, indexes *[Lanes]uint64, c *ifmaConstants)

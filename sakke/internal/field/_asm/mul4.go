package main

//nolint:revive // dot imports let a generator read like assembly
import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	. "github.com/mmcloughlin/avo/reg"
)

// mul4 multiplies four pairs of ordinary elements, one in each lane of the
// 256-bit registers, which most processors multiply twice as often as wider ones.
func mul4() {
	TEXT("mul4IFMA", 0, "func(products *[4][3]*uint64, c *uint64)")
	k := newKernel(ymmSize)
	x, y := alignedLocal(digits*ymmSize), alignedLocal(digits*ymmSize)
	number := k.registers[:limbs]

	Comment("The factor 2¹⁶ in x makes a division by 2¹⁰⁴⁰ one by 2¹⁰²⁴.")
	k.loadElements(number, fieldX)
	k.split(x, number, digits*digitBits-64*limbs)
	k.loadElements(number, fieldY)
	k.split(y, number, 0)
	k.montgomery(x, y)
	k.reduceOnce(x)

	z := elementPointers(fieldZ)
	for i := 0; i < limbs; i += 4 {
		rows := k.registers[digits+1:][:4]
		for j, r := range rows {
			k.extract(r, k.sum(), digitBits, 64*(i+j), 64)
		}
		k.transpose(rows)
		for j, r := range rows {
			VMOVDQU64(r, limb(z[j], i))
		}
	}
	done()
}

func alignedLocal(size int) Mem {
	address := GP64()
	LEAQ(AllocLocal(size+ymmSize).Offset(ymmSize), address)
	ANDQ(I8(-ymmSize), address)
	return Mem{Base: address}
}

// The fields of a Product, each a pointer.
const (
	fieldZ = iota
	fieldX
	fieldY
	fieldCount
)

// elementPointers loads one field of each of the four products.
func elementPointers(field int) (elements [4]Mem) {
	products := pointer("products", GP64())
	for i := range elements {
		elements[i] = Mem{Base: GP64()}
		MOVQ(limb(products, i*fieldCount+field), elements[i].Base)
	}
	return elements
}

// loadElements puts limb i of four products' operands in number[i].
func (k *kernel) loadElements(number []VecPhysical, field int) {
	elements := elementPointers(field)
	for i := 0; i < limbs; i += 4 {
		for j, element := range elements {
			VMOVDQU64(limb(element, i), number[i+j])
		}
		k.transpose(number[i : i+4])
	}
}

// transpose exchanges the rows and columns of four registers.
func (k *kernel) transpose(rows []VecPhysical) {
	const lowHalves, highHalves = 0, 3
	t := k.registers[digits+5:]
	for i := 0; i < 4; i += 2 {
		VPUNPCKLQDQ(rows[i+1], rows[i], t[i])
		VPUNPCKHQDQ(rows[i+1], rows[i], t[i+1])
	}
	for i := range 2 {
		VSHUFI64X2(Imm(lowHalves), t[i+2], t[i], rows[i])
		VSHUFI64X2(Imm(highHalves), t[i+2], t[i], rows[i+2])
	}
}

// reduceOnce makes the carries of sum, and subtracts p unless that would leave
// it negative. It overwrites the digits at spare.
func (k *kernel) reduceOnce(spare Mem) {
	sum, difference, borrow, t := k.sum(), k.scratch(1), k.scratch(2), k.scratch(3)
	VPXORQ(borrow, borrow, borrow)
	for i, r := range sum {
		VPSUBQ_BCST(k.prime(i), r, difference)
		VPADDQ(borrow, difference, difference)
		VPSRAQ(Imm(digitBits), difference, borrow)
		VPANDQ(k.mask, difference, difference)
		VMOVDQU64(difference, k.digit(spare, i))
	}
	k.carryAll(sum)
	VPTESTNMQ(borrow, borrow, K1)
	for i, r := range sum {
		VMOVDQU64(k.digit(spare, i), t)
		VMOVDQA64(t, K1, r)
	}
}

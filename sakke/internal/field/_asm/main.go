// Command _asm generates the amd64 assembly of package field. It is a module of
// its own so that avo stays out of the product's dependencies.
package main

//nolint:revive // dot imports let a generator read like assembly
import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	. "github.com/mmcloughlin/avo/reg"
)

const (
	limbs = 16
	size  = 8 * limbs
)

func main() {
	ConstraintExpr("!purego")
	add()
	sub()
	mul()
	lookup()
	mul4()
	vectorMul()
	vectorAdd("vectorAddIFMA", VPADDQ)
	vectorAdd("vectorSubIFMA", VPSUBQ)
	vectorSwap()
	vectorLookup()
	Generate()
}

func limb(m Mem, i int) Mem { return m.Offset(8 * i) }

// pointer loads a pointer argument into r.
func pointer(name string, r Register) Mem { return Mem{Base: Load(Param(name), r)} }

// chain runs first on limb 0 and next on the others, to pass a carry along.
func chain(i int, first, next func(a, b Op)) func(a, b Op) {
	if i == 0 {
		return first
	}
	return next
}

func add() {
	TEXT("addAsm", NOSPLIT, "func(z, x, y, p *[16]uint64)")
	x, y := pointer("x", GP64()), pointer("y", GP64())
	sum := AllocLocal(size)
	t, carry := GP64(), GP64()
	XORL(carry.As32(), carry.As32())
	for i := range limbs {
		MOVQ(limb(x, i), t)
		chain(i, ADDQ, ADCQ)(limb(y, i), t)
		MOVQ(t, limb(sum, i))
	}
	ADCQ(Imm(0), carry)
	reduceOnce(pointer("z", GP64()), sum, pointer("p", GP64()), carry, t)
	RET()
}

// reduceOnce sets z to carry·2¹⁰²⁴ + x, less p unless that would be negative.
func reduceOnce(z, x, p Mem, carry, t Register) {
	Comment("Subtract p, and take that back if it borrows.")
	for i := range limbs {
		MOVQ(limb(x, i), t)
		chain(i, SUBQ, SBBQ)(limb(p, i), t)
		MOVQ(t, limb(z, i))
	}
	SBBQ(Imm(0), carry)
	moveIfCarry(z, x, t)
}

// moveIfCarry copies x to z if the carry flag is set. It reads and writes the
// same memory either way.
func moveIfCarry(z, x Mem, t Register) {
	for i := range limbs {
		MOVQ(limb(z, i), t)
		CMOVQCS(limb(x, i), t)
		MOVQ(t, limb(z, i))
	}
}

func sub() {
	TEXT("subAsm", NOSPLIT, "func(z, x, y, p *[16]uint64)")
	z, x, y, p := pointer("z", GP64()), pointer("x", GP64()), pointer("y", GP64()), pointer("p", GP64())
	masked := AllocLocal(size)
	t, mask := GP64(), GP64()
	XORL(mask.As32(), mask.As32())
	for i := range limbs {
		MOVQ(limb(x, i), t)
		chain(i, SUBQ, SBBQ)(limb(y, i), t)
		MOVQ(t, limb(z, i))
	}
	Comment("Add p if that borrowed, and otherwise zero.")
	SBBQ(Imm(0), mask)
	for i := range limbs {
		MOVQ(limb(p, i), t)
		ANDQ(mask, t)
		MOVQ(t, limb(masked, i))
	}
	for i := range limbs {
		MOVQ(limb(z, i), t)
		chain(i, ADDQ, ADCQ)(limb(masked, i), t)
		MOVQ(t, limb(z, i))
	}
	RET()
}

func lookup() {
	const vectorSize = 32
	TEXT("lookupAVX2", NOSPLIT, "func(z, table *[16]uint64, entries int, index int32)")
	entry, left := pointer("table", GP64()), Load(Param("entries"), GP64())
	distance, minusOne, zero, mask, t := YMM(), YMM(), YMM(), YMM(), YMM()
	VMOVD(Load(Param("index"), GP32()), distance.AsX())
	VPBROADCASTD(distance.AsX(), distance)
	VPXOR(zero, zero, zero)
	VPCMPEQD(zero, zero, minusOne)
	var result [size / vectorSize]VecVirtual
	for i := range result {
		result[i] = YMM()
		VPXOR(result[i], result[i], result[i])
	}

	Label("next")
	VPCMPEQD(distance, zero, mask)
	VPADDD(minusOne, distance, distance)
	for i, r := range result {
		VPAND(entry.Offset(i*vectorSize), mask, t)
		VPOR(t, r, r)
	}
	ADDQ(U32(size), entry.Base)
	DECQ(left)
	JNZ(LabelRef("next"))

	z := pointer("z", GP64())
	for i, r := range result {
		VMOVDQU(r, z.Offset(i*vectorSize))
	}
	VZEROUPPER()
	RET()
}

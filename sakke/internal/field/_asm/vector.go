package main

//nolint:revive // dot imports let a generator read like assembly
import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	. "github.com/mmcloughlin/avo/reg"
)

// AVX-512 IFMA multiplies 52-bit numbers, so its code holds an element as 20
// digits of 52 bits. A register has the same digit of one element in each lane.
const (
	digits    = 20
	digitBits = 52
	zmmSize   = 64
	ymmSize   = 32
)

// The offsets of the fields of ifmaConstants.
const (
	multiplesOffset = 0
	primeOffset     = multiplesOffset + digits*zmmSize
	inverseOffset   = primeOffset + digits*8
	maskOffset      = inverseOffset + 8
)

// A kernel writes code for registers of one width.
type kernel struct {
	registers []VecPhysical
	size      int // of a register, in bytes
	constants Mem
	mask      VecPhysical // digitBits ones in each lane
}

func newKernel(size int) *kernel {
	k := &kernel{size: size, constants: pointer("c", GP64())}
	for _, r := range Vector.Registers() {
		if int(r.Size()) == size {
			k.registers = append(k.registers, r.(VecPhysical))
		}
	}
	k.mask = k.registers[len(k.registers)-1]
	VPBROADCASTQ(k.constants.Offset(maskOffset), k.mask)
	return k
}

// sum returns the registers that hold a whole number.
func (k *kernel) sum() []VecPhysical { return k.registers[:digits] }

// scratch returns one of the registers beside those of sum.
func (k *kernel) scratch(i int) VecPhysical { return k.registers[digits+i] }

func (k *kernel) digit(m Mem, i int) Mem { return m.Offset(i * k.size) }

func (k *kernel) prime(i int) Mem { return limb(k.constants.Offset(primeOffset), i) }

// carry moves all but the low 52 bits of from, which may be negative, into to.
func (k *kernel) carry(from, to VecPhysical) {
	t := k.scratch(0)
	VPSRAQ(Imm(digitBits), from, t)
	VPADDQ(t, to, to)
	VPANDQ(k.mask, from, from)
}

// carryAll makes digits of the sums in number. The top one keeps the sign.
func (k *kernel) carryAll(number []VecPhysical) {
	for i := range digits - 1 {
		k.carry(number[i], number[i+1])
	}
}

func (k *kernel) store(z Mem) {
	for i, r := range k.sum() {
		VMOVDQU64(r, k.digit(z, i))
	}
}

// montgomery leaves x·y/2¹⁰⁴⁰ modulo p in sum, as a number below p + x·y/2¹⁰⁴⁰
// whose carries are still to be made. It changes the base register of y.
func (k *kernel) montgomery(x, y Mem) {
	sum := k.registers[:digits+1]
	t, factor, quotient, inverse := k.scratch(1), k.scratch(2), k.scratch(3), k.scratch(4)
	for _, r := range sum {
		VPXORQ(r, r, r)
	}
	VPBROADCASTQ(k.constants.Offset(inverseOffset), inverse)
	left := GP64()
	MOVQ(U32(digits), left)

	Label("next")
	Comment("Add x times one digit of y.")
	VMOVDQU64(y, factor)
	for i := range digits {
		VMOVDQU64(k.digit(x, i), t)
		VPMADD52LUQ(t, factor, sum[i])
		VPMADD52HUQ(t, factor, sum[i+1])
	}
	Comment("Add the multiple of p that clears the lowest digit, and drop that digit.")
	VPXORQ(quotient, quotient, quotient)
	VPMADD52LUQ(sum[0], inverse, quotient)
	for i := range digits {
		VPBROADCASTQ(k.prime(i), t)
		VPMADD52LUQ(t, quotient, sum[i])
		VPMADD52HUQ(t, quotient, sum[i+1])
	}
	VPSRLQ(Imm(digitBits), sum[0], t)
	VPADDQ(t, sum[1], sum[0])
	for i := 1; i < digits; i++ {
		VMOVDQA64(sum[i+1], sum[i])
	}
	VPXORQ(sum[digits], sum[digits], sum[digits])
	ADDQ(Imm(uint64(k.size)), y.Base)
	DECQ(left)
	JNZ(LabelRef("next"))
}

func done() {
	VZEROUPPER()
	RET()
}

func vectorMul() {
	TEXT("vectorMulIFMA", NOSPLIT, "func(z, x, y, c *uint64)")
	k := newKernel(zmmSize)
	k.montgomery(pointer("x", GP64()), pointer("y", GP64()))
	k.carryAll(k.sum())
	k.store(pointer("z", GP64()))
	done()
}

// vectorAdd writes a function that adds or subtracts. The bits of the result
// from 2¹⁰²³ up choose the multiple of p that brings it between 0 and 2p.
func vectorAdd(name string, operation func(...Op)) {
	TEXT(name, NOSPLIT, "func(z, x, y, c *uint64)")
	k := newKernel(zmmSize)
	x, y, sum := pointer("x", GP64()), pointer("y", GP64()), k.sum()
	index, t := k.scratch(1), k.scratch(2)
	combine := func(i int) {
		VMOVDQU64(k.digit(x, i), sum[i])
		operation(k.digit(y, i), sum[i], sum[i])
	}
	const top = digits - 1
	combine(top)
	VPSRAQ(Imm(1023-top*digitBits), sum[top], index)
	for i := range digits {
		if i < top {
			combine(i)
		}
		VPERMQ(k.digit(k.constants.Offset(multiplesOffset), i), index, t)
		VPADDQ(t, sum[i], sum[i])
		if i > 0 {
			k.carry(sum[i-1], sum[i])
		}
	}
	k.store(pointer("z", GP64()))
	done()
}

func vectorSwap() {
	TEXT("vectorSwapIFMA", NOSPLIT, "func(x, y *uint64, lanes uint32)")
	x, y := pointer("x", GP64()), pointer("y", GP64())
	KMOVW(Load(Param("lanes"), GP32()), K1)
	for i := range digits {
		VMOVDQU64(x.Offset(i*zmmSize), Z0)
		VMOVDQU64(y.Offset(i*zmmSize), Z1)
		VPBLENDMQ(Z1, Z0, K1, Z2)
		VPBLENDMQ(Z0, Z1, K1, Z3)
		VMOVDQU64(Z2, x.Offset(i*zmmSize))
		VMOVDQU64(Z3, y.Offset(i*zmmSize))
	}
	done()
}

// vectorLookup reads a table in groups of eight entries, each group limb by
// limb. Every lane takes its entry from the one group that has it.
func vectorLookup() {
	TEXT("vectorLookupIFMA", NOSPLIT, "func(z, table *uint64, groups int, indexes *[8]uint64, c *uint64)")
	k := newKernel(zmmSize)
	group, left := pointer("table", GP64()), Load(Param("groups"), GP64())
	result := k.registers[:limbs]
	index, eight, t := k.scratch(1), k.scratch(2), k.scratch(3)
	VMOVDQU64(pointer("indexes", GP64()), index)
	n := GP64()
	MOVQ(U32(8), n)
	VPBROADCASTQ(n, eight)
	for _, r := range result {
		VPXORQ(r, r, r)
	}

	Label("next")
	const below = 1
	VPCMPUQ(Imm(below), eight, index, K1)
	for i, r := range result {
		VMOVDQU64(k.digit(group, i), t)
		VPERMQ(t, index, K1, r)
	}
	VPSUBQ(eight, index, index)
	ADDQ(U32(limbs*zmmSize), group.Base)
	DECQ(left)
	JNZ(LabelRef("next"))

	k.split(pointer("z", GP64()), result, 0)
	done()
}

// split stores the digits of 2^shift times the number with the given limbs.
func (k *kernel) split(z Mem, number []VecPhysical, shift int) {
	digit := k.scratch(1)
	for i := range digits {
		k.extract(digit, number, 64, i*digitBits-shift, digitBits)
		VPANDQ(k.mask, digit, digit)
		VMOVDQU64(digit, k.digit(z, i))
	}
}

// extract sets the low count bits of z to those of number from bit start up.
// Each register of number holds width bits.
func (k *kernel) extract(z VecPhysical, number []VecPhysical, width, start, count int) {
	t := z
	for i, r := range number {
		offset := i*width - start
		switch {
		case offset <= -width || offset >= count:
			continue
		case offset < 0:
			VPSRLQ(Imm(uint64(-offset)), r, t)
		default:
			VPSLLQ(Imm(uint64(offset)), r, t)
		}
		if t != z {
			VPORQ(t, z, z)
		}
		t = k.scratch(0)
	}
}

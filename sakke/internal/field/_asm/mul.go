package main

//nolint:revive // dot imports let a generator read like assembly
import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	. "github.com/mmcloughlin/avo/reg"
)

// half is the number of limbs that stay in registers. Sixteen would not fit, so
// both the product and its reduction take one operand half at a time.
const half = limbs / 2

// The registers of a multiplication, beside the window and MULX's own RDX.
var (
	low, high, zero = RAX, RBX, RCX
	left, right     = RSI, RDI
)

// A window is eight consecutive limbs of a running sum, lowest first.
type window [half]GPPhysical

func (w *window) clear() {
	for _, r := range w {
		XORL(r.As32(), r.As32())
	}
}

// row adds RDX times the eight limbs at x to the window, and the limb at in
// unless that is nil. The lowest limb is then final: it goes to out, unless
// that is nil, and the window moves up by one. The sum always fits.
//
// Low and high halves of the products travel on separate carry chains, CF and OF.
func (w *window) row(x Mem, in, out Op) {
	XORL(zero.As32(), zero.As32()) // clears both flags
	if in != nil {
		ADOXQ(in, w[0])
	}
	top := w[0]
	for i := range half - 1 {
		MULXQ(limb(x, i), low, high)
		ADCXQ(low, w[i])
		ADOXQ(high, w[i+1])
		if i == 0 && out != nil {
			MOVQ(w[0], out)
		}
	}
	MULXQ(limb(x, half-1), low, top)
	ADCXQ(low, w[half-1])
	ADOXQ(zero, top)
	ADCXQ(zero, top)
	copy(w[:], w[1:])
	w[half-1] = top
}

func (w *window) store(m Mem) {
	for i, r := range w {
		MOVQ(r, limb(m, i))
	}
}

func mul() {
	TEXT("mulADX", NOSPLIT, "func(z, x, y, p *[16]uint64, pInverse uint64)")
	t := AllocLocal(2 * size)
	w := window{R8, R9, R10, R11, R12, R13, R14, R15}
	product(&w, t, pointer("x", left), pointer("y", right))

	p, factors, carry := pointer("p", left), AllocLocal(size/2), right
	XORL(carry.As32(), carry.As32())
	reduceHalf(&w, t, p, factors, carry)
	reduceHalf(&w, limb(t, half), p, factors, carry)
	reduceOnce(pointer("z", RDX), limb(t, limbs), p, carry, low)
	RET()
}

// product sets the 32 limbs at t to x·y.
func product(w *window, t, x, y Mem) {
	Comment("The low half of x, times y.")
	w.clear()
	for i := range limbs {
		MOVQ(limb(y, i), RDX)
		w.row(x, nil, limb(t, i))
	}
	w.store(limb(t, limbs))

	Comment("The high half of x, times y.")
	w.clear()
	for i := range limbs {
		MOVQ(limb(y, i), RDX)
		w.row(limb(x, half), limb(t, half+i), limb(t, half+i))
	}
	w.store(limb(t, limbs+half))
}

// reduceHalf adds to the 24 limbs at t the multiple of p that clears the first
// eight. carry, 0 or 1, enters at limb 16 and is replaced by what leaves limb 23.
func reduceHalf(w *window, t, p, factors Mem, carry Register) {
	Comment("Find eight factors that clear eight limbs, with the low half of p.")
	for i, r := range w {
		MOVQ(limb(t, i), r)
	}
	for i := range half {
		Load(Param("pInverse"), RDX)
		IMULQ(w[0], RDX)
		MOVQ(RDX, limb(factors, i))
		w.row(p, nil, nil)
	}

	Comment("The same factors, times the high half of p.")
	for i := range half {
		MOVQ(limb(p, half+i), RDX)
		w.row(factors, limb(t, half+i), limb(t, half+i))
	}
	NEGQ(carry) // sets CF to it
	for i, r := range w {
		ADCQ(limb(t, limbs+i), r)
	}
	w.store(limb(t, limbs))
	MOVQ(zero, carry)
	ADCQ(zero, carry)
}

// Command modinv generates the amd64 assembly of package modinv.
package main

//nolint:revive // dot imports let a generator read like assembly
import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	. "github.com/mmcloughlin/avo/reg"
)

const limbBits = 60

// A sum is a signed number of 128 bits.
type sum struct{ low, high Register }

func main() {
	ConstraintExpr("!purego")
	TEXT("combine", NOSPLIT, "func(a, b, m, rows *int64, limbs int)")
	index := GP64()
	limb := func(name string) Mem { return Mem{Base: Load(Param(name), GP64()), Index: index, Scale: 8} }
	operands := []Mem{limb("a"), limb("b"), limb("m")}
	rows, limbs := Mem{Base: Load(Param("rows"), GP64())}, Load(Param("limbs"), GP64())
	sums := []sum{{GP64(), GP64()}, {GP64(), GP64()}}
	for _, s := range sums {
		XORQ(s.low, s.low)
		XORQ(s.high, s.high)
	}
	addProducts := func() {
		for i, s := range sums {
			for j, operand := range operands {
				MOVQ(operand, RAX)
				IMULQ(rows.Offset(8 * (i*len(operands) + j)))
				ADDQ(RAX, s.low)
				ADCQ(RDX, s.high)
			}
		}
	}

	Comment("The lowest limb of each sum is zero, and is dropped.")
	XORQ(index, index)
	addProducts()
	for _, s := range sums {
		s.shift()
	}
	INCQ(index)

	Label("next")
	addProducts()
	for i, s := range sums {
		MOVQ(U64(1<<limbBits-1), RAX)
		ANDQ(s.low, RAX)
		MOVQ(RAX, operands[i].Offset(-8))
		s.shift()
	}
	INCQ(index)
	CMPQ(index, limbs)
	JLT(LabelRef("next"))

	for i, s := range sums {
		MOVQ(s.low, operands[i].Offset(-8))
	}
	RET()
	Generate()
}

// shift divides s by 2⁶⁰.
func (s sum) shift() {
	SHRQ(Imm(limbBits), s.low)
	MOVQ(s.high, RAX)
	SHLQ(Imm(64-limbBits), RAX)
	ORQ(RAX, s.low)
	SARQ(Imm(limbBits), s.high)
}

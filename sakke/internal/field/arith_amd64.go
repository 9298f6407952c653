//go:build !purego

package field

import "golang.org/x/sys/cpu"

//go:generate go run -C _asm . -out ../arith_amd64.s -pkg field

// Best returns the fastest back end that this processor and build have.
// GODEBUG=cpu.avx512vl=off rules out IFMA.
func Best() Backend {
	x86 := &cpu.X86
	switch {
	case !x86.HasADX || !x86.HasBMI2 || !x86.HasAVX2:
		return Portable
	case !x86.HasAVX512F || !x86.HasAVX512VL || !x86.HasAVX512IFMA:
		return MULX
	default:
		return IFMA
	}
}

func add(z, x, y *Element) {
	if backend >= MULX {
		addAsm(z, x, y, &prime)
	} else {
		addGeneric(z, x, y)
	}
}

func sub(z, x, y *Element) {
	if backend >= MULX {
		subAsm(z, x, y, &prime)
	} else {
		subGeneric(z, x, y)
	}
}

func mul(z, x, y *Element) {
	if backend >= MULX {
		mulADX(z, x, y, &prime, primeInverse)
	} else {
		mulGeneric(z, x, y)
	}
}

func lookup(z *Element, table []Element, index int32) {
	if backend >= MULX {
		lookupAVX2(z, &table[0], len(table), index)
	} else {
		lookupGeneric(z, table, index)
	}
}

//go:noescape
func addAsm(z, x, y, p *Element)

//go:noescape
func subAsm(z, x, y, p *Element)

//go:noescape
func mulADX(z, x, y, p *Element, pInverse uint64)

//go:noescape
func lookupAVX2(z, table *Element, entries int, index int32)

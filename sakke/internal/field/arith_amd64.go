//go:build !purego

package field

import "golang.org/x/sys/cpu"

//go:generate go run -C _asm . -out ../arith_amd64.s -pkg field

var (
	hasADX  = cpu.X86.HasADX && cpu.X86.HasBMI2
	hasAVX2 = cpu.X86.HasAVX2
)

func add(z, x, y *Element) { addAsm(z, x, y, &prime) }
func sub(z, x, y *Element) { subAsm(z, x, y, &prime) }

func mul(z, x, y *Element) {
	if hasADX {
		mulADX(z, x, y, &prime, primeInverse)
	} else {
		mulGeneric(z, x, y)
	}
}

func lookup(z *Element, table []Element, index int32) {
	if hasAVX2 {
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

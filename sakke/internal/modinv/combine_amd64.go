//go:build !purego

package modinv

//go:generate go run -C ../field/_asm ./modinv -out ../../modinv/combine_amd64.s -pkg modinv

// combine is combineGeneric with the processor's signed products, which Go lacks.
//
//go:noescape
func combine(a, b, m *number, rows *[2]row, limbs int)

//go:build !amd64 || purego

package modinv

func combine(a, b, m *number, rows *[2]row, limbs int) { combineGeneric(a, b, m, rows, limbs) }

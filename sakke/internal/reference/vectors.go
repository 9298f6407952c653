// Package reference is for tests only. It holds the RFCs' numbers, and a plain
// math/big reading of RFC 6508 that shares no code with the real one.
package reference

import (
	_ "embed"
	"encoding/hex"
	"strings"
)

var (
	//go:embed testdata/rfc6507.txt
	rfc6507 string
	//go:embed testdata/rfc6508.txt
	rfc6508 string
)

// ECCSI returns a value of RFC 6507 appendix A.
func ECCSI(name string) []byte { return lookup(rfc6507, name) }

// SAKKE returns a value of RFC 6508 appendix A or of parameter set 1.
func SAKKE(name string) []byte { return lookup(rfc6508, name) }

func lookup(file, name string) []byte {
	for line := range strings.Lines(file) {
		if digits, ok := strings.CutPrefix(line, name+" = "); ok {
			value, err := hex.DecodeString(strings.TrimSpace(digits))
			if err != nil {
				panic(err)
			}
			return value
		}
	}
	panic("reference: no value named " + name)
}

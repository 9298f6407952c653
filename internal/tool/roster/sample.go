package roster

import (
	"crypto/rand"
	_ "embed"
	"encoding/hex"
	"regexp"

	"github.com/mcxcore/mcxcore/internal/admin/password"
	"github.com/mcxcore/mcxcore/sakke/kmsapi"
)

//go:embed sample.yaml
var sample string

var placeholder = regexp.MustCompile(`\$[A-Z]+`)

// Sample returns the roster of a new lab, with fresh passwords and keys.
func Sample(domain string) []byte {
	return []byte(placeholder.ReplaceAllStringFunc(sample, func(name string) string {
		switch name {
		case "$PASSWORD":
			return password.Generate()
		case "$SECRET":
			return password.NewSecret()
		case "$KEY":
			return randomHex(kmsapi.SharedKeySize)
		case "$SIMKEY":
			return randomHex(simKeySize)
		}
		return domain
	}))
}

// simKeySize is the length of Milenage's K and OPc, in bytes (TS 35.206 clause 2.3).
const simKeySize = 16

func randomHex(size int) string {
	key := make([]byte, size)
	rand.Read(key)
	return hex.EncodeToString(key)
}

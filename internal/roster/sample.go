package roster

import (
	_ "embed"
	"regexp"

	"github.com/mcxcore/mcxcore/internal/password"
)

//go:embed sample.yaml
var sample string

var placeholder = regexp.MustCompile(`\$[A-Z]+`)

// Sample returns the roster of a new lab, with fresh passwords.
func Sample(domain string) []byte {
	return []byte(placeholder.ReplaceAllStringFunc(sample, func(name string) string {
		switch name {
		case "$PASSWORD":
			return password.Generate()
		case "$SECRET":
			return password.NewSecret()
		}
		return domain
	}))
}

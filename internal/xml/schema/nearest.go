package schema

import (
	"strings"

	"github.com/agnivade/levenshtein"
)

// Nearest returns the valid name that name is most likely a misspelling of, and
// false if none is close. Case is ignored; of equally close names the first wins.
func Nearest(name string, valid []string) (string, bool) {
	name = strings.ToLower(name)
	nearest, limit := "", max(1, len(name)/3)
	for _, candidate := range valid {
		gap := len(candidate) - len(name)
		if gap > limit || -gap > limit {
			continue
		}
		d := distance(name, strings.ToLower(candidate))
		if d <= limit {
			nearest, limit = candidate, d-1
		}
	}
	return nearest, nearest != ""
}

// distance is the Levenshtein distance, except that one swap of neighbours, the
// commonest slip, counts as one edit.
func distance(a, b string) int {
	for i := range min(len(a), len(b)) - 1 {
		if a[i] != b[i] {
			if a[i] == b[i+1] && a[i+1] == b[i] {
				return 1 + levenshtein.ComputeDistance(a[i+2:], b[i+2:])
			}
			break
		}
	}
	return levenshtein.ComputeDistance(a, b)
}

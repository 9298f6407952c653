package schema

import "strings"

// Nearest returns the valid name that name is most likely a misspelling of, and
// false if none is close. Case is ignored; of equally close names the first wins.
func Nearest(name string, valid []string) (string, bool) {
	name = strings.ToLower(name)
	nearest, limit := "", max(1, len(name)/3)
	for _, candidate := range valid {
		if gap := len(candidate) - len(name); gap > limit || -gap > limit {
			continue
		}
		if d := distance(name, strings.ToLower(candidate)); d <= limit {
			nearest, limit = candidate, d-1
		}
	}
	return nearest, nearest != ""
}

// distance counts the insertions, deletions, substitutions and swaps of
// neighbours that turn a into b.
func distance(a, b string) int {
	older, old, row := make([]int, len(b)+1), make([]int, len(b)+1), make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		older, old, row = old, row, older
		row[0] = i + 1
		for j := range len(b) {
			cost := 1
			if a[i] == b[j] {
				cost = 0
			}
			row[j+1] = min(old[j]+cost, old[j+1]+1, row[j]+1)
			if i > 0 && j > 0 && a[i] == b[j-1] && a[i-1] == b[j] {
				row[j+1] = min(row[j+1], older[j-1]+1)
			}
		}
	}
	return row[len(b)]
}

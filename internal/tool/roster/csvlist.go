package roster

import (
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// splitIDs cuts a cell that lists groups or aliases. Where there are only IDs, a
// space separates too, and a semicolon within one is a URI parameter. Items in
// double quotes are taken exactly as they are.
func splitIDs(cell string) []string {
	if strings.EqualFold(cell, none) {
		return []string{}
	}
	if items, ok := splitQuoted(cell); ok {
		return items
	}
	words := strings.Fields(cell)
	if !slices.ContainsFunc(words, func(w string) bool { return !isID(w) || joinedIDs.MatchString(w) }) {
		return words
	}
	return splitList(cell)
}

var joinedIDs = regexp.MustCompile(`\||[,;]([^=]*$|sips?:|tel:)`)

// splitQuoted reads a cell in which every item is quoted.
func splitQuoted(cell string) (items []string, ok bool) {
	for cell != "" {
		quoted, err := strconv.QuotedPrefix(cell)
		if err != nil || quoted[0] != '"' {
			return nil, false
		}
		item, _ := strconv.Unquote(quoted) // QuotedPrefix has checked it
		items = append(items, item)
		cell = strings.TrimLeft(cell[len(quoted):], " ,;|\n")
	}
	return items, true
}

// joinIDs is the reverse of splitIDs. A URI may hold commas and semicolons, so
// the items are quoted if they would otherwise be read as other IDs.
func joinIDs(ids []string) string {
	plain := strings.Join(ids, " ")
	if slices.Equal(splitIDs(tidy(plain)), ids) {
		return plain
	}
	quoted := make([]string, len(ids))
	for i, id := range ids {
		quoted[i] = strconv.QuoteToASCII(id)
	}
	return strings.Join(quoted, " ")
}

package roster

import (
	"encoding/csv"
	"io"
	"regexp"
	"slices"
	"strings"
)

// formula matches text that a spreadsheet would run, and text that looks as if
// it had been guarded already.
var formula = regexp.MustCompile(`^'*[=+\-@\t\r]`)

// guard keeps a cell text in a spreadsheet by putting an apostrophe before it.
func guard(cell string) string {
	if formula.MatchString(cell) {
		return "'" + cell
	}
	return cell
}

// unguard undoes guard.
func unguard(cell string) string {
	if formula.MatchString(cell) {
		return strings.TrimPrefix(cell, "'")
	}
	return cell
}

// WriteCSV writes the users with their groups. CSV has no place for rights,
// keys, the settings of groups, servers or clients, and clear passwords are
// left out.
func (r *Roster) WriteCSV(w io.Writer) error {
	groups := map[string][]string{}
	for _, g := range r.Groups {
		for _, m := range g.Members {
			groups[m.User] = append(groups[m.User], g.ID)
		}
		for _, login := range g.logins {
			groups[login] = append(groups[login], g.ID)
		}
	}
	rows := [][]string{columnNames()}
	used := make([]bool, len(columns))
	for _, u := range r.Users {
		u.Groups = slices.Concat(u.Groups, groups[u.Login])
		row := make([]string, len(columns))
		for i, c := range columns {
			row[i] = c.write(&u)
			used[i] = used[i] || row[i] != ""
		}
		rows = append(rows, row)
	}
	out := csv.NewWriter(w)
	for _, row := range rows {
		var cells []string
		for i, cell := range row {
			if used[i] || i < alwaysWritten {
				cells = append(cells, guard(cell))
			}
		}
		if err := out.Write(cells); err != nil {
			return err
		}
	}
	out.Flush()
	return out.Error()
}

package roster

import (
	"fmt"
	"slices"
	"unicode/utf8"

	"github.com/mcxcore/mcxcore/internal/tool/textfile"
)

const nameTheCodePage = "name its code page with --encoding"

// A shownName is a text of the roster that is no secret, and its line.
type shownName struct {
	line int
	text string
}

// checkGuess judges a file that was read as Windows-1252 by its names. It shows
// one as it was read, and refuses the file if one makes no sense. Passwords are
// neither judged nor shown.
func (r *Roster) checkGuess(f *faults, firstLine int) {
	names := slices.DeleteFunc(r.names(), func(n shownName) bool { return utf8.RuneCountInString(n.text) == len(n.text) })
	odd := find(names, func(n shownName) bool { return !textfile.Plausible(n.text) })
	switch {
	case odd.text != "":
		example := ", such as windows-1250"
		codePage, reading := textfile.Reread(odd.text)
		if codePage != "" {
			example = fmt.Sprintf(" (in %s it is %q)", codePage, reading)
		}
		f.fail(odd.line, "the file is not UTF-8, and in Windows-1252 this name would be %q; %s%s, or save it as UTF-8", odd.text, nameTheCodePage, example)
	case len(names) > 0:
		f.warn(names[0].line, "not UTF-8, so the file was read as Windows-1252, in which this name is %q; if that is wrong, %s", names[0].text, nameTheCodePage)
	default:
		f.warn(firstLine, "not UTF-8, so the file was read as Windows-1252; if that is wrong, %s", nameTheCodePage)
	}
}

func (r *Roster) names() []shownName {
	var names []shownName
	add := func(line int, texts ...string) {
		for _, text := range texts {
			names = append(names, shownName{line, text})
		}
	}
	for _, u := range r.Users {
		add(u.at("name"), value(u.Name))
		add(u.at("login"), u.Login)
		add(u.at("groups"), u.Groups...)
		add(u.at("aliases"), u.Aliases...)
	}
	for _, g := range r.Groups {
		add(g.at("name"), g.Name)
		add(g.at("id"), g.ID)
		add(g.at("statuses"), g.Statuses...)
	}
	return names
}

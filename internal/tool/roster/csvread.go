package roster

import (
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
)

// header is the row that names the columns.
type header struct {
	line, offset int
	separator    rune
	known        int // how many of its cells name a column
}

// maxTitleLines is how far down a header is looked for.
const maxTitleLines = 100

// findHeader looks below any title for a row with a login column, and takes
// the separator that yields the most known columns.
func findHeader(text string) (header, bool) {
	var best header
	at := header{line: 1}
	for line := range strings.Lines(text) {
		for _, at.separator = range ",;\t|" {
			cells, _ := newReader(line, at.separator).Read() // a line that is not CSV is no header
			for i, cell := range cells {
				cells[i] = columnOf(cell)
			}
			cells = slices.DeleteFunc(cells, func(column string) bool { return column == "" })
			if at.known = len(cells); at.known > best.known && slices.Contains(cells, "login") {
				best = at
			}
		}
		// One known cell may yet be a title that reads "Login".
		if best.known > 1 || at.line == maxTitleLines {
			break
		}
		at.line, at.offset = at.line+1, at.offset+len(line)
	}
	return best, best.known > 0
}

func newReader(text string, separator rune) *csv.Reader {
	r := csv.NewReader(strings.NewReader(text))
	r.Comma, r.FieldsPerRecord, r.TrimLeadingSpace = separator, -1, separator != '\t'
	return r
}

// sheet is the part of a file from its header on.
type sheet struct {
	*faults
	header
	lines   []string
	reader  *csv.Reader
	skipped int // lines of the file before those of reader
	columns []string
}

func readCSV(f *faults, text string) *Roster {
	h, found := findHeader(text)
	if !found {
		missingHeader(f, text)
		return nil
	}
	s := &sheet{faults: f, header: h, lines: strings.Split(text, "\n"), skipped: h.line - 1}
	s.reader = newReader(s.repair(), h.separator)
	r := &Roster{usersOnly: true}
	for {
		cells, err := s.reader.Read()
		if errors.Is(err, io.EOF) {
			r.hasGroupsColumn = slices.Contains(s.columns, "groups")
			return r
		}
		if e, ok := errors.AsType[*csv.ParseError](err); ok {
			s.fail(s.skipped+e.StartLine, `a quote is not closed, or text follows it; within a quoted cell write "" for each quote`)
		} else if s.columns == nil {
			s.readHeadings(cells)
		} else if u, ok := s.readUser(cells); ok {
			r.Users = append(r.Users, u)
		}
	}
}

// repair returns the text from the header on, with two habits of typed files
// put right: spaces after a closing quote, and quotes inside a bare cell. The
// reader's own leniency would also let an unclosed quote swallow later rows.
func (s *sheet) repair() string {
	sep := regexp.QuoteMeta(string(s.separator))
	cell := regexp.MustCompile(`^(?: *("(?:[^"]|"")*") *|([^` + sep + `\n]*))(` + sep + `|\n|$)`)
	rest := strings.Join(s.lines[s.skipped:], "\n")
	var out strings.Builder
	for afterLastQuote := len(rest) - strings.LastIndexByte(rest, '"') - 1; len(rest) > afterLastQuote; {
		m := cell.FindStringSubmatch(rest)
		quoted, bare, end := m[1], m[2], m[3]
		if strings.Contains(bare, `"`) && !strings.HasPrefix(strings.TrimSpace(bare), `"`) {
			bare = `"` + strings.ReplaceAll(strings.TrimSpace(bare), `"`, `""`) + `"`
		}
		out.WriteString(quoted + bare + end)
		rest = rest[len(m[0]):]
	}
	out.WriteString(rest)
	s.lines = append(s.lines[:s.skipped], strings.Split(out.String(), "\n")...)
	return out.String()
}

func missingHeader(f *faults, text string) {
	number := 0
	for line := range strings.Lines(text) {
		if number++; number > maxTitleLines {
			break
		}
		cells := strings.FieldsFunc(line, func(r rune) bool { return strings.ContainsRune(",;\t|\"\n", r) })
		if !slices.ContainsFunc(cells, func(c string) bool { return columnOf(c) != "" || misspelt(c) == "login" }) {
			continue
		}
		if i := slices.IndexFunc(cells, func(c string) bool { return misspelt(c) == "login" }); i >= 0 {
			f.fail(number, `unknown column %q; did you mean "login"?`, tidy(cells[i]))
		} else {
			f.fail(number, `the header has no column "login", the only one that is required`)
		}
		return
	}
	f.fail(1, `no header found; the first row must name the columns, such as login,name,password,id,services,groups`)
}

// readHeadings says how it understood each heading that is not a column's own
// name. A column's own name comes before a synonym, which is then ignored.
func (s *sheet) readHeadings(cells []string) {
	s.columns = make([]string, len(cells))
	var understood []string
	for i, heading := range cells {
		heading = tidy(heading)
		name := columnOf(heading)
		hasOwnName := slices.ContainsFunc(cells, func(c string) bool { return columnOf(c) == name && !isSynonym(c) })
		if isSynonym(heading) && hasOwnName {
			name = ""
		}
		switch {
		case name != "" && slices.Contains(s.columns, name):
			s.fail(s.line, "there are two columns %q", name)
		case name != "" || heading == "":
			s.columns[i] = name
			if !strings.EqualFold(heading, name) {
				understood = append(understood, fmt.Sprintf("%q as %s", heading, name))
			}
		case misspelt(heading) != "" && !slices.ContainsFunc(cells, func(c string) bool { return columnOf(c) == misspelt(heading) }):
			s.fail(s.line, "unknown column %q; did you mean %q?", heading, misspelt(heading))
			s.columns[i] = ignored
		default:
			s.warn(s.line, "the column %q is ignored; those read are %s", heading, strings.Join(columnNames(), ", "))
			s.columns[i] = ignored
		}
	}
	if understood != nil {
		s.warn(s.line, "read the headings %s", strings.Join(understood, ", "))
	}
}

// ignored stands for a column that has a heading but is not ours.
const ignored = "-"

func (s *sheet) readUser(cells []string) (User, bool) {
	line, _ := s.reader.FieldPos(0)
	u := User{source: source{line: s.skipped + line}}
	if s.isFiller(cells) {
		return u, false
	}
	for i, cell := range cells {
		switch {
		case tidy(cell) == "":
		case i >= len(s.columns) || s.columns[i] == "":
			s.fail(u.line, "cell %d is under no heading; if a cell holds %q, put it in quotes", i+1, s.separator)
			return u, false
		case s.columns[i] != ignored:
			s.setCell(&u, i, cell)
		}
	}
	if s.known > 1 && strings.Contains(u.Login, " ") && tidy(strings.Join(cells, "")) == u.Login {
		s.fail(u.line, "this row holds only a phrase, like a note or a total; delete it, or give the user a name")
	}
	if u.Password != "" {
		u.PasswordHash = "" // typed into an exported sheet, to replace it
	}
	return u, true
}

// isFiller reports an empty row, or the header repeated where files were joined.
func (s *sheet) isFiller(cells []string) bool {
	if !slices.ContainsFunc(cells, func(c string) bool { return tidy(c) != "" }) {
		return true
	}
	return s.known > 1 && slices.EqualFunc(cells, s.columns, func(cell, column string) bool {
		return column == ignored || columnOf(cell) == column && (column != "" || cell == "")
	})
}

// roundedNumber is how a spreadsheet saves more digits than it keeps.
var roundedNumber = regexp.MustCompile(`^\d[.,]\d+E\+\d\d$`)

// password keeps a quoted cell exactly, and trims a bare one.
func (s *sheet) password(index int, cell string) string {
	line, column := s.reader.FieldPos(index)
	line += s.skipped
	if roundedNumber.MatchString(cell) {
		s.fail(line, "the password looks like a number that a spreadsheet has rounded; format the column as text and type it again")
	}
	if text := s.lines[line-1]; column <= len(text) && text[column-1] == '"' {
		return cell
	}
	return strings.TrimSpace(cell)
}

func (s *sheet) setCell(u *User, index int, cell string) {
	c := headings[squeeze(s.columns[index])]
	if c.secret {
		c.read(u, s.password(index, cell))
		return
	}
	cell = unguard(tidy(cell))
	mustBe := c.read(u, cell)
	if mustBe != "" {
		s.fail(u.line, "%s is %q, but must be %s", c.name, cell, mustBe)
	}
}

// splitIDs cuts a cell that lists groups or aliases. IDs hold no spaces, so where there are
// only IDs a space separates too, and a semicolon within one is a URI parameter.
func splitIDs(cell string) []string {
	if strings.EqualFold(cell, none) {
		return []string{}
	}
	words := strings.Fields(cell)
	if !slices.ContainsFunc(words, func(w string) bool { return !validID.MatchString(w) || joinedIDs.MatchString(w) }) {
		return words
	}
	return splitList(cell)
}

var joinedIDs = regexp.MustCompile(`[,;]([^=]*$|sips?:|tel:)`)

func joinIDs(ids []string) string { return strings.Join(ids, " ") }

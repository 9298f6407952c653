package roster

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
)

// A row is one line of a CSV file or of a worksheet.
type row struct {
	line   int
	cells  []string
	quoted []bool // by cell; nil in a worksheet
}

// maxTitleLines is how far down a header is looked for.
const maxTitleLines = 100

// knownColumns counts the cells that name a column. It returns zero unless one
// of them is the login.
func knownColumns(cells []string) int {
	known, hasLogin := 0, false
	for _, cell := range cells {
		name := columnOf(cell)
		hasLogin = hasLogin || name == "login"
		if name != "" {
			known++
		}
	}
	if !hasLogin {
		return 0
	}
	return known
}

// A sheet turns the rows under a header into users.
type sheet struct {
	*faults
	header  row
	known   int
	columns []*column // nil for one that is ignored
	roster  *Roster
}

// newSheet says how it understood each heading that is not a column's own name.
func newSheet(f *faults, header row) *sheet {
	s := &sheet{faults: f, header: header, known: knownColumns(header.cells), roster: &Roster{usersOnly: true}}
	var understood []string
	for _, heading := range header.cells {
		heading = tidy(heading)
		c := s.readHeading(heading)
		s.columns = append(s.columns, c)
		if c != nil && !strings.EqualFold(heading, c.name) {
			understood = append(understood, fmt.Sprintf("%q as %s", heading, c.name))
		}
	}
	if understood != nil {
		s.warn(header.line, "read the headings %s", strings.Join(understood, ", "))
	}
	s.roster.hasGroupsColumn = slices.Contains(s.columns, lookUpColumn("groups"))
	return s
}

func (s *sheet) hasHeading(matches func(string) bool) bool {
	return slices.ContainsFunc(s.header.cells, matches)
}

// readHeading returns nil for a column that is not read.
func (s *sheet) readHeading(heading string) *column {
	c := lookUpColumn(heading)
	switch {
	case heading == "":
		return nil
	case c == nil:
		meant := misspelt(heading)
		if meant != "" && !s.hasHeading(func(h string) bool { return columnOf(h) == meant }) {
			s.fail(s.header.line, "unknown column %q; did you mean %q?", heading, meant)
		} else {
			s.warn(s.header.line, "the column %q is ignored; docs/roster.md lists those that are read", heading)
		}
		return nil
	case isSynonym(heading) && s.hasHeading(func(h string) bool { return squeeze(h) == squeeze(c.name) }):
		s.warn(s.header.line, "the column %q is ignored, because there is a column %q", heading, c.name)
		return nil
	case c.partOf != "" && s.hasHeading(func(h string) bool { return columnOf(h) == c.partOf }):
		s.warn(s.header.line, "the column %q is ignored, because another gives the %s", heading, c.partOf)
		return nil
	case slices.Contains(s.columns, c) && !c.repeats:
		first := s.header.cells[slices.Index(s.columns, c)]
		s.fail(s.header.line, "there are two columns %q, headed %q and %q; remove or rename one", c.name, tidy(first), heading)
		return nil
	}
	return c
}

func (s *sheet) readRow(r row) {
	if s.isFiller(r.cells) {
		return
	}
	u := User{source: source{line: r.line}}
	for i, cell := range r.cells {
		switch {
		case tidy(cell) == "":
		case i >= len(s.columns) || tidy(s.header.cells[i]) == "":
			s.failUnheaded(r, i)
			return
		case s.columns[i] == nil:
		case s.columns[i].secret:
			s.columns[i].read(&u, s.secret(r, i))
		default:
			s.setCell(&u, s.columns[i], unguard(tidy(cell)))
		}
	}
	if s.known > 1 && strings.Contains(u.Login, " ") && tidy(strings.Join(r.cells, "")) == u.Login {
		s.fail(u.line, "this row holds only a phrase, like a note or a total; delete it, or give the user a name")
	}
	if u.Password != "" {
		u.PasswordHash = "" // a password typed into an exported sheet replaces the hash
	}
	s.roster.Users = append(s.roster.Users, u)
}

func (s *sheet) failUnheaded(r row, index int) {
	advice := "; if a cell holds the separator, put it in quotes"
	if r.quoted == nil {
		advice = ""
	}
	s.fail(r.line, "cell %d is under no heading%s", index+1, advice)
}

// isFiller reports an empty row, or the header repeated where files were joined.
func (s *sheet) isFiller(cells []string) bool {
	if !slices.ContainsFunc(cells, func(c string) bool { return tidy(c) != "" }) {
		return true
	}
	return s.known > 1 && slices.EqualFunc(cells, s.header.cells, func(cell, heading string) bool {
		return squeeze(cell) == squeeze(heading)
	})
}

// roundedNumber is how a spreadsheet shows more digits than it keeps.
var roundedNumber = regexp.MustCompile(`^\d([.,]\d+)?E\+\d\d$`)

// secret keeps a quoted cell exactly, and trims any other.
func (s *sheet) secret(r row, index int) string {
	cell := r.cells[index]
	if roundedNumber.MatchString(cell) {
		s.fail(r.line, "the %s looks like a number that a spreadsheet has rounded; format the column as text and type it again", s.columns[index].name)
	}
	if r.quoted != nil && r.quoted[index] {
		return cell
	}
	return strings.TrimSpace(cell)
}

func (s *sheet) setCell(u *User, c *column, cell string) {
	mustBe := c.read(u, cell)
	if mustBe != "" {
		s.fail(u.line, "%s is %q, but must be %s", c.name, cell, mustBe)
	}
}

// missingHeader explains why none of the first rows is a header.
func missingHeader(f *faults, rows []row) {
	for _, r := range rows {
		i := slices.IndexFunc(r.cells, func(c string) bool { return misspelt(c) == "login" })
		if i >= 0 {
			f.fail(r.line, `unknown column %q; did you mean "login"?`, tidy(r.cells[i]))
			return
		}
		if slices.ContainsFunc(r.cells, func(c string) bool { return columnOf(c) != "" }) {
			f.fail(r.line, `the header has no column "login" or "username", the only one that is required`)
			return
		}
	}
	f.fail(1, `no header found; the first row must name the columns, such as login,name,password,id,services,groups`)
}

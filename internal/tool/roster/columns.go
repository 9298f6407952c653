package roster

import (
	"strconv"
	"strings"
	"unicode"

	"github.com/agnivade/levenshtein"
)

// A column is one that a user list may have.
type column struct {
	name string
	// synonyms are the other headings that people give it, separated by commas.
	synonyms string
	// secret cells keep their spelling, and are never written.
	secret bool
	// repeats is set if several columns may add to one list.
	repeats bool
	// partOf names the column that makes this one superfluous.
	partOf string
	// read stores a cell that is not empty. It returns what the cell must be if
	// it is not that, and otherwise "".
	read  func(u *User, cell string) (mustBe string)
	write func(u *User) string
}

// columns are in the order of an export.
var columns = []column{
	textColumn("login", "username, user, user id, login id, login name, logon, account, account name, mc id", func(u *User) *string { return &u.Login }),
	optionalColumn("name", "display name, full name", func(u *User) **string { return &u.Name }),
	secretColumn("password", "pass, passwd, pwd, passphrase, initial password", func(u *User) *string { return &u.Password }),
	textColumn("id", "uri, service id, mc service id, mcx id", func(u *User) *string { return &u.ID }),
	{name: "services", synonyms: "service, mc services", read: readServices, write: func(u *User) string { return strings.Join(texts(u.Services), " ") }},
	listColumn("groups", "group, talkgroup, talkgroups, group id, group ids, group name, member of", func(u *User) *[]string { return &u.Groups }),
	flagColumn("admin", "is admin", func(u *User) **bool { return &u.Admin }),
	flagColumn("disabled", "", func(u *User) **bool { return &u.Disabled }),
	{name: "dialect", read: readDialect, write: func(u *User) string { return value(u.Dialect) }},
	textColumn("mcptt_id", "mcptt uri, mcptt user id", func(u *User) *string { return &u.MCPTTID }),
	textColumn("mcvideo_id", "mcvideo uri, mcvideo user id", func(u *User) *string { return &u.MCVideoID }),
	textColumn("mcdata_id", "mcdata uri, mcdata user id", func(u *User) *string { return &u.MCDataID }),
	textColumn("password_hash", "", func(u *User) *string { return &u.PasswordHash }),
	listColumn("aliases", "functional alias, functional aliases", func(u *User) *[]string { return &u.Aliases }),
	listColumn("implicit_groups", "implicit group, implicit affiliation, implicit affiliations", func(u *User) *[]string { return &u.ImplicitGroups }),
	{name: "profile_index", synonyms: "user profile index", read: readProfileIndex, write: writeProfileIndex},
	{name: "sip_impu", synonyms: "impu, public identity", read: readIMPU, write: func(u *User) string { return value(u.SIP).IMPU }},
	{name: "sip_impi", synonyms: "impi, private identity", read: readIMPI, write: func(u *User) string { return value(u.SIP).IMPI }},
	secretColumn("sip_password", "", func(u *User) *string { return &u.ensureSIP().Password }),
	secretColumn("sip_k", "k, ki", func(u *User) *string { return &u.ensureSIP().K }),
	secretColumn("sip_opc", "opc", func(u *User) *string { return &u.ensureSIP().OPc }),
	secretColumn("sip_op", "op", func(u *User) *string { return &u.ensureSIP().OP }),
	namePartColumn("first_name", "given name, forename", func(cell, rest string) string { return cell + " " + rest }),
	namePartColumn("last_name", "surname, family name", func(cell, rest string) string { return rest + " " + cell }),
}

// alwaysWritten is the number of columns written even if they are empty.
const alwaysWritten = 6

// none in a cell empties a list or removes SIP credentials. An empty cell
// mentions nothing.
const none = "none"

func columnNames() []string {
	names := make([]string, len(columns))
	for i, c := range columns {
		names[i] = c.name
	}
	return names
}

// headings finds a column by the squeezed form of its name or of a synonym.
var headings = func() map[string]*column {
	index := map[string]*column{}
	for i := range columns {
		for heading := range strings.SplitSeq(columns[i].name+","+columns[i].synonyms, ",") {
			index[squeeze(heading)] = &columns[i]
		}
	}
	delete(index, "")
	return index
}()

// squeeze reduces a heading to its letters and digits, in lower case.
func squeeze(heading string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			return unicode.ToLower(r)
		}
		return -1
	}, heading)
}

// lookUpColumn returns the column that a heading stands for, or nil. The heading
// of a list may end in a number, as in "Talkgroup 2".
func lookUpColumn(heading string) *column {
	heading = squeeze(heading)
	numbered := headings[strings.TrimRight(heading, "0123456789")]
	if numbered != nil && numbered.repeats {
		return numbered
	}
	return headings[heading]
}

// columnOf returns the name of the column that a heading stands for, or "".
func columnOf(heading string) string { return value(lookUpColumn(heading)).name }

// isSynonym reports whether a heading stands for a column under another name.
func isSynonym(heading string) bool {
	name := columnOf(heading)
	return name != "" && squeeze(name) != squeeze(heading)
}

// misspelt returns the column that a heading was probably meant to be, or "".
func misspelt(heading string) string {
	heading = strings.ToLower(tidy(heading))
	for _, c := range columns {
		if c.partOf == "" && len(heading) < 2*len(c.name) && levenshtein.ComputeDistance(heading, c.name) <= min(2, len(c.name)/2-1) {
			return c.name
		}
	}
	return ""
}

func textColumn(name, synonyms string, field func(*User) *string) column {
	read := func(u *User, cell string) string {
		*field(u) = cell
		return ""
	}
	return column{name: name, synonyms: synonyms, read: read, write: func(u *User) string { return *field(u) }}
}

func secretColumn(name, synonyms string, field func(*User) *string) column {
	c := textColumn(name, synonyms, field)
	c.secret = true
	c.write = func(*User) string { return "" }
	return c
}

func optionalColumn(name, synonyms string, field func(*User) **string) column {
	read := func(u *User, cell string) string {
		*field(u) = &cell
		return ""
	}
	return column{name: name, synonyms: synonyms, read: read, write: func(u *User) string { return value(*field(u)) }}
}

func namePartColumn(name, synonyms string, join func(cell, rest string) string) column {
	read := func(u *User, cell string) string {
		u.Name = new(strings.TrimSpace(join(cell, value(u.Name))))
		return ""
	}
	return column{name: name, synonyms: synonyms, partOf: "name", read: read, write: func(*User) string { return "" }}
}

func listColumn(name, synonyms string, field func(*User) *[]string) column {
	read := func(u *User, cell string) string {
		list := field(u)
		if *list == nil {
			*list = []string{}
		}
		*list = append(*list, splitIDs(cell)...)
		return ""
	}
	return column{name: name, synonyms: synonyms, repeats: true, read: read, write: func(u *User) string { return joinIDs(*field(u)) }}
}

func flagColumn(name, synonyms string, field func(*User) **bool) column {
	read := func(u *User, cell string) string {
		flag, ok := parseBool(cell)
		if !ok {
			return "yes or no"
		}
		*field(u) = &flag
		return ""
	}
	write := func(u *User) string {
		switch {
		case *field(u) == nil:
			return ""
		case **field(u):
			return "yes"
		}
		return "no"
	}
	return column{name: name, synonyms: synonyms, read: read, write: write}
}

func readServices(u *User, cell string) string {
	u.Services = parseServices([]string{cell})
	return ""
}

func readDialect(u *User, cell string) string {
	u.Dialect = new(strings.ToLower(cell))
	return ""
}

func readProfileIndex(u *User, cell string) string {
	index, err := strconv.ParseUint(strings.TrimSuffix(cell, ".0"), 10, 8)
	if err != nil {
		return "a whole number from 0 to 255"
	}
	u.ProfileIndex = new(uint8(index))
	return ""
}

func writeProfileIndex(u *User) string {
	if u.ProfileIndex == nil {
		return ""
	}
	return strconv.Itoa(int(*u.ProfileIndex))
}

func readIMPU(u *User, cell string) string {
	u.ensureSIP().IMPU = cell
	u.SIP.None = strings.EqualFold(cell, none)
	return ""
}

func readIMPI(u *User, cell string) string {
	u.ensureSIP().IMPI = cell
	return ""
}

func (u *User) ensureSIP() *SIP {
	if u.SIP == nil {
		u.SIP = new(SIP)
	}
	return u.SIP
}

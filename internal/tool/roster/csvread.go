package roster

import (
	"encoding/csv"
	"errors"
	"io"
	"regexp"
	"strings"
)

const separators = ",;\t|"

// csvHeader locates the row that names the columns.
type csvHeader struct {
	line      int
	separator rune
	known     int // how many of its cells name a column
}

// findHeader looks below any title for a row with a login column, and takes
// the separator that yields the most known columns.
func findHeader(text string) (csvHeader, bool) {
	var best csvHeader
	number := 0
	for line := range strings.Lines(text) {
		number++
		for _, separator := range separators {
			cells, _ := newReader(line, separator).Read() // a line that is not CSV is no header
			known := knownColumns(cells)
			if known > best.known {
				best = csvHeader{number, separator, known}
			}
		}
		// A single known cell may be a title that reads "Login", so look further.
		if best.known > 1 || number == maxTitleLines {
			break
		}
	}
	return best, best.known > 0
}

func newReader(text string, separator rune) *csv.Reader {
	r := csv.NewReader(strings.NewReader(text))
	r.Comma = separator
	r.FieldsPerRecord = -1
	r.TrimLeadingSpace = separator != '\t'
	return r
}

func readCSV(f *faults, text string) *Roster {
	header, found := findHeader(text)
	if !found {
		missingHeader(f, firstRows(text))
		return nil
	}
	skipped := header.line - 1
	text = repairQuotes(strings.SplitN(text, "\n", header.line)[skipped], header.separator)
	lines := strings.Split(text, "\n")
	reader := newReader(text, header.separator)
	var s *sheet
	for {
		cells, err := reader.Read()
		if errors.Is(err, io.EOF) {
			return value(s).roster
		}
		if e, ok := errors.AsType[*csv.ParseError](err); ok {
			f.fail(skipped+e.StartLine, `a quote is not closed, or text follows it; within a quoted cell write "" for each quote`)
			continue
		}
		first, _ := reader.FieldPos(0)
		r := row{line: skipped + first, cells: cells, quoted: make([]bool, len(cells))}
		for i := range cells {
			line, column := reader.FieldPos(i)
			r.quoted[i] = line <= len(lines) && column <= len(lines[line-1]) && lines[line-1][column-1] == '"'
		}
		if s == nil {
			s = newSheet(f, r)
		} else {
			s.readRow(r)
		}
	}
}

// firstRows cuts the lines in which a header may stand at every separator.
func firstRows(text string) []row {
	var rows []row
	for line := range strings.Lines(text) {
		cells := strings.FieldsFunc(line, func(r rune) bool { return strings.ContainsRune(separators+"\"\n", r) })
		rows = append(rows, row{line: len(rows) + 1, cells: cells})
		if len(rows) == maxTitleLines {
			break
		}
	}
	return rows
}

// repairQuotes corrects two faults of typed files: spaces after a closing
// quote, and quotes inside a bare cell. The reader's LazyQuotes would also let
// an unclosed quote swallow later rows.
func repairQuotes(text string, separator rune) string {
	sep := regexp.QuoteMeta(string(separator))
	cell := regexp.MustCompile(`^(?: *("(?:[^"]|"")*") *|([^` + sep + `\n]*))(` + sep + `|\n|$)`)
	afterLastQuote := len(text) - strings.LastIndexByte(text, '"') - 1
	var out strings.Builder
	for len(text) > afterLastQuote {
		m := cell.FindStringSubmatch(text)
		quoted, bare, end := m[1], m[2], m[3]
		if strings.Contains(bare, `"`) && !strings.HasPrefix(strings.TrimSpace(bare), `"`) {
			bare = `"` + strings.ReplaceAll(strings.TrimSpace(bare), `"`, `""`) + `"`
		}
		out.WriteString(quoted + bare + end)
		text = text[len(m[0]):]
	}
	out.WriteString(text)
	return out.String()
}

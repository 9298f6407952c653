package roster

import (
	"cmp"
	"errors"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"

	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/tool/textfile"
)

// MaxSize is the default limit on a roster file, in bytes.
const MaxSize = 256 << 20

// A Reader reads rosters with other than the default settings.
type Reader struct {
	// Encoding names the code page of a file that is not Unicode. If it is empty,
	// Windows-1252 is assumed where the result is plausible.
	Encoding string
	// MaxSize bounds a file, and a workbook once unpacked. Zero means MaxSize.
	MaxSize int64
}

// ReadFile is Reader.ReadFile with the defaults.
func ReadFile(path string) (*Roster, error) { return Reader{}.ReadFile(path) }

// Parse is Reader.Parse with the defaults.
func Parse(name string, data []byte) (*Roster, error) { return Reader{}.Parse(name, data) }

// ReadFile parses a file, or standard input for "-".
func (rd Reader) ReadFile(path string) (*Roster, error) {
	data, err := textfile.Read(path, cmp.Or(rd.MaxSize, MaxSize))
	if err != nil {
		return nil, err
	}
	if path == "-" {
		path = "standard input"
	}
	return rd.Parse(path, data)
}

// Parse reads a roster in YAML, or a user list in CSV or .xlsx, and makes every
// check that needs no core. name appears in messages.
//
// The error is of type Problems. If the file could be read at all, Parse also
// returns what it understood: Apply refuses that roster, and lists these
// problems together with those that only the core can show.
func (rd Reader) Parse(name string, data []byte) (*Roster, error) {
	f := &faults{file: name}
	var r *Roster
	if isZip(data) {
		r = readWorkbook(f, data, cmp.Or(rd.MaxSize, MaxSize))
	} else {
		r = rd.readText(f, data)
	}
	if r == nil {
		return nil, f.err()
	}
	r.file = name
	r.problems = slices.Clone(f.problems)
	r.warnings = f.warnings
	r.check(f)
	return r, f.err()
}

func (rd Reader) readText(f *faults, data []byte) *Roster {
	text, err := textfile.DecodeAs(data, rd.Encoding)
	if e, ok := errors.AsType[*textfile.Error](err); ok {
		cause := e.Cause
		if e.CodePage {
			cause += ", or " + nameTheCodePage
		}
		f.fail(e.Line, "%s", cause)
		return nil
	}
	if text.Overruled {
		f.warn(0, "the file is Unicode, so it was not read as %s", rd.Encoding)
	}
	content := codeFence.ReplaceAllString(text.Content, "$1$2\n")
	read := readYAML
	if isCSV(f.file, content) {
		read = readCSV
	}
	r := read(f, content)
	if r != nil && text.Guessed > 0 {
		r.checkGuess(f, text.Guessed)
	}
	return r
}

// codeFence surrounds text that was copied out of Markdown.
var codeFence = regexp.MustCompile("(?s)^(\\s*)```\\w*(\\n.*)\\n```\\s*$")

var yamlSection = regexp.MustCompile(`(?m)^[ {]*["']?(users|groups|aliases|servers|clients)["']? *:`)

// isCSV goes by the file's extension, and by its content if that says nothing.
func isCSV(name, text string) bool {
	switch strings.ToLower(filepath.Ext(name)) {
	case ".csv", ".tsv":
		return true
	case ".yaml", ".yml", ".json":
		return false
	}
	_, found := findHeader(text)
	return found && !yamlSection.MatchString(text)
}

// tidy undoes what typing and pasting do to text: spaces around it, and
// accents stored apart from their letters.
func tidy(text string) string {
	return norm.NFC.String(strings.TrimFunc(text, func(r rune) bool { return unicode.IsSpace(r) || r == '\u200B' || r == '\uFEFF' }))
}

func parseBool(text string) (value, ok bool) {
	switch strings.ToLower(tidy(text)) {
	case "true", "yes", "y", "on", "1":
		return true, true
	case "false", "no", "n", "off", "0":
		return false, true
	}
	return false, false
}

// splitList cuts a list that was typed as one piece of text.
func splitList(text string) []string {
	list := []string{}
	for item := range strings.FieldsFuncSeq(text, func(r rune) bool { return strings.ContainsRune(",;|\n", r) }) {
		item = tidy(item)
		if item != "" {
			list = append(list, item)
		}
	}
	return list
}

// parseServices reads service names in any case, with any separators.
func parseServices(names []string) []Service {
	services := []Service{}
	for name := range strings.FieldsFuncSeq(strings.ToLower(strings.Join(names, " ")), func(r rune) bool {
		return strings.ContainsRune(",;|/+ \t\n", r)
	}) {
		if name == "all" {
			services = append(services, mcdoc.Services...)
		} else {
			services = append(services, Service(name))
		}
	}
	return services
}

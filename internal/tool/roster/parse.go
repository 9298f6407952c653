package roster

import (
	"errors"
	"path/filepath"
	"regexp"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"

	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/tool/textfile"
)

// MaxSize is the default limit on a roster file, in bytes.
const MaxSize = 256 << 20

// ReadFile parses a file of at most MaxSize bytes, or standard input for "-".
func ReadFile(path string) (*Roster, error) { return ReadFileLimit(path, MaxSize) }

// ReadFileLimit is ReadFile with another limit.
func ReadFileLimit(path string, limit int64) (*Roster, error) {
	data, err := textfile.Read(path, limit)
	if err != nil {
		return nil, err
	}
	if path == "-" {
		path = "standard input"
	}
	return Parse(path, data)
}

// Parse reads a roster in YAML or a user list in CSV, and makes every check
// that needs no core. name appears in messages.
//
// The error is of type Problems. If the file could be read at all, Parse also
// returns what it understood: Apply refuses that roster, and lists these
// problems together with those that only the core can show.
func Parse(name string, data []byte) (*Roster, error) {
	f := &faults{file: name}
	text, err := textfile.Decode(data)
	if e, ok := errors.AsType[*textfile.Error](err); ok {
		f.fail(e.Line, "%s", e.Cause)
		return nil, f.err()
	} else if err != nil {
		return nil, err
	}
	if text.Guessed > 0 {
		f.warn(text.Guessed, "not UTF-8, so the file was read as Windows-1252")
	}
	text.Content = codeFence.ReplaceAllString(text.Content, "$1$2\n")
	read := readYAML
	if isCSV(name, text.Content) {
		read = readCSV
	}
	r := read(f, text.Content)
	if r == nil {
		return nil, f.err()
	}
	r.file, r.problems, r.warnings = name, append(Problems(nil), f.problems...), f.warnings
	r.check(f)
	return r, f.err()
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
		if item = tidy(item); item != "" {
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

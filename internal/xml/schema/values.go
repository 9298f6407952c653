package schema

import (
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"
)

// valueType is the lexical space of a simple type (XML Schema part 2).
type valueType struct {
	what      string            // completes "expected …"
	valid     func(string) bool // nil: everything is
	keepSpace bool
	unique    bool
}

// The built-in types of XML Schema.
var (
	String   = simple("text", nil)
	Token    = String
	URI      = simple("a URI", isURI)
	Bool     = simple("true or false", func(s string) bool { return s == "true" || s == "false" || s == "1" || s == "0" })
	Duration = simple("a duration such as PT30S", isDuration)
	DateTime = simple("a time such as 2030-01-31T12:00:00Z", isDateTime)
	Hex      = simple("pairs of hexadecimal digits", isHex)
	Language = simple("a language tag such as en-GB", isLanguage)
	ID       = &Type{value: &valueType{what: "a name that begins with a letter and has no space or colon", valid: isNCName, unique: true}}

	Byte        = unsigned(math.MaxUint8)
	Short       = unsigned(math.MaxUint16)
	Uint        = unsigned(math.MaxUint32)
	NonNegative = simple("a whole number from 0 up", between(0, math.MaxUint64))
	Positive    = simple("a whole number from 1 up", between(1, math.MaxUint64))

	languageOrNone = simple(Language.value.what, func(s string) bool { return s == "" || isLanguage(trimSpace(s)) }).verbatim()
)

// Range declares a whole number with inclusive bounds.
func Range(least, most uint64) *Type {
	return simple(fmt.Sprintf("a whole number from %d to %d", least, most), between(least, most))
}

// unsigned is a range whose numbers are written without a sign.
func unsigned(most uint64) *Type {
	signed := Range(0, most).value
	return simple(signed.what, func(s string) bool { return signed.valid(s) && isDigit(s[0]) })
}

// Digits declares a decimal number with at most n significant digits.
func Digits(n int) *Type {
	return simple(fmt.Sprintf("a number of at most %d digits", n), func(s string) bool {
		if s != "" && (s[0] == '+' || s[0] == '-') {
			s = s[1:]
		}
		whole, fraction, _ := strings.Cut(s, ".")
		return allDigits(whole+fraction) && len(strings.TrimLeft(whole, "0"))+len(strings.TrimRight(fraction, "0")) <= n
	})
}

// Enum declares a string that is exactly one of the values.
func Enum(values ...string) *Type {
	return simple(alternatives(values), func(s string) bool { return slices.Contains(values, s) }).verbatim()
}

func simple(what string, valid func(string) bool) *Type {
	return &Type{value: &valueType{what: what, valid: valid}}
}

// verbatim makes white space around a value count.
func (t *Type) verbatim() *Type {
	t.value.keepSpace = true
	return t
}

func (v *valueType) accepts(s string) bool {
	if !v.keepSpace {
		s = trimSpace(s)
	}
	return v.valid == nil || v.valid(s)
}

func trimSpace(s string) string { return strings.Trim(s, " \t\r\n") }

func allDigits(s string) bool {
	return s != "" && !strings.ContainsFunc(s, func(r rune) bool { return r < '0' || r > '9' })
}

// between treats a number too large for 64 bits as math.MaxUint64.
func between(least, most uint64) func(string) bool {
	return func(s string) bool {
		digits, negative := strings.CutPrefix(s, "-")
		if !negative {
			digits = strings.TrimPrefix(s, "+")
		}
		n, _ := strconv.ParseUint(digits, 10, 64)
		return allDigits(digits) && least <= n && n <= most && (!negative || n == 0)
	}
}

func isLetter(c byte) bool   { return 'a' <= c|0x20 && c|0x20 <= 'z' }
func isDigit(c byte) bool    { return '0' <= c && c <= '9' }
func isHexDigit(c byte) bool { return isDigit(c) || 'a' <= c|0x20 && c|0x20 <= 'f' }

func isHex(s string) bool {
	for i := range len(s) {
		if !isHexDigit(s[i]) {
			return false
		}
	}
	return len(s)%2 == 0
}

// isURI refuses only what no escaping could turn into a URI reference (XML
// Schema part 2, 3.2.17): a bad scheme, a broken escape or a second fragment.
func isURI(s string) bool {
	if first, _, colon := strings.Cut(s, ":"); colon && !isScheme(first) && !strings.ContainsAny(first, "/?#") {
		return false
	}
	for _, rest, found := strings.Cut(s, "%"); found; _, rest, found = strings.Cut(rest, "%") {
		if len(rest) < 2 || !isHex(rest[:2]) {
			return false
		}
	}
	return strings.Count(s, "#") <= 1
}

func isScheme(s string) bool {
	for i := range len(s) {
		c := s[i]
		if !isLetter(c) && !isDigit(c) && c != '+' && c != '-' && c != '.' {
			return false
		}
	}
	return s != "" && isLetter(s[0])
}

func isLanguage(s string) bool {
	first := true
	for part := range strings.SplitSeq(s, "-") {
		if part == "" || len(part) > 8 {
			return false
		}
		for i := range len(part) {
			if !isLetter(part[i]) && (first || !isDigit(part[i])) {
				return false
			}
		}
		first = false
	}
	return true
}

func pattern(expr string) func() *regexp.Regexp {
	return sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile("^" + expr + "$") })
}

var (
	ncName   = pattern(`[\pL_][\pL\pM\p{Nd}_.·-]*`)
	duration = pattern(`-?P(\d+Y)?(\d+M)?(\d+D)?(T(\d+H)?(\d+M)?((\d+\.?\d*|\.\d+)S)?)?`)
	dateTime = pattern(`-?([1-9]\d{3,}|0\d{3})-(\d\d-\d\d)T(([01]\d|2[0-3]):[0-5]\d:[0-5]\d(\.\d+)?|24:00:00(\.0+)?)` +
		`(Z|[+-]((0\d|1[0-3]):[0-5]\d|14:00))?`)
)

func isNCName(s string) bool { return ncName().MatchString(s) }

func isDuration(s string) bool {
	return duration().MatchString(s) && !strings.HasSuffix(s, "P") && !strings.HasSuffix(s, "T")
}

func isDateTime(s string) bool {
	m := dateTime().FindStringSubmatch(s)
	if m == nil || m[1] == "0000" {
		return false
	}
	// The last four digits of a year decide whether it is a leap year.
	_, err := time.Parse(time.DateOnly, m[1][len(m[1])-4:]+"-"+m[2])
	return err == nil
}

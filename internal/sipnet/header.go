package sipnet

import (
	"cmp"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"
)

// Value returns the first header field called name, whole, or "".
func Value(m sip.Message, name string) string {
	for _, h := range fields(m) {
		if strings.EqualFold(h.Name(), name) {
			return h.Value()
		}
	}
	return ""
}

// Values returns every value of a header field that holds a comma-separated
// list (RFC 3261 §7.3.1), in order.
func Values(m sip.Message, name string) []string {
	var values []string
	for _, h := range fields(m) {
		if strings.EqualFold(h.Name(), name) {
			values = append(values, List(h.Value())...)
		}
	}
	return values
}

// List splits a comma-separated list, and leaves out empty items.
func List(text string) []string {
	var items []string
	for text != "" {
		var item string
		item, text = cut(text, ',')
		if item != "" {
			items = append(items, item)
		}
	}
	return items
}

func fields(m sip.Message) []sip.Header {
	switch m := m.(type) {
	case *sip.Request:
		return m.Headers()
	case *sip.Response:
		return m.Headers()
	}
	return nil
}

// Bare returns a header value without its parameters.
func Bare(value string) string {
	bare, _ := cut(value, ';')
	return bare
}

// Param looks up a parameter of a header value or of a URI, in any case.
func Param(value, name string) (string, bool) {
	_, rest := cut(value, ';')
	for rest != "" {
		var param string
		param, rest = cut(rest, ';')
		key, v, _ := strings.Cut(param, "=")
		if strings.EqualFold(strings.TrimSpace(key), name) {
			return strings.Trim(v, " \t\""), true
		}
	}
	return "", false
}

// Tag returns the tag of a From or To value, or "".
func Tag(value string) string {
	tag, _ := Param(value, "tag")
	return tag
}

// WithTag adds a tag to a To value that has none. The value is rebuilt from its
// URI if an unclosed quote or an empty tag would hide the new one.
func WithTag(value, tag string) string {
	tagged := value + ";tag=" + tag
	if Tag(tagged) == tag {
		return tagged
	}
	return "<" + strings.NewReplacer("<", "", ">", "").Replace(URI(value)) + ">;tag=" + tag
}

// URI returns the URI of a name-addr or addr-spec (RFC 3261 §20.10).
func URI(value string) string {
	bare := Bare(value)
	open := strings.LastIndexByte(bare, '<')
	if open >= 0 {
		return strings.TrimSuffix(bare[open+1:], ">")
	}
	return bare
}

// cut splits s at the first sep outside quotes and angle brackets.
func cut(s string, sep byte) (before, after string) {
	var quoted, bracketed bool
	for i := 0; i < len(s); i++ {
		c := s[i]
		switch {
		case quoted && c == '\\':
			i++
		case c == '"' && !bracketed:
			quoted = !quoted
		case quoted:
		case c == '<' || c == '>':
			bracketed = c == '<'
		case c == sep && !bracketed:
			return strings.TrimSpace(s[:i]), s[i+1:]
		}
	}
	return strings.TrimSpace(s), ""
}

// Quote makes text a quoted-string (RFC 3261 §25.1) that stays on one line.
func Quote(text string) string {
	var b strings.Builder
	b.WriteByte('"')
	for _, r := range text {
		switch {
		case r < ' ' || r == 0x7f:
			r = ' '
		case r == '"' || r == '\\':
			b.WriteByte('\\')
		}
		b.WriteRune(r)
	}
	b.WriteByte('"')
	return b.String()
}

// Unquote undoes Quote. Text without quotes is returned as it is.
func Unquote(text string) string {
	if len(text) < 2 || text[0] != '"' || text[len(text)-1] != '"' {
		return text
	}
	var b strings.Builder
	for i := 1; i < len(text)-1; i++ {
		if text[i] == '\\' && i < len(text)-2 {
			i++
		}
		b.WriteByte(text[i])
	}
	return b.String()
}

// WithoutParam returns a header value without one of its parameters.
func WithoutParam(value, name string) string {
	kept, rest := cut(value, ';')
	for rest != "" {
		var param string
		param, rest = cut(rest, ';')
		key, _, _ := strings.Cut(param, "=")
		if !strings.EqualFold(strings.TrimSpace(key), name) {
			kept += ";" + param
		}
	}
	return kept
}

// Add appends a header field to m.
func Add(m sip.Message, name, value string) {
	m.AppendHeader(sip.NewHeader(name, value))
}

// Remove takes every header field called name out of m.
func Remove(m sip.Message, name string) {
	for _, h := range fields(m) {
		if isAny(h.Name(), name) {
			m.(interface{ RemoveHeader(string) bool }).RemoveHeader(h.Name())
			Remove(m, name)
			return
		}
	}
}

// ParseSeconds reads delta-seconds, and caps it at 2^32-1 (RFC 3261 §20.19).
func ParseSeconds(text string) (time.Duration, bool) {
	if text == "" || strings.Trim(text, "0123456789") != "" {
		return 0, false
	}
	n, _ := strconv.ParseUint(text, 10, 64) // the largest value if out of range
	return time.Duration(min(n, math.MaxUint32)) * time.Second, true
}

// FormatSeconds writes delta-seconds.
func FormatSeconds(d time.Duration) string {
	return strconv.FormatInt(int64(d/time.Second), 10)
}

// Explanation returns the texts of a response's Warning header fields, or else
// its reason phrase. code is the number that 3GPP's texts begin with, or 0.
func Explanation(res *sip.Response) (code int, text string) {
	var texts []string
	for _, warning := range Values(res, "Warning") {
		open := strings.IndexByte(warning, '"')
		if open >= 0 && Unquote(warning[open:]) != "" {
			texts = append(texts, Unquote(warning[open:]))
		}
	}
	text = cmp.Or(strings.Join(texts, ": "), res.Reason)
	number, rest, _ := strings.Cut(text, " ")
	if code, err := strconv.Atoi(number); err == nil && len(number) == 3 {
		return code, rest
	}
	return 0, text
}

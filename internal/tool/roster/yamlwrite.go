package roster

import (
	"bufio"
	"fmt"
	"io"
	"maps"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// WriteYAML writes what the roster mentions, in a form that Parse reads back.
func (r *Roster) WriteYAML(w io.Writer) error {
	out := bufio.NewWriter(w)
	sections := mentioned(reflect.ValueOf(*r))
	if len(sections) == 0 {
		fmt.Fprintln(out, "users: []")
	}
	for _, section := range sections {
		writeField(out, "", "", section)
	}
	return out.Flush()
}

type field struct {
	key   string
	value reflect.Value
}

// mentioned returns the fields of a struct, or the pairs of a map, that are set.
func mentioned(v reflect.Value) []field {
	var fields []field
	if rights, ok := reflect.TypeAssert[map[string]bool](v); ok {
		for _, name := range slices.Sorted(maps.Keys(rights)) {
			fields = append(fields, field{yamlText(name), reflect.ValueOf(rights[name])})
		}
		return fields
	}
	for i, key := range keysOf(v.Type()) {
		if !v.Field(i).IsZero() {
			fields = append(fields, field{key, reflect.Indirect(v.Field(i))})
		}
	}
	return fields
}

// writeField writes one key after lead, and what does not fit on its line
// under margin.
func writeField(out *bufio.Writer, lead, margin string, f field) {
	v := f.value
	isList := v.Kind() == reflect.Slice
	switch {
	case v.Kind() == reflect.Map && v.Len() > 0:
		fmt.Fprintf(out, "%s%s:\n", lead, f.key)
		for _, right := range mentioned(v) {
			writeField(out, margin+"  ", "", right)
		}
	case isList && v.Len() > 0 && v.Type().Elem().Kind() == reflect.Struct:
		fmt.Fprintf(out, "%s%s:\n", lead, f.key)
		for i := range v.Len() {
			writeEntry(out, margin+"  ", v.Index(i))
		}
	default:
		fmt.Fprintf(out, "%s%s: %s\n", lead, f.key, inline(v))
	}
}

func writeEntry(out *bufio.Writer, margin string, v reflect.Value) {
	fields := mentioned(v)
	if member, ok := reflect.TypeAssert[Member](v); ok && len(fields) == 1 {
		fmt.Fprintf(out, "%s- %s\n", margin, yamlText(member.User))
		return
	} else if ok {
		fmt.Fprintf(out, "%s- %s\n", margin, inline(v))
		return
	}
	lead := margin + "- "
	for _, f := range fields {
		writeField(out, lead, margin+"  ", f)
		lead = margin + "  "
	}
}

func inline(v reflect.Value) string {
	var parts []string
	kind := v.Kind()
	switch {
	case kind == reflect.String:
		return yamlText(v.String())
	case kind == reflect.Slice:
		for i := range v.Len() {
			parts = append(parts, inline(v.Index(i)))
		}
		return "[" + strings.Join(parts, ", ") + "]"
	case kind == reflect.Struct && v.FieldByName("None").IsValid() && v.FieldByName("None").Bool():
		return "none"
	case kind == reflect.Struct || kind == reflect.Map:
		for _, f := range mentioned(v) {
			parts = append(parts, f.key+": "+inline(f.value))
		}
		return "{" + strings.Join(parts, ", ") + "}"
	}
	return fmt.Sprint(v.Interface())
}

var plainText = regexp.MustCompile(`^\pL([\pL\d_.@/+-]|[: ][\pL\d/+])*$`)

// yamlText quotes whatever any YAML reader might take for something but text.
func yamlText(text string) string {
	_, isBool := parseBool(text)
	if isBool || strings.EqualFold(text, "null") || !plainText.MatchString(text) {
		return strconv.Quote(text)
	}
	return text
}

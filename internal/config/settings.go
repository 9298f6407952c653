package config

import (
	"bytes"
	"errors"
	"fmt"
	"iter"
	"reflect"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"
)

// A setting is one key of the file: a value, or a section of further keys.
type setting struct {
	path  []string
	help  string
	value reflect.Value
}

func (s setting) key() string      { return s.path[len(s.path)-1] }
func (s setting) isSection() bool  { return s.value.Kind() == reflect.Struct }
func (s setting) variable() string { return "MCX_" + strings.ToUpper(strings.Join(s.path, "_")) }

// settings yields every key in file order, a section before its keys.
func (c *Config) settings() iter.Seq[setting] {
	return slices.Values(collect(reflect.ValueOf(c).Elem(), nil))
}

func collect(section reflect.Value, path []string) (all []setting) {
	for field, value := range section.Fields() {
		key, option, _ := strings.Cut(field.Tag.Get("yaml"), ",")
		if option == "inline" {
			all = append(all, collect(value, path)...)
		} else if key != "-" && field.IsExported() {
			s := setting{append(slices.Clone(path), key), field.Tag.Get("help"), value}
			all = append(all, s)
			if s.isSection() {
				all = append(all, collect(value, s.path)...)
			}
		}
	}
	return all
}

const fileHeader = `# Settings of this core, with every default written down. Paths are relative to
# this file. A variable named MCX_ and the key's path, such as MCX_IDMS_LISTEN,
# overrides the file. Services read the settings when they start.

`

// Marshal returns the settings as a commented file.
func (c *Config) Marshal() ([]byte, error) {
	out := bytes.NewBufferString(fileHeader)
	for s := range c.settings() {
		indent := strings.Repeat("  ", len(s.path)-1)
		if indent == "" && s.isSection() {
			out.WriteByte('\n')
		}
		writeComment(out, indent, s.help)
		if s.isSection() {
			fmt.Fprintf(out, "%s%s:\n", indent, s.key())
			continue
		}
		var entry bytes.Buffer
		encoder := yaml.NewEncoder(&entry)
		encoder.SetIndent(2)
		if err := errors.Join(encoder.Encode(map[string]any{s.key(): s.value.Interface()}), encoder.Close()); err != nil {
			return nil, fmt.Errorf("%s: %w", strings.Join(s.path, "."), err)
		}
		for line := range bytes.Lines(entry.Bytes()) {
			out.WriteString(indent)
			out.Write(line)
		}
	}
	return out.Bytes(), nil
}

func writeComment(out *bytes.Buffer, indent, text string) {
	const width = 80
	line := ""
	for word := range strings.FieldsSeq(text) {
		if line != "" && len(indent)+len(line)+len(word)+2 > width {
			fmt.Fprintf(out, "%s#%s\n", indent, line)
			line = ""
		}
		line += " " + word
	}
	if line != "" {
		fmt.Fprintf(out, "%s#%s\n", indent, line)
	}
}

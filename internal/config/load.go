package config

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"

	"github.com/agnivade/levenshtein"
	"go.yaml.in/yaml/v3"
)

// Load reads the file at path, applies the environment and checks the result.
func Load(path string) (*Config, error) {
	c, err := Read(path)
	if err != nil {
		return nil, err
	}
	if err := c.Override(os.LookupEnv); err != nil {
		return nil, err
	}
	if err := c.Check(); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return c, nil
}

// Read returns what the file at path says, over the defaults, unchecked.
func Read(path string) (*Config, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	c, err := Parse(string(data))
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	c.Dir = filepath.Dir(path)
	return c, nil
}

// Parse is Read for the text of a file.
func Parse(text string) (*Config, error) {
	text = strings.TrimPrefix(text, "\uFEFF")
	// Defaults such as the PSIs derive from the domain, so it is read first.
	head := struct {
		Domain string `yaml:"domain"`
	}{DefaultDomain}
	if err := yaml.Unmarshal([]byte(text), &head); err != nil {
		return nil, explain(err)
	}
	c := Default(head.Domain, DefaultSite())
	c.IMS = defaultIMS()
	if err := decode(text, c); err != nil {
		return nil, err
	}
	c.placeIMSBesideCMS()
	return c, nil
}

// decode fills target, a pointer, and refuses keys that it does not have.
func decode(text string, target any) error {
	decoder := yaml.NewDecoder(strings.NewReader(text))
	decoder.KnownFields(true)
	if err := decoder.Decode(target); !errors.Is(err, io.EOF) {
		return explain(err)
	}
	return nil
}

var (
	unknownKey = regexp.MustCompile(`^(line \d+): field (.*) not found in type`)
	// The library quotes the start of the value, which may be a password.
	wrongType = regexp.MustCompile(`^(line \d+): cannot unmarshal .* into (\S+)$`)
)

// explain words each of the library's complaints for the file's author.
func explain(err error) error {
	mismatches, ok := errors.AsType[*yaml.TypeError](err)
	if !ok {
		return err
	}
	var all []error
	for _, text := range mismatches.Errors {
		if m := unknownKey.FindStringSubmatch(text); m != nil {
			text = fmt.Sprintf("%s: unknown key %q; the nearest valid name is %q", m[1], m[2], nearestKey(m[2]))
		} else if m := wrongType.FindStringSubmatch(text); m != nil {
			text = m[1] + ": expected " + describeType(m[2])
		}
		all = append(all, errors.New(text))
	}
	return errors.Join(all...)
}

func describeType(name string) string {
	switch {
	case strings.HasPrefix(name, "[]"), name == "dialect.Table":
		return "a list, such as [a, b]"
	case name == "time.Duration":
		return "a duration, such as 90s or 720h"
	case name == "bool":
		return "true or false"
	case strings.HasPrefix(name, "int"), strings.HasPrefix(name, "uint"):
		return "a whole number"
	case strings.HasPrefix(name, "config."), strings.HasPrefix(name, "map["), name == "dialect.plain":
		return "keys with their values"
	default:
		return "a single value"
	}
}

func nearestKey(key string) string {
	var keys []string
	for s := range new(Config).settings() {
		keys = append(keys, s.key())
		if t := s.value.Type(); t.Kind() == reflect.Slice && t.Elem().Kind() == reflect.Struct {
			for _, inList := range collect(reflect.Zero(t.Elem()), nil) {
				keys = append(keys, inList.key())
			}
		}
	}
	return slices.MinFunc(keys, func(a, b string) int {
		return levenshtein.ComputeDistance(key, a) - levenshtein.ComputeDistance(key, b)
	})
}

// Override applies the MCX_ variables that lookup finds. Text is taken as it
// is; any other value is read as YAML, such as [a, b] for a list.
func (c *Config) Override(lookup func(name string) (string, bool)) error {
	for s := range c.settings() {
		text, set := lookup(s.variable())
		if !set || s.isSection() {
			continue
		}
		if s.value.Kind() == reflect.String {
			s.value.SetString(text)
		} else if err := decode(text, s.value.Addr().Interface()); err != nil {
			return fmt.Errorf("variable %s: %w", s.variable(), err)
		}
	}
	return nil
}

package config

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"strings"

	"github.com/agnivade/levenshtein"
	"github.com/goccy/go-yaml"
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
	if err := yaml.UnmarshalWithOptions([]byte(text), c, yaml.Strict()); err != nil {
		return nil, explain(err)
	}
	return c, nil
}

// explain words a YAML error as one line. The library's own text quotes the
// surrounding lines, which may hold a database password.
func explain(err error) error {
	if unknown, ok := errors.AsType[*yaml.UnknownFieldError](err); ok {
		key := unknown.Token.Value
		return fmt.Errorf("line %d: unknown key %q; the nearest valid name is %q", unknown.Token.Position.Line, key, nearestKey(key))
	}
	if located, ok := errors.AsType[yaml.Error](err); ok && located.GetToken() != nil {
		return fmt.Errorf("line %d: %s", located.GetToken().Position.Line, located.GetMessage())
	}
	return err
}

func nearestKey(key string) (nearest string) {
	best := -1
	for s := range new(Config).settings() {
		if d := levenshtein.ComputeDistance(key, s.key()); best < 0 || d < best {
			best, nearest = d, s.key()
		}
	}
	return nearest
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
		} else if err := yaml.UnmarshalWithOptions([]byte(text), s.value.Addr().Interface(), yaml.Strict()); err != nil {
			return fmt.Errorf("variable %s: %w", s.variable(), explain(err))
		}
	}
	return nil
}

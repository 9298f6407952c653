// Package dialect defines the named sets of switches by which the core departs
// from its defaults for one client or user. Harmless deviations are accepted
// from everyone; a switch is only for what weakens security or changes what is
// sent. Some dialects are presets, and the operator may define more.
package dialect

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
)

// A Name selects a dialect. The empty name is the default behaviour.
type Name string

// The presets.
const (
	Default    Name = ""
	Plugtests  Name = "plugtests"  // clients of the ETSI MCX Plugtests
	MCOP       Name = "mcop"       // the MCOP Android SDK
	OpenMCX    Name = "openmcx"    // the OpenMCX client
	Streamwide Name = "streamwide" // Streamwide's MIKEY-SAKKE client library
	Kapsch     Name = "kapsch"     // the Release 13 Java client of Kapsch
	Strict     Name = "strict"     // refuses what would be a finding
)

// Names returns the presets other than Default.
func Names() []Name { return []Name{Plugtests, MCOP, OpenMCX, Streamwide, Kapsch, Strict} }

// Preset returns the switches of a preset, and the defaults for any other name.
func (n Name) Preset() Switches {
	s := defaults
	switch n {
	case Plugtests:
		s.ShortVerifier = true
		s.DirectKeys, s.UncheckedSignatures = true, true
	case MCOP:
		s.AlwaysSendDocument = true
	case OpenMCX:
		s.XCAPRoot = "$root/"
		s.Signer = "$root/org.openmobilealliance.groups"
		s.KeyFraming = "0a7879"
		s.BareMCDataEnabler = true
	case Streamwide:
		s.HexUserID = true
	case Kapsch:
		s.OptionalPKCE, s.QueryParameters, s.KeepRefreshToken = true, true, true
		s.DirectKeys, s.UncheckedSignatures = true, true
	case Strict:
		s.Strict = true
	}
	return s
}

// A Definition is one of the operator's dialects.
type Definition struct {
	Name Name `yaml:"name"`
	// Base is the preset that gives the switches which the file does not set.
	Base     Name `yaml:"base,omitempty"`
	Switches `yaml:",inline"`
}

// UnmarshalYAML reads the switches over those of the base. Unlike the form that
// takes a node, this one inherits the decoder's refusal of unknown keys.
func (d *Definition) UnmarshalYAML(decode func(any) error) error {
	type plain Definition
	if err := decode((*plain)(d)); err != nil {
		return err
	}
	d.Switches = d.Base.Preset()
	return decode((*plain)(d))
}

// A Table holds the operator's dialects. Its methods also know the presets.
type Table []Definition

// Of returns the switches of a dialect. A name that is not defined, as in a
// token that outlived its dialect, gets the defaults.
func (t Table) Of(name Name) Switches {
	for i := range t {
		if t[i].Name == name {
			return t[i].Switches
		}
	}
	return name.Preset()
}

// Names returns the presets and then the operator's dialects.
func (t Table) Names() []Name {
	names := Names()
	for _, d := range t {
		names = append(names, d.Name)
	}
	return names
}

// Check refuses a name that is not defined.
func (t Table) Check(name Name) error {
	if name != Default && !slices.Contains(t.Names(), name) {
		return fmt.Errorf("unknown dialect %q; the dialects are %v, and dialects in mcx.yaml defines more", string(name), t.Names())
	}
	return nil
}

// A name is in lower case because CSV rosters ignore case.
var validName = regexp.MustCompile(`^[a-z0-9][a-z0-9._-]{0,63}$`)

// Validate lists every definition that cannot work.
func (t Table) Validate() error {
	var all []error
	for i, d := range t {
		problems := d.problems()
		if !validName.MatchString(string(d.Name)) {
			problems = append(problems, "name must be 1 to 64 lower-case letters, digits, dots, hyphens and underscores")
		} else if slices.Contains(t[:i].Names(), d.Name) {
			problems = append(problems, "name is that of a preset or of an earlier dialect")
		}
		if d.Base != Default && !slices.Contains(Names(), d.Base) {
			problems = append(problems, fmt.Sprintf("base %q is not one of the presets %v", string(d.Base), Names()))
		}
		for _, problem := range problems {
			all = append(all, fmt.Errorf("dialect %q: %s", string(d.Name), problem))
		}
	}
	return errors.Join(all...)
}

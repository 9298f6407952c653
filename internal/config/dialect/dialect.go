// Package dialect defines the named presets by which the core departs from its
// defaults for one client or user. Harmless deviations are accepted from
// everyone; a dialect holds only what weakens security or changes what is sent.
package dialect

import (
	"fmt"
	"slices"
)

// A Name selects a preset. The empty name is the default behaviour.
type Name string

// The presets.
const (
	Default    Name = ""
	Plugtests  Name = "plugtests"  // clients of the ETSI MCX Plugtests
	MCOP       Name = "mcop"       // the MCOP Android SDK
	Streamwide Name = "streamwide" // Streamwide's MIKEY-SAKKE client library
	Kapsch     Name = "kapsch"     // the Release 13 Java client of Kapsch
	Strict     Name = "strict"     // refuses what would be a finding
)

// Names returns the presets other than Default.
func Names() []Name { return []Name{Plugtests, MCOP, Streamwide, Kapsch, Strict} }

// Check refuses a name that is no preset.
func (n Name) Check() error {
	if n != Default && !slices.Contains(Names(), n) {
		return fmt.Errorf("unknown dialect %q; the dialects are %v", string(n), Names())
	}
	return nil
}

// RefusesFindings reports whether a deviation is refused instead of noted.
func (n Name) RefusesFindings() bool { return n == Strict }

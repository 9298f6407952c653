package dialect

import (
	"maps"
	"os"
	"slices"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"github.com/mcxcore/mcxcore/internal/testutil/must"
)

func read(text string) (Table, error) {
	var t Table
	decoder := yaml.NewDecoder(strings.NewReader(text))
	decoder.KnownFields(true)
	if err := decoder.Decode(&t); err != nil {
		return nil, err
	}
	return t, t.Validate()
}

const acme = `[{optional_pkce: true, name: acme, direct_keys: false, key_framing: 430000, signer: $psi, base: plugtests}]`

func TestADefinitionChangesItsBase(t *testing.T) {
	table := must.Get(read(acme))
	want := Plugtests.Preset()
	want.OptionalPKCE, want.DirectKeys, want.KeyFraming, want.Signer = true, false, "430000", "$psi"
	if got := table.Of("acme"); got != want || !got.ShortVerifier {
		t.Errorf("got %+v, want %+v", got, want)
	}
	if table.Of(Plugtests) != Plugtests.Preset() {
		t.Error("the preset itself has changed")
	}
}

func TestOnlyDefinedNamesAreAccepted(t *testing.T) {
	table := must.Get(read(acme))
	for _, name := range append(Names(), Default, "acme") {
		must.Succeed(t, table.Check(name))
	}
	if table.Check("Strict") == nil || Table(nil).Check("acme") == nil {
		t.Error("an undefined name passes")
	}
}

func TestNothingIsWeakenedWithoutADialect(t *testing.T) {
	for _, name := range []Name{Default, Strict, "unknown"} {
		s := must.Get(read(acme)).Of(name)
		if s.Login != (Login{}) || s.Keys != (Keys{Envelope: EnvelopeMirror}) || s.AlwaysSendDocument || s.Strict != (name == Strict) {
			t.Errorf("%q has %+v", name, s)
		}
	}
}

func TestEveryPresetIsAValidBase(t *testing.T) {
	for _, name := range Names() {
		if got := must.Get(read("[{name: mine, base: " + string(name) + "}]")).Of("mine"); got != name.Preset() || got == defaults {
			t.Errorf("on top of %s: %+v", name, got)
		}
	}
}

func TestEverySwitchAndPresetIsDocumented(t *testing.T) {
	var switches map[string]any
	must.Succeed(t, yaml.Unmarshal(must.Get(yaml.Marshal(defaults)), &switches))
	manual, settings := string(must.Get(os.ReadFile("../../../docs/dialects.md"))), string(must.Get(os.ReadFile("../config.go")))
	names := slices.Collect(maps.Keys(switches))
	for _, preset := range Names() {
		names = append(names, string(preset))
	}
	for _, name := range names {
		if !strings.Contains(manual, "| `"+name+"` |") || !strings.Contains(settings, " "+name) {
			t.Errorf("%s is missing from docs/dialects.md or from the help in mcx.yaml", name)
		}
	}
}

var refused = map[string]string{
	`[{base: mcop}]`:                     "name must be",
	`[{name: Acme}]`:                     "lower-case",
	`[{name: mcop}]`:                     "that of a preset",
	`[{name: a}, {name: a}]`:             "earlier dialect",
	`[{name: a}, {name: b, base: a}]`:    "not one of the presets",
	`[{name: a, short_verifer: true}]`:   "short_verifer",
	`[{name: a, envelope: sometimes}]`:   "envelope",
	`[{name: a, key_framing: 0a78}]`:     "key_framing",
	`[{name: a, key_framing: 0a78790a}]`: "key_framing",
	`[{name: a, signer: $host/x}]`:       "signer",
	`[{name: a, xcap_root: $psi}]`:       "xcap_root",
	`[{name: a, xcap_root: '$root/"'}]`:  "xcap_root",
}

func TestADefinitionThatCannotWorkIsRefused(t *testing.T) {
	for text, want := range refused {
		if _, err := read(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", text, err, want)
		}
	}
}

// FuzzTable holds that a valid table is written as it was read, as happens when
// a lab rewrites its settings.
func FuzzTable(f *testing.F) {
	f.Add(acme)
	for text := range refused {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		table, err := read(text)
		if err != nil {
			return
		}
		again, err := read(string(must.Get(yaml.Marshal(table))))
		if err != nil || !slices.Equal(again, table) {
			t.Errorf("%+v came back as %+v, %v", table, again, err)
		}
	})
}

// Package layout tests the import rule of docs/architecture.md.
package layout

import (
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/mcxcore/mcxcore/internal/testutil/must"
)

const module = "github.com/mcxcore/mcxcore/"

var services = []string{"idms", "kms", "cms", "gms"}

// layers lists the folders of internal from the bottom. A package may import
// its own layer and those below.
var layers = [][]string{
	{"xml", "sipnet", "cli"},
	{"mc"},
	{"admin", "config", "store"},
	{"service"},
	services,
	{"lab", "tool"},
	{"testutil", "e2e"},
}

// packages maps each package of the module to a list that go list knows of it:
// Imports or Deps.
func packages(t *testing.T, list string) map[string][]string {
	out := must.Get(exec.CommandContext(t.Context(), "go", "list", "-f", `{{.ImportPath}} {{join .`+list+` " "}}`, module+"...").Output())
	all := map[string][]string{}
	for line := range strings.Lines(strings.ReplaceAll(string(out), module, "")) {
		names := strings.Fields(line)
		all[names[0]] = names[1:]
	}
	return all
}

// folder returns the folder of internal that holds a package, or "".
func folder(name string) string {
	rest, internal := strings.CutPrefix(name, "internal/")
	if !internal {
		return ""
	}
	top, _, _ := strings.Cut(rest, "/")
	return top
}

func layer(folder string) int {
	return slices.IndexFunc(layers, func(l []string) bool { return slices.Contains(l, folder) })
}

// isScaffolding reports whether a package serves only tests, as storetest does.
func isScaffolding(name string) bool { return strings.HasSuffix(name, "test") }

func TestImportsRunOneWay(t *testing.T) {
	for name, imports := range packages(t, "Imports") {
		from := folder(name)
		if from == "" || isScaffolding(name) {
			continue
		}
		if layer(from) < 0 {
			t.Errorf("%s is in no layer", name)
		}
		for _, imported := range imports {
			to := folder(imported)
			if to == "" {
				continue
			}
			betweenServices := to != from && slices.Contains(services, to) && slices.Contains(services, from)
			if layer(to) > layer(from) || betweenServices || isScaffolding(imported) && layer(from) < len(layers)-1 {
				t.Errorf("%s imports %s", name, imported)
			}
		}
	}
}

func TestProgramsLinkOnlyWhatTheyUse(t *testing.T) {
	deps := packages(t, "Deps")
	above := []string{"internal/lab", "internal/tool", "internal/testutil"}
	const fosite, models = "github.com/ory/fosite", "internal/mc/mcdoc"
	for name, unwanted := range map[string][]string{
		"cmd/idms":          append([]string{"sakke", models}, above...),
		"cmd/kms":           append([]string{fosite, models}, above...),
		"cmd/cms":           append([]string{fosite}, above...),
		"cmd/gms":           append([]string{fosite}, above...),
		"cmd/mcx":           {"internal/testutil"},
		"deploy/release":    {"github.com/jackc/pgx", "internal/service"},
		"internal/mc/mcsip": {"internal/service"},
	} {
		if len(deps[name]) == 0 {
			t.Errorf("there is no package %s", name)
		}
		for _, dep := range deps[name] {
			if slices.ContainsFunc(unwanted, func(prefix string) bool { return strings.HasPrefix(dep, prefix) }) {
				t.Errorf("%s links %s", name, dep)
			}
		}
	}
}

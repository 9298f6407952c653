package main

import (
	"fmt"
	"net/http"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/alecthomas/kong"
	"github.com/getkin/kin-openapi/openapi3"
	"go.yaml.in/yaml/v3"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/cli"
	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/lab/labtest"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
)

// testdata/released.txt lists what users' scripts and files may rely on. A line is
// added at a release, and never taken out.
func TestWhatWasReleasedIsStillThere(t *testing.T) {
	present := slices.Concat(commandLines(), settingLines(), adminRouteLines())
	l := labtest.Start(t, labtest.Options{Roster: "users: [{login: alice}]"})
	for line := range strings.Lines(string(must.Get(os.ReadFile("testdata/released.txt")))) {
		line = strings.TrimSpace(line)
		words := strings.Fields(line)
		if words[0] == "public" && !serves(t, l, words[1], words[2], words[3]) || words[0] != "public" && !slices.Contains(present, line) {
			t.Errorf("released, and now gone: %s", line)
		}
	}
	if serves(t, l, "idms", http.MethodGet, "/idms/never-released") {
		t.Error("any route counts as served")
	}
}

func commandLines() (lines []string) {
	var walk func(*kong.Node, string)
	walk = func(n *kong.Node, path string) {
		lines = append(lines, "command "+path)
		for _, f := range n.Flags {
			lines = append(lines, "flag "+path+" --"+f.Name)
			if f.Short != 0 {
				lines = append(lines, "flag "+path+" -"+string(f.Short))
			}
			for _, variable := range f.Envs {
				lines = append(lines, "variable "+path+" "+variable)
			}
		}
		for i := range n.Positional {
			lines = append(lines, fmt.Sprintf("argument %s %d", path, i+1))
		}
		for _, child := range n.Children {
			walk(child, path+" "+child.Name)
		}
	}
	walk(cli.NewParser("mcx", "", new(commands)).Model.Node, "mcx")
	return lines
}

func settingLines() (lines []string) {
	var walk func(*yaml.Node, string)
	walk = func(section *yaml.Node, prefix string) {
		for i := 0; section.Kind == yaml.MappingNode && i < len(section.Content); i += 2 {
			key := prefix + section.Content[i].Value
			lines = append(lines, "setting "+key)
			walk(section.Content[i+1], key+".")
		}
	}
	var file yaml.Node
	if err := yaml.Unmarshal(must.Get(config.Default(config.DefaultDomain, config.DefaultSite()).Marshal()), &file); err != nil {
		panic(err)
	}
	walk(file.Content[0], "")
	return lines
}

// adminRouteLines reads the API's description, which another test holds to the handlers.
func adminRouteLines() (lines []string) {
	for path, item := range must.Get(openapi3.NewLoader().LoadFromFile("../../docs/openapi.yaml")).Paths.Map() {
		for method, operation := range item.Operations() {
			for _, service := range operation.Tags {
				lines = append(lines, "admin "+service+" "+method+" "+path)
			}
		}
	}
	return lines
}

// serves reports whether a request without credentials finds a handler.
func serves(t *testing.T, l *labtest.Lab, service, method, path string) bool {
	base := l.Admin().URL(admin.Service(service))
	if service == "console" {
		base = l.Endpoints.Console
	}
	resp, err := l.HTTP().Transport.RoundTrip(must.Get(http.NewRequestWithContext(t.Context(), method, base+path, nil)))
	must.Succeed(t, err)
	defer resp.Body.Close()
	return resp.StatusCode != http.StatusNotFound && resp.StatusCode != http.StatusMethodNotAllowed
}

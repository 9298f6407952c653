package xcap

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// The rules X1 to X49 and the faults F1 to F9 are listed in docs/xcap.md. A
// test names those it covers at the start of its own name.
func TestEveryRuleHasATest(t *testing.T) {
	files, _ := filepath.Glob("*_test.go")
	notifier, _ := filepath.Glob("notify/*_test.go")
	files = append(files, notifier...)
	var source []byte
	for _, file := range append(files, "../internal/service/docserver/docserver_test.go") {
		content, err := os.ReadFile(file)
		if err != nil {
			t.Fatal(err)
		}
		source = append(source, content...)
	}
	named := ""
	for _, m := range regexp.MustCompile(`(?m)^func Test((?:_?[XFN]\d+)+)`).FindAllSubmatch(source, -1) {
		named += strings.NewReplacer("X", " X", "F", " F", "_", " ").Replace(string(m[1])) + " "
	}
	for letter, count := range map[string]int{"X": 49, "F": 9} {
		for n := 1; n <= count; n++ {
			if rule := fmt.Sprint(letter, n); !strings.Contains(named, " "+rule+" ") {
				t.Errorf("no test is named for %s", rule)
			}
		}
	}
}

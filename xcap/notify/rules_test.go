package notify_test

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/mcxcore/mcxcore/internal/testutil/must"
)

// Tests name the notifier rules (N) and the faults of other servers (F) that
// they cover. The remaining faults are the XCAP server's.
func TestEveryRuleIsNamedByATest(t *testing.T) {
	files, err := filepath.Glob("*_test.go")
	must.Succeed(t, err)
	var names string
	for _, file := range files {
		source, err := os.ReadFile(file)
		must.Succeed(t, err)
		names += strings.Join(regexp.MustCompile(`(?m)^func Test_\w+`).FindAllString(string(source), -1), " ")
	}
	rules := []string{"F8"}
	for i := 1; i <= 30; i++ {
		rules = append(rules, fmt.Sprint("N", i))
	}
	for i := 10; i <= 20; i++ {
		rules = append(rules, fmt.Sprint("F", i))
	}
	for _, rule := range rules {
		if !strings.Contains(names, "_"+rule+"_") {
			t.Errorf("no test names %s", rule)
		}
	}
}

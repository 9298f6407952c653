//go:build linux

package main

import (
	"bytes"
	"context"
	_ "embed"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/mcxcore/mcxcore/internal/store/postgres/pgtest"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/internal/testutil/outside"
)

//go:embed testdata/manual.sh
var manualPrelude string

var (
	shellBlock   = regexp.MustCompile("(?ms)^( *)```(sh|bash|shell|console)\n(.*?)^ *```")
	needsMore    = regexp.MustCompile(`(?m)^\s*(\$ )?# Needs`)
	failing      = regexp.MustCompile(`(?m)^(.*\S)\s+# fails.*$`)
	goCommand    = regexp.MustCompile(`(?m)^(\w+=\S+ )*go (.*\\\n)*.*$`)
	makesLab     = regexp.MustCompile(`(?m)^mcx (lab|init)\b.*$`)
	hostFlag     = regexp.MustCompile(`--host[ =]\S+`)
	defaultPorts = regexp.MustCompile(`\b[89]4[45]\d\b`)
)

// examples returns the commands of a page as one script.
func examples(page string) string {
	var script strings.Builder
	for _, block := range shellBlock.FindAllStringSubmatch(page, -1) {
		indent, language, text := block[1], block[2], block[3]
		if needsMore.MatchString(text) {
			continue
		}
		continued := false
		for line := range strings.Lines(text) {
			command, prompted := strings.CutPrefix(strings.TrimPrefix(line, indent), "$ ")
			if prompted || continued || language != "console" {
				script.WriteString(command)
				continued = strings.HasSuffix(command, "\\\n")
			}
		}
	}
	commands := strings.ReplaceAll(script.String(), "go run ./cmd/mcx", "mcx")
	commands = goCommand.ReplaceAllString(commands, "")
	return strings.TrimSpace(failing.ReplaceAllString(commands, "if $1; then echo 'that was to fail'; exit 1; fi"))
}

// TestTheManualsExamplesRun runs the shell examples of each page, from top to
// bottom in one shell and an empty folder. Unless the page makes mcx-lab itself,
// a sample lab is running there. Output is not compared.
//
// A block with a line that begins "# Needs" is left out, and so is the command
// go. A command that ends in "# fails" must fail.
func TestTheManualsExamplesRun(t *testing.T) {
	if testing.Short() {
		t.Skip("starts a lab for each page")
	}
	top := must.Get(filepath.Abs("../.."))
	pages := slices.Concat(must.Get(filepath.Glob(top+"/*.md")), must.Get(filepath.Glob(top+"/docs/*.md")), must.Get(filepath.Glob(top+"/docs/*/*.md")))
	found := 0
	for _, page := range pages {
		script := examples(string(must.Get(os.ReadFile(page))))
		if script == "" {
			continue
		}
		found++
		t.Run(must.Get(filepath.Rel(top, page)), func(t *testing.T) {
			t.Parallel()
			runExamples(t, top, script)
		})
	}
	if found == 0 {
		t.Error("found no examples")
	}
}

func runExamples(t *testing.T, top, script string) {
	dir, base := t.TempDir(), freePorts()
	must.Succeed(t, os.Symlink(filepath.Join(top, "deploy"), filepath.Join(dir, "deploy")))
	if !slices.ContainsFunc(makesLab.FindAllString(script, -1), func(line string) bool { return !strings.Contains(line, "--dir") }) {
		script = "mcx lab\n" + script
	}
	script = hostFlag.ReplaceAllString(script, "--host localhost") // no example may reach another machine
	// 8440 and up become the first 20 free ports, and 9440 and up the next.
	script = defaultPorts.ReplaceAllStringFunc(script, func(text string) string {
		port := must.Get(strconv.Atoi(text))
		return strconv.Itoa(base + port%1000 - 440 + 20*(port/1000-8))
	})

	ctx, cancel := context.WithTimeout(t.Context(), 5*time.Minute)
	defer cancel()
	cmd := exec.CommandContext(ctx, outside.Tool(t, "bash"), "-c", manualPrelude+script)
	cmd.Dir, cmd.SysProcAttr = dir, &syscall.SysProcAttr{Setpgid: true}
	cmd.Env = []string{"PATH=" + os.Getenv("PATH") + ":/usr/sbin", "HOME=" + dir, "GORACE=atexit_sleep_ms=0", fmt.Sprint("BASE_PORT=", base)}
	if strings.Contains(script, "createdb") {
		socket := must.Get(url.Parse(pgtest.Start(t).NewDatabase())).Query().Get("host")
		cmd.Env = append(cmd.Env, "PGUSER=postgres", "PGHOST="+socket)
	}
	log := must.Get(os.Create(filepath.Join(t.TempDir(), "log")))
	defer log.Close()
	cmd.Stdout, cmd.Stderr = log, log
	must.Succeed(t, cmd.Start())
	err := cmd.Wait()
	_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) // there may be nothing left

	output := must.Get(os.ReadFile(log.Name()))
	output = output[max(0, len(output)-3000):]
	const commandNotFound = 127
	if exit, ok := errors.AsType[*exec.ExitError](err); ok && exit.ExitCode() == commandNotFound {
		outside.Missing(t, string(bytes.TrimSpace(output)))
	}
	if err != nil {
		t.Errorf("%v:\n%s", err, output)
	}
}

// givenPorts holds the results of freePorts, whose pages may not have started yet.
var givenPorts sync.Map

// freePorts returns the first of 40 free ports, below those that labs pick.
func freePorts() int {
	const lowest, runs, length = 2000, 150, 40
	for {
		base, free := lowest+length*rand.N(runs), 0
		for ; free < length; free++ {
			ln, err := net.Listen("tcp", fmt.Sprint("127.0.0.1:", base+free))
			if err != nil {
				break
			}
			ln.Close()
		}
		_, taken := givenPorts.LoadOrStore(base, true)
		if free == length && !taken {
			return base
		}
	}
}

func TestExamplesAreFoundInAPage(t *testing.T) {
	page := strings.ReplaceAll(`
~~~yaml
no: 1
~~~
~~~sh
go run ./cmd/mcx a
A=b go test \
  ./...
b   # fails, on purpose
~~~
~~~sh
# Needs a handset.
no
~~~
  ~~~console
  $ c \
  d
  output
  ~~~
`, "~~~", "```")
	want := "mcx a\n\nif b; then echo 'that was to fail'; exit 1; fi\nc \\\nd"
	if got := examples(page); got != want {
		t.Errorf("got %q", got)
	}
}

//go:build linux

package main

import (
	"bytes"
	"io/fs"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/mcxcore/mcxcore/internal/lab/labdir"
	"github.com/mcxcore/mcxcore/internal/service"
	"github.com/mcxcore/mcxcore/internal/store/postgres/pgtest"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/internal/testutil/servicetest"
)

// damages turn a file's content into its damaged content, or nil for a missing
// file. foreign is the same file of another lab.
var damages = map[string]func(own, foreign []byte) []byte{
	"missing":   func(_, _ []byte) []byte { return nil },
	"empty":     func(_, _ []byte) []byte { return []byte{} },
	"cut short": func(own, _ []byte) []byte { return own[:len(bytes.TrimRight(own, "\x00"))/2] },
	"foreign":   func(_, foreign []byte) []byte { return foreign },
	"overwritten": func(own, _ []byte) []byte {
		damaged, used := bytes.Clone(own), len(bytes.TrimRight(own, "\x00"))
		_, _ = rand.NewChaCha8([32]byte{}).Read(damaged[used/3 : used*2/3])
		return damaged
	},
}

// contents returns the files of a folder, by their paths within it.
func contents(dir string) map[string][]byte {
	files := map[string][]byte{}
	_ = fs.WalkDir(os.DirFS(dir), ".", func(name string, entry fs.DirEntry, _ error) error {
		if entry.Type().IsRegular() && name != ".lock" {
			files[name] = must.Get(os.ReadFile(filepath.Join(dir, name)))
		}
		return nil
	})
	return files
}

// stoppedLab returns the files of a lab that has run, and what a handset saw there.
func stoppedLab(t *testing.T) (files map[string][]byte, state map[string]string) {
	s := newShell(t)
	s.run("init", "--host", servicetest.Host(), "--base-port", "0")
	kill := s.lab("--roster", s.file("roster.yaml", fixtureRoster))
	state, _ = observe(s, s.folder())
	kill()
	return contents(s.dir), state
}

// withFile returns a shell on a folder of files, in which one is replaced or missing.
func withFile(t *testing.T, files map[string][]byte, name string, content []byte) *shell {
	s := newShell(t)
	files = maps.Clone(files)
	files[name] = content
	for name, data := range files {
		s.check(os.MkdirAll(filepath.Dir(filepath.Join(s.dir, name)), 0o700))
		if data != nil {
			s.check(os.WriteFile(filepath.Join(s.dir, name), data, labdir.Private))
		}
	}
	return s
}

var logLine = regexp.MustCompile(`(?m)^time=.*\n`)

// expectRefusal expects one line that names the file, and the way back after a semicolon.
func (s *shell) expectRefusal(output, name string) {
	s.t.Helper()
	output = logLine.ReplaceAllString(output, "") // of services that had started
	if strings.Count(output, "\n") != 1 || !strings.Contains(output, filepath.Join(s.dir, name)) || !strings.Contains(output, "; ") {
		s.t.Errorf("the refusal is:\n%s", output)
	}
}

func TestADamagedLabWorksOrNamesTheFile(t *testing.T) {
	t.Parallel()
	files, state := stoppedLab(t)
	foreign, _ := stoppedLab(t)
	names := slices.Sorted(maps.Keys(files))
	if testing.Short() {
		names = []string{"kms/store.db"}
	}
	for _, name := range names {
		for kind, damage := range damages {
			t.Run(name+" "+kind, func(t *testing.T) {
				s := withFile(t, files, name, damage(files[name], foreign[name]))
				before := contents(s.dir)
				report, checkErr := s.command("check").CombinedOutput()
				if !maps.EqualFunc(contents(s.dir), before, bytes.Equal) {
					t.Error("mcx check changed the folder")
				}
				kill, refusal := s.tryLab()
				if refusal == "" {
					now, _ := observe(s, s.folder())
					if !maps.Equal(now, state) {
						t.Errorf("the lab runs with other keys or data:\n%v\nwas\n%v", now, state)
					}
					kill()
				} else {
					s.expectRefusal(refusal, name)
					if checkErr == nil || !bytes.Contains(report, []byte(name)) {
						t.Errorf("mcx check said: %s", report)
					}
				}
				expectKept(t, before, contents(s.dir), name, refusal != "")
			})
		}
	}
}

// expectKept allows a start to write only what can be derived from other files,
// and to a store that is not damaged.
func expectKept(t *testing.T, before, after map[string][]byte, damaged string, refused bool) {
	delete(after, labdir.EndpointsFile)
	for name, content := range after {
		base := filepath.Base(name)
		derived := base == service.StoreMarkFile && len(before[name]) == 0 || strings.HasSuffix(base, ".pem") && before[name] == nil
		inUse := base == service.StoreFile && before[name] != nil && (name != damaged || !refused)
		if !derived && !inUse && (before[name] == nil || !bytes.Equal(content, before[name])) {
			t.Errorf("%s was written", name)
		}
	}
}

// The first release kept no record of its stores outside them.
func TestADamagedFolderOfTheFirstReleaseIsRefused(t *testing.T) {
	released := unpack(t, fixtureDir(1))
	moveToFreePorts(released)
	files := contents(released.dir)
	for _, name := range []string{"kms/store.db", "kms/seal.key"} {
		for kind, damage := range damages {
			t.Run(name+" "+kind, func(t *testing.T) {
				s := withFile(t, files, name, damage(files[name], files["idms/"+filepath.Base(name)]))
				_, refusal := s.tryLab()
				s.expectRefusal(refusal, name)
			})
		}
	}
}

func TestAnEmptyDatabaseIsNotTakenForANewCore(t *testing.T) {
	server, s := pgtest.Start(t), newShell(t)
	s.lab("--host", servicetest.Host(), "--base-port", "0", "--store", server.NewDatabase(), "--roster", s.file("roster.yaml", fixtureRoster))()
	s.env = []string{"MCX_STORE=" + server.NewDatabase()}
	_, refusal := s.tryLab()
	if !strings.Contains(refusal, "has run before") {
		t.Fatalf("the refusal is: %s", refusal)
	}
	for _, mark := range must.Get(filepath.Glob(filepath.Join(s.dir, "*", service.StoreMarkFile))) {
		s.check(os.Truncate(mark, 0))
	}
	s.lab()
}

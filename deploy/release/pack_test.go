package main

import (
	"bytes"
	"os/exec"
	"strings"
	"testing"
	"testing/fstest"
	"time"

	"github.com/mcxcore/mcxcore/internal/testutil/outside"
)

func sample(t *testing.T, modified time.Time) []file {
	t.Helper()
	files, err := collect(fstest.MapFS{"mcx": {Data: []byte("binary"), ModTime: modified}}, "top", 0o755, ".")
	if err != nil {
		t.Fatal(err)
	}
	return files
}

func TestArchivesDoNotDependOnFileTimes(t *testing.T) {
	for _, pack := range []func([]file) ([]byte, error){packTar, packZip} {
		first, err1 := pack(sample(t, time.Unix(1e9, 0)))
		second, err2 := pack(sample(t, time.Unix(2e9, 0)))
		if err1 != nil || err2 != nil || len(first) == 0 || !bytes.Equal(first, second) {
			t.Errorf("the archives differ: %v, %v", err1, err2)
		}
	}
}

func TestTarListsAnExecutable(t *testing.T) {
	data, err := packTar(sample(t, time.Now()))
	if err != nil {
		t.Fatal(err)
	}
	list := exec.CommandContext(t.Context(), outside.Tool(t, "tar"), "-tzvf", "-")
	list.Stdin = bytes.NewReader(data)
	out, err := list.Output()
	text := string(out)
	if err != nil || !strings.HasPrefix(text, "-rwxr-xr-x") || !strings.Contains(text, "top/mcx") {
		t.Errorf("tar listed %q, %v", out, err)
	}
}

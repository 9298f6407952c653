// Package outside gives tests the tools and data that this project did not
// write. A test that lacks one skips and says why, but fails under CI=true.
// The data is required only where MCX_INTEROP_DATA is set.
package outside

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

// Missing skips the test for want of something, or fails it under CI=true.
func Missing(t testing.TB, why string) {
	t.Helper()
	if os.Getenv("CI") == "true" {
		t.Fatal(why)
	}
	t.Skip(why)
}

// Tool returns the path of a program on PATH or in /usr/sbin.
func Tool(t testing.TB, name string) string {
	t.Helper()
	for _, candidate := range []string{name, "/usr/sbin/" + name} {
		if path, err := exec.LookPath(candidate); err == nil {
			return path
		}
	}
	Missing(t, name+" is not installed")
	return ""
}

// Data returns the path of a third-party schema, sample or vector, given
// relative to the folder named in MCX_INTEROP_DATA.
func Data(t testing.TB, name string) string {
	t.Helper()
	dir := os.Getenv("MCX_INTEROP_DATA")
	if dir == "" {
		// They cannot be shipped, so even CI may be without them.
		t.Skip("MCX_INTEROP_DATA does not name the folder of third-party schemas and samples")
	}
	path := filepath.Join(dir, filepath.FromSlash(name))
	if _, err := os.Stat(path); err != nil {
		Missing(t, err.Error())
	}
	return path
}

// ReadData returns the content of the file that Data names.
func ReadData(t testing.TB, name string) []byte {
	t.Helper()
	data, err := os.ReadFile(Data(t, name))
	if err != nil {
		t.Fatal(err)
	}
	return data
}

// ValidXML fails the test unless xmllint finds doc valid against a schema
// that Data names.
func ValidXML(t testing.TB, schema string, doc []byte) {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), Tool(t, "xmllint"),
		"--noout", "--nonet", "--nowarning", "--schema", Data(t, schema), "-")
	cmd.Stdin = bytes.NewReader(doc)
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Errorf("xmllint: %v\n%s\nin:\n%s", err, out, doc)
	}
}

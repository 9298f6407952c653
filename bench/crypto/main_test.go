package main

import (
	"regexp"
	"strings"
	"testing"
)

func TestEveryRowIsReported(t *testing.T) {
	var out strings.Builder
	if err := run(t.Context(), &out, 1); err != nil {
		t.Fatal(err)
	}
	f, _ := newFixture()
	for _, r := range f.rows() {
		if !regexp.MustCompile(`(?m)^` + r.name + ` +\d+ +\d+\.\d\d `).MatchString(out.String()) {
			t.Errorf("no figures for %q in:\n%s", r.name, &out)
		}
	}
}

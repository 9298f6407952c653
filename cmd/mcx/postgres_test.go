//go:build linux

package main

import (
	"path/filepath"
	"regexp"
	"testing"

	"github.com/mcxcore/mcxcore/internal/store/postgres/pgtest"
	"github.com/mcxcore/mcxcore/internal/testutil/servicetest"
)

func TestLabOnPostgreSQL(t *testing.T) {
	t.Parallel()
	s, url := newShell(t), pgtest.Start(t).NewDatabase()
	groupKey := func() string {
		return regexp.MustCompile(`GMK \w+`).FindString(s.run("ue", "alice", "--timeout", "1m"))
	}
	kill := s.lab("--store", url, "--host", servicetest.Host(), "--base-port", "0")
	before := groupKey()
	kill()
	s.lab() // the folder remembers its store
	after := groupKey()
	if before == "" || after != before {
		t.Errorf("alice held %q, and holds %q after a kill", before, after)
	}
	files, _ := filepath.Glob(filepath.Join(s.dir, "*", "store.db"))
	if files != nil {
		t.Errorf("the lab made %v", files)
	}
}

package kamailio

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/mcxcore/mcxcore/internal/testutil/outside"
)

func TestAFailedStartGivesKamailiosReason(t *testing.T) {
	outside.Tool(t, "kamailio")
	dir := t.TempDir()
	config := filepath.Join(dir, "kamailio.cfg")
	if err := os.WriteFile(config, []byte("loadmodule \"absent.so\"\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	if _, err := Start(t.Context(), dir, "127.0.0.1:0", config); err == nil || !strings.Contains(err.Error(), "absent") {
		t.Errorf("got %v", err)
	}
}

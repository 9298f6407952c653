//go:build linux

package main

import (
	"context"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/mcxcore/mcxcore/internal/lab/labtest"
	"github.com/mcxcore/mcxcore/internal/testutil/outside"
)

// typeInZsh types $1 and Tab at an interactive zsh, and prints the
// completed line.
const typeInZsh = `zmodload zsh/zpty
zpty shell zsh -f -i
zpty -w shell 'source <(mcx completion zsh)'
zpty -w shell 'show() { print -r -- "<$BUFFER>"; BUFFER=exit; zle accept-line }; zle -N show; bindkey "^T" show; echo set${:-}up'
zpty -r shell line '*setup*'
zpty -wn shell "$1"$'\t\C-T'
zpty -r shell line '*<mcx*>*'
print -r -- $line`

func TestShellsComplete(t *testing.T) {
	for shell, script := range map[string]string{
		"zsh":  typeInZsh,
		"fish": `mcx completion fish | source; complete -C $argv[1]`,
	} {
		t.Run(shell, func(t *testing.T) {
			dir := t.TempDir()
			if err := os.WriteFile(dir+"/fleet.csv", nil, 0o600); err != nil {
				t.Fatal(err)
			}
			for typed, want := range map[string]string{
				"mcx res": "restore", "mcx lab --ba": "--base-port", "mcx group rek": "rekey", "mcx apply fle": "fleet.csv",
			} {
				ctx, cancel := context.WithTimeout(t.Context(), labtest.Patience)
				defer cancel()
				args := map[string][]string{"zsh": {"-f", "-c", script, "zsh", typed}, "fish": {"--no-config", "-c", script, typed}}[shell]
				cmd := exec.CommandContext(ctx, outside.Tool(t, shell), args...)
				cmd.Dir, cmd.Env = dir, []string{"PATH=" + os.Getenv("PATH"), "HOME=" + dir, "TERM=vt100", "GORACE=atexit_sleep_ms=0"}
				out, err := cmd.CombinedOutput()
				if err != nil || !strings.Contains(string(out), want) {
					t.Errorf("%q gave %q, %v", typed, out, err)
				}
			}
		})
	}
}

//go:build !unix

package exam

import (
	"context"
	"os/exec"
)

// shellCommand returns a command that is killed when ctx ends. Its children are not.
func shellCommand(ctx context.Context, command string) (*exec.Cmd, error) {
	return exec.CommandContext(ctx, "cmd", "/C", command), nil
}

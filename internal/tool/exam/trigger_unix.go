//go:build unix

package exam

import (
	"context"
	"fmt"
	"os/exec"
	"syscall"
)

// shellCommand returns a command in a process group that ends with ctx.
//
// The group's leader is a watchdog that waits for its input to close, and then
// stops the group. That also happens when this process is killed.
func shellCommand(ctx context.Context, command string) (*exec.Cmd, error) {
	script := fmt.Sprintf(`trap '' TERM; read -r _; kill -TERM 0; sleep %.0f; kill -KILL 0`, stopGrace.Seconds())
	watchdog := exec.CommandContext(context.WithoutCancel(ctx), "sh", "-c", script)
	watchdog.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	input, err := watchdog.StdinPipe()
	if err == nil {
		err = watchdog.Start()
	}
	if err != nil {
		return nil, fmt.Errorf("the trigger cannot be run: %w", err)
	}
	context.AfterFunc(ctx, func() {
		input.Close()
		_ = watchdog.Wait() // It always ends by killing itself.
	})
	cmd := exec.CommandContext(ctx, "sh", "-c", command)
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pgid: watchdog.Process.Pid}
	cmd.Cancel = func() error { return nil } // The watchdog sends the signal.
	return cmd, nil
}

//go:build unix

package bolt

import (
	"os"
	"syscall"
)

// copyOwner keeps a store open to its service when root has compacted it.
func copyOwner(to, from string) error {
	info, err := os.Stat(from)
	if err != nil {
		return err
	}
	owner, ok := info.Sys().(*syscall.Stat_t)
	if !ok || os.Geteuid() != 0 {
		return nil
	}
	return os.Chown(to, int(owner.Uid), int(owner.Gid))
}

//go:build unix

package yardstick

import (
	"time"

	"golang.org/x/sys/unix"
)

// CPU returns the user and system time that this process has used.
func CPU() time.Duration {
	var usage unix.Rusage
	if err := unix.Getrusage(unix.RUSAGE_SELF, &usage); err != nil {
		panic(err) // only a bad argument fails
	}
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

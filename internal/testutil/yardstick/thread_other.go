//go:build !linux

package yardstick

import "time"

var epoch = time.Now()

// ThreadCPU returns elapsed time, which is the same while a core is free.
func ThreadCPU() time.Duration { return time.Since(epoch) }

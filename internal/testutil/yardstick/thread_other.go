//go:build !linux

package yardstick

import "time"

var epoch = time.Now()

// threadCPU returns elapsed time, which is the same while a core is free.
func threadCPU() time.Duration { return time.Since(epoch) }

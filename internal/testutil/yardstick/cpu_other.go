//go:build !unix

package yardstick

import "time"

var started = time.Now()

// CPU returns elapsed time: these systems count CPU time too coarsely to use.
func CPU() time.Duration { return time.Since(started) }

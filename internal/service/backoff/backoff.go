// Package backoff spaces out the attempts of work that is retried until it
// succeeds.
package backoff

import (
	"context"
	"time"
)

// A Backoff gives pauses that double from First to Max.
type Backoff struct {
	First, Max time.Duration

	last time.Duration // zero before the first failure
}

// Next returns the pause after one more failure.
func (b *Backoff) Next() time.Duration {
	b.last = min(max(2*b.last, b.First), b.Max)
	return b.last
}

// Wait sleeps for the next pause. It returns false if ctx ends first.
func (b *Backoff) Wait(ctx context.Context) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(b.Next()):
		return true
	}
}

// AtMax reports whether the failures have lasted until the pause reached Max.
func (b *Backoff) AtMax() bool { return b.last == b.Max }

// Reset starts again from First, after a success.
func (b *Backoff) Reset() { b.last = 0 }

// Package clock gives the services a time that a lab or a test can move.
package clock

import (
	"context"
	"sync"
	"sync/atomic"
	"time"
)

// A Clock runs with the system's, at an offset. The zero value tells the true
// time. It is safe for concurrent use.
type Clock struct {
	offset atomic.Int64

	mu    sync.Mutex
	moved chan struct{}
}

// Now returns the clock's time.
func (c *Clock) Now() time.Time { return time.Now().Add(c.Offset()) }

// Offset returns how far the clock is ahead of the true time.
func (c *Clock) Offset() time.Duration { return time.Duration(c.offset.Load()) }

// Advance moves the clock, backwards if d is negative.
func (c *Clock) Advance(d time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.offset.Add(int64(d))
	if c.moved != nil {
		close(c.moved)
		c.moved = nil
	}
}

// Moved returns a channel that the next Advance closes.
func (c *Clock) Moved() <-chan struct{} {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.moved == nil {
		c.moved = make(chan struct{})
	}
	return c.moved
}

// Every calls fn at once, at each interval and whenever the clock is moved,
// one call at a time. It returns when ctx ends.
func (c *Clock) Every(ctx context.Context, interval time.Duration, fn func()) {
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for ctx.Err() == nil {
		moved := c.Moved()
		fn()
		select {
		case <-ctx.Done():
		case <-ticker.C:
		case <-moved:
		}
	}
}

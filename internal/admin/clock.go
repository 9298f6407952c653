package admin

import (
	"context"
	"net/http"
	"time"
)

// A Clock is a lab's time, and the key period that holds it.
type Clock struct {
	Now       time.Time `json:"now"`
	Offset    int64     `json:"offset"` // seconds ahead of the true time
	Period    uint64    `json:"period"`
	PeriodEnd time.Time `json:"period_end"`
}

// A ClockMove sets exactly one of its fields.
type ClockMove struct {
	By         int64     `json:"by,omitempty"` // seconds; negative goes back
	To         time.Time `json:"to,omitzero"`
	NextPeriod bool      `json:"next_period,omitempty"` // to the start of the next key period
	Reset      bool      `json:"reset,omitempty"`       // to the true time
}

// Validate makes the checks that need no clock.
func (m ClockMove) Validate() error {
	return exactlyOne("by, to, next_period and reset", m.By != 0, !m.To.IsZero(), m.NextPeriod, m.Reset)
}

// Clock returns the lab's time.
func (c *Client) Clock(ctx context.Context) (Clock, error) {
	return get[Clock](ctx, c, IdMS, "/clock")
}

// MoveClock moves the lab's time, and returns once the GMS has keys for it.
func (c *Client) MoveClock(ctx context.Context, m ClockMove) (Clock, error) {
	return call[Clock](ctx, c, IdMS, http.MethodPost, "/clock", m)
}

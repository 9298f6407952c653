package clock

import (
	"context"
	"slices"
	"testing"
	"testing/synctest"
	"time"
)

func TestEveryRunsAtOnceAtEachIntervalAndWhenMoved(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var c Clock
		start := c.Now()
		ctx, cancel := context.WithTimeout(t.Context(), 150*time.Second)
		defer cancel()
		time.AfterFunc(90*time.Second, func() { c.Advance(time.Hour) })

		var got []time.Duration
		c.Every(ctx, time.Minute, func() { got = append(got, c.Now().Sub(start)) })

		want := []time.Duration{0, time.Minute, time.Hour + 90*time.Second, time.Hour + 2*time.Minute}
		if !slices.Equal(got, want) {
			t.Errorf("ran at %v, want %v", got, want)
		}
	})
}

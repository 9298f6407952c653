package backoff

import (
	"context"
	"testing"
	"time"
)

func TestPausesDoubleUpToMaxAndStartAgainAfterReset(t *testing.T) {
	b := Backoff{First: 2, Max: 9}
	for range 2 {
		for _, want := range []time.Duration{2, 4, 8, 9, 9} {
			got := b.Next()
			if got != want || b.AtMax() != (want == 9) {
				t.Fatalf("got %d with AtMax %v, want %d", got, b.AtMax(), want)
			}
		}
		b.Reset()
	}
}

func TestWaitEndsWithItsContext(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	b := Backoff{First: time.Hour, Max: time.Hour}
	if b.Wait(ctx) {
		t.Error("Wait reported a whole pause")
	}
}

package yardstick

import (
	"errors"
	"io"
	"testing"
	"time"
)

// The bounds are wide, because Y is measured anew each time.
func TestInYDividesByOperations(t *testing.T) {
	got := InY(10000*Y(), 100)
	if got < 10 || got > 1000 {
		t.Errorf("100 operations in 10,000 Y cost %v Y each, want about 100", got)
	}
}

func TestDuringGivesYAndTheErrorOfTheWork(t *testing.T) {
	y, err := During(func() error {
		time.Sleep(100 * time.Millisecond)
		return io.EOF
	})
	ratio := InY(y, 1)
	if !errors.Is(err, io.EOF) || ratio < 0.1 || ratio > 10 {
		t.Errorf("got %v Y and %v", ratio, err)
	}
}

package yardstick

import "testing"

func TestInYDividesByOperations(t *testing.T) {
	if got := InY(6*Y(), 3); got != 2 {
		t.Errorf("three operations in 6 Y cost %v Y each, want 2", got)
	}
}

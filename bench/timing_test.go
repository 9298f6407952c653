package main

import (
	"math/rand/v2"
	"slices"
	"testing"
)

func TestTimingVerdicts(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	noise := func(shift float64) []float64 {
		differences := make([]float64, 300)
		for i := range differences {
			differences[i] = shift + 100*random.NormFloat64()
		}
		differences[7] = 1e7 // a block that the scheduler spoiled
		return differences
	}
	for _, c := range []struct {
		name         string
		shift        float64
		leaky, fails bool
	}{
		{"no difference", 0, false, false},
		{"slower with random secrets", 50, false, true},
		{"faster with random secrets", -50, false, true},
		{"a leak that is found", 50, true, false},
		{"a leak that is missed", 0, true, true},
	} {
		var b bench
		b.judge(c.name, noise(c.shift), c.leaky)
		failed := len(b.failures) > 0
		if failed != c.fails {
			t.Errorf("%s: failures %v, figures %v", c.name, b.failures, b.figures)
		}
	}
}

// The leak is a large share of a signature's time, so load cannot hide it.
func TestTimingTestCatchesALeakyVariant(t *testing.T) {
	all := subjects()
	leaky := all[slices.IndexFunc(all, func(s subject) bool { return s.name == "Sign" })].leaky()
	var differences []float64
	for range 100 {
		differences = append(differences, leaky.measureBlock())
	}
	var b bench
	b.judge(leaky.name, differences, false)
	if len(b.failures) == 0 {
		t.Errorf("it passed: %v", b.figures)
	}
}

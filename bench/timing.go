package main

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"runtime"
	"slices"
	"time"

	"github.com/mcxcore/mcxcore/internal/testutil/yardstick"
)

// This is the fixed-against-random test of Reparaz, Balasch and Verbauwhede,
// "Dude, is my code constant time?" (2017). Calls are compared in adjacent pairs,
// so that a machine whose speed drifts does not hide a difference.
const (
	pairsPerBlock = 33

	// leakThreshold is the t above which a difference counts as real. Chance
	// exceeds it less than once in 10,000 runs of the default length.
	leakThreshold = 4.5
)

// A trial is one call that is ready to be timed.
type trial struct {
	secret []byte
	run    func()
}

// A subject is an operation on a secret.
type subject struct {
	name       string
	inversions int // how many it makes, and so how many its leaky variant adds
	// prepare returns the trials of one block, with the fixed secret or with random
	// ones. Both kinds must be made in the same way, each in memory of its own.
	prepare func(fixed bool) []trial
}

// constantTime tests each operation, and then a leaky variant of it, which shows that
// the test can fail on this machine.
func (b *bench) constantTime(ctx context.Context) error {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	blocks := max(b.size(20*b.Rounds), 2)
	for _, s := range subjects() {
		for _, leaky := range []bool{false, true} {
			tested := s
			if leaky {
				tested = s.leaky()
			}
			var differences []float64
			for len(differences) < blocks && ctx.Err() == nil {
				differences = append(differences, tested.measureBlock())
				b.progress(tested.name, len(differences), blocks)
			}
			b.judge(tested.name, differences, leaky)
		}
	}
	return ctx.Err()
}

func (b *bench) judge(name string, differences []float64, leaky bool) {
	mean, standardError := meanAndError(differences)
	t := math.Abs(mean / standardError)
	b.add(figure{name + ": |t|", 0, t, 0, ""},
		figure{"  random less fixed", 0, mean, 0, "ns"},
		figure{"  least that would count", 0, leakThreshold * standardError, 0, "ns"})
	switch {
	case t > leakThreshold && !leaky:
		b.failures = append(b.failures, fmt.Errorf("%s: its time depends on the secret (|t| = %.1f)", name, t))
	case t <= leakThreshold && leaky:
		b.failures = append(b.failures, fmt.Errorf("%s: the leak was not found; use more --rounds or a quieter machine", name))
	}
}

// measureBlock runs pairs of calls, each pair in random order. It returns the
// median of how many nanoseconds longer the call with the random secret took.
func (s subject) measureBlock() float64 {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	const fixed, random = 0, 1
	var trials [2][]trial
	for _, class := range rand.Perm(2) {
		trials[class] = s.prepare(class == fixed)
	}
	var differences [pairsPerBlock]time.Duration
	for pair := range differences {
		var took [2]time.Duration
		for _, class := range rand.Perm(2) {
			run := trials[class][pair].run
			start := yardstick.ThreadCPU()
			run()
			took[class] = yardstick.ThreadCPU() - start
		}
		differences[pair] = took[random] - took[fixed]
	}
	slices.Sort(differences[:])
	return float64(differences[pairsPerBlock/2])
}

// meanAndError returns the mean of values and its standard error, with the tenth
// at each end trimmed as in Tukey and McLaughlin's t test.
func meanAndError(values []float64) (mean, standardError float64) {
	sorted := slices.Sorted(slices.Values(values))
	cut := len(sorted) / 10
	kept := sorted[cut : len(sorted)-cut]
	for _, v := range kept {
		mean += v / float64(len(kept))
	}
	var sum, squares float64
	for _, v := range sorted {
		clamped := min(max(v, kept[0]), kept[len(kept)-1])
		sum += clamped
		squares += clamped * clamped
	}
	deviations := squares - sum*sum/float64(len(sorted))
	return mean, math.Sqrt(deviations / float64(len(kept)*(len(kept)-1)))
}

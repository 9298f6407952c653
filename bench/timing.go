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
// "Dude, is my code constant time?" (2017). Calls are compared only within a
// short block, so that a machine whose speed drifts does not hide a difference.
const (
	blockSize = 64 // calls, half of them with the fixed secret

	// leakThreshold is the t above which a difference counts as real. Chance
	// exceeds it about once in 100,000 runs.
	leakThreshold = 4.5
)

// A trial is one call that is ready to be timed.
type trial struct {
	secret []byte
	run    func()
}

// A subject is an operation on a secret.
type subject struct {
	name string
	// prepare returns half a block of trials, with the fixed secret or with random
	// ones. Both kinds must be made in the same way, each in memory of its own.
	prepare func(fixed bool) []trial
}

// constantTime tests each operation, and then a leaky variant of it, which shows that
// the test can fail on this machine.
func (b *bench) constantTime(ctx context.Context) error {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	blocks := max(b.size(30*b.Rounds), 2)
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

// measureBlock runs one block in random order. It returns how many nanoseconds
// longer a call took with a random secret than with the fixed one.
func (s subject) measureBlock() float64 {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	const fixed, random = 0, 1
	var trials [2][]trial
	for _, class := range rand.Perm(2) {
		trials[class] = s.prepare(class == fixed)
	}
	var took [2][blockSize / 2]time.Duration
	for _, i := range rand.Perm(blockSize) {
		run := trials[i%2][i/2].run
		start := yardstick.ThreadCPU()
		run()
		took[i%2][i/2] = yardstick.ThreadCPU() - start
	}
	return typical(took[random][:]) - typical(took[fixed][:])
}

// typical returns the mean of the faster half. The other half has the calls that
// were interrupted and lost their caches.
func typical(took []time.Duration) float64 {
	slices.Sort(took)
	kept := took[:len(took)/2]
	var sum time.Duration
	for _, d := range kept {
		sum += d
	}
	return float64(sum) / float64(len(kept))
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

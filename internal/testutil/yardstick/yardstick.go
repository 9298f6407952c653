// Package yardstick lets benchmarks report CPU time as a ratio that holds
// across machines and under other load. The unit is Y, the CPU time of one
// math/big Exp with a 1024-bit base, exponent and prime modulus.
//
// A busy host slows every instruction, so Y must be timed in the same way as
// what it is compared with: a mean with a mean, and a best with a best.
package yardstick

import (
	"crypto/sha3"
	"math/big"
	"runtime"
	"time"
)

var (
	modulus  = new(big.Int).Sub(new(big.Int).Lsh(big.NewInt(1), 1024), big.NewInt(105)) // the largest 1024-bit prime
	base     = operand("base")
	exponent = operand("exponent")
)

func operand(seed string) *big.Int {
	n := new(big.Int).SetBytes(sha3.SumSHAKE128([]byte(seed), 128))
	return n.SetBit(n, 1023, 1)
}

// mean returns the mean of n measurements of Y, taken now.
func mean(n int) time.Duration {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	result := new(big.Int)
	start := ThreadCPU()
	for range n {
		result.Exp(base, exponent, modulus)
	}
	return (ThreadCPU() - start) / time.Duration(n)
}

// Sample measures Y over one short batch, for a benchmark that takes its own
// batches in turn with these and keeps the best of each.
func Sample() time.Duration { return mean(10) }

// Y returns the mean of Y over the next twentieth of a second or so.
func Y() time.Duration { return mean(100) }

// During returns the mean of Y while work runs, for work that is measured in
// another process. It takes about a twentieth of one core.
func During(work func() error) (time.Duration, error) {
	done := make(chan error, 1)
	go func() { done <- work() }()
	ticker := time.NewTicker(40 * time.Millisecond)
	defer ticker.Stop()
	var total time.Duration
	for samples := time.Duration(1); ; samples++ {
		total += mean(4)
		select {
		case err := <-done:
			return total / samples, err
		case <-ticker.C:
		}
	}
}

// InY expresses the CPU time that n operations have just taken as Y for each.
func InY(cpu time.Duration, n int) float64 { return float64(cpu) / float64(n) / float64(Y()) }

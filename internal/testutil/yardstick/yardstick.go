// Package yardstick lets benchmarks report CPU time as a ratio that holds
// across machines and under other load.
package yardstick

import (
	"crypto/sha3"
	"math/big"
	"runtime"
	"sync"
	"time"
)

// Y returns the CPU time of one math/big Exp with a 1024-bit base, exponent
// and prime modulus. It is measured once, as the best of 15 batches; call it
// while the process is otherwise idle.
func Y() time.Duration { return measureY() }

var measureY = sync.OnceValue(func() time.Duration {
	const batches = 15
	runtime.GC()
	best := time.Hour
	for range batches {
		best = min(best, Sample())
	}
	return best
})

// Sample measures Y anew over one short batch, for a benchmark that takes its
// own batches in turn with these.
func Sample() time.Duration {
	const perBatch = 10
	modulus := new(big.Int).Lsh(big.NewInt(1), 1024)
	modulus.Sub(modulus, big.NewInt(105)) // the largest 1024-bit prime
	base, exponent, result := operand("base"), operand("exponent"), new(big.Int)
	start := CPU()
	for range perBatch {
		result.Exp(base, exponent, modulus)
	}
	return (CPU() - start) / perBatch
}

func operand(seed string) *big.Int {
	n := new(big.Int).SetBytes(sha3.SumSHAKE128([]byte(seed), 128))
	return n.SetBit(n, 1023, 1)
}

// InY expresses the CPU time that n operations took as Y per operation.
func InY(cpu time.Duration, n int) float64 { return float64(cpu) / float64(n) / float64(Y()) }

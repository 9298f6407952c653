package cli

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
)

// heapRoom is the least that the heap may grow between two collections. A
// service keeps its state in the store, so its live heap is often a few
// megabytes, which by Go's default would be collected every few handshakes.
const heapRoom = 32 << 20

// paceCollector keeps heapRoom from now on, unless the operator has set GOGC.
// GOMEMLIMIT still holds.
func paceCollector() {
	if os.Getenv("GOGC") == "" {
		repace(0)
	}
}

// repace runs again after each collection.
func repace(was int) {
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(live)
	percent := gcPercent(live[0].Value.Uint64())
	if percent != was {
		debug.SetGCPercent(percent)
	}
	runtime.AddCleanup(new(*byte), repace, percent)
}

func gcPercent(live uint64) int {
	const leastHeap = 4 << 20 // the runtime scales this by the percentage too
	return max(100, int(100*heapRoom/max(live, leastHeap)))
}

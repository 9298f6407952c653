package cli

import (
	"runtime"
	"runtime/metrics"
	"testing"
	"time"
)

func TestOnlyASmallHeapGetsExtraRoom(t *testing.T) {
	t.Setenv("GOGC", "")
	await := func(want string, ok func(percent uint64) bool) {
		t.Helper()
		percent := []metrics.Sample{{Name: "/gc/gogc:percent"}}
		for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline); runtime.GC() {
			metrics.Read(percent)
			if ok(percent[0].Value.Uint64()) {
				return
			}
		}
		t.Fatalf("GOGC is %d, want %s", percent[0].Value.Uint64(), want)
	}
	paceCollector()
	large := make([]byte, 2*heapRoom)
	await("100", func(percent uint64) bool { return percent == 100 })
	runtime.KeepAlive(large)
	await("more than 100", func(percent uint64) bool { return percent > 100 })
}

package roster_test

import (
	"testing"

	"github.com/mcxcore/mcxcore/internal/roster"
	"github.com/mcxcore/mcxcore/internal/yardstick"
)

// BenchmarkApply provisions 10,000 users in 200 groups, and then applies the
// same list again. The lab runs in this process, so the CPU time is that of
// the client and the four services together.
func BenchmarkApply(b *testing.B) {
	sheet := staff(10_000, 200)
	var first, again float64
	for b.Loop() {
		c := start(b, "users: []")
		for _, seconds := range []*float64{&first, &again} {
			began := yardstick.CPU()
			_, err := c.try(sheet, roster.Options{})
			c.check(err)
			*seconds += (yardstick.CPU() - began).Seconds()
		}
		c.lab.Stop()
	}
	b.ReportMetric(first/float64(b.N), "cpu-s/first")
	b.ReportMetric(again/float64(b.N), "cpu-s/again")
}

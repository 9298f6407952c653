package sakke

import (
	"crypto/sha256"
	"testing"

	"github.com/mcxcore/mcxcore/internal/yardstick"
	"github.com/mcxcore/mcxcore/sakke/internal/curve"
)

// measure runs op once to build its tables, and then reports its CPU time in Y.
func measure(b *testing.B, op func()) {
	b.Helper()
	op()
	yardstick.Y()
	start := yardstick.CPU()
	for b.Loop() {
		op()
	}
	b.ReportMetric(yardstick.InY(yardstick.CPU()-start, b.N), "Y/op")
}

// newIDs returns a source of identifiers that never repeats.
func newIDs() func() []byte {
	var id [sha256.Size]byte
	return func() []byte {
		id = sha256.Sum256(id[:])
		return id[:]
	}
}

func BenchmarkIssue(b *testing.B) {
	master, next := GenerateMasterKey(), newIDs()
	measure(b, func() { must(master.Issue(next())) })
}

func BenchmarkEncapsulate(b *testing.B) {
	public, secret, next := GenerateMasterKey().PublicKey(), rfc("ssv"), newIDs()
	measure(b, func() { must(public.Encapsulate(next(), secret)) })
}

func BenchmarkDecapsulate(b *testing.B) {
	receiver, data := must(rfcMaster().Issue(rfc("id"))), rfcData()
	measure(b, func() { must(receiver.Decapsulate(data)) })
}

func BenchmarkPrepareReceiverKey(b *testing.B) {
	point := must(curve.Decode(rfc("rsk")))
	measure(b, func() { must(curve.NewPairing(point)) })
}

func BenchmarkDomainTable(b *testing.B) {
	point := must(curve.Decode(rfc("Z")))
	b.ReportAllocs()
	measure(b, func() { curve.NewTable(point) })
}

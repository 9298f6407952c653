package sipnet

import (
	"bytes"
	"context"
	"hash/maphash"
	"net/netip"
	"sync"
	"time"

	"github.com/emiago/sipgo/sip"
)

// generationBytes bounds each of the two generations of answers. Under a flood
// a response is forgotten before Timer J rather than memory exhausted.
const (
	generationBytes = 24 << 20
	answerOverhead  = 80
)

// answers is the server transactions of RFC 3261 §17.2.2, reduced to what they
// need: the bytes of each recent response.
type answers struct {
	seed maphash.Seed

	mu         sync.Mutex
	young, old map[uint64]*answer
	size       int // of young
}

type answer struct {
	key, via uint64
	data     []byte // nil while the request is being handled
}

func newAnswers() *answers {
	return &answers{seed: maphash.MakeSeed(), young: map[uint64]*answer{}}
}

// begin files a request under its transaction. If the request is not fresh, a
// is that of the first copy, or nil if that came by another path.
func (t *answers) begin(req *sip.Request, via string, source netip.Addr) (a *answer, fresh bool) {
	id := [...]string{Value(req, "Call-ID"), Tag(Value(req, "From")), Value(req, "CSeq"), ""}
	if Tag(Value(req, "To")) != "" {
		id[3] = via // only a request outside a dialog can have forked
	}
	// A copy from another address is no retransmission, and must not get the response.
	key, path := maphash.Comparable(t.seed, id), maphash.String(t.seed, via)^maphash.Comparable(t.seed, source)
	t.mu.Lock()
	defer t.mu.Unlock()
	a = t.young[key]
	if a == nil {
		a = t.old[key]
	}
	switch {
	case a == nil:
		a = &answer{key: key, via: path}
		t.young[key] = a
		return a, true
	case a.via != path:
		return nil, false
	}
	return a, false
}

// finish keeps the response of a transaction, or ends it at once.
func (t *answers) finish(a *answer, data []byte, keep bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if !keep {
		delete(t.young, a.key)
		delete(t.old, a.key)
		return
	}
	a.data = bytes.Clone(data)
	t.size += len(data) + answerOverhead
	if t.size > generationBytes {
		t.rotate()
	}
}

func (t *answers) response(a *answer) []byte {
	t.mu.Lock()
	defer t.mu.Unlock()
	return a.data
}

func (t *answers) rotate() {
	t.young, t.old, t.size = map[uint64]*answer{}, t.young, 0
}

// age drops each answer after one or two transaction times, until ctx ends.
func (t *answers) age(ctx context.Context) {
	tick := time.NewTicker(transactionTime)
	defer tick.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-tick.C:
			t.mu.Lock()
			t.rotate()
			t.mu.Unlock()
		}
	}
}

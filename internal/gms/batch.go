package gms

import (
	"errors"
	"runtime"
	"sync"

	"github.com/mcxcore/mcxcore/sakke"
	"github.com/mcxcore/mcxcore/sakke/mikey"
)

// maxBatch bounds how many recipients are encapsulated to in one call, and so
// how long the first waits for the last.
const maxBatch = 8

// A batcher joins encapsulations of one key that are asked for at the same time,
// as in a rekey, so that they share an inversion. It has no timer: a lone caller
// waits for nobody. The zero value is ready for use.
type batcher struct {
	mu   sync.Mutex
	open map[batchKey]*batch // those that can still be joined
}

type batchKey struct {
	secret [sakke.SecretSize]byte
	domain *mikey.Domain
	period uint64
}

type batch struct {
	uris []string
	done chan struct{}
	made []*mikey.Encapsulation // in step with uris
	err  error
}

func (b *batcher) encapsulate(gmk mikey.Key, to mikey.Party, period uint64) (*mikey.Encapsulation, error) {
	key := batchKey{gmk.Secret, to.Domain, period}
	joined, place := b.join(key, to.URI)
	if place == 0 {
		runtime.Gosched() // lets the other NOTIFYs that are under way join
		b.seal(key, joined)
		joined.run(gmk, key)
	}
	<-joined.done
	if joined.err == nil {
		return joined.made[place], nil
	}
	// The fault may be another recipient's.
	made, err := mikey.Encapsulate(gmk, to.Domain, period, to.URI)
	if err != nil {
		return nil, err
	}
	return made[0], nil
}

// join adds uri to the open batch of key, or to a new one.
func (b *batcher) join(key batchKey, uri string) (joined *batch, place int) {
	b.mu.Lock()
	defer b.mu.Unlock()
	joined = b.open[key]
	if joined == nil || len(joined.uris) == maxBatch {
		if b.open == nil {
			b.open = map[batchKey]*batch{}
		}
		joined = &batch{done: make(chan struct{}), err: errors.New("the batch did not finish")}
		b.open[key] = joined
	}
	joined.uris = append(joined.uris, uri)
	return joined, len(joined.uris) - 1
}

// seal keeps others from joining.
func (b *batcher) seal(key batchKey, sealed *batch) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.open[key] == sealed {
		delete(b.open, key)
	}
}

func (b *batch) run(gmk mikey.Key, key batchKey) {
	defer close(b.done)
	b.made, b.err = mikey.Encapsulate(gmk, key.domain, key.period, b.uris...)
}

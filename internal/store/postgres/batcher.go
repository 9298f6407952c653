package postgres

import (
	"runtime"
	"sync"
)

// A batcher lets concurrent callers share a round trip. It runs one batch at a
// time, and the next takes in all that arrived meanwhile. There is no timer, so
// a lone caller waits for nobody.
type batcher[T any] struct {
	// run is called after every item of its batch has arrived, so what it reads
	// is no older than any of their calls.
	run func([]T)

	mu      sync.Mutex
	queue   []T
	done    chan struct{} // closed when the queue has been run
	running bool
}

// do returns when item has been run.
func (b *batcher[T]) do(item T) {
	b.mu.Lock()
	if b.queue == nil {
		b.done = make(chan struct{})
	}
	b.queue = append(b.queue, item)
	done := b.done
	if !b.running {
		b.running = true
		go b.drain()
	}
	b.mu.Unlock()
	<-done
}

func (b *batcher[T]) drain() {
	for {
		runtime.Gosched() // in a busy process, this lets more callers join the batch
		b.mu.Lock()
		batch, done := b.queue, b.done
		b.queue, b.running = nil, batch != nil
		b.mu.Unlock()
		if batch == nil {
			return
		}
		b.run(batch)
		close(done)
	}
}

package store

import (
	"context"
	"fmt"
	"sync/atomic"
	"time"

	"golang.org/x/sync/singleflight"
)

const (
	// probeKey is what Ready writes. It sorts before FirstKey.
	probeKey = "!check"
	// probeInterval is the least time between two such writes, because anyone
	// may ask whether a service is ready.
	probeInterval = 100 * time.Millisecond
	maxProbeSize  = 1 << 20
)

// A probe is the state of Ready.
type probe struct {
	flight singleflight.Group
	last   time.Time // when the last write began; used only inside the flight
	// failedSize is the size of the last commit if that failed, or else zero.
	// The probe writes as much, because a full disk may have room for a few bytes.
	failedSize atomic.Int64
}

func (p *probe) noteCommit(writes []Write, err error) {
	size := 0
	if err != nil {
		for _, w := range writes {
			size += len(w.Value)
		}
	}
	p.failedSize.Store(int64(min(size, maxProbeSize)))
}

func (d *db) Ready(ctx context.Context) error {
	written := d.probe.flight.DoChan(probeKey, func() (any, error) {
		time.Sleep(time.Until(d.probe.last.Add(probeInterval)))
		d.probe.last = time.Now()
		return nil, d.Update(context.WithoutCancel(ctx), func(tx Tx) error {
			tx.Put(probeKey, make([]byte, d.probe.failedSize.Load()))
			return nil
		})
	})
	select {
	case result := <-written:
		return result.Err
	case <-ctx.Done():
		return fmt.Errorf("%w: a write did not finish in time: %w", ErrUnavailable, ctx.Err())
	}
}

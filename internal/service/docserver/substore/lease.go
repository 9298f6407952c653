package substore

import (
	"context"
	"errors"
	"strconv"
	"sync"
	"time"

	"github.com/mcxcore/mcxcore/internal/store"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

const (
	beatInterval = time.Second
	// missedBeats is for how many of our own beats another's lease may stand
	// still. Counting beats means that an outage of the store condemns nobody.
	missedBeats = 4
	leaveTime   = 2 * time.Second
)

// A pulse is what was last seen of another replica's lease.
type pulse struct {
	lease  string
	missed int
}

// A watch is the state of Run.
type watch struct {
	*Keeper
	n      *notify.Notifier
	joined bool // our lease has been written
	beats  uint64
	pulses map[string]pulse
	dead   chan []string // names whose lease has ended
}

// Run runs n, whose Config.Store must be k, until ctx ends. Meanwhile it gives
// n the subscriptions that an earlier process or a dead replica has left.
func (k *Keeper) Run(ctx context.Context, n *notify.Notifier) error {
	w := &watch{Keeper: k, n: n, dead: make(chan []string, 1)}
	w.beat(ctx) // no SUBSCRIBE is read before there is a lease to keep it under
	var tasks sync.WaitGroup
	tasks.Go(func() { w.keepBeating(ctx) })
	tasks.Go(func() { w.inherit(ctx) })
	err := n.Run(ctx)
	tasks.Wait()
	w.leave(ctx)
	return err
}

func (w *watch) keepBeating(ctx context.Context) {
	tick := time.NewTicker(beatInterval)
	defer tick.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-tick.C:
			w.beat(ctx)
		}
	}
}

// beat renews our lease, and ends those that have stood still. A sole process
// has nobody to tell, and writes only once.
func (w *watch) beat(ctx context.Context) {
	var dead []string
	var err error
	if w.shared || !w.joined {
		dead, err = w.renew(ctx)
	}
	if errors.Is(err, errNoLease) {
		w.startOver()
		dead, err = w.renew(ctx)
	}
	if err == nil && w.shared {
		err = w.releaseMoved(ctx)
	}
	if err != nil {
		w.log.Debug("the lease on subscriptions was not renewed", "error", err)
		w.pulses = nil
		return
	}
	if dead != nil || w.unsure.Load() {
		select {
		case w.dead <- dead:
		default: // still busy; the next beat says it again
		}
	}
}

func (w *watch) renew(ctx context.Context) (dead []string, err error) {
	pulses := map[string]pulse{}
	err = w.store.Update(ctx, func(tx store.Tx) error {
		me := w.me()
		if w.joined && !leased(tx, me) {
			return errNoLease
		}
		w.beats++
		tx.Put(leasePrefix+me, strconv.AppendUint(nil, w.beats, 10))
		for name, lease := range leases(tx) {
			p := pulse{lease: lease}
			if last := w.pulses[name]; last.lease == lease {
				p.missed = last.missed + 1
			}
			if pulses[name] = p; name != me && (lease == ended || p.missed >= missedBeats || !w.shared) {
				tx.Put(leasePrefix+name, []byte(ended))
				dead = append(dead, name)
			}
		}
		return nil
	})
	if err == nil {
		w.joined, w.pulses = true, pulses
	}
	return dead, err
}

// startOver is for a replica that was taken for dead. It cannot tell which of
// its subscriptions others hold by now, so it lets all go, and inherits under a
// new name those that are left.
func (w *watch) startOver() {
	w.log.Warn("this replica stalled, and its subscriptions are being taken over")
	for _, s := range w.n.Subscriptions("") {
		w.n.Release(s.ID)
	}
	w.rename()
	w.joined = false
}

// releaseMoved lets go of the subscriptions that other replicas have claimed.
func (w *watch) releaseMoved(ctx context.Context) error {
	prefix := movedKey(w.me(), "")
	for {
		var batch []item
		w.moving.Lock()
		err := w.store.View(ctx, func(r store.Reader) error {
			batch = readBatch(r, prefix, "")
			return nil
		})
		if err == nil && batch != nil {
			for _, note := range batch {
				w.n.Release(note.id)
			}
			err = w.store.Update(ctx, func(tx store.Tx) error {
				deleteAll(tx, prefix, batch)
				return nil
			})
		}
		w.moving.Unlock()
		if err != nil || len(batch) < batchSize {
			return err
		}
	}
}

func deleteAll(tx store.Tx, prefix string, batch []item) {
	for _, it := range batch {
		tx.Delete(prefix + it.id)
	}
}

// leave ends our lease, so that others take over at their next beat.
func (w *watch) leave(ctx context.Context) {
	if !w.shared {
		return
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), leaveTime)
	defer cancel()
	err := w.store.Update(ctx, func(tx store.Tx) error {
		tx.Put(leasePrefix+w.me(), []byte(ended))
		return nil
	})
	if err != nil {
		w.log.Warn("other replicas will take over the subscriptions only when the lease runs out", "error", err)
	}
}

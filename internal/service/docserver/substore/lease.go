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
	// missedBeats is for how many of our own beats another's lease may stay the
	// same. Only successful beats count, so an outage of the store ends no lease.
	missedBeats = 4
	leaveTime   = 2 * time.Second
)

// A sighting is what was last seen of another replica's lease.
type sighting struct {
	lease  string
	missed int
}

// A watch is the state of Run.
type watch struct {
	*Keeper
	n      *notify.Notifier
	joined bool // our lease has been written
	beats  uint64
	seen   map[string]sighting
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

// beat renews our lease, and ends those that have stalled. A sole process
// has no other replica to inform, and writes only once.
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
		w.seen = nil
		return
	}
	if dead != nil || w.unsure.Load() {
		select {
		case w.dead <- dead:
		default: // still busy; the next beat says it again
		}
	}
}

// renew raises our counter, and returns the names whose lease has ended.
func (w *watch) renew(ctx context.Context) (dead []string, err error) {
	me := w.me()
	w.beats++
	renewal := store.Change{Writes: []store.Write{{Key: leasePrefix + me, Value: strconv.AppendUint(nil, w.beats, 10)}}}
	if w.joined {
		renewal.If = []store.Condition{leased(me)}
	}
	err = w.store.Swap(ctx, renewal)
	if errors.Is(err, store.ErrConflict) {
		return nil, errNoLease
	}
	if err != nil {
		return nil, err
	}
	dead, err = w.endStalled(ctx)
	if err == nil || w.shared { // a sole process renews only until this has succeeded
		w.joined = true
	}
	return dead, err
}

// endStalled ends the leases that have not changed for missedBeats, and returns
// the names of all that have ended.
func (w *watch) endStalled(ctx context.Context) (dead []string, err error) {
	var all map[string]string
	err = w.store.View(ctx, func(r store.Reader) error {
		all = leases(r)
		return nil
	})
	if err != nil {
		return nil, err
	}
	delete(all, w.me())
	seen := map[string]sighting{}
	for name, lease := range all {
		s, last := sighting{lease: lease}, w.seen[name]
		if last.lease == lease {
			s.missed = last.missed + 1
		}
		seen[name] = s
		if lease != ended && (s.missed >= missedBeats || !w.shared) {
			key := leasePrefix + name
			err := w.swap(ctx, store.Equal(key, []byte(lease)), store.ErrConflict, store.Write{Key: key, Value: []byte(ended)})
			if errors.Is(err, store.ErrConflict) {
				continue // it was renewed just now, or ended by another replica
			}
			if err != nil {
				return nil, err
			}
			lease = ended
		}
		if lease == ended {
			dead = append(dead, name)
		}
	}
	w.seen = seen
	return dead, nil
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
			err = w.store.Swap(ctx, store.Change{Writes: deletions(prefix, batch)})
		}
		w.moving.Unlock()
		if err != nil || len(batch) < batchSize {
			return err
		}
	}
}

func deletions(prefix string, batch []item) (writes []store.Write) {
	for _, it := range batch {
		writes = append(writes, store.Write{Key: prefix + it.id})
	}
	return writes
}

// leave ends our lease, so that others take over at their next beat.
func (w *watch) leave(ctx context.Context) {
	if !w.shared {
		return
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), leaveTime)
	defer cancel()
	err := w.store.Swap(ctx, store.Change{Writes: []store.Write{{Key: leasePrefix + w.me(), Value: []byte(ended)}}})
	if err != nil {
		w.log.Warn("other replicas will take over the subscriptions only when the lease runs out", "error", err)
	}
}

package substore

import (
	"context"

	"github.com/mcxcore/mcxcore/internal/store"
)

// inherit takes over the subscriptions of dead replicas. It has its own
// goroutine, so that a long takeover does not delay the renewal of our lease.
func (w *watch) inherit(ctx context.Context) {
	var pending []string // not yet taken over because the store failed
	for {
		select {
		case <-ctx.Done():
			return
		case dead := <-w.dead:
			pending = w.takeOverAll(ctx, append(pending, dead...))
		}
	}
}

// takeOverAll returns the names that are left.
func (w *watch) takeOverAll(ctx context.Context, dead []string) []string {
	var err error
	if w.unsure.Swap(false) {
		err = w.resumeOwn(ctx)
	}
	for err == nil && len(dead) > 0 {
		if err = w.takeOver(ctx, dead[0]); err == nil {
			dead = dead[1:]
		}
	}
	if err != nil && ctx.Err() == nil {
		w.log.Warn("subscriptions cannot be resumed yet", "error", err)
		w.unsure.Store(true)
	}
	if w.shared {
		return nil // the next beat names them again
	}
	return dead
}

// resumeOwn resumes every record under our name. Those that are live stay as
// they are.
func (w *watch) resumeOwn(ctx context.Context) error {
	for after := ""; ; {
		var batch []item
		err := w.store.View(ctx, func(r store.Reader) error {
			batch = readBatch(r, heldKey(w.me(), ""), after)
			return nil
		})
		if err != nil || batch == nil {
			return err
		}
		w.resume(ctx, batch)
		after = batch[len(batch)-1].id
	}
}

// takeOver moves a dead replica's records to our name, batch by batch, so that
// several live replicas share them. Whichever finds none left deletes the lease.
func (w *watch) takeOver(ctx context.Context, dead string) error {
	for count := 0; ; {
		var batch, notes []item
		err := w.store.Update(ctx, func(tx store.Tx) error {
			me := w.me()
			if !leased(me).Holds(tx) {
				return errNoLease
			}
			batch, notes = readBatch(tx, heldKey(dead, ""), ""), readBatch(tx, movedKey(dead, ""), "")
			for _, record := range batch {
				store.Apply(tx, move(record.id, record.value, dead, me))
			}
			store.Apply(tx, deletions(movedKey(dead, ""), notes))
			if batch == nil && notes == nil {
				tx.Delete(leasePrefix + dead)
			}
			return nil
		})
		if err != nil {
			return err
		}
		if batch == nil && notes == nil {
			if count > 0 {
				w.log.Info("took over the subscriptions of a replica that has gone", "subscriptions", count)
			}
			return nil
		}
		count += len(batch)
		w.resume(ctx, batch)
	}
}

func (w *watch) resume(ctx context.Context, batch []item) {
	for _, record := range batch {
		if err := w.n.Resume(record.id, record.value); err != nil {
			w.log.Error("dropping a subscription", "error", err)
			_ = w.Delete(ctx, record.id) // if it stays, it is dropped next time
		}
	}
}

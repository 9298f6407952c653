package substore

import (
	"context"

	"github.com/mcxcore/mcxcore/internal/store"
)

// inherit runs apart from the beats: a long takeover must not cost our lease.
func (w *watch) inherit(ctx context.Context) {
	var owed []string // not yet taken over because the store failed
	for {
		select {
		case <-ctx.Done():
			return
		case dead := <-w.dead:
			owed = w.takeOverAll(ctx, append(owed, dead...))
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
// several heirs share them. The last one clears what is left of it.
func (w *watch) takeOver(ctx context.Context, dead string) error {
	for count := 0; ; {
		var batch, notes []item
		err := w.store.Update(ctx, func(tx store.Tx) error {
			me := w.me()
			if !leased(tx, me) {
				return errNoLease
			}
			batch, notes = readBatch(tx, heldKey(dead, ""), ""), readBatch(tx, movedKey(dead, ""), "")
			for _, record := range batch {
				move(tx, record.id, record.value, dead, me)
			}
			if deleteAll(tx, movedKey(dead, ""), notes); batch == nil && notes == nil {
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

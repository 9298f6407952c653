// Package substore keeps a notifier's subscriptions in the service's store, so
// that they survive the process and pass from a dead replica to a live one.
//
// Each process that holds subscriptions has a name, and three kinds of key:
//
//	notify/lease/NAME     a counter that it raises every second; "ended" once it has gone
//	notify/held/NAME/ID   the record of one of its subscriptions
//	notify/moved/NAME/ID  a note that another replica has claimed one
//
// A lease is judged by whether it moves, so replicas' clocks need not agree.
package substore

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"log/slog"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/mcxcore/mcxcore/internal/store"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

const (
	leasePrefix = "notify/lease/"
	heldPrefix  = "notify/held/"
	movedPrefix = "notify/moved/"

	// soleName is the name of a process that shares its store with none.
	soleName = "sole"
	ended    = "ended"
)

var errNoLease = errors.New("this replica holds no lease on subscriptions at the moment")

// A Keeper is a notify.Store.
type Keeper struct {
	store  store.Store
	shared bool
	log    *slog.Logger

	name atomic.Pointer[string]
	// unsure is set when the store may hold records of ours that the notifier
	// does not: at the start, and after a commit that may or may not have happened.
	unsure atomic.Bool
	// moving keeps a subscription from being claimed back between reading the
	// note that it has moved and releasing it.
	moving sync.RWMutex
}

// New returns a keeper. shared says whether other processes may use s at the
// same time; if not, whatever is in it can be resumed at once.
func New(s store.Store, shared bool, log *slog.Logger) *Keeper {
	k := &Keeper{store: s, shared: shared, log: log}
	k.rename()
	k.unsure.Store(true)
	return k
}

func (k *Keeper) rename() {
	name := soleName
	if k.shared {
		name = rand.Text()[:10]
	}
	k.name.Store(&name)
}

func (k *Keeper) me() string { return *k.name.Load() }

func heldKey(name, id string) string  { return heldPrefix + name + "/" + id }
func movedKey(name, id string) string { return movedPrefix + name + "/" + id }

// leased reports whether others would know to take over what name holds.
func leased(r store.Reader, name string) bool {
	lease := r.Get(leasePrefix + name)
	return lease != nil && string(lease) != ended
}

// Create implements notify.Store.
func (k *Keeper) Create(ctx context.Context, id string, record []byte) error {
	return k.store.Update(ctx, func(tx store.Tx) error {
		me := k.me()
		if !leased(tx, me) {
			return errNoLease
		}
		tx.Put(heldKey(me, id), record)
		return nil
	})
}

// Update implements notify.Store.
func (k *Keeper) Update(ctx context.Context, id string, record []byte) error {
	return k.change(ctx, id, func(tx store.Tx, key string) { tx.Put(key, record) })
}

// Delete implements notify.Store.
func (k *Keeper) Delete(ctx context.Context, id string) error {
	return k.change(ctx, id, store.Tx.Delete)
}

func (k *Keeper) change(ctx context.Context, id string, write func(tx store.Tx, key string)) error {
	return k.store.Update(ctx, func(tx store.Tx) error {
		key := heldKey(k.me(), id)
		if tx.Get(key) == nil {
			return notify.ErrMoved
		}
		write(tx, key)
		return nil
	})
}

// Claim implements notify.Store.
func (k *Keeper) Claim(ctx context.Context, id string, match func([]byte) bool) ([]byte, error) {
	var holder string
	var record []byte
	// A stranger's request for a dialog that never was costs no write.
	err := k.store.View(ctx, func(r store.Reader) error {
		_, record = find(r, id, match)
		return nil
	})
	if err != nil || record == nil {
		return nil, err
	}
	k.moving.RLock()
	defer k.moving.RUnlock()
	err = k.store.Update(ctx, func(tx store.Tx) error {
		me := k.me()
		if holder, record = find(tx, id, match); record == nil || holder == me {
			return nil
		}
		if !leased(tx, me) {
			return errNoLease
		}
		move(tx, id, record, holder, me)
		tx.Put(movedKey(holder, id), []byte(me))
		return nil
	})
	if err != nil {
		k.unsure.Store(true)
		return nil, err
	}
	return record, nil
}

// find returns who holds a subscription, and a copy of its record if that matches.
func find(r store.Reader, id string, match func([]byte) bool) (holder string, record []byte) {
	const maxID = 64
	if len(id) > maxID {
		return "", nil
	}
	for name := range leases(r) {
		if record := r.Get(heldKey(name, id)); record != nil && match(record) {
			return name, bytes.Clone(record)
		}
	}
	return "", nil
}

func move(tx store.Tx, id string, record []byte, from, to string) {
	tx.Delete(heldKey(from, id))
	tx.Delete(movedKey(to, id))
	tx.Put(heldKey(to, id), record)
}

// leases returns every lease by name.
func leases(r store.Reader) map[string]string {
	all := map[string]string{}
	for key, value := range r.Scan(leasePrefix, "") {
		all[strings.TrimPrefix(key, leasePrefix)] = string(value)
	}
	return all
}

// An item is a value under a prefix, copied out of its transaction.
type item struct {
	id    string
	value []byte
}

// batchSize keeps each transaction short, however many subscriptions there are.
const batchSize = 500

func readBatch(r store.Reader, prefix, afterID string) (batch []item) {
	for key, value := range r.Scan(prefix, prefix+afterID) {
		if batch = append(batch, item{key[len(prefix):], bytes.Clone(value)}); len(batch) == batchSize {
			break
		}
	}
	return batch
}

// Package substore keeps a notifier's subscriptions in the service's store, so
// that they survive the process and pass from a dead replica to a live one.
//
// Each process that holds subscriptions has a name, and three kinds of key:
//
//	notify/lease/NAME     a counter that it raises every second; "ended" once it has gone
//	notify/held/NAME/ID   the record of one of its subscriptions
//	notify/moved/NAME/ID  a note that another replica has claimed one
//
// A lease is judged by whether its counter changes, so replicas' clocks need not agree.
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

// leased is the condition that others would know to take over what name holds.
func leased(name string) store.Condition { return store.Differs(leasePrefix+name, []byte(ended)) }

// swap makes writes if condition holds, and otherwise returns refusal. It does
// not wait for the writers of other subscriptions.
func (k *Keeper) swap(ctx context.Context, condition store.Condition, refusal error, writes ...store.Write) error {
	err := k.store.Swap(ctx, store.Change{If: []store.Condition{condition}, Writes: writes})
	if errors.Is(err, store.ErrConflict) {
		return refusal
	}
	return err
}

// Create implements notify.Store.
func (k *Keeper) Create(ctx context.Context, id string, record []byte) error {
	me := k.me()
	return k.swap(ctx, leased(me), errNoLease, store.Write{Key: heldKey(me, id), Value: record})
}

// Update implements notify.Store.
func (k *Keeper) Update(ctx context.Context, id string, record []byte) error {
	key := heldKey(k.me(), id)
	return k.swap(ctx, store.Exists(key), notify.ErrMoved, store.Write{Key: key, Value: record})
}

// Delete implements notify.Store.
func (k *Keeper) Delete(ctx context.Context, id string) error {
	key := heldKey(k.me(), id)
	return k.swap(ctx, store.Exists(key), notify.ErrMoved, store.Write{Key: key})
}

// Claim implements notify.Store.
func (k *Keeper) Claim(ctx context.Context, id string, match func([]byte) bool) ([]byte, error) {
	k.moving.RLock()
	defer k.moving.RUnlock()
	for {
		record, err := k.tryClaim(ctx, id, match)
		if !errors.Is(err, store.ErrConflict) {
			return record, err
		}
	}
}

// tryClaim returns store.ErrConflict if the record changes or moves meanwhile.
// A request for a dialog that does not exist costs no write.
func (k *Keeper) tryClaim(ctx context.Context, id string, match func([]byte) bool) ([]byte, error) {
	me := k.me()
	var holder string
	var record []byte
	err := k.store.View(ctx, func(r store.Reader) error {
		holder, record = find(r, id, match)
		if record != nil && holder != me && !leased(me).Holds(r) {
			return errNoLease
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	if record == nil || holder == me {
		return record, nil
	}
	err = k.store.Swap(ctx, store.Change{
		If:     []store.Condition{leased(me), store.Equal(heldKey(holder, id), record)},
		Writes: append(move(id, record, holder, me), store.Write{Key: movedKey(holder, id), Value: []byte(me)}),
	})
	if errors.Is(err, store.ErrUnavailable) {
		k.unsure.Store(true)
	}
	if err != nil {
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
		record := r.Get(heldKey(name, id))
		if record != nil && match(record) {
			return name, bytes.Clone(record)
		}
	}
	return "", nil
}

// move returns the writes that give a subscription to another holder.
func move(id string, record []byte, from, to string) []store.Write {
	return []store.Write{{Key: heldKey(from, id)}, {Key: movedKey(to, id)}, {Key: heldKey(to, id), Value: record}}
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
		batch = append(batch, item{key[len(prefix):], bytes.Clone(value)})
		if len(batch) == batchSize {
			break
		}
	}
	return batch
}

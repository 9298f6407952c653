package storetest

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/mcxcore/mcxcore/internal/store"
)

// The keys of a history are few, so that operations collide. The first
// recordCount of them are record keys.
var historyKeys = [...]string{"oauth/a", "oauth/b", "oauth/c", "plain/a", "plain/b"}

const recordCount = 3

// An effect is what one operation saw and wrote, by index in historyKeys. An
// empty string is an absent key.
type effect struct {
	saw, wrote map[int]string
	refused    map[int]string // a Swap found that these were not the values
}

// model is a store that runs one operation at a time.
var model = porcupine.Model{
	Init: func() any { return [len(historyKeys)]string{} },
	Step: func(before, input, _ any) (bool, any) {
		state, _ := before.([len(historyKeys)]string)
		e, _ := input.(*effect)
		holds := func(values map[int]string) bool {
			for k, value := range values {
				if state[k] != value {
					return false
				}
			}
			return true
		}
		if !holds(e.saw) || e.refused != nil && holds(e.refused) {
			return false, nil
		}
		for k, value := range e.wrote {
			state[k] = value
		}
		return true, state
	},
}

// Linearizable has concurrent clients use every kind of operation through the
// given handles on one empty store. Porcupine then looks for an order of the
// operations that explains all that they saw.
func Linearizable(t *testing.T, handles ...store.Store) {
	const clients = 6
	steps := 150
	if testing.Short() {
		steps = 20
	}
	histories, start := make([][]porcupine.Operation, clients), time.Now()
	var running sync.WaitGroup
	for i := range clients {
		c := &client{store: handles[i%len(handles)], random: rand.New(rand.NewPCG(1, uint64(i)))}
		running.Go(func() {
			for range steps {
				call := time.Since(start)
				if err := c.step(t.Context()); err != nil {
					t.Error(err)
					return
				}
				histories[i] = append(histories[i], porcupine.Operation{
					ClientId: i, Input: c.effect, Call: int64(call), Return: int64(time.Since(start)),
				})
			}
		})
	}
	running.Wait()
	if !t.Failed() && !porcupine.CheckOperations(model, slices.Concat(histories...)) {
		t.Error("no order of the operations explains what they saw")
	}
}

type client struct {
	store  store.Store
	random *rand.Rand
	known  [len(historyKeys)]string // the last value that it saw or wrote
	effect *effect                  // of the operation in progress
}

func (c *client) step(ctx context.Context) error {
	c.reset()
	record, other, anyKey := c.random.IntN(recordCount), c.random.IntN(recordCount), c.random.IntN(len(historyKeys))
	switch c.random.IntN(7) {
	case 0:
		value, err := c.store.Get(ctx, historyKeys[anyKey])
		c.effect.saw[anyKey] = string(value)
		return err
	case 1:
		return c.view(ctx, recordCount, recordCount+1)
	case 2:
		return c.view(ctx, record, anyKey, other)
	case 3:
		return c.store.Update(ctx, c.transaction(anyKey, c.random.IntN(len(historyKeys))))
	case 4:
		return c.store.Update(ctx, c.transaction(recordCount, recordCount+1))
	case 5:
		return c.store.UpdateRecords(ctx, c.transaction(record, other))
	default:
		return c.swap(ctx, record, other)
	}
}

func (c *client) reset() { c.effect = &effect{saw: map[int]string{}, wrote: map[int]string{}} }

func (c *client) read(r store.Reader, keys []int) {
	for _, k := range keys {
		c.known[k] = string(r.Get(historyKeys[k]))
		c.effect.saw[k] = c.known[k]
	}
}

func (c *client) view(ctx context.Context, keys ...int) error {
	return c.store.View(ctx, func(r store.Reader) error {
		c.read(r, keys)
		return nil
	})
}

// write picks a value that nobody else writes, or now and then a deletion.
func (c *client) write(k int) store.Write {
	c.known[k] = ""
	if c.random.IntN(8) > 0 {
		c.known[k] = strconv.FormatUint(c.random.Uint64(), 36)
	}
	c.effect.wrote[k] = c.known[k]
	return store.Write{Key: historyKeys[k], Value: stored(c.known[k])}
}

func stored(value string) []byte {
	if value == "" {
		return nil
	}
	return []byte(value)
}

// transaction reads one or both keys, and writes one or both.
func (c *client) transaction(keys ...int) func(store.Tx) error {
	read, written := keys[:1+c.random.IntN(2)], keys[c.random.IntN(2):]
	return func(tx store.Tx) error {
		c.reset()
		c.read(tx, read)
		for _, k := range written {
			w := c.write(k)
			if w.Value == nil {
				tx.Delete(w.Key)
			} else {
				tx.Put(w.Key, w.Value)
			}
		}
		return nil
	}
}

func (c *client) swap(ctx context.Context, tested, written int) error {
	expected := c.known[tested]
	c.effect.saw[tested] = expected
	err := c.store.Swap(ctx, store.Change{
		If:     []store.Condition{store.Equal(historyKeys[tested], stored(expected))},
		Writes: []store.Write{c.write(written)},
	})
	if errors.Is(err, store.ErrConflict) {
		c.effect = &effect{refused: c.effect.saw}
		return nil
	}
	return err
}

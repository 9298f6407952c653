// Package budget limits what one user can make a service store in a day.
//
// A budget refills evenly over the day. It is kept in memory, so each replica
// has its own and a restart fills it.
package budget

import (
	"fmt"
	"hash/maphash"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"
)

const (
	day = 24 * time.Hour
	// maxUsers bounds the memory. The user who wrote least recently is forgotten.
	maxUsers = 100_000
)

// A Budget is a daily allowance of one thing, such as writes or bytes, for each
// user. It is safe for concurrent use.
type Budget struct {
	perDay        int64
	unit, setting string
	seed          maphash.Seed

	mu    sync.Mutex
	users *simplelru.LRU[uint64, balance]
}

// A balance is how much of the allowance was spent at one time.
type balance struct {
	spent float64
	at    time.Time
}

// New returns a budget of perDay units for each user; 0 means no limit. A
// refusal names the unit and the setting.
func New(perDay int64, unit, setting string) *Budget {
	b := &Budget{perDay: perDay, unit: unit, setting: setting, seed: maphash.MakeSeed()}
	b.users, _ = simplelru.NewLRU[uint64, balance](maxUsers, nil) // fails only for sizes below 1
	return b
}

// Spend takes amount from the user's allowance. If that is too small, it takes
// nothing and returns the refusal.
func (b *Budget) Spend(user string, amount int, now time.Time) error {
	if b.perDay == 0 || amount == 0 {
		return nil
	}
	key := maphash.String(b.seed, user)
	b.mu.Lock()
	defer b.mu.Unlock()
	last, _ := b.users.Get(key)
	refilled := float64(b.perDay) * max(0, now.Sub(last.at).Seconds()) / day.Seconds()
	spent := max(0, last.spent-refilled)
	if spent+float64(amount) > float64(b.perDay) {
		b.users.Add(key, balance{spent, now})
		return fmt.Errorf("this user's budget of %d %s a day (%s) is spent; it refills as the day goes on", b.perDay, b.unit, b.setting)
	}
	b.users.Add(key, balance{spent + float64(amount), now})
	return nil
}

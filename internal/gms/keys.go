package gms

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/mcxcore/mcxcore/internal/mc/mcid"
	"github.com/mcxcore/mcxcore/internal/store"
	"github.com/mcxcore/mcxcore/sakke/mikey"
)

// Why a key was made.
const (
	reasonFirst    = "first"
	reasonLeft     = "member-left"
	reasonDisabled = "member-disabled"
	reasonSchedule = "schedule"
	reasonCommand  = "command"
	reasonTakeOver = "take-over"
	reasonPartner  = "partner"
)

// A keyChain is a group's current key and, if one was sent ahead, the next.
type keyChain []sealedKey

// A sealedKey is a GMK and its RAND, which every member gets alike.
type sealedKey struct {
	ID         mikey.KeyID `json:"id"`
	Sealed     []byte      `json:"sealed"`
	Created    time.Time   `json:"created"`
	Activation time.Time   `json:"activation"`
	Reason     string      `json:"reason"`
}

// at drops the keys that a later one has replaced by now.
func (c keyChain) at(now time.Time) keyChain {
	for len(c) > 1 && !c[1].Activation.After(now) {
		c = c[1:]
	}
	return c
}

// keyLabel binds a sealed key to its place, so that it opens in no other.
func keyLabel(group string, id mikey.KeyID) string { return "gmk " + id.String() + " " + group }

func (s *Service) seal(group string, k mikey.Key, reason string, activation time.Time) sealedKey {
	return sealedKey{
		ID:         k.ID,
		Sealed:     s.env.Vault.Seal(keyLabel(group, k.ID), slices.Concat(k.Secret[:], k.Rand)),
		Created:    s.env.Clock.Now().UTC().Truncate(time.Second),
		Activation: activation.UTC().Truncate(time.Second),
		Reason:     reason,
	}
}

func (s *Service) unseal(group string, sealed sealedKey) (mikey.Key, error) {
	k := mikey.Key{ID: sealed.ID}
	plain, err := s.env.Vault.Open(keyLabel(group, k.ID), sealed.Sealed)
	if err != nil {
		return k, fmt.Errorf("key %s of %s: %w", k.ID, group, err)
	}
	k.Rand = plain[copy(k.Secret[:], plain):]
	return k, nil
}

// rekey gives a group a new key. A key that is active at once also replaces the
// key sent ahead, because a member who has left knows both.
func (s *Service) rekey(tx store.Tx, group, reason string, activation time.Time) error {
	old, _, err := groupKeys.Get(tx, group)
	if err != nil {
		return err
	}
	k := mikey.GenerateKey(mikey.GMK)
	for slices.ContainsFunc(old, func(o sealedKey) bool { return o.ID == k.ID }) {
		k = mikey.GenerateKey(mikey.GMK)
	}
	var chain keyChain
	now := s.env.Clock.Now()
	if activation.After(now) && len(old) > 0 {
		chain = append(chain, old.at(now)[0])
	}
	return groupKeys.Put(tx, group, append(chain, s.seal(group, k, reason, activation)))
}

// rekeyAround replaces every key that a member of g holds through it.
func (s *Service) rekeyAround(tx store.Tx, g *record, reason string) error {
	for _, id := range append([]string{g.ID}, g.RegroupedInto...) {
		if tx.Get(string(joined)+id) != nil {
			oweRekey(tx, id)
		} else if tx.Get(string(groupKeys)+id) != nil {
			if err := s.rekey(tx, id, reason, s.env.Clock.Now()); err != nil {
				return err
			}
		}
	}
	return nil
}

// rotateKeys retires replaced keys and makes those that the schedule calls for.
func (s *Service) rotateKeys(ctx context.Context) error {
	var due []string
	err := s.env.Store.View(ctx, func(r store.Reader) error {
		now := s.env.Clock.Now()
		return groupKeys.Each(r, "", func(id string, chain keyChain) bool {
			live := chain.at(now)
			_, renew := s.scheduled(id, live, now)
			if renew || len(live) < len(chain) {
				due = append(due, id)
			}
			return true
		})
	})
	for batch := range slices.Chunk(due, 100) {
		if err != nil {
			break
		}
		err = s.env.Store.Update(ctx, func(tx store.Tx) error { return s.rotate(tx, batch) })
	}
	return err
}

// rotate looks at each group again, since another replica may have been first.
func (s *Service) rotate(tx store.Tx, ids []string) error {
	now := s.env.Clock.Now()
	for _, id := range ids {
		chain, _, err := groupKeys.Get(tx, id)
		live := chain.at(now)
		activation, renew := s.scheduled(id, live, now)
		if renew {
			err = s.rekey(tx, id, reasonSchedule, activation)
		} else if len(live) < len(chain) {
			err = groupKeys.Put(tx, id, live)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// scheduled reports whether it is time to make the group's next key, and when
// that is to become active.
func (s *Service) scheduled(group string, live keyChain, now time.Time) (activation time.Time, due bool) {
	if s.settings.RekeyEvery == 0 || len(live) != 1 || s.partnerOf(group) != nil {
		return activation, false
	}
	activation = live[0].Activation.Add(s.settings.RekeyEvery)
	if activation.Before(now) {
		return now, true
	}
	return activation, !activation.After(now.Add(s.settings.RekeyAhead))
}

// shutOutDisabled rekeys the groups of newly disabled users. The mark on each
// is written with the new keys, so no replica can send them one of those, and
// a restart does not rekey again.
func (s *Service) shutOutDisabled(ctx context.Context) error {
	return s.env.Store.Update(ctx, func(tx store.Tx) error {
		marked := setOf(slices.Collect(suffixes(tx, disabledPrefix, "")))
		var fresh, affected []string
		disabled, serial := s.Guard.DisabledIDs()
		for _, id := range disabled {
			if !marked[id] && len(id) <= mcid.MaxLength {
				fresh = append(fresh, id)
				affected = slices.AppendSeq(affected, memberOf.groups(tx, id, ""))
			}
			delete(marked, id)
		}
		for id := range marked {
			// A replica that lags behind the IdMS must not undo another's mark.
			since, _ := strconv.ParseInt(string(tx.Get(disabledPrefix+id)), 10, 64)
			if since <= serial {
				tx.Delete(disabledPrefix + id)
			}
		}
		for _, id := range fresh {
			tx.Put(disabledPrefix+id, strconv.AppendInt(nil, serial, 10))
		}
		for id := range setOf(affected) {
			g, _, err := groups.Get(tx, id)
			if err == nil {
				err = s.rekeyAround(tx, &g, reasonDisabled)
			}
			if err != nil {
				return err
			}
		}
		return nil
	})
}

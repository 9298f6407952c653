package idms

import (
	"context"
	"encoding/json"
	"strings"
	"time"

	"github.com/mcxcore/mcxcore/internal/service"
	"github.com/mcxcore/mcxcore/internal/service/auth"
	"github.com/mcxcore/mcxcore/internal/store"
	"github.com/mcxcore/mcxcore/oidc"
	"github.com/mcxcore/mcxcore/oidc/provider"
)

const (
	records store.Table[record] = "oauth/"
	// expiries indexes records and session notices by time, so that a sweep
	// reads only what it deletes. A key is the time, a slash and a store key.
	expiries = "expiry/"

	sweepBatch = 1000
)

// A record is the stored form of a provider.Record, whose data is JSON.
type record struct {
	Data    json.RawMessage `json:"data"`
	Expires time.Time       `json:"expires"`
}

func expiryKey(at time.Time, key string) string { return expiries + serialID(at.Unix()) + "/" + key }

// sessions is the provider's storage.
type sessions struct{ env *service.Env }

func (s sessions) Get(ctx context.Context, key string) (provider.Record, error) {
	stored, _, err := records.Load(ctx, s.env.Store, key)
	return provider.Record{Data: stored.Data, Expires: stored.Expires}, err
}

func (s sessions) Update(ctx context.Context, key string, fn func(*provider.Record) error) error {
	return s.env.Store.UpdateRecords(ctx, func(tx store.Tx) error {
		old, found, err := records.Get(tx, key)
		if err != nil {
			return err
		}
		r := provider.Record{Data: old.Data, Expires: old.Expires}
		if err := fn(&r); err != nil {
			return err
		}
		if found {
			tx.Delete(expiryKey(old.Expires, string(records)+key))
		}
		tx.Put(expiryKey(r.Expires, string(records)+key), []byte("-"))
		return records.Put(tx, key, record{r.Data, r.Expires})
	})
}

func (s sessions) Revoke(ctx context.Context, session string, until time.Time) error {
	n := auth.Notice{Kind: auth.KindSession, Name: session, Expires: until}
	return s.env.Store.Update(ctx, func(tx store.Tx) error {
		if serialOf(tx, n.Kind, n.Name) != 0 {
			return nil
		}
		if err := publish(tx, n); err != nil {
			return err
		}
		tx.Put(expiryKey(until, noticeSerials+n.ID()), []byte("-"))
		tx.Put(expiryKey(until, string(notices)+serialID(serialOf(tx, n.Kind, n.Name))), []byte("-"))
		return nil
	})
}

func (s sessions) Revoked(ctx context.Context, c *oidc.Claims) (revoked bool, err error) {
	err = s.env.Store.View(ctx, func(r store.Reader) error {
		revoked = serialOf(r, auth.KindSession, c.Session) != 0 || c.Generation < serialOf(r, auth.KindSubject, c.Subject)
		return nil
	})
	return revoked, err
}

// sweep deletes what has expired, in batches that keep no writer waiting long.
func (s *Service) sweep(ctx context.Context) error {
	now := expiryKey(s.env.Clock.Now(), "")
	for swept := sweepBatch; swept == sweepBatch; {
		swept = 0
		err := s.env.Store.Update(ctx, func(tx store.Tx) error {
			for entry := range tx.Scan(expiries, "") {
				if entry >= now || swept == sweepBatch {
					break
				}
				_, key, _ := strings.Cut(entry[len(expiries):], "/")
				tx.Delete(key)
				tx.Delete(entry)
				swept++
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}

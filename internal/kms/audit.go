package kms

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"math"
	"net/http"
	"strconv"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/service/auth"
	"github.com/mcxcore/mcxcore/internal/store"
)

const (
	auditLog store.Table[admin.AuditRecord] = "audit/"

	defaultAuditPage = 100
	maxAuditPage     = 1000
	sweepBatch       = 1000
)

// newestFirst gives a key part that sorts later times earlier. A listing then
// starts at the newest record, and everything past a cut-off is due to be swept.
func newestFirst(t time.Time) string {
	return fmt.Sprintf("%016x", math.MaxInt64-max(t.UnixMicro(), 0))
}

// stamp adds to a record when it happened and who asked.
func (s *Service) stamp(record admin.AuditRecord, r *http.Request, caller *auth.Caller) admin.AuditRecord {
	record.Time, record.Source = s.env.Clock.Now().UTC(), r.RemoteAddr
	record.Caller, record.ClientID = caller.Name(), caller.ClientID
	return record
}

// An auditEntry is an audit record as it is stored.
type auditEntry struct {
	key  string
	data []byte
}

func newAuditEntry(record admin.AuditRecord) (auditEntry, error) {
	data, err := json.Marshal(record)
	return auditEntry{string(auditLog) + newestFirst(record.Time) + rand.Text()[:8], data}, err
}

// audit stores a record outside any budget.
func (s *Service) audit(tx store.Tx, r *http.Request, caller *auth.Caller, record admin.AuditRecord) error {
	entry, err := newAuditEntry(s.stamp(record, r, caller))
	if err == nil {
		tx.Put(entry.key, entry.data)
	}
	return err
}

// auditChange records an administrator's change.
func (s *Service) auditChange(tx store.Tx, r *http.Request, event, uri, detail string) error {
	return s.audit(tx, r, auth.CallerFrom(r.Context()), admin.AuditRecord{Event: event, URI: uri, Detail: detail})
}

func (s *Service) listAudit(r *http.Request, _ admin.None) (admin.AuditPage, error) {
	query := r.URL.Query()
	limit, err := strconv.Atoi(cmp.Or(query.Get("limit"), "0"))
	if err != nil || limit < 0 || limit > maxAuditPage {
		return admin.AuditPage{}, admin.Errorf(http.StatusBadRequest, "limit must be a number from 0 to %d", maxAuditPage)
	}
	limit, uri := cmp.Or(limit, defaultAuditPage), query.Get("uri")

	page := admin.AuditPage{Records: []admin.AuditRecord{}}
	err = s.env.Store.View(r.Context(), func(r store.Reader) error {
		var last string
		return auditLog.Each(r, query.Get("after"), func(id string, record admin.AuditRecord) bool {
			switch {
			case uri != "" && record.URI != uri:
			case len(page.Records) == limit:
				page.Next = last
			default:
				page.Records, last = append(page.Records, record), id
			}
			return page.Next == ""
		})
	})
	return page, err
}

// sweep deletes the audit and replay records that are past their retention.
func (s *Service) sweep(ctx context.Context) error {
	now := s.env.Clock.Now()
	// The margin is for replicas whose clocks lag.
	err := s.deleteBefore(ctx, replayPrefix, now.Add(-config.MaxFreshness-10*time.Minute))
	if err != nil || s.settings.AuditRetention == 0 {
		return err
	}
	return s.deleteBefore(ctx, string(auditLog), now.Add(-s.settings.AuditRetention))
}

// deleteBefore works in batches, so that requests are not held up.
func (s *Service) deleteBefore(ctx context.Context, prefix string, cutoff time.Time) error {
	for {
		var due []string
		err := s.env.Store.Update(ctx, func(tx store.Tx) error {
			for key := range tx.Scan(prefix, prefix+newestFirst(cutoff)) {
				due = append(due, key)
				if len(due) == sweepBatch {
					break
				}
			}
			for _, key := range due {
				tx.Delete(key)
			}
			return nil
		})
		if err != nil || len(due) < sweepBatch {
			return err
		}
	}
}

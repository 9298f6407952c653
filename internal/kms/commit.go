package kms

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"net/http"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/store"
)

// commit makes durable whatever must be before the answer is sent.
func (c *call) commit() error {
	if c.deviation != nil && c.dialect.Strict {
		return c.deviation
	}
	if c.mac == nil && len(c.records) == 0 {
		return nil
	}
	if err := c.writeBudget.Spend(c.caller.Name(), 1, c.now); err != nil {
		return refuse(http.StatusTooManyRequests, "", "%v", err)
	}
	writeAudit, err := c.prepareAudit()
	if err != nil {
		return err
	}
	return c.env.Store.UpdateRecords(c.http.Context(), func(tx store.Tx) error {
		if err := c.useSignature(tx); err != nil {
			return err
		}
		return writeAudit(tx)
	})
}

// prepareAudit charges the call's audit records to the caller, and returns the
// function that stores them. Each kind of request has its own budget of bytes.
// Keys are never refused for lack of bytes: further issues are only counted.
func (c *call) prepareAudit() (write func(store.Tx) error, err error) {
	entries, size := make([]auditEntry, len(c.records)), 0
	for i, record := range c.records {
		entries[i], err = newAuditEntry(c.stamp(record, c.http, c.caller))
		if err != nil {
			return nil, err
		}
		size += len(entries[i].key) + len(entries[i].data)
	}
	err = c.byteBudget.Spend(c.target.operation+" "+c.caller.Name(), size, c.now)
	if err != nil && c.target.operation == "keyprov" {
		return func(tx store.Tx) error { return countIssue(tx, c.stamp(c.records[0], c.http, c.caller)) }, nil
	}
	if err != nil {
		return nil, refuse(http.StatusTooManyRequests, "", "%v", err)
	}
	return func(tx store.Tx) error {
		for _, e := range entries {
			tx.Put(e.key, e.data)
		}
		return nil
	}, nil
}

// A countedRecord stands for all the issues of one key set in one hour.
type countedRecord struct {
	admin.AuditRecord
	Count int `json:"count"`
}

const countedRecords = store.Table[countedRecord](auditLog)

// countIssue adds an issue of keys to its hour's record, which shows the last.
func countIssue(tx store.Tx, record admin.AuditRecord) error {
	issue := sha256.Sum256(fmt.Appendf(nil, "%q %d %q %t", record.URI, *record.Period, record.CertURI, record.Wrapped))
	id := newestFirst(record.Time.Truncate(time.Hour).Add(time.Hour)) + hex.EncodeToString(issue[:12])
	counted, _, err := countedRecords.Get(tx, id)
	if err != nil {
		return err
	}
	record.Detail = fmt.Sprintf("the last of %d issues in this hour beyond kms.user_bytes", counted.Count+1)
	return countedRecords.Put(tx, id, countedRecord{record, counted.Count + 1})
}

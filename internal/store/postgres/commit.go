package postgres

import (
	"context"
	"crypto/rand"
	"slices"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/mcxcore/mcxcore/internal/store"
)

// changeKey gets a new random value from each commit that writes a key other
// than a record key. It sorts before store.FirstKey.
const changeKey = "!change"

// lockWriters begins a transaction that holds the writers' lock. Each later
// statement takes a new snapshot, and so sees all that the last holder wrote.
// The timeout frees the lock of a replica that hangs.
func (l *link) lockWriters() (*pgxpool.Conn, error) {
	conn, err := l.acquire()
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(l.ctx, patience)
	defer cancel()
	_, err = conn.Exec(ctx, `BEGIN; SET LOCAL idle_in_transaction_session_timeout = '30s';
		SELECT pg_advisory_xact_lock(hashtext('`+l.name+`'))`)
	if err != nil {
		l.release(conn)
		return nil, l.failed(err)
	}
	return conn, nil
}

// lockRecords is a statement that waits for the swaps in progress, and keeps
// others out until the transaction ends. Only a commit that reads or writes a
// record key needs it.
func (b *backend) lockRecords() string {
	return "SELECT pg_advisory_xact_lock(hashtext('" + b.name + "'), " + recordsLock + ")"
}

func (b *backend) Commit(fn func(store.Reader) []store.Write) error {
	var tx *transaction
	err := b.retry(func(l *link) error {
		conn, err := l.lockWriters()
		tx = l.newTransaction(conn)
		return err
	})
	if err != nil {
		return err
	}
	defer tx.link.release(tx.conn)

	recordsLocked := false
	r := &reader{source: func(q *query) error {
		if q.records && !recordsLocked {
			recordsLocked, tx.prelude = true, b.lockRecords()
		}
		return tx.fetch(q)
	}}
	writes := fn(r)
	if r.err != nil || len(writes) == 0 {
		return r.err
	}
	defer tx.link.views.retire() // spares the next view a check that would fail
	// A restore writes far more at once than a request does.
	err = tx.link.send(tx.conn, b.commitBatch(writes), 3*patience)
	if err != nil {
		// The commit may yet go through. Its notification must then count.
		b.origin.Store(new(rand.Text()))
	}
	return err
}

func (b *backend) commitBatch(writes []store.Write) *pgx.Batch {
	batch := new(pgx.Batch)
	watched := store.WatchedKeys(writes)
	if len(watched) < len(writes) {
		batch.Queue(b.lockRecords())
	}
	if len(watched) > 0 {
		writes = append(slices.Clip(writes), store.Write{Key: changeKey, Value: []byte(rand.Text())})
		batch.Queue("SELECT pg_notify($1, p) FROM unnest($2::text[]) AS p", b.name, payloads(*b.origin.Load(), watched))
	}
	var keys, values, deleted [][]byte
	for _, w := range writes {
		if w.Value == nil {
			deleted = append(deleted, []byte(w.Key))
		} else {
			keys, values = append(keys, []byte(w.Key)), append(values, w.Value)
		}
	}
	if keys != nil {
		batch.Queue("INSERT INTO "+b.table+" SELECT * FROM unnest($1::bytea[], $2::bytea[])"+
			" ON CONFLICT (key) DO UPDATE SET value = excluded.value", keys, values)
	}
	if deleted != nil {
		batch.Queue("DELETE FROM "+b.table+" WHERE key = ANY($1::bytea[])", deleted)
	}
	batch.Queue("COMMIT")
	return batch
}

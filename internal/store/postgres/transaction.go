package postgres

import (
	"sync"
	"sync/atomic"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
)

// maxRemembered bounds the bytes of results that one transaction keeps.
const maxRemembered = 16 << 20

// A transaction answers queries on one connection, for any number of readers at
// once. What it reads cannot change while it is open, so it remembers results.
// Its first failure is final.
type transaction struct {
	link    *link
	conn    *pgxpool.Conn
	prelude string // a statement to send ahead of the next query
	queries batcher[*query]
	users   atomic.Int64 // of a snapshot; the last one releases the connection
	change  string       // in a shared snapshot, the value of changeKey
	offered bool         // it counts against sharing.spare

	mu         sync.RWMutex
	remembered map[span][]row
	size       int
	err        error
}

func (l *link) newTransaction(conn *pgxpool.Conn) *transaction {
	tx := &transaction{link: l, conn: conn, remembered: map[span][]row{}}
	tx.queries.run = tx.run
	return tx
}

func (tx *transaction) fetch(q *query) error {
	if tx.recall(q) {
		return nil
	}
	tx.queries.do(q)
	return q.err
}

// recall answers q from memory if it can.
func (tx *transaction) recall(q *query) (known bool) {
	tx.mu.RLock()
	defer tx.mu.RUnlock()
	q.rows, known = tx.remembered[q.span]
	return known
}

func (tx *transaction) failure() error {
	tx.mu.RLock()
	defer tx.mu.RUnlock()
	return tx.err
}

func (tx *transaction) run(queries []*query) {
	err := tx.failure()
	if err == nil {
		batch := new(pgx.Batch)
		if tx.prelude != "" {
			batch.Queue(tx.prelude)
			tx.prelude = ""
		}
		tx.link.queue(batch, queries)
		err = tx.link.send(tx.conn, batch, patience)
	}
	for _, q := range queries {
		q.err = err
		if err == nil {
			tx.remember(q)
		}
	}
	tx.mu.Lock()
	defer tx.mu.Unlock()
	tx.err = err
}

func (tx *transaction) remember(q *query) {
	const overhead = 100 // of a map entry or a row, roughly
	size := overhead + len(q.from)
	for _, r := range q.rows {
		size += overhead + len(r.key) + len(r.value)
	}
	if size > maxRemembered {
		return
	}
	tx.mu.Lock()
	defer tx.mu.Unlock()
	if tx.size+size > maxRemembered {
		clear(tx.remembered)
		tx.size = 0
	}
	tx.remembered[q.span] = q.rows
	tx.size += size
}

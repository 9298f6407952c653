package postgres

import (
	"bytes"
	"iter"

	"github.com/jackc/pgx/v5"

	"github.com/mcxcore/mcxcore/internal/store"
)

// A Scan fetches few rows at first, because most want few.
const (
	firstPage   = 16
	largestPage = 512
)

// A span is what one statement reads: the key from if limit is zero, or else up
// to limit keys that begin with prefix, starting at from.
type span struct {
	from, prefix string
	limit        int
}

// A query is a span and its result.
type query struct {
	span
	records bool // the span may hold record keys
	rows    []row
	change  string // for a query outside any transaction, the value of changeKey at that moment
	err     error
}

type row struct {
	key   string
	value []byte
}

func keyQuery(key string) *query { return &query{span: span{from: key}, records: store.IsRecord(key)} }

// value returns the result of a keyQuery.
func (q *query) value() []byte {
	if len(q.rows) == 0 {
		return nil
	}
	return q.rows[0].value
}

// A reader turns Get and Scan into queries. Its first failure is final.
type reader struct {
	source func(*query) error
	err    error
}

func (r *reader) run(q *query) *query {
	if r.err == nil {
		r.err = r.source(q)
	}
	if r.err != nil {
		q.rows = nil
	}
	return q
}

func (r *reader) Get(key string) []byte { return r.run(keyQuery(key)).value() }

func (r *reader) Scan(prefix, after string) iter.Seq2[string, []byte] {
	return func(yield func(string, []byte) bool) {
		from, records := max(prefix, after+"\x00"), store.SpansRecords(prefix)
		for limit := firstPage; ; limit = min(2*limit, largestPage) {
			rows := r.run(&query{span: span{from, prefix, limit}, records: records}).rows
			for _, row := range rows {
				if !yield(row.key, row.value) {
					return
				}
			}
			if len(rows) < limit {
				return
			}
			from = rows[limit-1].key + "\x00"
		}
	}
}

// queue adds the statements that answer queries to a batch. All single keys
// share one statement.
func (b *backend) queue(batch *pgx.Batch, queries []*query) {
	selectRows := "SELECT key, value FROM " + b.table
	var keys [][]byte
	byKey := map[string][]*query{}
	for _, q := range queries {
		q.rows = nil
		if q.limit > 0 {
			batch.Queue(selectRows+" WHERE key >= $1 AND key < $2 ORDER BY key LIMIT $3", []byte(q.from), beyond(q.prefix), q.limit).
				Query(eachRow(func(r row) { q.rows = append(q.rows, r) }))
			continue
		}
		if byKey[q.from] == nil {
			keys = append(keys, []byte(q.from))
		}
		byKey[q.from] = append(byKey[q.from], q)
	}
	if keys != nil {
		batch.Queue(selectRows+" WHERE key = ANY($1::bytea[])", keys).Query(eachRow(func(r row) {
			for _, q := range byKey[r.key] {
				q.rows = []row{r}
			}
		}))
	}
}

func eachRow(fn func(row)) func(pgx.Rows) error {
	return func(rows pgx.Rows) error {
		for rows.Next() {
			var key, value []byte
			if err := rows.Scan(&key, &value); err != nil {
				return err
			}
			fn(row{string(key), value})
		}
		return rows.Err()
	}
}

// beyond returns the least bound above every key that begins with prefix.
func beyond(prefix string) []byte {
	for bound := []byte(prefix); len(bound) > 0; bound = bound[:len(bound)-1] {
		last := len(bound) - 1
		if bound[last] < 0xff {
			bound[last]++
			return bound
		}
	}
	return bytes.Repeat([]byte{0xff}, store.MaxKeyLen+1)
}

// Get implements store.RecordBackend.
func (b *backend) Get(key string) ([]byte, error) {
	q := keyQuery(key)
	b.gets.do(q)
	return bytes.Clone(q.value()), q.err
}

// runGets reads single keys and changeKey in one statement, outside any transaction.
func (b *backend) runGets(queries []*query) {
	change := keyQuery(changeKey)
	err := b.retry(func(l *link) error {
		batch := new(pgx.Batch)
		b.queue(batch, append(queries, change))
		return l.sendAlone(batch)
	})
	for _, q := range queries {
		q.change, q.err = string(change.value()), err
	}
}

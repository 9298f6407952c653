package postgres

import (
	"bytes"
	"context"
	"iter"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/mcxcore/mcxcore/internal/store"
)

// A Scan fetches few rows at first, because most want few.
const (
	firstPage   = 16
	largestPage = 512
)

// Access rules ask for the same few small records again and again. These bound
// what one transaction remembers.
const (
	maxRemembered     = 1024
	maxRememberedSize = 4 << 10
)

// A reader reads in one transaction. Its first failure is final.
type reader struct {
	*backend
	ctx context.Context
	// conn is nil until the first read, whose round trip also opens a snapshot.
	conn       *pgxpool.Conn
	remembered map[string][]byte
	err        error
}

type row struct {
	Key, Value []byte
}

func (r *reader) Get(key string) []byte {
	value, known := r.remembered[key]
	if known && r.err == nil {
		return value
	}
	rows := r.query("WHERE key = $1", []byte(key))
	if value = nil; len(rows) > 0 {
		value = rows[0].Value
	}
	if r.remembered == nil || len(r.remembered) == maxRemembered {
		r.remembered = map[string][]byte{}
	}
	if len(value) <= maxRememberedSize {
		r.remembered[key] = value
	}
	return value
}

func (r *reader) Scan(prefix, after string) iter.Seq2[string, []byte] {
	return func(yield func(string, []byte) bool) {
		from := max(prefix, after+"\x00")
		for limit := firstPage; ; limit = min(2*limit, largestPage) {
			rows := r.query("WHERE key >= $1 AND key < $2 ORDER BY key LIMIT $3", []byte(from), beyond(prefix), limit)
			for _, row := range rows {
				if !yield(string(row.Key), row.Value) {
					return
				}
			}
			if len(rows) < limit {
				return
			}
			from = string(rows[limit-1].Key) + "\x00"
		}
	}
}

// beyond returns the least bound above every key that begins with prefix.
func beyond(prefix string) []byte {
	for bound := []byte(prefix); len(bound) > 0; bound = bound[:len(bound)-1] {
		if last := &bound[len(bound)-1]; *last < 0xff {
			*last++
			return bound
		}
	}
	return bytes.Repeat([]byte{0xff}, store.MaxKeyLen+1)
}

func (r *reader) query(where string, args ...any) []row {
	if r.err != nil {
		return nil
	}
	var rows []row
	collect := func(result pgx.Rows) (err error) {
		rows, err = pgx.CollectRows(result, pgx.RowToStructByPos[row])
		return err
	}
	statement := "SELECT key, value FROM " + r.table + " " + where
	if r.conn == nil {
		r.conn, r.err = r.begin(r.ctx, func(ctx context.Context, conn *pgxpool.Conn) error {
			batch := new(pgx.Batch)
			batch.Queue("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY")
			batch.Queue(statement, args...).Query(collect)
			return conn.SendBatch(ctx, batch).Close()
		})
		return rows
	}
	ctx, cancel := context.WithTimeout(r.ctx, patience)
	defer cancel()
	result, _ := r.conn.Query(ctx, statement, args...) // collect reports it
	r.err = collect(result)
	return rows
}

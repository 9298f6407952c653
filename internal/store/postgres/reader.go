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

// A reader reads in an open transaction. Its first failure is final.
type reader struct {
	ctx   context.Context
	conn  *pgxpool.Conn
	table string
	err   error
}

type row struct {
	Key, Value []byte
}

func (r *reader) Get(key string) []byte {
	rows := r.query("WHERE key = $1", []byte(key))
	if len(rows) == 0 {
		return nil
	}
	return rows[0].Value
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
	ctx, cancel := context.WithTimeout(r.ctx, patience)
	defer cancel()
	result, _ := r.conn.Query(ctx, "SELECT key, value FROM "+r.table+" "+where, args...) // CollectRows reports it
	var rows []row
	rows, r.err = pgx.CollectRows(result, pgx.RowToStructByPos[row])
	return rows
}

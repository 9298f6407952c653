package postgres

import (
	"hash/crc32"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/mcxcore/mcxcore/internal/store"
)

// recordsLock numbers the advisory lock that all swaps share, and that a commit
// takes for itself if it uses record keys. The keys' own locks are not negative.
const recordsLock = "-1"

// A swap is one caller's change and its result.
type swap struct {
	store.Change
	refused bool
	err     error
}

// Swap implements store.RecordBackend. It sends no NOTIFY, which would make the
// commits of the whole server wait for each other.
func (b *backend) Swap(c store.Change) (bool, error) {
	s := &swap{Change: c}
	b.swaps.do(s)
	return !s.refused, s.err
}

func (b *backend) runSwaps(queue []*swap) {
	l, err := b.connected()
	for len(queue) > 0 {
		var group []*swap
		group, queue = independent(queue)
		if err == nil { // after a failure, the rest would only wait to fail too
			err = l.sendAlone(b.swapBatch(group))
		}
		for _, s := range group {
			s.err = err
		}
	}
}

// independent picks swaps of which none writes a key that another uses, so that
// one statement can decide them all. It picks no more keys than the server's
// table of locks has room for.
func independent(queue []*swap) (group, rest []*swap) {
	written := map[string]bool{} // false for a key that is only tested
	for _, s := range queue {
		testsWritten := slices.ContainsFunc(s.If, func(c store.Condition) bool { return written[c.Key] })
		writesUsed := slices.ContainsFunc(s.Writes, func(w store.Write) bool {
			_, used := written[w.Key]
			return used
		})
		if testsWritten || writesUsed || len(written) >= store.MaxChangeKeys {
			rest = append(rest, s)
			continue
		}
		group = append(group, s)
		for _, c := range s.If {
			written[c.Key] = false
		}
		for _, w := range s.Writes {
			written[w.Key] = true
		}
	}
	return group, rest
}

// swapColumns are conditions or writes as parallel arrays, for unnest. A nil
// value becomes NULL.
type swapColumns struct {
	swaps        []int32 // the index in the group
	keys, values [][]byte
}

func (c *swapColumns) add(swap int, key string, value []byte) {
	c.swaps = append(c.swaps, int32(swap))
	c.keys = append(c.keys, []byte(key))
	c.values = append(c.values, value)
}

// swapBatch is a whole transaction, so its locks are not held across a round
// trip. The first statement locks the keys, absent ones too, in an order that
// rules out deadlock. The second then sees their latest values.
func (b *backend) swapBatch(group []*swap) *pgx.Batch {
	var tests, writes swapColumns
	var differs []bool
	var locks []int32
	for i, s := range group {
		for _, c := range s.If {
			tests.add(i, c.Key, c.Value)
			differs = append(differs, c.Differs)
		}
		for _, w := range s.Writes {
			writes.add(i, w.Key, w.Value)
		}
		for _, key := range s.Keys() {
			locks = append(locks, int32(crc32.ChecksumIEEE([]byte(key))>>1))
		}
	}
	slices.Sort(locks)

	batch := new(pgx.Batch)
	batch.Queue(`SELECT count(CASE WHEN n < 0 THEN pg_advisory_xact_lock_shared(hashtext('`+b.name+`'), n)
			ELSE pg_advisory_xact_lock(hashtext('`+b.name+`'), n) END)
		FROM unnest(array_prepend(`+recordsLock+`, $1::int[])) AS n`, slices.Compact(locks))
	batch.Queue(`WITH refused AS (
			SELECT swap FROM unnest($1::int[], $2::bytea[], $3::bytea[], $4::bool[]) AS test (swap, key, value, differs)
			LEFT JOIN LATERAL (SELECT value FROM `+b.table+` WHERE key = test.key LIMIT 1) AS stored ON true
			WHERE differs = (stored.value IS NOT DISTINCT FROM test.value) OR differs AND stored.value IS NULL
		), writes AS (
			SELECT key, value FROM unnest($5::int[], $6::bytea[], $7::bytea[]) AS w (swap, key, value)
			WHERE swap <> ALL (ARRAY(SELECT swap FROM refused))
		), put AS (
			INSERT INTO `+b.table+` SELECT * FROM writes WHERE value IS NOT NULL
			ON CONFLICT (key) DO UPDATE SET value = excluded.value
		), deleted AS (
			DELETE FROM `+b.table+` WHERE key = ANY (ARRAY(SELECT key FROM writes WHERE value IS NULL))
		) SELECT swap FROM refused`,
		tests.swaps, tests.keys, tests.values, differs, writes.swaps, writes.keys, writes.values,
	).Query(func(rows pgx.Rows) error {
		var i int32
		_, err := pgx.ForEachRow(rows, []any{&i}, func() error {
			group[i].refused = true
			return nil
		})
		return err
	})
	return batch
}

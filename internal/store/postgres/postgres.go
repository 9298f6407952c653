// Package postgres keeps a store in one PostgreSQL table, which any number of
// replicas share. An advisory lock admits one writer at a time, as bbolt does,
// and NOTIFY tells the other replicas which keys were written.
package postgres

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/mcxcore/mcxcore/internal/store"
)

const (
	// patience is how long the database may take over one statement, or to
	// accept a connection, before it counts as lost.
	patience = 10 * time.Second
	// defaultConnections applies unless the URL sets pool_max_conns.
	defaultConnections = 8
)

type backend struct {
	pool    *pgxpool.Pool
	channel string // the table's name, which also names its lock and its NOTIFY channel
	table   string // quoted for SQL
	// origin marks our own notifications, which the store has already reported.
	origin atomic.Value

	listener      *pgx.Conn
	stopFollowing func()
}

// Open opens the store of that name in the database at url, creating its table,
// mcx_NAME, if need be.
func Open(ctx context.Context, url, name string) (store.Store, error) {
	config, err := pgxpool.ParseConfig(url)
	if err != nil {
		// The library's message repeats the URL, and masks only a well-formed password.
		return nil, errors.New("the store's URL is not of the form postgres://user:password@host:port/database")
	}
	if !strings.Contains(url, "pool_max_conns") {
		config.MaxConns = defaultConnections
	}
	if config.ConnConfig.ConnectTimeout == 0 {
		config.ConnConfig.ConnectTimeout = patience
	}
	config.ConnConfig.RuntimeParams["application_name"] = "mcxcore " + name

	b := &backend{channel: "mcx_" + name}
	b.table = pgx.Identifier{b.channel}.Sanitize()
	b.origin.Store(rand.Text())
	label := fmt.Sprintf("store %s in database %s", b.channel, config.ConnConfig.Database)
	if b.pool, err = pgxpool.NewWithConfig(context.WithoutCancel(ctx), config); err != nil {
		return nil, fmt.Errorf("%s: %w", label, err)
	}
	if err = b.createTable(ctx); err == nil {
		b.listener, err = b.listen(ctx)
	}
	if err != nil {
		b.pool.Close()
		return nil, fmt.Errorf("%s: %w: %s", label, store.ErrUnavailable, oneLine(err))
	}
	return store.Open(ctx, label, b)
}

// oneLine flattens the library's list of failed connection attempts.
func oneLine(err error) string { return strings.Join(strings.Fields(err.Error()), " ") }

// createTable takes the writers' lock, for replicas that start together.
func (b *backend) createTable(ctx context.Context) error {
	conn, err := b.begin(ctx, b.lock)
	if err != nil {
		return err
	}
	defer release(conn)
	_, err = conn.Exec(ctx, "CREATE TABLE IF NOT EXISTS "+b.table+" (key bytea PRIMARY KEY, value bytea NOT NULL); COMMIT")
	return err
}

func (b *backend) Close() error {
	b.stopFollowing()
	b.pool.Close()
	return nil
}

// lock opens a write. Each later statement takes a new snapshot, and so sees all
// that the lock's last holder wrote. The timeout frees the lock of a replica that
// hangs or is cut off.
func (b *backend) lock(ctx context.Context, conn *pgxpool.Conn) error {
	_, err := conn.Exec(ctx, `BEGIN ISOLATION LEVEL READ COMMITTED;
		SET LOCAL idle_in_transaction_session_timeout = '30s';
		SELECT set_config('synchronous_commit', 'on', true) WHERE current_setting('synchronous_commit') = 'off';
		SELECT pg_advisory_xact_lock(hashtext('`+b.channel+`'))`)
	return err
}

// begin has open start a transaction. After a restart of the database every
// pooled connection is dead, so a failure empties the pool for one more attempt.
func (b *backend) begin(ctx context.Context, open func(context.Context, *pgxpool.Conn) error) (conn *pgxpool.Conn, err error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	for range 2 {
		if conn, err = b.pool.Acquire(ctx); err != nil {
			return nil, err
		}
		if err = open(ctx, conn); err == nil {
			return conn, nil
		}
		release(conn)
		if ctx.Err() != nil {
			break
		}
		b.pool.Reset()
	}
	return nil, err
}

// release ends the transaction, if one is open, and gives the connection back.
func release(conn *pgxpool.Conn) {
	if conn.Conn().PgConn().TxStatus() != 'I' {
		ctx, cancel := context.WithTimeout(context.Background(), patience)
		defer cancel()
		_, _ = conn.Exec(ctx, "ROLLBACK") // the pool discards a connection left in a transaction
	}
	conn.Release()
}

func (b *backend) Read(ctx context.Context, fn func(store.Reader)) error {
	// Cancelling a statement costs its connection, so only patience does.
	r := &reader{backend: b, ctx: context.WithoutCancel(ctx)}
	defer func() {
		if r.conn != nil {
			go release(r.conn) // the caller need not wait for that round trip; Close does
		}
	}()
	fn(r)
	return r.err
}

func (b *backend) Commit(fn func(store.Reader) []store.Write) error {
	conn, err := b.begin(context.Background(), b.lock)
	if err != nil {
		return err
	}
	defer release(conn)
	r := &reader{backend: b, ctx: context.Background(), conn: conn}
	writes := fn(r)
	if r.err != nil || len(writes) == 0 {
		return r.err
	}
	// A restore writes far more at once than a request does.
	ctx, cancel := context.WithTimeout(context.Background(), 3*patience)
	defer cancel()
	if err := conn.SendBatch(ctx, b.statements(writes)).Close(); err != nil {
		// The commit may yet go through. Its notification must then count.
		b.origin.Store(rand.Text())
		return err
	}
	return nil
}

func (b *backend) statements(writes []store.Write) *pgx.Batch {
	var keys, values, deleted [][]byte
	for _, w := range writes {
		if w.Value == nil {
			deleted = append(deleted, []byte(w.Key))
		} else {
			keys, values = append(keys, []byte(w.Key)), append(values, w.Value)
		}
	}
	batch := new(pgx.Batch)
	if keys != nil {
		batch.Queue("INSERT INTO "+b.table+" SELECT * FROM unnest($1::bytea[], $2::bytea[])"+
			" ON CONFLICT (key) DO UPDATE SET value = excluded.value", keys, values)
	}
	if deleted != nil {
		batch.Queue("DELETE FROM "+b.table+" WHERE key = ANY($1::bytea[])", deleted)
	}
	origin, _ := b.origin.Load().(string)
	batch.Queue("SELECT pg_notify($1, p) FROM unnest($2::text[]) AS p", b.channel, payloads(origin, store.Keys(writes)))
	batch.Queue("COMMIT")
	return batch
}

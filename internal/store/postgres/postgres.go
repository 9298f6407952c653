// Package postgres keeps a store in one PostgreSQL table, which any number of
// replicas share.
//
// An Update holds an advisory lock that admits one writer at a time, as bbolt
// does, and tells the other replicas by NOTIFY which keys it wrote (commit.go).
// A Swap locks only its own keys (swap.go). Views share a snapshot for as long as
// no Update intervenes (view.go). All of it runs over a link to the primary
// server, which is replaced as a whole when that server is lost (link.go).
package postgres

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"
	"golang.org/x/sync/singleflight"

	"github.com/mcxcore/mcxcore/internal/store"
)

// patience is how long the database may take over one statement.
const patience = 10 * time.Second

type backend struct {
	settings settings
	name     string // the table's, which also names its locks and its NOTIFY channel
	table    string // quoted for SQL
	// origin marks our own notifications, which the store has already reported.
	origin  atomic.Pointer[string]
	changed atomic.Pointer[func(keys []string)]

	ctx       context.Context // ends with Close
	stop      context.CancelFunc
	link      atomic.Pointer[link]
	dialing   singleflight.Group
	starting  sync.Mutex // keeps a follower from starting while Close waits for them
	followers sync.WaitGroup

	gets  batcher[*query]
	swaps batcher[*swap]
}

// Open opens the store of that name in the database at url, creating its table,
// mcx_NAME, if need be. The error wraps store.ErrUnavailable only if a later
// attempt may succeed with nothing changed, as when the server is not yet up.
func Open(ctx context.Context, url, name string) (store.Store, error) {
	settings, err := parseURL(url, name)
	if err != nil {
		return nil, err
	}
	b := &backend{settings: settings, name: "mcx_" + name}
	b.table = pgx.Identifier{b.name}.Sanitize()
	b.origin.Store(new(rand.Text()))
	b.gets.run, b.swaps.run = b.runGets, b.runSwaps
	b.ctx, b.stop = context.WithCancel(context.WithoutCancel(ctx))
	label := fmt.Sprintf("store %s in database %s", b.name, settings.database())

	keepOpen := context.AfterFunc(ctx, b.stop)
	err = b.retry(b.prepareTable)
	if !keepOpen() {
		err = ctx.Err()
	}
	if err == nil {
		return store.Open(ctx, label, b)
	}
	if isTemporary(err) {
		err = fmt.Errorf("%w: %w", store.ErrUnavailable, err)
	}
	return nil, errors.Join(fmt.Errorf("%s: %w", label, err), b.Close())
}

// prepareTable creates the table only if it is missing, so that a role needs
// no right to create where it exists.
func (b *backend) prepareTable(l *link) error {
	conn, err := l.lockWriters() // replicas may start together
	if err != nil {
		return err
	}
	defer l.release(conn)
	ctx, cancel := context.WithTimeout(l.ctx, patience)
	defer cancel()
	var role string
	var granted *bool // nil if there is no table
	err = conn.QueryRow(ctx, `SELECT quote_ident(current_user), bool_and(has_table_privilege(to_regclass($1), privilege))
		FROM unnest(ARRAY['SELECT', 'INSERT', 'UPDATE', 'DELETE']) AS privilege`, b.table).Scan(&role, &granted)
	if err != nil {
		return err
	}
	grant := "GRANT SELECT, INSERT, UPDATE, DELETE ON " + b.name + " TO " + role
	if granted != nil && !*granted {
		return fmt.Errorf("the role %s lacks a right on the table; as its owner, run: %s", role, grant)
	}
	if granted != nil {
		return nil
	}
	const columns = " (key bytea PRIMARY KEY, value bytea NOT NULL)"
	_, err = conn.Exec(ctx, "CREATE TABLE IF NOT EXISTS "+b.table+columns+"; COMMIT")
	code := sqlState(err)
	if code == insufficientPrivilege || code == noSchema {
		return fmt.Errorf("the table is missing, and the role %s may not create it; as the database's owner, run: CREATE TABLE %s; %s",
			role, b.name+columns, grant)
	}
	return err
}

func (b *backend) Close() error {
	b.starting.Lock()
	b.stop()
	b.starting.Unlock()
	b.followers.Wait()
	return nil
}

package postgres

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"
)

var (
	errClosed   = errors.New("it is closed")
	errLinkLost = errors.New("the connection to the database was lost")
	errPooler   = errors.New("the pooler in front of the database does not keep a client on one connection, " +
		"which LISTEN and prepared statements need; set pool_mode = session in PgBouncer, or connect to PostgreSQL directly")
)

// A link is the connections to one primary server. When that server is lost or
// stops taking writes, the link ends with all its statements in progress, and
// the next one looks for the primary among all the hosts again.
type link struct {
	*backend
	ctx      context.Context
	end      context.CancelFunc
	server   int       // the index in settings.servers
	listener *pgx.Conn // used only by follow
	pool     *pgxpool.Pool
	views    sharing
}

// connected returns the link. If that has ended, it makes one attempt at a new
// one, which concurrent callers share.
func (b *backend) connected() (*link, error) {
	l := b.link.Load()
	if l != nil && l.ctx.Err() == nil {
		return l, nil
	}
	_, err, _ := b.dialing.Do("", func() (any, error) { return nil, b.relink(l) })
	return b.link.Load(), err
}

// relink replaces old, which is nil at the start, unless that is done already.
func (b *backend) relink(old *link) error {
	b.starting.Lock()
	if b.ctx.Err() != nil {
		b.starting.Unlock()
		return errClosed
	}
	b.followers.Add(1)
	b.starting.Unlock()
	defer b.followers.Done()

	if b.link.Load() != old {
		return nil
	}
	var failures dialError
	servers, first := b.settings.servers, 0
	if old != nil {
		first = old.server + 1 // a server that was lost may be silent, so it is tried last
	}
	for i := range servers {
		server := (first + i) % len(servers)
		l, err := b.dial(servers[server])
		if err == nil {
			l.server = server
			b.link.Store(l)
			b.followers.Go(func() { l.follow(old != nil) })
			return nil
		}
		failures = append(failures, err)
	}
	return failures
}

func (b *backend) dial(server *pgxpool.Config) (*link, error) {
	listener, err := pgx.ConnectConfig(b.ctx, server.ConnConfig)
	if err != nil {
		return nil, err
	}
	l := &link{backend: b, listener: listener}
	if err := l.open(server.Copy()); err != nil {
		hangUp(listener)
		return nil, err
	}
	return l, nil
}

// open starts listening, and makes the pool.
func (l *link) open(config *pgxpool.Config) error {
	ctx, cancel := context.WithTimeout(l.backend.ctx, patience)
	defer cancel()
	pid, err := serverPID(ctx, l.listener)
	if err != nil {
		return err
	}
	size := int32(directConnections)
	if pid != fmt.Sprint(l.listener.PgConn().PID()) { // a pooler announces a process ID of its own making
		size = poolerConnections
		if err := checkSessionMode(ctx, l.listener); err != nil {
			return err
		}
	}
	if _, err := l.listener.Exec(ctx, "LISTEN "+l.table); err != nil {
		return err
	}
	if !l.settings.sized {
		config.MaxConns = size
	}
	config.AfterConnect = func(ctx context.Context, conn *pgx.Conn) error {
		_, err := conn.Exec(ctx, sessionSettings)
		return err
	}
	l.pool, err = pgxpool.NewWithConfig(l.backend.ctx, config)
	if err != nil {
		return err
	}
	l.ctx, l.end = context.WithCancel(l.backend.ctx)
	l.views.unshared = config.MaxConns <= reservedConnections
	l.views.spare.Store(config.MaxConns - reservedConnections)
	l.views.joins.run = l.runJoins
	return nil
}

// serverPID prepares no statement, which would fail behind some poolers.
func serverPID(ctx context.Context, conn *pgx.Conn) (string, error) {
	results, err := conn.PgConn().Exec(ctx, "SELECT pg_backend_pid()").ReadAll()
	if err != nil {
		return "", err
	}
	return string(results[0].Rows[0][0]), nil
}

// checkSessionMode refuses a pooler that shares server connections among its
// clients. In session mode two clients each keep a server process of their own.
// The order of the queries is uneven, so that a rotation does not look like that.
func checkSessionMode(ctx context.Context, first *pgx.Conn) error {
	second, err := pgx.ConnectConfig(ctx, first.Config())
	if err != nil {
		return err
	}
	defer hangUp(second)
	clients := map[string]*pgx.Conn{}
	for _, conn := range []*pgx.Conn{first, second, second, first, first, first, second, first, second, second} {
		pid, err := serverPID(ctx, conn)
		if err != nil {
			return err
		}
		if other, ok := clients[pid]; ok && other != conn {
			return errPooler
		}
		clients[pid] = conn
	}
	if len(clients) != 2 {
		return errPooler
	}
	return nil
}

func hangUp(conn *pgx.Conn) {
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	_ = conn.Close(ctx) // the socket closes whatever happens
}

// close ends the link and its connections. It does not wait long for them,
// because pgx gives a silent server 15 s to take its leave.
func (l *link) close() {
	l.end()
	l.views.retire()
	hangUp(l.listener)
	closed := make(chan struct{})
	go func() {
		defer close(closed)
		l.pool.Close()
	}()
	if l.backend.ctx.Err() != nil {
		select {
		case <-closed:
		case <-time.After(time.Second):
		}
	}
}

// retry runs a step that is safe to repeat. It runs it once more if its
// connection turns out to be dead, as all are after a restart of the database.
func (b *backend) retry(step func(*link) error) (err error) {
	for range 2 {
		var l *link
		l, err = b.connected()
		if err != nil {
			return err
		}
		err = step(l)
		if err == nil || errors.Is(err, context.DeadlineExceeded) || !isTemporary(err) {
			return err
		}
		l.pool.Reset()
	}
	return err
}

// acquire takes a connection, which must be given to release.
func (l *link) acquire() (*pgxpool.Conn, error) {
	ctx, cancel := context.WithTimeout(l.ctx, patience)
	defer cancel()
	conn, err := l.pool.Acquire(ctx)
	if err != nil {
		return nil, l.failed(dialError{err})
	}
	return conn, nil
}

// release ends the transaction, if one is open, and gives the connection back.
func (l *link) release(conn *pgxpool.Conn) {
	if conn.Conn().PgConn().TxStatus() != 'I' {
		ctx, cancel := context.WithTimeout(l.ctx, patience)
		defer cancel()
		_, _ = conn.Exec(ctx, "ROLLBACK") // the pool discards a connection left in a transaction
	}
	conn.Release()
}

// send runs the statements of a batch in one round trip.
func (l *link) send(conn *pgxpool.Conn, batch *pgx.Batch, limit time.Duration) error {
	ctx, cancel := context.WithTimeout(l.ctx, limit)
	defer cancel()
	return l.failed(conn.SendBatch(ctx, batch).Close())
}

// sendAlone runs a batch as one transaction, on any connection.
func (l *link) sendAlone(batch *pgx.Batch) error {
	conn, err := l.acquire()
	if err != nil {
		return err
	}
	defer l.release(conn)
	return l.send(conn, batch, patience)
}

// failed is given the result of every statement. It ends a link whose server
// has become read-only, and names the cause where the link had ended before.
func (l *link) failed(err error) error {
	if err != nil && l.ctx.Err() != nil {
		return errLinkLost
	}
	if sqlState(err) == readOnlyTransaction || errors.Is(err, pgconn.ErrReadOnlyConnection) {
		l.end()
	}
	return err
}

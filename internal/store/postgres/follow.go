package postgres

import (
	"context"
	"encoding/base64"
	"errors"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
)

const (
	// maxPayload stays below the 8000 bytes at which NOTIFY refuses.
	maxPayload = 7900
	// heartbeat is how soon a connection that died in silence is noticed.
	heartbeat = 2 * time.Second
	redial    = 200 * time.Millisecond
)

// payloads words a commit as notifications: its origin and its keys in base64,
// separated by spaces.
func payloads(origin string, keys []string) []string {
	var all []string
	payload := []byte(origin)
	for _, key := range keys {
		if len(payload)+1+base64.RawStdEncoding.EncodedLen(len(key)) > maxPayload {
			all, payload = append(all, string(payload)), payload[:len(origin)]
		}
		payload = base64.RawStdEncoding.AppendEncode(append(payload, ' '), []byte(key))
	}
	return append(all, string(payload))
}

// parsePayload returns nil keys, which stands for all, if it cannot read them.
func parsePayload(payload string) (origin string, keys []string) {
	origin, rest, _ := strings.Cut(payload, " ")
	for field := range strings.FieldsSeq(rest) {
		key, err := base64.RawStdEncoding.DecodeString(field)
		if err != nil {
			return origin, nil
		}
		keys = append(keys, string(key))
	}
	return origin, keys
}

func (b *backend) listen(ctx context.Context) (*pgx.Conn, error) {
	conn, err := pgx.ConnectConfig(ctx, b.pool.Config().ConnConfig)
	if err != nil {
		return nil, err
	}
	if _, err := conn.Exec(ctx, "LISTEN "+b.table); err != nil {
		hangUp(conn)
		return nil, err
	}
	return conn, nil
}

func hangUp(conn *pgx.Conn) {
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	_ = conn.Close(ctx) // the socket closes whatever happens
}

func (b *backend) Follow(changed func(keys []string)) {
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan struct{})
	b.stopFollowing = func() {
		cancel()
		<-done
	}
	go func() {
		defer close(done)
		for conn := b.listener; conn != nil; {
			b.relay(ctx, conn, changed)
			hangUp(conn)
			// Only once we listen again can a fresh read miss nothing.
			if conn = b.listenAgain(ctx); conn != nil {
				changed(nil)
			}
		}
	}()
}

// relay passes on the notifications of others until the connection fails.
func (b *backend) relay(ctx context.Context, conn *pgx.Conn, changed func(keys []string)) {
	for {
		waiting, cancel := context.WithTimeout(ctx, heartbeat)
		n, err := conn.WaitForNotification(waiting)
		cancel()
		if err == nil {
			if origin, keys := parsePayload(n.Payload); origin != b.origin.Load() {
				changed(keys)
			}
		} else if !errors.Is(err, context.DeadlineExceeded) || !alive(ctx, conn) {
			return
		}
	}
}

func alive(ctx context.Context, conn *pgx.Conn) bool {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	return conn.Ping(ctx) == nil
}

// listenAgain tries until it succeeds, or returns nil when ctx ends.
func (b *backend) listenAgain(ctx context.Context) *pgx.Conn {
	for ctx.Err() == nil {
		if conn, err := b.listen(ctx); err == nil {
			return conn
		}
		select {
		case <-time.After(redial):
		case <-ctx.Done():
		}
	}
	return nil
}

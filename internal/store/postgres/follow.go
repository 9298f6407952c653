package postgres

import (
	"context"
	"encoding/base64"
	"errors"
	"strings"
	"time"
)

const (
	// maxPayload stays below the 8000 bytes at which NOTIFY refuses.
	maxPayload = 7900
	// A server that vanishes in silence is given up within the sum of these two.
	heartbeatInterval = time.Second
	heartbeatTimeout  = 4 * time.Second
	redialInterval    = 200 * time.Millisecond
)

// heartbeat is a statement that also ends the session of any replica that holds
// up others while the server has heard nothing from it for 10 s. No timeout of
// the server's covers a client that falls silent in the middle of a pipeline.
const heartbeat = `WITH replicas AS (
		SELECT pid, wait_event_type, state_change FROM pg_stat_activity
		WHERE datname = current_database() AND application_name = current_setting('application_name'))
	SELECT pg_terminate_backend(pid) FROM replicas
	WHERE wait_event_type = 'Client' AND state_change < now() - interval '10 s'
		AND pid IN (SELECT unnest(pg_blocking_pids(pid)) FROM replicas WHERE wait_event_type = 'Lock')`

// payloads encodes a commit as notifications: its origin and its keys in base64,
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

func (b *backend) Follow(changed func(keys []string)) { b.changed.Store(&changed) }

// report passes on a change by another replica. Keys are nil if some were missed.
func (l *link) report(keys []string) {
	l.views.retire() // replicas of the first release do not write changeKey
	changed := l.changed.Load()
	if changed != nil {
		(*changed)(keys)
	}
}

// follow relays notifications for as long as the link lasts, and then connects
// again until there is a new one. missed says that an earlier link was lost.
func (l *link) follow(missed bool) {
	if missed {
		l.report(nil) // we listen again, so a fresh read now misses nothing
	}
	for alive := true; alive; {
		alive = l.relay() && l.beat()
	}
	l.close()
	for {
		next, _ := l.connected() // requests report the failure
		if next != l {
			return
		}
		select {
		case <-time.After(redialInterval):
		case <-l.backend.ctx.Done():
			return
		}
	}
}

// relay passes on the notifications of others until a heartbeat is due. It
// returns false if the connection fails.
func (l *link) relay() bool {
	ctx, cancel := context.WithTimeout(l.ctx, heartbeatInterval)
	defer cancel()
	for {
		n, err := l.listener.WaitForNotification(ctx)
		if err != nil {
			return errors.Is(err, context.DeadlineExceeded)
		}
		origin, keys := parsePayload(n.Payload)
		if origin != *l.origin.Load() {
			l.report(keys)
		}
	}
}

// beat reports whether the server answers. A refusal is an answer too: a role
// may lack the right to end sessions.
func (l *link) beat() bool {
	ctx, cancel := context.WithTimeout(l.ctx, heartbeatTimeout)
	defer cancel()
	rows, _ := l.listener.Query(ctx, heartbeat) // unlike Exec, Query prepares it once
	rows.Close()
	err := rows.Err()
	return err == nil || sqlState(err) != "" && !l.listener.IsClosed()
}

package postgres

import (
	"errors"
	"io"
	"net"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"
)

// The SQLSTATE codes that need handling (PostgreSQL manual, appendix A).
const (
	protocolViolation     = "08P01" // PgBouncer gives it to all its own errors
	readOnlyTransaction   = "25006"
	noSchema              = "3F000"
	insufficientPrivilege = "42501"
)

// sqlState returns the code of an error that the server sent, or "".
func sqlState(err error) string {
	if sent, ok := errors.AsType[*pgconn.PgError](err); ok {
		return sent.Code
	}
	return ""
}

// isTemporary tells a server that is down, starting, full or a standby from one
// that refuses what the operator configured.
func isTemporary(err error) bool {
	if failures, ok := errors.AsType[dialError](err); ok {
		return slices.ContainsFunc(failures, isTemporary)
	}
	code := sqlState(err)
	if code == protocolViolation {
		return !strings.Contains(err.Error(), "authentication failed") && !strings.Contains(err.Error(), "no such")
	}
	if code != "" {
		// The classes are: connection, resources, lock not available, intervention.
		return code == readOnlyTransaction || slices.Contains([]string{"08", "53", "55", "57"}, code[:min(2, len(code))])
	}
	_, network := errors.AsType[net.Error](err) // a deadline is one too
	return network || errors.Is(err, pgconn.ErrReadOnlyConnection) || errors.Is(err, errLinkLost) ||
		errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, pgconn.ErrConnClosed)
}

// A dialError has the failure of each host in the URL.
type dialError []error

// Error gives one line, where pgx lists its attempts on several.
func (e dialError) Error() string {
	var reasons []string
	for _, err := range e {
		reason := strings.Join(strings.Fields(err.Error()), " ")
		if errors.Is(err, pgconn.ErrReadOnlyConnection) {
			reason += " (the server is a standby, or is set to be read-only)"
		}
		if pgconn.Timeout(err) {
			reason += " (the server does not answer, or a pooler has no connection left)"
		}
		reasons = append(reasons, reason)
	}
	return strings.Join(reasons, "; ")
}

func (e dialError) Unwrap() []error { return e }

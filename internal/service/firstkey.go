package service

import (
	"context"
	"log/slog"
	"time"

	"github.com/mcxcore/mcxcore/internal/store"
)

// LogAlways logs at the info level even if log.level is higher. It is for the
// making of a master or signing key, which an operator must be able to find.
func (e *Env) LogAlways(ctx context.Context, message string, attrs ...slog.Attr) {
	record := slog.NewRecord(time.Now(), slog.LevelInfo, message, 0)
	record.AddAttrs(attrs...)
	_ = e.Log.Handler().Handle(ctx, record) // there is nowhere to report that logging failed
}

// IsUnused reports whether no service has written to the store. Only then may a
// first master or signing key be made in it.
func IsUnused(r store.Reader) bool {
	for range r.Scan("", store.FirstKey) {
		return false
	}
	return true
}

// StoreName names the service's store for a message: its file, or its database.
func (e *Env) StoreName() string {
	if e.Config.Store != "" {
		return "the database of the " + e.Name
	}
	return File(e.Config, e.Name, StoreFile)
}

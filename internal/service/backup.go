package service

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"math"
	"net/http"
	"os"
	"path"
	"strings"
	"time"

	"github.com/cloudflare/circl/kem"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/service/adminhttp"
	"github.com/mcxcore/mcxcore/internal/service/archive"
	"github.com/mcxcore/mcxcore/internal/store"
)

// subscriptionKeys are left out of a backup: a restored copy must not send
// NOTIFYs into the dialogs of the core that it was taken from.
const subscriptionKeys = "notify/"

// serveBackup answers with this service's section of a backup: a snapshot of
// its store, and its secrets. The service encrypts it to the recovery key in
// its own settings, so an admin token alone reveals no master secret.
func (e *Env) serveBackup(w http.ResponseWriter, r *http.Request) {
	key, err := archive.ReadPublicKey(e.Config.Path(e.Config.RecoveryKey))
	if err != nil {
		adminhttp.WriteError(w, r, admin.Errorf(http.StatusConflict, "the %s has no recovery key to encrypt to: %v", e.Name, err))
		return
	}
	if err := store.Ping(r.Context(), e.Store); err != nil {
		adminhttp.WriteError(w, r, err)
		return
	}
	// Taking the snapshot may outlast the server's limit, which HTTP/2 cannot extend afterwards.
	_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(time.Hour)) // else that limit holds
	w.Header().Set("Content-Type", "application/octet-stream")
	client := &pacedWriter{w, e.Config.HTTP.BodyTimeout}
	if err := e.sendSection(r.Context(), client, key); err != nil {
		e.Log.Warn("a backup was cut short", "error", err)
	}
}

// sendSection writes the section to a file first. A store cannot reuse its
// pages while a snapshot is open, so a slow client would make it grow.
func (e *Env) sendSection(ctx context.Context, client io.Writer, key kem.PublicKey) error {
	spool, err := os.CreateTemp(File(e.Config, e.Name, ""), ".backup-")
	if err == nil {
		defer os.Remove(spool.Name())
		defer spool.Close()
		_ = os.Remove(spool.Name()) // where the system allows it, a crash then leaves nothing
		err = e.writeSection(ctx, spool, key)
	}
	if _, ok := errors.AsType[*fs.PathError](err); ok {
		// The folder is full or read-only, so no store in it can grow.
		if spool != nil {
			_ = spool.Truncate(0) // it is removed in any case
		}
		return e.writeSection(ctx, client, key)
	}
	if err != nil {
		return err
	}
	_, err = io.Copy(client, io.NewSectionReader(spool, 0, math.MaxInt64))
	return err
}

// A pacedWriter gives a client a time limit for each write, in place of the
// server's limit for the whole answer.
type pacedWriter struct {
	w     http.ResponseWriter
	limit time.Duration
}

func (p *pacedWriter) Write(data []byte) (int, error) {
	_ = http.NewResponseController(p.w).SetWriteDeadline(time.Now().Add(p.limit)) // else the server's holds
	return p.w.Write(data)
}

func (e *Env) writeSection(ctx context.Context, w io.Writer, key kem.PublicKey) error {
	section, err := archive.NewWriter(w, e.Name, key)
	if err != nil {
		return err
	}
	if err := e.writeSecrets(section); err != nil {
		return err
	}
	if err := e.Store.View(ctx, func(from store.Reader) error { return writeRecords(section, from) }); err != nil {
		return err
	}
	return section.Finish()
}

func (e *Env) writeSecrets(section *archive.Writer) error {
	names := []string{SealKeyFile}
	if e.ClientID != "" {
		names = append(names, ClientSecretFile)
	}
	for _, name := range names {
		data, err := os.ReadFile(File(e.Config, e.Name, name))
		if err == nil {
			err = section.Add(archive.Item{Kind: archive.File, Name: path.Join(e.Name, name), Value: data})
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func writeRecords(section *archive.Writer, from store.Reader) error {
	for key, value := range from.Scan("", store.FirstKey) {
		if strings.HasPrefix(key, subscriptionKeys) {
			continue
		}
		if err := section.Add(archive.Item{Kind: archive.Record, Name: key, Value: value}); err != nil {
			return err
		}
	}
	return nil
}

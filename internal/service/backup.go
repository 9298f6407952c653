package service

import (
	"net/http"
	"os"
	"path"
	"strings"
	"time"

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
	_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(time.Hour)) // else the usual one holds
	w.Header().Set("Content-Type", "application/octet-stream")
	section, err := archive.NewWriter(w, e.Name, key)
	if err == nil {
		err = e.writeSecrets(section)
	}
	if err == nil {
		err = e.Store.View(r.Context(), func(from store.Reader) error { return writeRecords(section, from) })
	}
	if err == nil {
		err = section.Finish()
	}
	if err != nil {
		e.Log.Warn("a backup was cut short", "error", err)
	}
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

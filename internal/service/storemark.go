package service

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/store"
)

// A service that met an empty store would make new keys, and every key and
// token that it had issued would be wrong. So a fingerprint of its sealing key
// is kept both in the store and in a mark file beside it. The mark proves that
// the store once existed. If one of the three is another lab's, the two that
// agree show which.

// StoreMarkFile is in a service's own subfolder. It is empty during the first
// start, and missing in a folder of a release that did not write it.
const StoreMarkFile = "store.id"

// fingerprintKey sorts before store.FirstKey, so a backup leaves it out.
const fingerprintKey = "!core"

// A FileError says what is wrong with one file of a lab folder, and the way back.
type FileError struct {
	Path    string
	Problem string // completes a sentence that begins with the path
	Remedy  string // if empty, the file is one that a backup holds
}

func (e *FileError) Error() string {
	remedy := e.Remedy
	if remedy == "" {
		remedy = "put back a copy of it, or restore a backup into a new folder with mcx restore"
	}
	return fmt.Sprintf("%s %s; %s", e.Path, e.Problem, remedy)
}

// A storeMark is the mark file of one service, as it was before the store was opened.
type storeMark struct {
	config  *config.Config
	service string
	present bool
	content []byte
}

// readStoreMark refuses a store file that once existed and is gone.
func readStoreMark(cfg *config.Config, name string) (*storeMark, error) {
	m := &storeMark{config: cfg, service: name}
	content, err := os.ReadFile(m.path())
	m.present, m.content = !errors.Is(err, os.ErrNotExist), bytes.TrimSpace(content)
	if m.present && err != nil {
		return nil, err
	}
	if cfg.Store == "" && !exists(File(cfg, name, StoreFile)) && (len(m.content) > 0 || !m.present && m.onlyOneMissing()) {
		return nil, m.lost("is missing")
	}
	return m, nil
}

func (m *storeMark) path() string { return File(m.config, m.service, StoreMarkFile) }

// onlyOneMissing reports whether the other three services have stores from a
// release that wrote no marks. Then this service had one too.
func (m *storeMark) onlyOneMissing() bool {
	if !slices.Contains(admin.Services(), admin.Service(m.service)) {
		return false
	}
	unmarked := false
	for _, other := range admin.Services() {
		if string(other) == m.service {
			continue
		}
		if !exists(File(m.config, string(other), StoreFile)) {
			return false
		}
		unmarked = unmarked || !exists(File(m.config, string(other), StoreMarkFile))
	}
	return unmarked
}

func (m *storeMark) lost(problem string) error {
	afresh := "to start this service afresh, with new keys and no data, make " + m.path() + " an empty file"
	if m.config.Store != "" {
		return &FileError{m.path(), "shows that the " + m.service + " has run before, but its table in the database " + problem,
			"correct store in mcx.yaml, or fill the database with mcx restore; " + afresh}
	}
	return &FileError{File(m.config, m.service, StoreFile), problem + ", although the " + m.service + " has run before",
		"put back a copy of it, or restore a backup into a new folder with mcx restore; " + afresh}
}

// begin records that a store is about to be created.
func (m *storeMark) begin() error {
	if m.present || m.config.Store != "" || exists(File(m.config, m.service, StoreFile)) {
		return nil
	}
	return os.WriteFile(m.path(), nil, 0o600)
}

// verify refuses a store that was emptied, or that does not belong with the
// sealing key. It writes nothing.
func (m *storeMark) verify(r store.Reader, vault *Vault) error {
	stored, own := r.Get(fingerprintKey), vault.fingerprint
	switch {
	case stored == nil && len(m.content) > 0 && isEmpty(r):
		return m.lost("is empty")
	case stored == nil || bytes.Equal(stored, own):
		return nil
	case bytes.Equal(stored, m.content):
		return &FileError{Path: vault.path, Problem: "is not the key that this service's store was written with"}
	case m.config.Store != "":
		return &FileError{vault.path, "is not the key that the database was written with", "correct store in mcx.yaml, or put back a copy of that file"}
	case bytes.Equal(own, m.content):
		return &FileError{Path: File(m.config, m.service, StoreFile), Problem: "is the store of another lab or service"}
	}
	return vault.mismatch()
}

func isEmpty(r store.Reader) bool {
	for range r.Scan("", store.FirstKey) {
		return false
	}
	return true
}

// stamp writes the fingerprint into the store, and reports whether it was new.
func stamp(ctx context.Context, s store.Store, vault *Vault) (changed bool, err error) {
	err = s.Update(ctx, func(tx store.Tx) error {
		changed = !bytes.Equal(tx.Get(fingerprintKey), vault.fingerprint)
		if changed {
			tx.Put(fingerprintKey, vault.fingerprint)
		}
		return nil
	})
	return changed, err
}

// write fills the mark file. A crash leaves it empty or whole.
func (m *storeMark) write(vault *Vault) error {
	file, err := os.OpenFile(m.path(), os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o644)
	if err != nil {
		return err
	}
	_, err = fmt.Fprintf(file, "%s\n", vault.fingerprint)
	return errors.Join(err, file.Sync(), file.Close())
}

// markStore is called once the service has opened its secrets, which proves
// that the store and the sealing key belong together.
func (e *Env) markStore(ctx context.Context) error {
	changed, err := stamp(ctx, e.Store, e.Vault)
	if err != nil {
		return err
	}
	if changed || len(e.mark.content) == 0 {
		if err := e.mark.write(e.Vault); err != nil {
			e.Log.Warn("the loss of this service's store would go unnoticed", "error", err)
		}
	}
	return nil
}

// MarkStore binds a store that has been restored to the sealing key in the
// service's subfolder.
func MarkStore(ctx context.Context, cfg *config.Config, name string, s store.Store) error {
	vault, err := loadVault(cfg, name)
	if err != nil {
		return err
	}
	if _, err := stamp(ctx, s, vault); err != nil {
		return err
	}
	return (&storeMark{config: cfg, service: name}).write(vault)
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return !errors.Is(err, os.ErrNotExist)
}

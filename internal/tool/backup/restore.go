package backup

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/cloudflare/circl/kem"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/lab/labdir"
	"github.com/mcxcore/mcxcore/internal/service"
	"github.com/mcxcore/mcxcore/internal/service/archive"
	"github.com/mcxcore/mcxcore/internal/store"
)

// A Backup is a file that has been read through and found whole.
type Backup struct {
	// Config is the settings of the core that it was taken from.
	Config *config.Config
	// Records counts what the stores held.
	Records int

	path     string
	key      kem.PrivateKey
	files    map[string][]byte
	services []admin.Service // whose sections it has
}

// Open checks the whole backup at path against the recovery key in keyFile.
func Open(path, keyFile string) (*Backup, error) {
	key, err := archive.ReadPrivateKey(keyFile)
	if err != nil {
		return nil, err
	}
	b := &Backup{path: path, key: key, files: map[string][]byte{}}
	err = b.read(func(_ string, item archive.Item) error {
		if item.Kind == archive.Record {
			b.Records++
			return nil
		}
		if !filepath.IsLocal(item.Name) {
			return fmt.Errorf("it names the file %q, outside the lab folder", item.Name)
		}
		b.files[item.Name] = item.Value
		return nil
	})
	if err == nil {
		b.Config, err = config.Parse(string(b.files[labdir.ConfigFile]))
	}
	if err == nil && b.files[imsMark] != nil && !slices.Contains(b.services, admin.IMS) {
		err = errors.New("it is cut short: the section of the IMS is missing")
	}
	if err != nil {
		return nil, fmt.Errorf("backup %s: %w", path, err)
	}
	return b, nil
}

func (b *Backup) read(fn func(section string, item archive.Item) error) error {
	file, err := os.Open(b.path)
	if err != nil {
		return err
	}
	defer file.Close()
	r := bufio.NewReader(file)
	line, _ := r.Peek(len(archive.Magic))
	if string(line) != archive.Magic {
		if strings.HasPrefix(string(line), "mcxcore backup") {
			return fmt.Errorf("%q is a later kind than this build reads; use a newer mcxcore", strings.TrimSpace(string(line)))
		}
		return errors.New("this is no mcxcore backup")
	}
	if _, err := io.CopyN(io.Discard, r, int64(len(archive.Magic))); err != nil {
		return err
	}
	sections := []string{folderSection}
	for _, s := range admin.Services() {
		sections = append(sections, string(s))
	}
	b.services = admin.Services()
	for _, section := range append(sections, string(admin.IMS)) {
		if section == string(admin.IMS) {
			if _, err := r.Peek(1); errors.Is(err, io.EOF) {
				break
			}
			b.services = append(b.services, admin.IMS)
		}
		if err := archive.Read(r, section, b.key, func(item archive.Item) error { return fn(section, item) }); err != nil {
			return err
		}
	}
	return nil
}

// Restore fills the empty stores of the folder dir. A folder that mcx init
// prepared keeps its settings, authority and client secrets. A new one gets the
// backup's, with storeURL as its store: empty for bbolt. An interrupted restore
// is finished by running it again.
func (b *Backup) Restore(ctx context.Context, dir, storeURL string) (*config.Config, error) {
	lock, err := labdir.Lock(dir)
	if err != nil {
		return nil, err
	}
	defer lock.Close()
	cfg, err := config.Load(filepath.Join(dir, labdir.ConfigFile))
	fresh := errors.Is(err, os.ErrNotExist)
	switch {
	case fresh:
		cfg, err = b.writeFolder(dir, storeURL)
	case err != nil:
	case cfg.Domain != b.Config.Domain:
		err = fmt.Errorf("the backup is of %s, but %s is prepared for %s; restore into a new folder", b.Config.Domain, dir, cfg.Domain)
	case cmp.Or(storeURL, cfg.Store) != cfg.Store:
		err = fmt.Errorf("%s is prepared for another store; restore into a new folder", dir)
	}
	if err != nil {
		return nil, err
	}
	if err := b.fillStores(ctx, cfg); err != nil {
		if fresh { // so that the next attempt may name another store
			err = errors.Join(err, os.Remove(cfg.Path(labdir.ConfigFile)))
		}
		return nil, err
	}
	if err := b.writeRoster(cfg.Path(labdir.RosterFile)); err != nil {
		return nil, err
	}
	if cfg.Endpoints() != b.Config.Endpoints() {
		if err := labdir.WriteFile(cfg.Path(labdir.MovedMark), nil, labdir.Private); err != nil {
			return nil, err
		}
	}
	return cfg, errors.Join(labdir.IssueCertificates(cfg), labdir.WriteEndpoints(cfg))
}

// writeRoster sets aside the sample of a prepared folder, whose passwords are
// not those of the restored users.
func (b *Backup) writeRoster(path string) error {
	roster, saved := b.files[labdir.RosterFile]
	present, err := os.ReadFile(path)
	if err == nil && !bytes.Equal(present, roster) {
		if err := os.Rename(path, path+".before-restore"); err != nil {
			return err
		}
	}
	if !saved {
		return nil
	}
	return labdir.WriteFile(path, roster, labdir.Private)
}

// writeFolder writes the settings last: they are what makes a lab folder. The
// sealing keys wait until the stores are known to be empty.
func (b *Backup) writeFolder(dir, storeURL string) (*config.Config, error) {
	for name, data := range b.files {
		mode := labdir.Private
		if name == labdir.CAFile || name == labdir.RecoveryPublicFile {
			mode = labdir.Public
		}
		if name != labdir.ConfigFile && name != imsMark && path.Base(name) != service.SealKeyFile {
			if err := labdir.WriteFile(filepath.Join(dir, name), data, mode); err != nil {
				return nil, err
			}
		}
	}
	cfg := *b.Config
	cfg.Dir, cfg.Store = dir, storeURL
	if err := labdir.WriteConfig(&cfg); err != nil {
		return nil, err
	}
	return config.Load(cfg.Path(labdir.ConfigFile))
}

func (b *Backup) fillStores(ctx context.Context, cfg *config.Config) error {
	stores := map[string]store.Store{}
	for _, s := range b.services {
		if err := os.MkdirAll(cfg.Path(string(s)), 0o700); err != nil {
			return err
		}
		opened, err := service.OpenStore(ctx, cfg, string(s))
		if err != nil {
			return err
		}
		defer opened.Close()
		stores[string(s)] = opened
	}
	if err := b.checkEmpty(ctx, stores); err != nil {
		return err
	}
	fillers := map[string]*store.Filler{}
	for name, s := range stores {
		filler, err := store.BeginFill(ctx, s)
		if err != nil {
			return err
		}
		fillers[name] = filler
		if err := labdir.WriteFile(service.File(cfg, name, service.SealKeyFile), b.files[path.Join(name, service.SealKeyFile)], labdir.Private); err != nil {
			return err
		}
		if err := service.MarkStore(ctx, cfg, name, s); err != nil {
			return err
		}
	}
	err := b.read(func(section string, item archive.Item) error {
		filler := fillers[section]
		if filler != nil && item.Kind == archive.Record {
			return filler.Put(ctx, item.Name, item.Value)
		}
		return nil
	})
	// No store counts as whole until all are.
	for _, step := range []func(*store.Filler, context.Context) error{(*store.Filler).Flush, (*store.Filler).Finish} {
		for _, filler := range fillers {
			if err == nil {
				err = step(filler, ctx)
			}
		}
	}
	return err
}

// checkEmpty passes stores that hold nothing, or what an interrupted restore left.
func (b *Backup) checkEmpty(ctx context.Context, stores map[string]store.Store) error {
	var refusal error
	for _, s := range b.services {
		content, err := store.Inspect(ctx, stores[string(s)])
		if err != nil || content == store.Partial {
			return err
		}
		if content == store.Whole && refusal == nil {
			refusal = fmt.Errorf("the store of the %s is not empty, and a restore overwrites nothing; use a new folder or an empty database", s)
		}
	}
	return refusal
}

package bolt

import (
	"cmp"
	"crypto/rand"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"time"

	"go.etcd.io/bbolt"
	bbolterrors "go.etcd.io/bbolt/errors"

	"github.com/mcxcore/mcxcore/internal/store"
)

// ErrLocked reports that another process has the file open.
var ErrLocked = errors.New("another process has it open")

// open opens and locks a file that exists, or with os.O_CREATE in flags may not.
func open(path string, flags int, options bbolt.Options) (*bbolt.DB, *os.File, error) {
	var file *os.File
	options.OpenFile = func(name string, bboltFlags int, mode os.FileMode) (_ *os.File, err error) {
		file, err = os.OpenFile(name, bboltFlags&^os.O_CREATE|flags, mode)
		return file, err
	}
	options.Timeout = 500 * time.Millisecond
	// The free list is rebuilt on opening, which spares each commit writing it.
	options.NoFreelistSync, options.FreelistType = true, bbolt.FreelistMapType
	db, err := bbolt.Open(path, 0o600, &options)
	if errors.Is(err, bbolterrors.ErrTimeout) {
		return nil, nil, ErrLocked
	}
	if err != nil {
		return nil, nil, err
	}
	// Compact may have replaced the file during the wait for its lock.
	locked, errLocked := file.Stat()
	named, errNamed := os.Stat(path)
	if errLocked != nil || errNamed != nil || !os.SameFile(locked, named) {
		return nil, nil, errors.Join(ErrLocked, db.Close())
	}
	return db, file, nil
}

// openVerified opens a file read-only, which keeps writers out, and returns the
// checksum of its records. In that mode bbolt reads only the meta pages.
func openVerified(path string) (*bbolt.DB, checksum, error) {
	db, file, err := open(path, 0, bbolt.Options{ReadOnly: true})
	if errors.Is(err, ErrLocked) {
		return nil, 0, err
	}
	if err != nil {
		return nil, 0, cmp.Or(checkMeta(path), err)
	}
	var sum checksum
	info, err := file.Stat()
	if err == nil {
		sum, err = verify(file, uint64(info.Size()))
	}
	if err != nil {
		return nil, 0, errors.Join(err, db.Close())
	}
	return db, sum, nil
}

// checkMeta says why bbolt could not open a file, if damage is the cause.
func checkMeta(path string) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return err
	}
	_, err = latestMeta(file, uint64(info.Size()))
	return err
}

// create makes a store file unless there is one. The file appears whole, so an
// empty or short one is always a damaged one.
func create(path string) error {
	if _, err := os.Lstat(path); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	temporary := path + ".new-" + rand.Text()[:8]
	defer os.Remove(temporary)
	db, _, err := open(temporary, os.O_CREATE, bbolt.Options{})
	if err != nil {
		return err
	}
	if err := db.Close(); err != nil {
		return err
	}
	err = os.Link(temporary, path)
	if err != nil && !errors.Is(err, fs.ErrExist) {
		return os.Rename(temporary, path) // this file system has no links
	}
	return nil
}

// Inspect verifies the store file at path, which must not be in use, and runs
// fn on its records. It changes nothing.
func Inspect(path string, fn func(store.Reader) error) error {
	db, _, err := openVerified(path)
	if err != nil {
		return err
	}
	defer db.Close()
	return db.View(func(tx *bbolt.Tx) error {
		keys := tx.Bucket(bucket)
		if keys == nil {
			return nil
		}
		return fn(reader{keys})
	})
}

// Compact rewrites the store file at path without its free pages. The file must
// not be in use. It is replaced in one step, by a copy that has been verified.
func Compact(path string) error {
	path, err := filepath.EvalSymlinks(path)
	if err != nil {
		return err
	}
	source, sum, err := openVerified(path)
	if err != nil {
		return err
	}
	defer source.Close()
	temporary := path + ".compact-" + rand.Text()[:8]
	defer os.Remove(temporary)
	if err := copyRecords(temporary, source, sum); err != nil {
		return err
	}
	if err := errors.Join(Inspect(temporary, func(store.Reader) error { return nil }), copyOwner(temporary, path)); err != nil {
		return err
	}
	if runtime.GOOS == "windows" { // it cannot replace an open file
		if err := source.Close(); err != nil {
			return err
		}
	}
	return os.Rename(temporary, path)
}

func copyRecords(path string, source *bbolt.DB, sum checksum) error {
	const bytesPerCommit = 16 << 20
	db, _, err := open(path, os.O_CREATE, bbolt.Options{})
	if err != nil {
		return err
	}
	db.AllocSize = 0 // the file grows by no more than it needs
	err = bbolt.Compact(db, source, bytesPerCommit)
	if err == nil {
		err = db.Update(func(tx *bbolt.Tx) error {
			keys, err := tx.CreateBucketIfNotExists(bucket)
			if err != nil {
				return err
			}
			return keys.SetSequence(sum.sequence(uint64(tx.ID())))
		})
	}
	return errors.Join(err, db.Close())
}

// Package bolt keeps a store in one bbolt file, for a single process.
package bolt

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"runtime"
	"strconv"
	"strings"
	"time"

	"go.etcd.io/bbolt"
	bbolterrors "go.etcd.io/bbolt/errors"

	"github.com/mcxcore/mcxcore/internal/store"
)

// ErrLocked reports that another process has the file open.
var ErrLocked = errors.New("another process has it open")

var bucket = []byte("mcxcore")

// Open opens the store in the file at path, creating it if need be.
func Open(ctx context.Context, path string) (store.Store, error) {
	options := &bbolt.Options{
		Timeout: 500 * time.Millisecond,
		// The free list is rebuilt on opening, which spares each commit writing it.
		NoFreelistSync: true,
		FreelistType:   bbolt.FreelistMapType,
	}
	// Growing the mapping waits for all readers, a backup among them. Address
	// space is free, except on Windows, where the file grows with it.
	if runtime.GOOS != "windows" && strconv.IntSize == 64 {
		options.InitialMmapSize = 1 << 30
	}
	db, err := bbolt.Open(path, 0o600, options)
	if errors.Is(err, bbolterrors.ErrTimeout) {
		err = ErrLocked
	}
	if err != nil {
		return nil, fmt.Errorf("store %s: %w", path, err)
	}
	db.AllocSize = 1 << 20
	return store.Open(ctx, "store "+path, backend{db})
}

type backend struct{ db *bbolt.DB }

func (b backend) Close() error { return b.db.Close() }

// Follow has nothing to report: the file's lock admits no other writer.
func (backend) Follow(func([]string)) {}

func (b backend) Read(_ context.Context, fn func(store.Reader)) error {
	return b.db.View(func(tx *bbolt.Tx) error {
		fn(reader{tx.Bucket(bucket)})
		return nil
	})
}

// errNoWrites rolls back, which unlike a commit does not touch the disk.
var errNoWrites = errors.New("no writes")

func (b backend) Commit(fn func(store.Reader) []store.Write) error {
	err := b.db.Update(func(tx *bbolt.Tx) error {
		keys, err := tx.CreateBucketIfNotExists(bucket)
		if err != nil {
			return err
		}
		writes := fn(reader{keys})
		if len(writes) == 0 {
			return errNoWrites
		}
		for _, w := range writes {
			if w.Value == nil {
				err = keys.Delete([]byte(w.Key))
			} else {
				err = keys.Put([]byte(w.Key), w.Value)
			}
			if err != nil {
				return err
			}
		}
		return nil
	})
	if errors.Is(err, errNoWrites) {
		return nil
	}
	return err
}

type reader struct{ keys *bbolt.Bucket }

func (r reader) Get(key string) []byte { return r.keys.Get([]byte(key)) }

func (r reader) Scan(prefix, after string) iter.Seq2[string, []byte] {
	return func(yield func(string, []byte) bool) {
		c := r.keys.Cursor()
		for k, value := c.Seek([]byte(max(prefix, after+"\x00"))); k != nil; k, value = c.Next() {
			key := string(k)
			if !strings.HasPrefix(key, prefix) || !yield(key, value) {
				return
			}
		}
	}
}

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

	"go.etcd.io/bbolt"

	"github.com/mcxcore/mcxcore/internal/store"
)

var bucket = []byte("mcxcore")

// Open opens the store in the file at path, creating it if there is none. It
// refuses a damaged file with a [DamageError], and leaves it as it is.
func Open(ctx context.Context, path string) (store.Store, error) {
	b, err := openBackend(path)
	if err != nil {
		return nil, fmt.Errorf("store %s: %w", path, err)
	}
	return store.Open(ctx, "store "+path, b)
}

func openBackend(path string) (backend, error) {
	if err := create(path); err != nil {
		return backend{}, err
	}
	db, sum, err := openVerified(path)
	if err != nil {
		return backend{}, err
	}
	if err := db.Close(); err != nil {
		return backend{}, err
	}
	var options bbolt.Options
	// Growing the mapping waits for all readers, a backup among them. Address
	// space is free, except on Windows, where the file grows with it.
	if runtime.GOOS != "windows" && strconv.IntSize == 64 {
		options.InitialMmapSize = 1 << 30
	}
	db, _, err = open(path, 0, options)
	if err != nil {
		return backend{}, err
	}
	db.AllocSize = 1 << 20
	return backend{db, sum}, nil
}

type backend struct {
	db *bbolt.DB
	// atOpen stands in for the stored checksum until the first commit writes one.
	atOpen checksum
}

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
		sum, current := storedChecksum(keys.Sequence(), uint64(tx.ID()-1))
		if !current {
			sum = b.atOpen
		}
		for _, w := range writes {
			key := []byte(w.Key)
			sum += checksumOf(key, w.Value) - checksumOf(key, keys.Get(key))
			if w.Value == nil {
				err = keys.Delete(key)
			} else {
				err = keys.Put(key, w.Value)
			}
			if err != nil {
				return err
			}
		}
		return keys.SetSequence(sum.sequence(uint64(tx.ID())))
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

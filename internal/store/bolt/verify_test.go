package bolt

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"

	"go.etcd.io/bbolt"

	"github.com/mcxcore/mcxcore/internal/store"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
)

// churn makes seeded writes and deletions in the store file at path.
func churn(t testing.TB, path string, commits int) {
	random := rand.New(rand.NewPCG(uint64(commits), 1))
	s := must.Get(Open(t.Context(), path))
	defer s.Close()
	for range commits {
		must.Succeed(t, s.Update(t.Context(), func(tx store.Tx) error {
			for range 20 {
				key := fmt.Sprint("key/", random.IntN(200))
				if random.IntN(4) == 0 {
					tx.Delete(key)
				} else {
					tx.Put(key, bytes.Repeat([]byte(key), random.IntN(2)*random.IntN(1<<random.IntN(11))))
				}
			}
			return nil
		}))
	}
}

func records(path string) (map[string]string, error) {
	all := map[string]string{}
	return all, Inspect(path, func(r store.Reader) error {
		for key, value := range r.Scan("", "") {
			all[key] = string(value)
		}
		return nil
	})
}

func TestDamageIsRefusedOrHarmless(t *testing.T) {
	path := filepath.Join(t.TempDir(), "store.db")
	churn(t, path, 20)
	want, whole := must.Get(records(path)), must.Get(os.ReadFile(path))
	m := must.Get(latestMeta(bytes.NewReader(whole), uint64(len(whole))))
	whole = whole[:m.pages*m.pageSize]
	random, refused := rand.New(rand.NewPCG(1, 2)), 0
	const rounds = 400
	for round := range rounds {
		damaged := bytes.Clone(whole)
		page := random.IntN(int(m.pages)) * int(m.pageSize)
		at := page + random.IntN(1<<random.IntN(13))
		switch round % 4 {
		case 0:
			damaged = damaged[:min(at, round*round)]
		case 1:
			damaged[at] ^= 1 << random.IntN(8)
		case 2:
			clear(damaged[at:min(at+512, len(damaged))])
		case 3:
			copy(damaged[page:], whole[random.IntN(int(m.pages))*int(m.pageSize):][:m.pageSize])
		}
		must.Succeed(t, os.WriteFile(path, damaged, 0o600))
		s, err := Open(t.Context(), path)
		if _, ok := errors.AsType[*DamageError](err); ok {
			refused++
			if !bytes.Equal(must.Get(os.ReadFile(path)), damaged) {
				t.Fatalf("round %d: the damaged file was changed", round)
			}
			continue
		}
		must.Succeed(t, err)
		must.Succeed(t, s.Close())
		if !maps.Equal(must.Get(records(path)), want) {
			t.Fatalf("round %d: damage at %d changed the records unnoticed", round, at)
		}
	}
	if refused < rounds/4 {
		t.Errorf("only %d of %d were refused", refused, rounds)
	}
}

func TestAWriteByAReleaseWithoutChecksumsIsNoDamage(t *testing.T) {
	path := filepath.Join(t.TempDir(), "store.db")
	churn(t, path, 3)
	db := must.Get(bbolt.Open(path, 0o600, &bbolt.Options{NoFreelistSync: true}))
	must.Succeed(t, db.Update(func(tx *bbolt.Tx) error { return tx.Bucket(bucket).Put([]byte("old"), []byte("release")) }))
	must.Succeed(t, db.Close())
	churn(t, path, 1)
	if must.Get(records(path))["old"] != "release" {
		t.Error("the record is lost")
	}
	// The checksum is in force again.
	must.Succeed(t, os.WriteFile(path, bytes.ReplaceAll(must.Get(os.ReadFile(path)), []byte("release"), []byte("relapse")), 0o600))
	if must.Err(records(path)) == nil {
		t.Error("a changed value went unnoticed")
	}
}

func TestCompactKeepsEveryRecord(t *testing.T) {
	path := filepath.Join(t.TempDir(), "store.db")
	churn(t, path, 20)
	s := must.Get(Open(t.Context(), path))
	for _, value := range [][]byte{make([]byte, 4<<20), {}} {
		must.Succeed(t, s.Update(t.Context(), func(tx store.Tx) error {
			tx.Put("large", value)
			return nil
		}))
	}
	if err := Compact(path); !errors.Is(err, ErrLocked) {
		t.Errorf("compacting a store in use: %v", err)
	}
	must.Succeed(t, s.Close())
	want := must.Get(records(path))
	must.Succeed(t, Compact(path))
	size := must.Get(os.Stat(path)).Size()
	if size > 1<<20 || !maps.Equal(must.Get(records(path)), want) || len(must.Get(os.ReadDir(filepath.Dir(path)))) != 1 {
		t.Errorf("the file has %d bytes, or its records changed, or a copy is left", size)
	}
	churn(t, path, 2)
	must.Get(records(path))
}

func FuzzVerify(f *testing.F) {
	path := filepath.Join(f.TempDir(), "store.db")
	churn(f, path, 4)
	whole := must.Get(os.ReadFile(path))
	f.Add(uint16(8200), []byte{1, 0, 255})
	f.Fuzz(func(t *testing.T, at uint16, patch []byte) {
		damaged := bytes.Clone(whole)
		copy(damaged[int(at)%len(damaged):], patch)
		_, err := verify(bytes.NewReader(damaged), uint64(len(damaged)))
		if _, ok := errors.AsType[*DamageError](err); err != nil && !ok {
			t.Error(err)
		}
	})
}

package gms

import (
	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/mcxcore/mcxcore/internal/store"
)

// The bounds of a decodedTable. Larger records are rare, and are decoded each time.
const (
	maxDecoded     = 2048
	maxDecodedSize = 1024
)

// A decodedTable remembers what recent records decode to, since every request
// reads its group's record several times. It is keyed by the stored bytes, so it
// is never stale.
type decodedTable[T any] struct {
	table  store.Table[T]
	recent *lru.Cache[string, T]
}

var (
	decodedGroups = newDecodedTable(groups)
	decodedKeys   = newDecodedTable(groupKeys)
)

func newDecodedTable[T any](table store.Table[T]) decodedTable[T] {
	recent, _ := lru.New[string, T](maxDecoded) // fails only for sizes below 1
	return decodedTable[T]{table, recent}
}

// Get is [store.Table.Get], except that the slices in the result are shared and
// must not be changed.
func (d decodedTable[T]) Get(r store.Reader, id string) (T, bool, error) {
	data := string(r.Get(string(d.table) + id))
	if v, ok := d.recent.Get(data); ok {
		return v, true, nil
	}
	v, ok, err := d.table.Get(r, id)
	if ok && len(data) <= maxDecodedSize {
		d.recent.Add(data, v)
	}
	return v, ok, err
}

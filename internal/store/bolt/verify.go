package bolt

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"hash/fnv"
	"io"
)

// bbolt trusts its file: a short one ends the process with SIGBUS, a bad page
// with a panic that cannot be recovered, and a changed value goes unnoticed. So
// the file is read through with plain, bounded reads before bbolt maps its pages.

// A DamageError says what is wrong with a store file.
type DamageError struct {
	Problem string // completes a sentence that begins with the file's name
}

func (e *DamageError) Error() string { return "it " + e.Problem }

func damagedPage(id uint64) error { return &DamageError{fmt.Sprintf("is damaged in page %d", id)} }

// A checksum is the sum of the CRCs of all records, so a commit updates it by
// what it changes. It is kept in the bucket's sequence number, which every
// commit writes anyway, together with the ID of that commit. If the ID is not
// the latest, a release without checksums has written since.
type checksum uint32

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

func checksumOf(key, value []byte) checksum {
	if value == nil {
		return 0
	}
	return checksum(crc32.Update(crc32.Checksum(key, castagnoli), castagnoli, value))
}

func (c checksum) sequence(txID uint64) uint64 { return txID<<32 | uint64(c) }

func storedChecksum(sequence, txID uint64) (c checksum, current bool) {
	c = checksum(sequence)
	return c, sequence != 0 && c.sequence(txID) == sequence
}

// The sizes and flags of bbolt's file format, version 2.
const (
	pageHeader   = 16 // ID, flags, count and overflow
	elementSize  = 16
	bucketHeader = 16 // root page and sequence
	metaSize     = 64
	branchPage   = 1
	leafPage     = 2
	bucketLeaf   = 1
	maxDepth     = 64
)

var native = binary.NativeEndian

// A meta is one of the two pages that name the root of a commit.
type meta struct {
	pageSize, root, pages, txID uint64
}

func readMeta(file io.ReaderAt, offset uint64) (m meta, ok bool) {
	b := make([]byte, metaSize)
	if _, err := file.ReadAt(b, int64(offset+pageHeader)); err != nil {
		return m, false
	}
	hash := fnv.New64a()
	hash.Write(b[:metaSize-8])
	m = meta{pageSize: uint64(native.Uint32(b[8:])), root: native.Uint64(b[16:]), pages: native.Uint64(b[40:]), txID: native.Uint64(b[48:])}
	return m, hash.Sum64() == native.Uint64(b[metaSize-8:]) && m.pageSize >= pageHeader+metaSize
}

// latestMeta requires both meta pages. bbolt would fall back on the older one,
// and so drop a write that had been acknowledged.
func latestMeta(file io.ReaderAt, size uint64) (meta, error) {
	if size == 0 {
		return meta{}, &DamageError{"is empty"}
	}
	latest, ok := readMeta(file, 0)
	if !ok {
		return latest, &DamageError{"is no store, or is damaged at its beginning"}
	}
	if size < 2*latest.pageSize {
		return latest, &DamageError{"is cut short"}
	}
	second, ok := readMeta(file, latest.pageSize)
	if !ok || second.pageSize != latest.pageSize {
		return latest, damagedPage(1)
	}
	if second.txID > latest.txID {
		latest = second
	}
	if size/latest.pageSize < latest.pages {
		return latest, &DamageError{fmt.Sprintf("is cut short, to %d of %d bytes", size, latest.pages*latest.pageSize)}
	}
	return latest, nil
}

// verify reads every record of a store file, and returns their checksum.
func verify(file io.ReaderAt, size uint64) (checksum, error) {
	m, err := latestMeta(file, size)
	if err != nil {
		return 0, err
	}
	w := &walker{file: file, meta: m, seen: make([]bool, m.pages)}
	var header []byte
	w.visit = func(flags uint32, name, value []byte) bool {
		header = value
		return flags == bucketLeaf && bytes.Equal(name, bucket) && len(value) >= bucketHeader
	}
	if err := w.walk(m.root, 0); err != nil {
		return 0, err
	}
	if header == nil {
		if m.txID > 1 { // the first commit makes the bucket
			return 0, damagedPage(m.root)
		}
		return 0, nil
	}

	var sum checksum
	w.previous = nil
	w.visit = func(flags uint32, key, value []byte) bool {
		sum += checksumOf(key, value)
		return flags == 0
	}
	root := native.Uint64(header)
	if root != 0 {
		err = w.walk(root, 0)
	} else if !w.leaf(header[bucketHeader:]) { // a small bucket lies within its header
		err = damagedPage(m.root)
	}
	stored, current := storedChecksum(native.Uint64(header[8:]), m.txID)
	if err == nil && current && stored != sum {
		err = &DamageError{"is damaged: its records do not match their checksum"}
	}
	return sum, err
}

// A walker visits the records of a B+tree in order.
type walker struct {
	file io.ReaderAt
	meta
	seen  []bool // by page
	visit func(flags uint32, key, value []byte) (ok bool)

	previous []byte // the last key visited
	floor    []byte // the least that the next key may be, by the branches above it
}

func (w *walker) walk(id uint64, depth int) error {
	page, err := w.read(id)
	if err != nil {
		return err
	}
	if native.Uint16(page[8:]) != branchPage {
		if !w.leaf(page) {
			return damagedPage(id)
		}
		return nil
	}
	count := int(native.Uint16(page[10:]))
	if count == 0 || depth == maxDepth || pageHeader+count*elementSize > len(page) {
		return damagedPage(id)
	}
	for i := range count {
		element := page[pageHeader+i*elementSize:]
		key := slice(element, uint64(native.Uint32(element)), native.Uint32(element[4:]))
		if !w.follows(key) {
			return damagedPage(id)
		}
		w.floor = key
		if err := w.walk(native.Uint64(element[8:]), depth+1); err != nil {
			return err
		}
	}
	return nil
}

func (w *walker) leaf(page []byte) (ok bool) {
	if len(page) < pageHeader || native.Uint16(page[8:]) != leafPage {
		return false
	}
	count := int(native.Uint16(page[10:]))
	if pageHeader+count*elementSize > len(page) {
		return false
	}
	for i := range count {
		element := page[pageHeader+i*elementSize:]
		position := uint64(native.Uint32(element[4:]))
		key := slice(element, position, native.Uint32(element[8:]))
		value := slice(element, position+uint64(len(key)), native.Uint32(element[12:]))
		if !w.follows(key) || value == nil || !w.visit(native.Uint32(element), key, value) {
			return false
		}
		w.previous, w.floor = key, nil
	}
	return true
}

func (w *walker) follows(key []byte) bool {
	return bytes.Compare(key, w.previous) > 0 && bytes.Compare(key, w.floor) >= 0
}

// read returns a page with its overflow. No page may be reached twice.
func (w *walker) read(id uint64) ([]byte, error) {
	if id < 2 || id >= w.pages {
		return nil, &DamageError{"is damaged: it refers to a page that it does not have"}
	}
	page := make([]byte, w.pageSize)
	if _, err := w.file.ReadAt(page, int64(id*w.pageSize)); err != nil {
		return nil, err
	}
	end := id + 1 + uint64(native.Uint32(page[12:]))
	if native.Uint64(page) != id || end > w.pages {
		return nil, damagedPage(id)
	}
	for i := id; i < end; i++ {
		if w.seen[i] {
			return nil, damagedPage(id)
		}
		w.seen[i] = true
	}
	page = append(page, make([]byte, (end-id-1)*w.pageSize)...)
	_, err := w.file.ReadAt(page[w.pageSize:], int64((id+1)*w.pageSize))
	return page, err
}

// slice returns nil for a range that is not within b.
func slice(b []byte, start uint64, length uint32) []byte {
	end := start + uint64(length)
	if end > uint64(len(b)) {
		return nil
	}
	return b[start:end]
}
